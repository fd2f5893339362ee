"""The page and its plots, for every model and every shape of runs, from Python and from the command line."""

import json
import re
from html import unescape

import numpy as np
import pytest

import mfzoo
from mfzoo.cli.main import main
from mfzoo.evaluation import Report
from mfzoo.models.registry import MODELS
from tests.runs import CASES, RUNS, design, draw, truth

USUAL = ["leave-one-out", "calibration", "suspicious", "levels", "slices", "sobol"]


def quick(levels, name="ar1", **options):
    return mfzoo.fit(
        levels, name, **options | ({"samples": 2} if "samples" in MODELS[name].__dataclass_fields__ else {})
    )


def plots(page):
    """Return the name and the views of each plot on a page."""
    found = re.findall(r'data-plot="(.*?)".*?<script type="application/json">(.*?)</script>', page, re.DOTALL)
    return [(name, json.loads(views)) for name, views in found]


def verdicts(page):
    return [unescape(text) for text in re.findall(r'class="verdict">(.*?)<', page)]


def trace(figure, name):
    return next(figure.select_traces({"name": name}))


@pytest.mark.parametrize("name", MODELS)
def test_every_model_has_a_report(name):
    page = Report(quick(RUNS, name), q=1).html()
    assert [plot for plot, _ in plots(page)] == [
        plot for plot in USUAL if (plot, name) != ("levels", "kriging")
    ]
    assert len(verdicts(page)) == 4
    assert page.count("* plotly.js v") == 1


def test_the_plots_hold_the_model_s_own_numbers():
    levels = CASES["three levels"]
    model = quick(levels)
    report, (x, y) = Report(model, [[0, 0], [1, 1]]), levels[-1]
    runs = trace(report.plot("leave-one-out"), "runs")
    np.testing.assert_allclose([runs.x, runs.y], [y, model.loo().mean], atol=1e-4)
    np.testing.assert_allclose(np.add(runs.y, runs.error_y.array), model.loo().interval()[1], atol=1e-4)
    against = report.plot("levels", view="level 0").data[-1]
    np.testing.assert_allclose(sorted(against.x), sorted(model.predict(x, 0).mean), atol=1e-4)
    figure = report.plot("slices", view="the highest run")
    line, column = trace(figure, "predicted"), ["x0", "x1"].index(figure.layout.xaxis.title.text)
    expected = model.predict(np.where(np.arange(2) == column, np.c_[list(line.x)], x[y.argmax()]))
    np.testing.assert_allclose(line.y, expected.mean, atol=1e-4)
    np.testing.assert_allclose(np.transpose(line.customdata), expected.interval(), atol=1e-4)
    assert all(report.plot(name).data for name in USUAL)


def test_a_batch_is_surveyed_and_one_member_is_detailed():
    model = quick(CASES["batch"])
    report, y = Report(model, member=1, q=1), CASES["batch"][-1][1]
    runs = trace(report.plot("leave-one-out", "y1"), "runs")
    np.testing.assert_allclose(runs.y, model.loo().mean[1, :, 1], atol=1e-2)
    errors = np.sqrt(1 - mfzoo.evaluation.q2(model.loo(), y, axis=-2))
    np.testing.assert_allclose(report.plot("overview", "y1").data[0].y, errors[:, 1], rtol=1e-4)
    with pytest.raises(mfzoo.OptionError, match="shape"):
        Report(model, member=2)
    page = report.html(["y1"])
    assert "member 1 of a batch of 2" in page
    assert "1 of 2 outputs shown" in page


def test_a_chain_is_checked_code_by_code():
    x = design(12)
    passed = np.sin(3 * x[:, 0])
    chain = mfzoo.fit_nested([(x[:, 0], passed), (np.c_[passed, x[:, 1]], passed**2 + x[:, 1])], samples=1)
    report = Report(chain, q=1)
    assert [name for name, _ in plots(report.html())] == USUAL
    first = trace(report.plot("leave-one-out", view="z0, code 0"), "runs")
    assert set(np.round(first.x, 4)) <= set(passed.round(4))
    assert report.answers()[1].question == "Which code limits the accuracy?"
    assert report.answers()[3].table.header in (["code", "x0"], ["code", "z0", "x1"])
    assert len(trace(report.plot("slices"), "runs").x) == 12


