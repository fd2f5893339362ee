"""Run the code of a Markdown page as a reader would: from top to bottom, in the current folder.

- `python` blocks share one namespace.
- In a shell block, the lines that start with `mfzoo` run, in this process, so that torch is imported once.
- A block with `title="NAME"` is a file, and is written under that name.
- A line `--8<-- "PATH"` stands for that file of the project, as it does in the built manual.
- A block below `<!-- not run: REASON -->` is only checked for its syntax, and its commands for their flags.
"""

import re
import shlex
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

from markdown_it import MarkdownIt

from mfzoo.cli.main import COMMANDS, main

ROOT = Path(__file__).parents[2]
SHELLS = ("", "sh", "bash", "shell")
DATA = ("csv", "json", "text", "toml", "yaml")


class Block(NamedTuple):
    code: str
    line: int
    language: str
    file: str | None
    runs: bool


def blocks(page):
    tokens = MarkdownIt().parse(page.read_text(encoding="utf-8"))
    for above, token in zip([None, *tokens], tokens, strict=False):
        if token.type == "fence":
            title = re.search(r'title="(.+?)"', token.info)
            marked = above and re.fullmatch(r"<!-- not run: .+ -->\s*", above.content, re.DOTALL)
            language = token.info.partition(" ")[0]
            code = re.sub(r'--8<-- "(.+)"', lambda found: (ROOT / found[1]).read_text("utf-8"), token.content)
            yield Block(code, token.map[0] + 1, language, title and title[1], not marked)


def run_page(page):
    namespace = {"__name__": "__main__"}
    for block in blocks(page):
        where = f"{page.name}, line {block.line}"
        if block.file:
            Path(block.file).parent.mkdir(parents=True, exist_ok=True)
            Path(block.file).write_text(block.code, encoding="utf-8")
        elif block.language == "python":
            code = compile("\n" * block.line + block.code, str(page), "exec")  # tracebacks show the page
            if block.runs:
                exec(code, namespace)
        elif block.language in SHELLS:
            for line in re.findall(r"^(?:python -m )?mfzoo (.*)", block.code.replace("\\\n", " "), re.M):
                status = (run_command if block.runs else parse_command)(shlex.split(line, comments=True))
                assert status == 0, f"{where}: `mfzoo {line}` ended with status {status}."
        else:
            assert block.language in DATA, f"{where}: nothing runs a block of {block.language!r}."


def run_command(words):
    if words[-2:-1] != [">"]:
        return main(words)
    with redirect_stdout(StringIO()) as output:
        status = main(words[:-2])
    Path(words[-1]).write_text(output.getvalue(), encoding="utf-8")
    return status


def parse_command(words):
    with patch.object(COMMANDS[words[0]], "run"):
        return run_command(words)
