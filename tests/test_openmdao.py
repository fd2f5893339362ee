"""The OpenMDAO component, in real optimisations."""

import numpy as np
import openmdao.api as om
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from openmdao.utils.assert_utils import assert_check_partials

import mfzoo
from mfzoo.openmdao import SurrogateComponent
from tests.runs import design, fitted


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def problem_of(component):
    problem = om.Problem(reports=False)
    problem.model.add_subsystem("surrogate", component, promotes=["*"])
    return problem


def test_slsqp_finds_the_lightest_beam_that_is_stiff_enough():
    def runs(size, bias):
        X = pd.DataFrame(1 + 2 * design(size), columns=["width [mm]", "height"]).assign(
            metal=["tin", "zinc"] * (size // 2)
        )
        a, b = X.iloc[:, :2].to_numpy().T
        return X, pd.DataFrame(
            {"mass": bias * (a + 2 * b) + (X["metal"] == "tin"), "stiffness": a * b + bias - 1}
        )

    problem = problem_of(SurrogateComponent(mfzoo.fit([runs(40, 0.9), runs(12, 1)], "ar1")))
    problem.driver = om.ScipyOptimizeDriver(optimizer="SLSQP", disp=False)
    for name in ("width_mm", "height"):
        problem.model.add_design_var(name, lower=1, upper=3)
    problem.model.add_objective("mass")
    problem.model.add_constraint("stiffness", lower=3)
    problem.setup()
    problem["metal"] = "zinc"
    assert problem.run_driver().success
    assert_allclose(
        [problem[name][0] for name in ("width_mm", "height", "mass")], np.sqrt([6, 1.5, 24]), atol=0.02
    )


def test_the_partials_of_several_points_and_of_the_std_are_right():
    problem = problem_of(SurrogateComponent(fitted("auto", "outputs"), vec_size=3, std=True))
    problem.setup()
    problem["x0"], problem["x1"] = design(3).T
    problem.run_model()
    assert_allclose(problem["y1_std"], fitted("auto", "outputs").predict(design(3)).std[:, 1])
    assert_check_partials(
        problem.check_partials(form="central", step=1e-5, out_stream=None), atol=1e-3, rtol=1e-4
    )


def test_a_batch_is_refused():
    with pytest.raises(mfzoo.OptionError, match="one problem"):
        SurrogateComponent(fitted("ar1", "batch"))
