"""Every entrant on every draw of every case."""

import sys
from collections import defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path

from benchmarks.cases import CASES, Chained, Draw
from benchmarks.entrants import Entrant, Ours
from benchmarks.scoring import Score, score

Scorer = Callable[[Entrant, str, Draw, int], Score | None]
Results = dict[str, dict[str, list[Score]]]  # by case, then by entrant: one score for each draw

# A table with its own split has one draw, and is so large that only this peer finishes.
FULL_CASE, FULL_PEER = "sst-full", "smt-noisy"


def race(cases: Iterable[str], entrants: list[Entrant], draws: int, data: Path, scorer: Scorer) -> Results:
    """Return the scores. A case whose table is absent is left out, with a note."""
    results = {}
    for case in cases:
        try:
            drawn = [CASES[case].draw(seed, data) for seed in range(1 if case == FULL_CASE else draws)]
        except FileNotFoundError as error:
            note(f"Skipping {case}: there is no {error.filename}. Point --data at the real tables.")
            continue
        note(f"Running {case}")
        results[case] = _run_case(case, drawn, [each for each in entrants if _enters(each, case)], scorer)
    return results


def side_by_side(entrants: list[Entrant]) -> Scorer:
    """Return a scorer that refits everyone, after one fit each to get imports and first calls done."""
    note("Warming up")
    for entrant in entrants:
        score(entrant, CASES["chain-20" if entrant.chain else "pedagogical"].draw(0), seed=0)
    return lambda entrant, case, draw, seed: score(entrant, draw, seed)


def note(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def _enters(entrant: Entrant, case: str) -> bool:
    if entrant.chain != isinstance(CASES[case], Chained):
        return False
    return case != FULL_CASE or isinstance(entrant, Ours) or entrant.name == FULL_PEER


def _run_case(
    case: str, drawn: list[Draw], entrants: list[Entrant], scorer: Scorer
) -> dict[str, list[Score]]:
    """Take the entrants in turn on each draw, so that a change in the machine's load hits all alike."""
    scores = defaultdict(list)
    for seed, draw in enumerate(drawn):
        for entrant in entrants:
            scores[entrant.name].append(scorer(entrant, case, draw, seed))
    # Medians over different draws do not compare, so an entrant has them all or is left out.
    return {name: list(filter(None, row)) for name, row in scores.items() if None not in row}
