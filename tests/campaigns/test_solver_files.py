"""A solver's own files: templates on the way in, and places on the way out."""

import json
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest
import yaml

import mfzoo
from mfzoo.campaigns import Simulator, dry_run, read_journal, run_campaign
from mfzoo.campaigns.answers import read_outputs, read_placed
from mfzoo.campaigns.places import Place, places
from mfzoo.cli.main import main
from tests.campaigns.toys import JOURNAL, lines, one_level

BEAM = Path(__file__).parents[2] / "configs" / "campaigns" / "beam-calculix.yaml"
LOG = """\
 Solver 2.1, max cd 9
 iter    CL      CD  [-]
    1   0.40   0.031
 warning: the limiter is on
    2   0.52  -0.050
    3   0.50   2.0D-02
 Total drag [N] = 12.5, lift:  -3e2;  cd/cl = 0.04
 stresses for set A at time 0.5

   1  900.
 stresses for set A at time 1.0

   1  -310.5
   2   120.0

 energy
   7  1e6
"""


def read(text, names=("cd", "cl")):
    Path("answer").write_text(text)
    return read_outputs(Path("answer"), names)


def placed(place, text=LOG):
    Path("log").write_text(text)
    return read_placed(Path(), "log", ["cd"], places({"cd": place}))["cd"]


@pytest.mark.parametrize(
    "text",
    [
        "cl,cd\n0.5,0.02\n",
        '"Iter", "CL" , "CD"\r\n1, 0.1, 0.9\r\n2, 0.5, 0.02\r\n',
        "# time\tCl\tCd [-]\n1\t0.5\t2e-2\nEnd\n",
        "a title\n cl   cd\n ---  ---\n 0.5  0.02\n",
        "cl = 0.1\nCD = 0.9\ncl: 0.5\nCD [-] = 0.02 (converged)\nNormal termination\n",
        "drag lift\n0.02 0.5\n",
        pytest.param("cl cd\n" + "0.1 0.9\n" * 400_000 + "0.5 0.02\n", id="a long table"),
    ],
)
def test_outputs_are_found_by_their_names(text):
    assert read(text) == {"cd": 0.02, "cl": 0.5}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("cl,cd_total\n0.5,0.02", "wrote the headings cl, cd_total for the outputs cd, cl"),
        ("cl cd\n0.1 0.9\n0.5 ******", r"returned \*+ for cd"),
        ("it cl cd\n1 0.1 0.9\n2 0.5", "only 2 cell"),
        ("cl = 0.5\ncd = 0.02\ncd = NaN", "returned nan for cd"),
        ("cl cd\n0.5 0.02\nx y\n1 2", "whether 'x y' heads another table"),
        ("cl = 0.5\ncd = 0,02", "returned 0,02 for cd"),
    ],
)
def test_no_earlier_or_neighbouring_number_stands_in_for_a_bad_one(text, cause):
    with pytest.raises(mfzoo.DataError, match=cause):
        read(text)


@pytest.mark.parametrize(
    ("place", "value"),
    [
        ("Total drag", 12.5),
        ({"name": "lift"}, -300),
        ({}, 9),
        ({"column": "CD"}, 0.02),
        ({"column": "cl", "take": "first"}, 0.4),
        ({"column": "CD", "take": "min"}, -0.05),
        ({"column": 2}, 1e6),
        ({"column": 2, "after": "stresses for", "take": "max_abs"}, 310.5),
        ({"column": 2, "after": "stresses for", "take": "max"}, 120),
        ({"pattern": r"cd/cl = (\S+)"}, 0.04),
        ({"pattern": r"^ +\d +(0\.\d+)", "take": "max"}, 0.52),
    ],
)
def test_a_place_says_where_an_output_stands(place, value):
    assert placed(place) == value


