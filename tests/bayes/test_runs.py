"""Bad runs and failed starts, on likelihoods that are made for the purpose."""

import numpy as np
import pandas as pd
import pytest

import sovjax as sj
from sovjax.bayes.density import Density
from sovjax.bayes.mode import find_mode, mode_near
from sovjax.bayes.models import pooled_model
from sovjax.bayes.nuts import Plan
from sovjax.bayes.runs import Run
from sovjax.bayes.tables import tabulate, warn_of_run
from sovjax.calibration.parameters import Parameter
from sovjax.estimation.target import Target
from tests.helpers import approx, central_differences

JUMP = Parameter("jump_mean", -5.0, 5.0, 1.0, prior=(-2, 2))
RUN = Run("nuts", Plan(4, 60, 200, 0.85), 0, False)


def squares(values, data):
    observed, precision = data
    return -precision * (values[0] - observed) ** 2 / 2, ()


def target(observed, precision=1.0, **changes):
    dates = pd.date_range("2020-01-01", periods=len(observed))
    data = np.asarray(observed), np.asarray(precision)
    found = Target([JUMP], squares, data, dates, np.array([[-1.0], [1.0]]), dates[:0], None, None)
    return found._replace(**changes)


def mode_of(*arguments, **changes):
    return find_mode("A", target(*arguments, **changes), {}, progress=False)[1]


def two_peaks(values, _):
    return -50 * (values**2 - 1) ** 2, ()


@pytest.mark.thorough
def test_chains_on_different_peaks_are_reported():
    mode = mode_of([0.0], likelihood=two_peaks)
    values, draws, _ = RUN.draw("A", mode)
    tables = tabulate(values, mode.model._sites(), draws, None)
    with pytest.warns(sj.ConvergenceWarning, match="different peaks, where jump_mean is"):
        warn_of_run("A", tables, "nuts")
    tables["sampler"] = tables["sampler"].assign(worst_r_hat=1.0, least_ess=400, divergences=9)
    with pytest.warns(sj.ConvergenceWarning, match="9 of 800 draws diverged.*--target-accept"):
        warn_of_run("A", tables, "nuts")


def test_a_failure_to_start_names_the_date():
    with pytest.raises(sj.FitError, match="not finite on 2020-01-03"):
        mode_of([0.0, 1.0, np.inf])


@pytest.mark.parametrize("kept", [0.0, 0.8])
def test_the_weight_allows_for_persistent_errors(kept):
    errors = np.random.default_rng(0).normal(size=4000) * np.sqrt(1 - kept**2)
    for n in range(1, len(errors)):
        errors[n] += kept * errors[n - 1]
    weight = mode_of(errors, ignores_persistence=True).model._weight
    assert weight == approx((1 - kept) / (1 + kept), rel=0.25)


@pytest.mark.thorough
def test_a_thinly_quoted_country_borrows_from_the_rest():
    quotes = {"A": (1.0, 400.0), "B": (1.1, 400.0), "C": (0.9, 400.0), "Thin": (0.0, 0.01)}
    members = {name: mode_of([x], precision).model for name, (x, precision) in quotes.items()}
    model = pooled_model(members, {"jump_mean": JUMP}, {})
    density = Density(model)
    point = density.point(model.start)
    expected = central_differences(lambda x: density(x).potential, point)
    np.testing.assert_allclose(density(point).gradient, expected, atol=1e-4)
    values = RUN.draw("All", mode_near(model, point[None], "", progress=False))[0]
    # Alone it would keep its prior, with a mean of 0 and a deviation of 1.3.
    assert np.median(values["Thin/jump_mean"]) == approx(1.0, abs=0.2)
    assert values["Thin/jump_mean"].std() < 0.7
    assert np.mean(values["B/jump_mean"]) == approx(1.1, abs=0.02)
