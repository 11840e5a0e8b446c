"""Prices and risks under a posterior."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import sovjax as sj
from benchmarks.sensitivities import POSITIONS
from sovjax.cli.app import app
from tests import simulated
from tests.helpers import approx
from tests.helpers import small_panel as options_panel

pytestmark = pytest.mark.filterwarnings("ignore::sovjax.SovjaxWarning")
CREDIT = POSITIONS[POSITIONS["kind"].isin(["cds", "bond"])]
QUICK = {"method": "laplace", "chains": 1, "draws": 40}
EARLIER = Path(__file__).parents[1] / "release" / "earlier"


@pytest.fixture(scope="module")
def posterior():
    return sj.load_posterior(EARLIER / "posterior_2.json")


@pytest.mark.thorough
def test_intervals_are_the_quantiles_of_each_draws_value(posterior):
    table = posterior.price(POSITIONS[:2])
    rows = posterior.tables["pricers"]
    fields = rows.drop(columns=["date", "country", "extrapolated_after"])
    models = [sj.CDFX(**row) for row in fields.to_dict("records")]
    day = rows["date"][0]
    rate = posterior.panel["usd_5y_pct"].iloc[-1] / 100
    contract = sj.StandardCDS(day, sj.standard_maturity(day, "5y"))
    spreads = [1e4 * contract.par_spread(model, rate) for model in models]
    cds, local, book = (row for _, row in table.iterrows())
    expected = np.quantile(spreads, [0.05, 0.5, 0.95])
    assert cds[["quote_q05", "quote", "quote_q95"]].tolist() == approx(expected, rel=1e-4)
    # The market's own quote has no doubt, and protection in local currency has the fall's.
    quoted = posterior.panel["cds_5y_bp"].iloc[-1]
    assert cds[["marked_quote_q05", "marked_quote_q95"]].tolist() == approx([quoted] * 2)
    assert cds["marked_value_from_devaluation"] < 0.3
    assert local["marked_value_from_devaluation"] > 0.7
    assert book["kind"] == "book"
    widths = table["value_q95"] - table["value_q05"]
    assert book["value"] == approx(cds["value"] + local["value"], abs=0.2 * widths[2])
    assert widths[2] < widths[0] + widths[1]


@pytest.mark.slow
def test_one_draw_gives_a_fits_risks_and_the_command_prints_intervals(posterior, tmp_path):
    fit = sj.fit("cdfx", posterior.panel.tail(1))
    # The posterior was saved before there were market priors, so its marks keep their own shape.
    fit = replace(fit, settings=fit.settings | {"market_priors": None})
    fields = {
        name: float(getattr(fit.pricer(), name)) for name in vars(fit.pricer()) if name[0] != "_"
    }
    same = posterior.tables["pricers"].head(2).assign(**fields)
    sampled = replace(posterior, tables=posterior.tables | {"pricers": same}).risk(POSITIONS)
    expected = fit.risk(POSITIONS)
    for name in ("value", "cs01", "vega", "jump_to_default"):
        assert sampled.positions[f"{name}_q05"].tolist() == approx(
            expected.positions[name], abs=1e-3
        )
    assert sampled.hedges["notional_q95"].tolist() == approx(expected.hedges["notional"], rel=1e-6)
    posterior.save(tmp_path, report=False)
    POSITIONS.to_csv(tmp_path / "book.csv", index=False)
    for command in ("price", "risk"):
        arguments = [command, str(tmp_path), str(tmp_path / "book.csv")]
        printed = CliRunner().invoke(app, arguments, catch_exceptions=False).stdout
        assert "total" in printed and "fall on default" in printed


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", ["strategic-default", "cdfx-central-tendency", "fx-barrier", "two-factor"]
)
def test_every_models_posterior_prices_its_own_bands(model):
    rows = simulated.market().tail(120)
    spreads = rows.assign(cds_5y_bp=60 * rows["fx"] + np.random.default_rng(0).normal(size=120))
    panel = {
        "cdfx-central-tendency": options_panel(),
        "strategic-default": simulated.equity_panel(count=200),
        "fx-barrier": spreads.assign(cds_1y_bp=spreads["cds_5y_bp"] / 2),
    }
    posterior = sj.sample(model, panel.get(model, spreads), **QUICK)
    band = posterior.bands.query("quantity == 'default_probability' and years == 5").iloc[-1]
    ((snapshot, _),) = posterior._holdings(None, None)
    chances = [draw.default_probability(5.0) for draw in snapshot.draws]
    assert np.median(chances) == approx(band["q50"])
    table = posterior.price(CREDIT)
    assert (table["value_q05"] < table["value_q95"]).all()
    assert posterior.risk(CREDIT).positions["value"].tolist() == approx(
        table["marked_value"], abs=1
    )


def test_what_cannot_be_priced_is_named(posterior):
    with pytest.raises(sj.InputError, match=r"sample up to it \(--to\)"):
        posterior.price(date="2002-06-01")
    with pytest.raises(sj.InputError, match="Sample again"):
        sj.load_posterior(EARLIER / "posterior_1.json").price()