@pytest.mark.parametrize(
    ("place", "cause"),
    [
        ("moment", "found no number by the name 'moment' in log"),
        ({"column": "CM"}, "by the column 'CM'"),
        ({"file": "forces.dat"}, "wrote no forces.dat"),
        ({"column": 1, "after": "strains"}, "no line holds 'strains'"),
        ({"column": 1, "after": "er"}, "'er' is both on"),
        ({"column": 3, "after": "energy"}, "only 2 cell"),
    ],
)
def test_a_place_that_is_not_there_is_a_failure_with_its_cause(place, cause):
    with pytest.raises(mfzoo.DataError, match=cause):
        placed(place)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"read": {"y": {"name": "a", "column": 2}}}, "not both name and column"),
        ({"read": {"y": {"pattern": "(a"}}}, "is no regular expression"),
        ({"read": {"y": {"pattern": "a"}}}, "one group"),
        ({"read": {"y": {"column": 0}}}, "counted from 1"),
        ({"read": {"y": {"take": "maximum"}}}, "Unknown choice 'maximum'"),
        ({"read": {"y": {"file": "../other"}}}, "inside the run's own folder"),
        ({"read": {"z": "z"}}, "Unknown output 'z'"),
        ({"templates": {"../deck": "deck"}}, "inside the run's own folder"),
        ({"templates": {"stdout.txt": "deck"}}, "keeps the name stdout.txt"),
        ({"templates": ["absent"]}, "Cannot read the template absent"),
        ({"templates": ["bad"]}, r"bad format in \{x:d\}"),
    ],
)
def test_bad_settings_are_refused_before_any_run(settings, message):
    Path("deck").write_text("{x}")
    Path("bad").write_text("{x:d}")
    with pytest.raises(mfzoo.OptionError, match=message):
        run_campaign(one_level(levels=[Simulator("s", command=["true"], start=3, **settings)]), "out")
    assert not Path("out").exists()


def test_a_template_gets_the_inputs_as_text_and_keeps_all_else():
    label = "$(touch gone); {x}"
    Path("deck").write_bytes(b"dict { H\xf6he {x}; n {n:3d} {x:.2e}; ${x} {other} }\r\n{metal}\r\n")
    level = Simulator("s", command=["echo", "1"], templates={"system/deck": "deck"}, start=3)
    campaign = one_level(levels=[level], bounds={"x": (0, 0.5), "n": (1, 5), "metal": [label]}, integer="n")
    (trial,) = dry_run(campaign, "out")
    filled = b"dict { H\xf6he 0.25; n   3 2.50e-01; ${x} {other} }\r\n" + label.encode() + b"\r\n"
    assert (trial.folder / "system/deck").read_bytes() == filled
    assert (trial.inputs, trial.outputs) == ({"x": 0.25, "n": 3, "metal": label}, {"y": 1})
    assert [path.name for path in Path("out").iterdir()] == ["dry-run"]


def test_a_misspelt_placeholder_is_pointed_out():
    Path("deck").write_text("{thicknes}")
    campaign = one_level(
        levels=[Simulator("s", command=["echo", "1"], templates="deck", start=3)],
        bounds={"thickness": (0, 1)},
    )
    with pytest.warns(mfzoo.MfzooWarning) as said:
        dry_run(campaign, "out")
    assert [re.findall(r"Did you mean|no template", str(each.message)) for each in said] == [
        ["Did you mean"],
        ["no template"],
    ]


def test_runs_that_failed_only_in_parsing_are_read_again_and_not_made_again():
    def campaign(**settings):
        script = "echo made >> ../../../count; case $PWD in *2) exit 3;; esac; echo drag {x} > r; echo done"
        return one_level(levels=[Simulator("s", command=["sh", "-c", script], start=5, **settings)], budget=5)

    with pytest.raises(mfzoo.CampaignError, match="failed 5 times in a row"):
        run_campaign(campaign(), "out")
    header, *rest = JOURNAL.read_text().splitlines(keepends=True)
    JOURNAL.write_text("".join([json.dumps(json.loads(header) | {"version": 1}), "\n", *rest]))
    said = []
    run_campaign(campaign(read={"y": {"file": "r", "name": "drag"}}), "out", progress=said.append)
    assert said[0] == "read the outputs of 4 run(s) that had failed: 1, 3, 4, 5"
    assert len(Path("count").read_text().split()) == 5
    shutil.rmtree("out/runs")
    runs = read_journal(JOURNAL)
    assert runs["failure"].notna().tolist() == [False, True, False, False, False]
    assert runs["y"].dropna().equals(runs["x"].drop(1))
    assert lines()[0]["version"] == 2


