"""What the report's first two answers are worth: each beside the error on the cases' test points.

PYTHONPATH=scripts python -m benchmarks.verdicts [DATA_FOLDER]
"""

import sys
from pathlib import Path

import pandas as pd

import mfzoo
from benchmarks.cases import CASES, DATA, names
from mfzoo.evaluation.reports.analysis import Analysis, Shared
from mfzoo.evaluation.reports.answers import cheap_runs
from mfzoo.evaluation.reports.subject import Subject
from mfzoo.evaluation.reports.trust import trust

_CASES = ("scalar", "held-out", "currin", "borehole", "friedman", "unrelated")
_DRAWS = range(3)


def judged(case: str, seed: int, data: Path) -> dict[str, object]:
    levels, X, y, _ = CASES[case].draw(seed, data)
    model, alone = mfzoo.fit(levels, seed=seed), mfzoo.fit(levels[-1:], seed=seed)
    error, without = (mfzoo.evaluation.rmse(each.predict(X), y) / y.std() for each in (model, alone))
    analysis = Analysis(Shared(Subject(model)), 0)
    answers = {"trust": trust(analysis).verdict, "help": cheap_runs(analysis, []).verdict.partition(":")[0]}
    return answers | {"error": error, "helped": error < without}


def main(data: Path) -> None:
    fits = pd.DataFrame([judged(case, seed, data) for case in names(*_CASES) for seed in _DRAWS])
    print(fits.groupby("trust")["error"].agg(["count", "median", "max"]).round(3), end="\n\n")
    print(fits.groupby("help")["helped"].agg(["count", "sum"]))


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else DATA)
