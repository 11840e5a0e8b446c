"""What sovjax catches, or makes up for, in a user's own model."""

from dataclasses import dataclass
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import sovjax as sj
from tests.fitting.flat_hazard import FlatHazard, FlatLikelihood, FlatSpec, flat_panel
from tests.helpers import approx

pytestmark = pytest.mark.filterwarnings("ignore::sovjax.SovjaxWarning")


def spec_with(**members):
    return type("Changed", (FlatSpec,), members)()


class RunsOn(FlatLikelihood):
    """Its hazard grows on every row, the padding included."""

    def outputs(self, values, prepared, key=None):
        outputs = super().outputs(values, prepared, key)
        hazards = values[0] * (1 + jnp.arange(len(prepared[1].is_date), dtype=float))
        model = FlatHazard(hazards, prepared[1].recovery)
        return outputs._replace(model=model, states=outputs.states | {"hazard": hazards})


def test_the_last_model_is_that_of_the_last_date_before_the_padding():
    spec, panel = spec_with(likelihood=RunsOn()), flat_panel().head(21)
    problem, _ = sj.calibration_problem(spec, panel)
    assert problem.quotes["cds_5y_bp"].shape[1] > 21
    assert problem.model({"hazard": 0.01}).hazard == approx([0.21])
    posterior = sj.sample(spec, panel, method="laplace", chains=1, draws=21)
    band = posterior.bands.query("quantity == 'default_probability' and years == 1")
    hazard = 21 * posterior.draws["hazard"].median()
    assert band["q50"].item() == approx(-jnp.expm1(-hazard))


@pytest.mark.parametrize(
    ("pricer", "message"),
    [
        (lambda _, values, options: FlatHazard(values["recovery"], 0.4), "build the same model"),
        (lambda _, values, options: values["level"], "reads 'level', which is neither"),
    ],
)
def test_a_pricer_must_rebuild_the_likelihoods_model(pricer, message):
    with pytest.raises(sj.InputError, match=message):
        sj.fit(spec_with(pricer=pricer), flat_panel())


def test_options_are_checked():
    class Undecorated(sj.Options):
        dynamics: Literal["walk", "reverting"] = sj.option("walk", "The dynamics.")

    with pytest.raises(sj.InputError, match="Decorate Undecorated"):
        sj.fit(spec_with(Options=Undecorated), flat_panel())
    spec = spec_with(Options=dataclass(frozen=True)(Undecorated))
    with pytest.raises(sj.InputError, match="Choose from: walk, reverting"):
        sj.fit(spec, flat_panel(), dynamics="wlak")


def test_an_attribute_that_a_dataclass_would_not_compare_is_refused():
    class Hidden(FlatLikelihood):
        def __init__(self, kind):
            self.kind = kind

    with pytest.raises(sj.InputError, match="declare kind as a field"):
        sj.fit(spec_with(likelihood=Hidden("walk")), flat_panel())


class Independent(sj.Likelihood):
    """It takes the pricing errors for independent normals of 1 bp, and sets no weight."""

    names = ("hazard",)

    def log_likelihood(self, values, prepared):
        return -(FlatLikelihood().errors(values, prepared) ** 2) / 2

    def outputs(self, values, prepared, key=None):
        return FlatLikelihood().outputs(values, prepared)


@pytest.mark.parametrize(("decay", "least", "most"), [(0.0, 1, 1), (0.9, 0.01, 0.15)])
def test_a_posteriors_weight_allows_for_errors_that_persist(decay, least, most):
    errors = pd.Series(np.random.default_rng(1).normal(size=240)).ewm(alpha=1 - decay).mean()
    dates = pd.bdate_range("2019-01-02", periods=240)
    panel = pd.DataFrame({"date": dates, "cds_5y_bp": 200 + errors / errors.std()})
    model = sj.numpyro_model(spec_with(likelihood=Independent()), panel)._model
    assert least <= model._weight <= most


def test_negative_default_probabilities_are_warned_of():
    negative = (sj.Parameter("hazard", -0.02, -0.01, 0.01),)
    fit = sj.fit(spec_with(parameters=negative), flat_panel())
    assert "impossible_default_curve" in [notice.code for notice in fit.notices]
    assert not sj.fit(FlatSpec(), flat_panel()).notices


def test_a_filter_can_price_one_date_at_a_time():
    panel = flat_panel().assign(usd_5y_pct=np.linspace(1, 9, 24))
    history = sj.calibration_problem(FlatSpec(), panel)[0]._lane(0)._data
    model = FlatHazard(0.03, 0.25)

    @jax.jit
    def both(history):
        places = jnp.arange(len(history.is_date))
        each = jax.lax.map(lambda n: history.on_date(n).cds_spread_bp(model, "cds_5y_bp"), places)
        return each, history.cds_spread_bp(model, "cds_5y_bp")

    np.testing.assert_allclose(*both(history), rtol=1e-12)
