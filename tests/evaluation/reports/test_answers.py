"""The first screen says what is so, on runs whose truth is known."""

from dataclasses import replace

import numpy as np
import pytest

import mfzoo
from mfzoo.acquisition.request import Run
from mfzoo.evaluation import Report
from mfzoo.evaluation.reports import answers
from mfzoo.evaluation.reports.analysis import Analysis, Shared
from mfzoo.evaluation.reports.subject import Subject
from mfzoo.evaluation.reports.trust import trust
from tests.runs import design, draw, fitted

NOISE = np.random.default_rng(0).standard_normal(60)


def analysed(levels, name="ar1", bounds=None, **options):
    return Analysis(Shared(Subject(mfzoo.fit(levels, name, samples=4, **options), bounds)), 0)


def line(size, noise=0.02, end=1.0):
    x = np.linspace(0, end, size)
    return [(x, np.sin(5 * x) + noise * NOISE[:size])]


def twice(levels):
    return [(np.tile(x, 2), np.tile(y, 2)) for x, y in levels]


@pytest.mark.parametrize(
    ("levels", "options", "verdict", "reason"),
    [
        (line(30), {}, "Yes", "Each of the 30 runs"),
        (line(1), {}, "Too few runs to tell", "there is 1 run"),
        (line(5), {}, "Too few runs to tell", "there are 5 runs"),
        (line(10), {}, "Probably, but few runs check it", "Each of the 10 runs"),
        (twice(line(4)), {}, "Too few runs to tell", "8 runs at 4 distinct points"),
        (twice(line(10)), {}, "Probably, but few runs check it", "Repeats can predict each other"),
        (line(40, 0.25), {}, "For trends, not for exact values", "down to noise"),
        (line(40, 5), {}, "No, not yet", "of the standard deviation"),
        (line(20, end=0.5), {"bounds": [[0], [1]]}, "Only near the runs", "x0 from 0 to 0.5"),
        (line(60, 0.05), {"noise": 4e-4}, "Its predictions, but not its intervals", "too narrow"),
        ([(np.arange(8), np.full(8, 0.1))], {}, "Cannot tell: all runs gave one value", "nothing to predict"),
    ],
)
def test_trust(levels, options, verdict, reason):
    answer = trust(analysed(levels, "kriging", **options))
    assert answer.verdict == verdict
    assert reason in str(answer)


@pytest.mark.parametrize(
    ("count", "verdict"),
    [
        (1, "Yes, apart from a suspicious run"),
        (3, "Yes, apart from some suspicious runs"),
        (4, "No, not yet"),
    ],
)
def test_a_few_runs_that_cause_most_of_the_error_are_set_aside(count, verdict):
    analysis = analysed(line(30), "kriging")
    y, pit = analysis.check.y.copy(), np.full((30, 1), 0.5)
    y[10 : 10 + count], pit[10 : 10 + count] = 9, 1
    analysis.check = replace(analysis.check, y=y, pit=pit)
    assert trust(analysis).verdict == verdict


def test_the_metrics_of_a_check_are_those_of_leave_one_out():
    model = fitted("ar1")
    check, y = Analysis(Shared(Subject(model)), 0).check, model.data.levels[-1].y.numpy()
    assert 1 - check.relative_rmse**2 == pytest.approx(mfzoo.evaluation.q2(model.loo(), y))
    for probability in (0.3, 0.6, 0.9):
        assert check.coverage(probability) == mfzoo.evaluation.coverage(model.loo(), y, probability)


def test_cheap_runs_help_only_if_they_are_related():
    low, high = np.linspace(0, 1, 40), np.linspace(0, 1, 9)
    top = (high, 2 * np.sin(20 * high) + high)
    related = analysed([(low, np.sin(20 * low)), top])
    assert answers.cheap_runs(related, []).verdict.startswith("Yes: the error is")
    alone = mfzoo.evaluation.rmse(mfzoo.fit([top], "kriging").loo(), top[1])
    assert related.comparison[1].rmse == pytest.approx(alone)
    assert answers.cheap_runs(analysed([(low, NOISE[:40]), *line(20, 0.1)]), []).verdict == "No clear gain"


@pytest.mark.parametrize(
    ("levels", "name", "verdict"),
    [
        (line(8), "kriging", "There are none"),
        (draw(), "kriging", "They were not used"),
        (draw((16, 4)), "ar1", "Too few runs to tell"),
    ],
)
def test_where_the_cheap_runs_cannot_be_judged(levels, name, verdict):
    assert answers.cheap_runs(analysed(levels, name), []).verdict == verdict


