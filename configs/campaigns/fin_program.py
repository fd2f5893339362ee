"""The cooling fin as an external program, for fin-command.yaml."""

import json
import sys
from pathlib import Path

from mfzoo.problems.fin import handbook_heat, solved_heat

match sys.argv[1:]:
    case ["handbook", length_mm, diameter_mm, base_k]:
        print(handbook_heat(float(length_mm), float(diameter_mm), float(base_k)))
    case ["solver", inputs, result]:
        Path(result).write_text(f"{solved_heat(**json.loads(Path(inputs).read_text()))}\n")
    case _:
        sys.exit("usage: fin_program.py handbook LENGTH DIAMETER BASE | solver INPUTS.json RESULT.txt")
