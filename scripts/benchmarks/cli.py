"""Race mfzoo's models against other libraries, and print Markdown tables.

Our models are always refitted. A peer is fitted once for each draw, and then read from the cache.

examples:
  scripts/benchmark --models ar1 ar1:estimator=em --cases sine-10 sine-50 park
  scripts/benchmark --models deep-gp --cases scalar held-out unrelated
  scripts/benchmark --models ar1 --peers smt-noisy --timing --draws 3 --versus ar1 smt-noisy
  scripts/benchmark --models ar1 --cases sst-full --timing
  scripts/benchmark --cases real --draws 5
  scripts/benchmark --habits
  scripts/benchmark --cases chains curves
  scripts/benchmark --models            # no model of ours: only fill the peers' cache
  scripts/benchmark --sequential park branin
  scripts/benchmark --optimisation forrester gramacy --peers botorch-ei botorch-constrained
  scripts/benchmark --refits
  scripts/benchmark --gradients --models auto ar1
  scripts/benchmark --calibration
  scripts/benchmark --export --models auto ar1 --peers smt-noisy
  scripts/benchmark --suggestion-time --draws 3
  scripts/benchmark --speed batch likelihood prediction start-up
  scripts/benchmark --large park
  scripts/benchmark --lightning
"""

from argparse import ArgumentParser, Namespace, RawDescriptionHelpFormatter
from collections.abc import Iterable, Sequence
from pathlib import Path

from benchmarks import (
    curves,
    exported,
    habits,
    inputs_and_gradients,
    refits,
    sequential,
    speed,
    suggestion_time,
)
from benchmarks.cases import CASES, DATA, GROUPS, REPOSITORY, names
from benchmarks.entrants import Entrant, Ours, Theirs
from benchmarks.optimisation.peers import PEERS as LOOPS
from benchmarks.optimisation.race import tables
from benchmarks.optimisation.tasks import TASKS
from benchmarks.peers import PEERS
from benchmarks.race import Results, Scorer, note, race, side_by_side
from benchmarks.report import report
from benchmarks.scoring import Cache
from mfzoo.errors import MfzooError, OptionError, unknown
from mfzoo.models.registry import DEFAULT

DRAWS = 10


def main(arguments: Sequence[str] | None = None) -> int:
    """Return the exit status: 1 if a fit of ours failed, and 2 for a mistake in the command."""
    options = _parser().parse_args(arguments)
    try:
        if options.draws is not None and options.draws < 1:
            raise OptionError(f"--draws must be 1 or more; got {options.draws}.")
        if options.timing and options.cached_only:
            raise OptionError("--timing refits the peers, so it cannot go with --cached-only.")
        if options.sequential is not None or options.suggestion_time:
            return _run_design(options)
        if options.optimisation is not None or options.refits:
            return _run_optimisation(options)
        if options.gradients or options.calibration or options.export:
            return _run_derivatives(options)
        if options.lightning:
            return _run_lightning(options)
        if options.speed is not None or options.large is not None:
            return _run_speed(options)
        return _run_race(options) if options.habits is None else _run_habits(options)
    except MfzooError as error:
        note(f"error: {error}")
        return 2


def _parser() -> ArgumentParser:
    parser = ArgumentParser(
        "scripts/benchmark", description=__doc__, formatter_class=RawDescriptionHelpFormatter
    )
    add, mode = parser.add_argument, parser.add_mutually_exclusive_group().add_argument
    cases = ", ".join([*GROUPS, "curves", *CASES, *curves.CASES])
    add("--cases", nargs="+", default=["scalar"], metavar="CASE", help=f"of {cases}")
    add(
        "--models", nargs="*", metavar="MODEL", help="ours, as NAME or NAME:KEY=VALUE,...; default: fit's own"
    )
    add("--peers", nargs="*", metavar="PEER", help=f"of {', '.join(PEERS)}; default: all that apply")
    add(
        "--draws",
        type=int,
        help=f"default: {DRAWS}; {curves.DRAWS} for curves, {habits.SEEDS} for --habits, "
        "3 for --refits, 1 for --speed and --large",
    )
    add(
        "--versus",
        nargs=2,
        action="append",
        default=[],
        metavar=("A", "B"),
        help="add A's error and time over B's",
    )
    add("--data", type=Path, default=DATA, help="the folder of the real tables; default: ../shared/data")
    add("--cache", type=Path, default=REPOSITORY / ".cache" / "benchmark", help="default: .cache/benchmark")
    mode("--timing", action="store_true", help="refit the peers too, side by side after a warm-up")
    add("--cached-only", action="store_true", help="fit no peer: leave out those that the cache lacks")
    mode(
        "--sequential",
        nargs="*",
        metavar="PROBLEM",
        help=f"set suggest against a fixed design instead; default: {', '.join(sequential.CONTESTS)}",
    )
    mode(
        "--habits",
        nargs="*",
        type=Path,
        metavar="SCRIPT",
        help="count the confidently wrong fits instead, on our made-up problems or those of each script",
    )
    add("--first-seed", type=int, default=0, help="of --habits and --optimisation")
    mode(
        "--optimisation",
        nargs="*",
        metavar="PROBLEM",
        help=f"race Bayesian optimisation instead, with --peers of {', '.join(LOOPS)}; "
        f"default: {', '.join(TASKS)}",
    )
    mode("--refits", action="store_true", help="set fit(start=) against new fits instead")
    mode("--gradients", action="store_true", help="measure what gradients are worth instead")
    mode("--calibration", action="store_true", help="set a calibrated input against its best value instead")
    mode("--export", action="store_true", help="time exported models in ONNX Runtime instead")
    mode("--lightning", action="store_true", help="set GPModule beside mfzoo.fit on park instead")
    mode("--suggestion-time", action="store_true", help="time one suggestion beside BoTorch's instead")
    mode(
        "--speed",
        nargs="*",
        metavar="MEASURE",
        help=f"measure speed instead; default: {', '.join(speed.MEASURES)}",
    )
    mode(
        "--large",
        nargs="*",
        metavar="CASE",
        help="fit large levels instead; default: park, flameholder, methods",
    )
    return parser


