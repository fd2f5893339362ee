"""`mfzoo run`."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

import mfzoo
from mfzoo.campaigns import Simulator, dry_run, read_journal, run_campaign
from mfzoo.campaigns.campaign import schema_of
from mfzoo.campaigns.tables import domain_of, given_runs
from mfzoo.cli.main import main
from mfzoo.errors import OptionError
from tests.campaigns.toys import one_level

CONFIGS = Path(__file__).parents[2] / "configs" / "campaigns"
LEVEL = {"name": "only", "function": "toy_solver.drag", "start": 3}
COMMAND = {"function": None, "command": ["echo", "{x}"]}
FIRST, SECOND = LEVEL | {"inputs": "x", "outputs": "u"}, LEVEL | COMMAND | {"name": "b", "outputs": "y"}
CHAIN = {"levels": None, "outputs": None, "model": None, "budget": 6}
SETTINGS = {
    "bounds": {"x": [0, 1]},
    "outputs": ["y"],
    "levels": [LEVEL],
    "budget": 3,
    "model": {"name": "kriging", "estimator": "ml", "restarts": 1},
}


def run(*flags, **changes):
    Path("a {b}").mkdir(exist_ok=True)
    Path("a {b}/toy_solver.py").write_text("def drag(x):\n    return x * x\n")
    Path("a {b}/wing.yaml").write_text(yaml.safe_dump(SETTINGS | changes))
    return main(["run", "--config", "a {b}/wing.yaml", *flags])


def level(**changes):
    return {"levels": [LEVEL | changes]}


def test_a_function_beside_the_file_to_a_model_and_a_table_for_fit(capsys):
    assert run("--budget", "4") == 0
    out, err = capsys.readouterr()
    assert out.startswith("The budget allows no further run. Spent: 4.\n  only: 4 succeeded\n")
    assert "mfzoo: [4/4] run 4, only: y = " in err
    assert mfzoo.load("results/wing/model.mfzoo").names.inputs == ("x",)
    assert main(["fit", "results/wing/runs.csv", "--outputs", "y", "--model.samples", "4"]) == 0


def test_a_program_beside_the_file():
    Path("a {b}").mkdir()
    Path("a {b}/solve").write_text('#!/bin/sh\necho "$1"\n')
    Path("a {b}/solve").chmod(0o755)
    assert run(**level(function=None, command=["{config_dir}/solve", "{x}"]), out="there") == 0
    runs = read_journal("there/journal.jsonl")
    assert list(runs["y"]) == list(runs["x"])


def test_a_file_that_the_command_will_not_find_is_pointed_out(capsys):
    assert run(**level(function=None, command=["cat", "toy_solver.py"])) == 2
    err = capsys.readouterr().err
    assert err.index("write {config_dir}/toy_solver.py") < err.index("run 1, only: failed, exit status 1")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"budjet": 3}, "Did you mean 'budget'"),
        ({"budget": None}, "`budget` is missing"),
        ({"budget": float("inf")}, "budget: expected a number above 0"),
        ({"budget": 2}, "starting design costs 3"),
        ({"bounds": {"x": [1, 0]}}, "bounds: x: expected [low, high]"),
        ({"bounds": {"x": 1}}, "every input is constant"),
        ({"bounds": {"mach": [0, 1]}}, "only: The function must take the keywords mach"),
        ({"outputs": None}, "in `outputs`"),
        ({"outputs": "x"}, "'x' is used twice"),
        ({"outputs": "fidelity"}, "keeps 'fidelity'"),
        ({"outputs": ["a", "b"], "goal": "minimize"}, "does not say which to minimize"),
        ({"goal": "minimise"}, "Did you mean 'minimize'"),
        ({"criterion": "best"}, "applies to the `codes`"),
        ({"workers": 0}, "workers: expected a whole number"),
        ({"scheduler": 8786}, "scheduler: expected a Dask scheduler's address"),
        ({"target": "1%"}, "target: expected a number"),
        ({"table": "absent.csv"}, "a {b}/absent.csv: No such file"),
        ({"table": [None, None]}, "for each of the 1 levels"),
        ({"out": 5}, "`out` must be a path"),
        ({"model": "krigging"}, "Did you mean 'kriging'"),
        ({"model": {"name": "ar1", "noise": ["zero", "zero"]}}, "noise"),
        ({"model": {"name": "ar1", "trend": "quadratic"}}, "too many for the 3 runs"),
        ({"levels": None}, "either `levels`"),
        ({"levels": LEVEL}, "must be a list of simulators"),
        ({"levels": [LEVEL, LEVEL]}, "'only' is used twice"),
        (level(timout=1), "levels, entry 1: Unknown key 'timout'"),
        (level(start=1), "at least 2 runs"),
        (level(cost=0), "cost: expected"),
        (level(outputs="y"), "Only `codes` name their own"),
        (level(function="toy_solver.lift"), "Cannot import the function"),
        (level(function="math.pi"), "expected a function"),
        (level(command=["echo"]), "either a `function` or a `command`"),
        (level(function=None, command="echo 1"), "no shell"),
        (level(function=None, command=["echo", {"x": None}]), "quote"),
        (level(function=None, command=["echo", "{xx}"]), "Unknown placeholder 'xx'"),
        (level(function=None, command=["./absent"]), "was not found"),
        (level(**COMMAND, output_file="../y"), "inside the run's own folder"),
        (CHAIN | {"codes": [FIRST, SECOND | {"command": ["echo"]}], "model": "ar1"}, "is nested, not ar1"),
        (CHAIN | {"codes": [FIRST, SECOND], "model": {"rho": "linear"}}, "Unknown model option 'rho'"),
        (CHAIN | {"codes": [FIRST]}, "two or more `codes`"),
        (CHAIN | {"codes": [FIRST, SECOND]}, "b: Unknown placeholder 'x'"),
        (CHAIN | {"codes": [FIRST, SECOND | {"inputs": "v"}]}, "'v' has no range"),
        (CHAIN | {"codes": [FIRST, SECOND | {"start": 4}]}, "cannot be larger"),
        (CHAIN | {"codes": [FIRST, SECOND], "criterion": "chain"}, "Did you mean 'chained'"),
        (CHAIN | {"codes": [FIRST, SECOND], "bounds": {"x": [0, 1], "v": 1}}, "No code takes 'v'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_config_gets_one_message_and_starts_nothing(changes, message, capsys):
    assert run(**changes) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert message in err
    assert not Path("results").exists()


def test_the_users_files_are_never_overwritten(capsys):
    Path("runs.csv").write_text("mine")
    assert run("--out", ".") == 2
    assert Path("runs.csv").read_text() == "mine"
    assert run() == 0
    assert run(table="../results/wing/runs.csv") == 2
    first, *_, last = capsys.readouterr().err.splitlines()
    assert "would overwrite" in first
    assert "would be overwritten" in last


def test_a_function_that_cannot_travel_is_refused():
    generator = (number for number in range(3))
    with pytest.raises(OptionError, match="cannot be sent to another process"):
        run_campaign(one_level(levels=[Simulator("only", lambda x: next(generator), start=3)]), "out")


def test_usage_errors_and_workers_do_not_import_torch():
    Path("bad.yaml").write_text(yaml.safe_dump(SETTINGS | level(**COMMAND) | {"goal": "win"}))
    code = (
        "import sys; from mfzoo.cli.main import main\n"
        "assert [main(['run', *f]) for f in (['--help'], [], ['--config', 'bad.yaml'])] == [0, 2, 2]\n"
        "assert 'mfzoo.campaigns.jobs' in sys.modules and 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)


@pytest.mark.parametrize("config", sorted(CONFIGS.glob("*.yaml")), ids=lambda path: path.stem)
def test_each_shipped_simulator_answers(config, monkeypatch):
    """The campaigns themselves are too long for a test, so each simulator runs once."""
    if "calculix" in config.stem and not shutil.which("ccx"):
        pytest.skip("needs CalculiX")
    seen = []
    monkeypatch.setattr("mfzoo.campaigns.run_campaign", lambda campaign, *_, **__: seen.append(campaign))
    assert main(["run", "--config", str(config)]) == 0
    (campaign,), schema = seen, schema_of(seen[0])
    assert bool(given_runs(campaign.table, schema, domain_of(campaign))) == (campaign.table is not None)
    trials = dry_run(campaign, "out")
    assert len(trials) == len(schema.simulators)
    for trial, signature in zip(trials, schema.simulators, strict=True):
        assert trial.outputs[signature.outputs[0]] > 0