def test_the_inputs_are_ranked_and_an_idle_one_is_named():
    x = design(20, 3)
    analysis = analysed([(x, x[:, 0] + 2 * x[:, 2] ** 2)], "kriging")
    answer = answers.inputs(analysis, trusted=True)
    assert (answer.verdict, answer.reasons[1]) == ("x2 and x0", "Next to no effect: x1.")
    assert answers.inputs(analysis, trusted=False).verdict == "Perhaps x2 and x0"


def test_a_mistyped_run_is_suspicious_at_either_level_and_no_other_is():
    levels = draw((60, 20))
    assert [check.suspicious for check in analysed(levels).screened] == [[], []]
    levels[0][1][11] += 1
    levels[1][1][3] -= 3
    analysis = analysed(levels)
    assert [check.suspicious for check in analysis.screened] == [[3], [11]]
    assert "2 runs look suspicious" in str(trust(analysis))


def test_an_outlier_is_set_apart_and_not_taken_for_noise():
    levels = draw((40, 20), noise=0.01)
    levels[1][1][8] += 2
    analysis = analysed(levels, "auto")
    assert analysis.check.suspicious == [8]
    assert "noise" not in str(trust(analysis))
    assert "At new inputs away from suspicious runs" in str(trust(analysis))
    assert "suspicious ones aside" in str(answers.cheap_runs(analysis, []))
    assert any("outliers" in finding for finding in analysis.findings)


def test_the_comparison_shares_a_logarithm_and_known_noise_raises_no_alarm():
    (x, y), (top, values) = draw((30, 10))
    noise = np.where(np.arange(30) == 4, 0.25, 1e-3)
    analysis = analysed([(x, y + 3 + 0.7 * (noise > 0.1), noise), (top, np.exp(values))], transform="log")
    alone = mfzoo.fit([(top, np.exp(values))], "kriging", transform="log").loo().mean
    np.testing.assert_allclose(analysis.comparison[1].mean[:, 0], alone, rtol=1e-3)
    assert analysis.screened[-1].suspicious == []


def test_runs_along_a_diagonal_do_not_vouch_for_the_whole_box():
    x = np.linspace(0, 1, 20)
    answer = trust(analysed([(np.c_[x, x + 0.02 * NOISE[:20]], np.sin(3 * x))], "kriging"))
    assert answer.verdict == "Only near the runs"
    assert "beyond the runs" in str(answer)


def test_the_next_runs_are_those_of_suggest():
    model, options = mfzoo.fit(draw(), "ar1", samples=2), {"costs": [1, 20], "q": 2, "seed": 3}
    bounds = {"x0": (0.5, 1)}
    runs, answer = mfzoo.suggest(model, bounds, **options), Report(model, bounds, **options).answers()[3]
    assert answer.table.header == ["level", "x0", "x1"]
    np.testing.assert_allclose(np.array(answer.table.rows, float), [[r.level, *r.x] for r in runs], atol=1e-4)


def test_cheap_runs_that_alone_reach_most_of_the_region_are_said_to_help():
    def truth(x):
        return np.sin(3 * x[:, 0]) + 2 * np.sin(6 * x[:, 1])

    low, high = np.random.default_rng(0).random((70, 2)), np.c_[np.linspace(0, 1, 9), np.zeros(9)]
    answer = answers.cheap_runs(analysed([(low, 0.9 * truth(low)), (high, truth(high))], "auto"), [])
    assert answer.verdict.startswith("Yes")


def test_the_answer_on_cheap_runs_squares_with_the_next_runs():
    low, high = np.linspace(0, 1, 40), np.linspace(0, 1, 9)
    related = analysed([(low, np.sin(20 * low)), (high, 2 * np.sin(20 * high) + high)])
    unrelated, cheap, accurate = (
        analysed([(low, NOISE[:40]), *line(20, 0.1)]),
        [Run([0.5], 0)],
        [Run([0.5], 1)],
    )
    assert [answers.cheap_runs(unrelated, runs).verdict for runs in (accurate, cheap)] == [
        "No clear gain",
        "Not yet",
    ]
    assert ["none is suggested" in str(answers.cheap_runs(related, runs)) for runs in (accurate, cheap)] == [
        True,
        False,
    ]