def _run_race(options: Namespace) -> int:
    wanted = [case for name in options.cases for case in (curves.CASES if name == "curves" else [name])]
    of_curves = [case for case in dict.fromkeys(wanted) if case in curves.CASES]
    others = names(*(case for case in wanted if case not in curves.CASES))
    results = (_race_scalars(others, options) if others else {}) | _race_curves(of_curves, options)
    if not any(results.values()):
        raise OptionError("Nothing was measured. Choose a model or a peer, and a case whose data is at hand.")
    return int(_ours_failed(results))


def _race_scalars(cases: list[str], options: Namespace) -> Results:
    entrants = _entrants(options, [DEFAULT, "nested"], PEERS)
    _check_entered([name for pair in options.versus for name in pair], entrants)
    results = race(cases, entrants, options.draws or DRAWS, options.data, _scorer(options, entrants))
    if any(results.values()):
        print(report(results, options.versus, timed=options.timing or options.peers == []))
    return results


def _race_curves(cases: list[str], options: Namespace) -> Results:
    if not cases:
        return {}
    entrants = [each for each in _entrants(options, [curves.MODEL], curves.PEERS) if not each.chain]
    draws = options.draws or curves.DRAWS
    results = curves.race(cases, entrants, draws, options.data, _scorer(options, entrants))
    if any(results.values()):
        print(curves.report(results))
    return results


def _run_habits(options: Namespace) -> int:
    seeds = range(options.first_seed, options.first_seed + (options.draws or habits.SEEDS))
    for path in options.habits:
        if not path.is_file():
            raise OptionError(f"--habits: there is no file {path}.")
    for source in list(map(habits.from_file, options.habits)) or [habits.draw]:
        print(habits.table(list(map(Ours, options.models or [DEFAULT])), seeds, source))
    return 0


def _run_speed(options: Namespace) -> int:
    if options.large is not None:
        from benchmarks import large  # it needs `resource`, which Windows lacks

        print(large.table(options.large, options.draws or 1, options.data))
    else:
        entrants = [each for each in _entrants(options, speed.MODELS, speed.PEERS) if not each.chain]
        print(speed.table(options.speed, speed.Contest(entrants, options.draws or 1, options.data)))
    return 0


def _run_derivatives(options: Namespace) -> int:
    models = options.models or [DEFAULT]
    if options.export:
        print(exported.table(models, _installed(["smt-noisy"] if options.peers is None else options.peers)))
    else:
        measure = inputs_and_gradients.gradients if options.gradients else inputs_and_gradients.calibration
        print(measure(options.data, options.draws or DRAWS, models))
    return 0


def _run_lightning(options: Namespace) -> int:
    from benchmarks import two_ways  # importing Lightning takes seconds

    print(two_ways.table(options.draws or DRAWS, tuple(options.models or two_ways.MODELS)))
    return 0


def _run_optimisation(options: Namespace) -> int:
    if options.refits:
        print(refits.table(options.draws or 3))
        return 0
    seeds = range(options.first_seed, options.first_seed + (options.draws or DRAWS))
    print(
        tables(
            options.optimisation, options.peers, seeds, options.data, options.cache, not options.cached_only
        )
    )
    return 0


def _run_design(options: Namespace) -> int:
    draws = options.draws or DRAWS
    print(
        suggestion_time.table(draws)
        if options.suggestion_time
        else sequential.table(options.sequential, draws, (options.models or ["ar1"])[0])
    )
    return 0


def _scorer(options: Namespace, entrants: list[Entrant]) -> Scorer:
    return side_by_side(entrants) if options.timing else Cache(options.cache, not options.cached_only).score


def _entrants(options: Namespace, models: Iterable[str], peers: Iterable[str]) -> list[Entrant]:
    """Return the models and peers that the command names, or else these."""
    ours = dict.fromkeys(models if options.models is None else options.models)
    return [*map(Ours, ours), *_installed(peers if options.peers is None else options.peers)]


def _installed(peers: Iterable[str]) -> list[Entrant]:
    entrants: list[Entrant] = []
    for peer in map(Theirs, dict.fromkeys(peers)):
        if missing := PEERS[peer.name].missing:
            note(f"Skipping {peer.name}: it needs {' and '.join(missing)}, from `pip install -e '.[peers]'`.")
        else:
            entrants.append(peer)
    return entrants


def _check_entered(compared: list[str], entrants: list[Entrant]) -> None:
    entered = [entrant.name for entrant in entrants]
    for name in compared:
        if name not in entered:
            raise OptionError(unknown("entrant in --versus", name, entered))


def _ours_failed(results: Results) -> bool:
    peers = {*PEERS, *(f"pca+{name}" for name in PEERS)}
    ours = (scores for row in results.values() for name, scores in row.items() if name not in peers)
    return any(score.failure for scores in ours for score in scores)