def test_curves_are_drawn_against_time_at_a_few_hundred_of_their_steps():
    times = [np.linspace(0, 0.5, 30), np.linspace(0, 1, 1500)]
    levels = [
        (x, np.outer(y, t) + np.outer(x[:, 0], np.sin(6 * t))) for (x, y), t in zip(RUNS, times, strict=True)
    ]
    model, y = quick(levels, "time-series", times=times, coefficients=1), levels[1][1]
    report = Report(model, q=1)
    assert [name for name, _ in plots(report.html())] == ["curves", "q2", *USUAL, "sobol-by-time"]
    figure, errors = report.plot("curves"), (model.loo().mean - y) ** 2
    drawn, cheap = trace(figure, "as run"), trace(figure, "level 0")
    steps = np.rint(np.multiply(drawn.x, 1499)).astype(int)
    assert len(steps) == 400
    np.testing.assert_allclose(drawn.y, y[errors.mean(1).argmax(), steps], atol=1e-4)
    assert [value is None for value in cheap.y] == [time > 0.5 for time in cheap.x]
    q2 = trace(report.plot("q2"), "this model").y
    assert q2[0] is None  # every curve starts at zero
    np.testing.assert_allclose(q2[1:], 1 - errors.mean(0)[steps[1:]] / y.var(0)[steps[1:]], atol=1e-4)


def test_an_output_is_checked_on_the_runs_that_have_it():
    (low, (x, y)) = CASES["outputs"]
    y = np.where(np.arange(14).reshape(7, 2) < [0, 4], np.nan, y)
    with pytest.warns(mfzoo.MfzooWarning):
        report = Report(quick(mfzoo.Dataset([low, (x, y)])), q=1)
    assert "Each of the 7 accurate runs" in str(report.answers("y0")[0])
    assert "there are 5 accurate runs" in str(report.answers("y1")[0])
    assert sorted(trace(report.plot("suspicious", "y1"), "runs").x) == [3, 4, 5, 6, 7]
    assert len(plots(report.html())) == 2 * len(USUAL)


@pytest.mark.parametrize(
    "levels", [draw((5, 1)), [(x, 0 * y) for x, y in RUNS], [(np.ones(7), np.arange(7))]]
)
def test_runs_that_tell_nothing_still_give_a_page(levels):
    assert verdicts(Report(quick(levels), q=1).html())[0].startswith(
        ("Too few", "Cannot tell", "No, not yet")
    )


def test_many_cheap_runs_are_thinned():
    x = np.random.default_rng(0).random((30_000, 2))
    model = quick([(x, truth(x, 0)), RUNS[1]], "hyperkriging", lower=lambda x: truth(np.asarray(x), 0))
    assert len(json.dumps(plots(Report(model, q=1).html()))) < 150_000


def test_wrong_arguments_are_named():
    model = quick(RUNS)
    for call, message in [
        (lambda: Report(RUNS), "fitted model"),
        (lambda: Report(model, costs=[1]), "costs must be 2"),
        (lambda: Report(model, member=0), "single one"),
        (lambda: Report(model, {"x2": (0, 1)}), "Unknown input 'x2'"),
        (lambda: Report(model).plot("slice"), "Did you mean 'slices'"),
        (lambda: Report(model).plot("curves"), "does not apply"),
        (lambda: Report(model).plot("calibration", "lift"), "Unknown output 'lift'"),
        (lambda: Report(model).plot("calibration", view=1), "Unknown view 1"),
    ]:
        with pytest.raises(mfzoo.MfzooError, match=message):
            call()


def test_the_command_writes_the_page_and_prints_the_answers(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    quick(RUNS).save("wing.mfzoo")
    assert main(["report", "wing.mfzoo", "--costs", "1,20", "--bounds", "x0=0.25", "-q", "1"]) == 0
    page = (tmp_path / "wing.html").read_text(encoding="utf-8")
    assert [line.partition("? ")[2] for line in capsys.readouterr().out.splitlines()] == [
        f"{verdict}." for verdict in verdicts(page)
    ]
    assert verdicts(page)[2] == "x1"
    assert "<td>0.25</td>" in page
    for flags, message in [
        ("--out wing.mfzoo", "overwritten"),
        ("--goal min", "minimize"),
        ("--outputs z", "'z'"),
    ]:
        assert main(["report", "wing.mfzoo", *flags.split()]) == 2
        assert message in capsys.readouterr().err
    assert (tmp_path / "wing.html").read_text(encoding="utf-8") == page


def test_a_notebook_shows_a_model_s_summary_with_its_names_as_text():
    (x, y), names = RUNS[1], mfzoo.data.dataset.Names(("<script>", "b"), ("a & b",))
    shown = quick(mfzoo.Dataset([(x, y)], names), "kriging")._repr_html_()
    assert "<script>" not in shown
    assert all(text in shown for text in ("<table>", "&lt;script&gt;: ", "a &amp; b, level 0", "noise std"))
