"""A user's own model, whose pricer is a plain default curve, is priced like any other."""

from dataclasses import replace
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import sovjax as sj
from tests.helpers import approx

pytestmark = pytest.mark.filterwarnings("ignore::sovjax.SovjaxWarning")
RELEASE = Path(__file__).parents[1] / "release" / "ccba3b3"
BOOK = pd.DataFrame(
    {"kind": "cds", "maturity": ["5y", "3y"], "notional": [1e6, -1e6], "coupon_bp": 100}
)


class FlatHazard(sj.DefaultCurve):
    hazard: jax.Array
    recovery: jax.Array

    def default_probability(self, t):
        return -jnp.expm1(-self.hazard * t)


class FlatSpec(sj.ModelSpec):
    name = "flat"
    parameters = ()

    def pricer(self, values, options):
        return FlatHazard(values["z"], values["recovery"])


def as_flat(result):
    """Return a saved result as the flat model's, with its state `z` for the hazard."""
    settings = result.settings | {"fixed": {}, "bounds": {}}
    return replace(result, model="flat", settings=settings, _spec=FlatSpec())


@pytest.fixture(scope="module")
def fit():
    return as_flat(sj.load(RELEASE / "cdfx.json"))


def test_it_is_marked_shocked_and_overridden(fit):
    cds = fit.price(BOOK, shocks={"spread": 0.01}).iloc[0]
    model = fit.pricer()
    assert cds["quote"] == approx(1e4 * model.hazard * (1 - model.recovery), rel=0.02)
    assert cds["marked_quote"] == approx(fit.panel["cds_5y_bp"].iloc[-1])
    assert cds["shocked_quote"] - cds["marked_quote"] == approx(100)
    doubled = fit.price(BOOK, overrides={"hazard": 2 * model.hazard}).iloc[0]
    assert doubled["shocked_quote"] == approx(2 * cds["quote"], rel=1e-3)


def test_what_it_cannot_price_is_named(fit):
    with pytest.raises(sj.InputError, match="dollar CDS and bonds only"):
        fit.price(BOOK.assign(kind="local_cds"))
    with pytest.raises(sj.InputError, match="There is no field 'hazards'"):
        fit.price(BOOK, overrides={"hazards": 0.1})


@pytest.mark.thorough
def test_its_risks_are_those_of_the_marks(fit):
    risk = fit.risk(BOOK)
    marked = fit.price(BOOK)["marked_value"]
    assert risk.positions["value"].tolist() == approx(marked)
    spreads = fit.panel.filter(like="cds_")
    wider = replace(fit, panel=fit.panel.assign(**spreads + 0.01)).price(BOOK)["marked_value"]
    assert risk.positions["cs01"].tolist() == approx(100 * (wider - marked), rel=1e-4)
    assert risk.hedges.empty and not risk.positions[["vega", "fx_delta"]].any(axis=None)


@pytest.mark.thorough
def test_its_posterior_gives_intervals():
    posterior = as_flat(sj.load_posterior(RELEASE / "posterior-cdfx.json"))
    draws = posterior.tables["pricers"].head(3).assign(z=[0.01, 0.02, 0.03], recovery=0.4)
    posterior = replace(posterior, tables=posterior.tables | {"pricers": draws})
    table = posterior.price(BOOK)
    quotes = table.loc[0, ["quote_q05", "quote", "quote_q95"]].tolist()
    assert quotes == approx(6000 * np.array([0.011, 0.02, 0.029]), rel=0.02)
    assert posterior.risk(BOOK).positions["value"].tolist() == approx(table["marked_value"])
