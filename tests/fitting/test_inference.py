from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.signal import lfilter

import sovjax as sj
from sovjax.fitting.batch import Batch, solve
from sovjax.fitting.inference import delta_method, parameter_errors
from sovjax.fitting.likelihood import LeastSquares, Likelihood
from sovjax.fitting.tables import parameter_table
from tests.helpers import approx


@dataclass(frozen=True)
class Regression(LeastSquares):
    count: int
    signed_prefixes = ("y",)
    quotes_with_errors = None

    @property
    def names(self):
        return tuple(f"b{i}" for i in range(self.count))

    def prepare(self, quotes, x):
        return x, quotes["y"]

    def errors(self, b, data):
        return data[0] @ b - data[1]

    def is_quoted(self, data):
        return np.ones(data[1].shape, bool)


@dataclass(frozen=True)
class QuasiLikelihood(Regression):
    """It wrongly takes the errors for standard normals."""

    noise_sd = 1.0
    multistart = Likelihood.multistart


def solved_regression(kind, x, y, limits=None):
    limits = limits or [(-9.0, 9.0)] * x.shape[1]
    parameters = [sj.Parameter(f"b{i}", *pair, 1.0) for i, pair in enumerate(limits)]
    problem = sj.Problem.from_arrays(
        kind(len(limits)), {"y": y[None]}, parameters, data=x[None], starts=0.1
    )
    dates = pd.date_range("2000", periods=len(y)).to_numpy()[None]
    return solve({}, Batch.of(problem, ["Simulia"], dates))


@pytest.fixture(params=[Regression, QuasiLikelihood])
def regression(request):
    def run(*arguments):
        solved = solved_regression(request.param, *arguments)
        return parameter_table(solved, parameter_errors(solved))

    return run


def sample(seed, count=400):
    rng = np.random.default_rng(seed)
    return np.column_stack([np.ones(count), rng.normal(size=count)]), rng.normal(size=count)


def test_errors_match_whites_under_heteroskedasticity(regression):
    x, noise = sample(0, count=4000)
    y = x @ [2.0, -1.0] + 3 * x[:, 1] * noise
    ours, theirs = regression(x, y), sm.OLS(y, x).fit(cov_type="HC1")
    assert ours.estimate.tolist() == approx(theirs.params, abs=1e-3)
    assert ours.std_error.tolist() == approx(theirs.bse, rel=0.03)


def test_the_delta_method_counts_the_covariance():
    x, noise = sample(0, count=4000)
    x[:, 1] += 2
    y = x @ [2.0, -1.0] + noise
    jacobian = np.array([[1.0, 2.0], [1.0, -1.0]])
    theirs = sm.OLS(y, x).fit(cov_type="HC1").t_test(jacobian).sd
    assert delta_method(solved_regression(Regression, x, y), jacobian[None])[0] == approx(
        theirs, rel=0.05
    )


def test_errors_allow_for_persistence(regression):
    x, noise = sample(1, count=4000)
    table = regression(x[:, :1], lfilter([1], [1, -0.8], noise))
    assert table.std_error[0] == approx(1 / 0.2 / np.sqrt(4000), rel=0.2)


def test_only_a_free_and_identified_parameter_has_an_error(regression):
    x, noise = sample(2)
    other = np.random.default_rng(3).normal(size=(400, 4))
    design = np.column_stack([x, x[:, 1], other[:, :2], 0 * noise])
    limits = [(-9, 9), (-9, 9), (-9, 9), (0.5, 3), (0.3, 0.3), (-9, 9)]
    table = regression(design, x @ [2.0, 1.0] + noise, limits)
    free = "not identified"
    assert table.status.tolist() == ["ok", free, free, "at bound", "fixed", free]
    assert np.isfinite(table.std_error).tolist() == [True] + [False] * 5
    assert table.estimate[3:5].tolist() == [0.5, 0.3]


def test_no_errors_without_convergence():
    solved = solved_regression(Regression, *sample(0, count=4000))
    status = np.array([sj.Status.NOT_CONVERGED])
    solved = solved._replace(estimate=solved.estimate._replace(status=status))
    table = parameter_table(solved, parameter_errors(solved))
    assert table.status.tolist() == ["not converged"] * 2
    assert np.isnan(table.std_error).all()