def test_runs_that_were_misread_are_read_again_once_the_place_is_mended():
    def campaign(name):
        command = ["sh", "-c", "echo made >> ../../../count; echo drag {x}; echo residual 1$$"]
        return one_level(levels=[Simulator("s", command=command, start=4, read={"y": name})], budget=4)

    run_campaign(campaign("residual"), "out")
    said = []
    run_campaign(campaign("drag"), "out", progress=said.append)
    assert said[0] == "read the outputs of 4 run(s) that now read otherwise: 1, 2, 3, 4"
    assert read_journal(JOURNAL)["y"].equals(read_journal(JOURNAL)["x"])
    assert len(Path("count").read_text().split()) == 4


@pytest.mark.parametrize(
    ("text", "place", "found"),
    [
        ("t cd\n1 0.5\n2 0.4\n\nWARNING: limiter on\n3 0.3\n4 0.2", {"column": "cd"}, 0.2),
        ("t cd\n1 0.5\n2 0.4\n\nTimes for each rank\n1 33\n2 34", {"column": "cd"}, 0.4),
        ("node s\n1 100\n2 900\n\nPAGE 2\nnode s\n3 50\n4 60", {"column": "s", "take": "max"}, 900),
        ("cd = 0.02\ncd ******", "cd", "******"),
        ("stress = 250\nallowable stress = 400", "allowable stress", 400),
        ("u = 3 mm stress = 1\nu = 4 in stress = 2", "stress", 2),
    ],
)
def test_no_part_of_a_file_stands_in_for_the_whole(text, place, found):
    assert Place.of(place, "y").read(text) == found


def test_a_name_that_ends_another_is_refused_and_a_wrong_heading_lists_the_others():
    with pytest.raises(mfzoo.DataError, match="both 'stress' and 'allowable stress'"):
        Place(name="stress").read("stress = 250\nallowable stress = 400")
    with pytest.raises(mfzoo.DataError, match="'sigma' among step, stress"):
        Place(column="sigma").read("step stress\n1 12.5")


def test_a_dry_run_shows_a_failure_and_its_status_says_so(capsys):
    levels = [
        {"name": name, "command": ["echo", words], "start": 2}
        for name, words in (("a", "y = {x}"), ("b", "oh"))
    ]
    Path("c.yaml").write_text(
        yaml.safe_dump({"bounds": {"x": [0, 1]}, "outputs": "y", "levels": levels, "budget": 4})
    )
    assert main(["run", "--config", "c.yaml", "--dry-run"]) == 2
    out, err = capsys.readouterr()
    assert "read: y = 0.5" in out
    assert "failed: expected 1 number(s) for y, but got 'oh'" in out
    assert "The dry run of b failed" in err


@pytest.mark.skipif(not shutil.which("ccx"), reason="needs CalculiX")
def test_calculix_agrees_with_beam_theory_and_a_short_campaign_finds_a_light_feasible_beam():
    assert main(["run", "--config", str(BEAM), "--budget", "44", "--out", "out"]) == 0
    assert mfzoo.load("out/model.mfzoo").num_outputs == 3
    fine = pd.read_csv("out/runs.csv").query("fidelity == 1")
    root, tip, web = (fine[f"{part}_mm"] for part in ("root", "tip", "web"))
    inertias = [(width * (80**3 - 60**3) + web * 60**3) / 12 for width in (root, tip)]
    bending = 1e4 / (3 * 210_000) * ((400**3 - 200**3) / inertias[0] + 200**3 / inertias[1])
    shear = 1e4 * 400 / (210_000 / 2.6 * web * 70)
    assert fine["mass_kg"].tolist() == pytest.approx(7.85e-6 * 400 * (10 * (root + tip) + 60 * web), rel=1e-5)
    assert fine["deflection_mm"].tolist() == pytest.approx(bending + shear, rel=0.08)
    assert (
        fine.query("stress_mpa <= 250 and deflection_mm <= 1.65")["mass_kg"].min() < 1.1 * 1.89
    )  # as a budget of 70 finds
