"""Calibration by date, prices, risks and hedges."""

import jax
import numpy as np
import pandas as pd
import pytest

import sovjax as sj
from benchmarks.sensitivities import POSITIONS, bump_and_mark, marked_book
from sovjax.papers.simulate import TRUTH, simulate_country
from tests.helpers import SMALL_COLUMNS, approx
from tests.programs import nothing_compiles_and_batches_lower_for_cuda
from tests.release.surface import assert_keeps_released_output

pytestmark = pytest.mark.filterwarnings("ignore::sovjax.SovjaxWarning")


@pytest.fixture(scope="module")
def days():
    exact = TRUTH["Brazil"] | {"cds_error_sd": 0, "option_error_sd": 0}
    panel = simulate_country("Brazil", seed=0, dates=64, truth=exact)[0]
    return panel[["date", *SMALL_COLUMNS]].assign(fx=3.0, local_1y_pct=12.0).head(10)


@pytest.fixture(scope="module")
def fit(days):
    return sj.fit("cdfx", days.head(1))


@pytest.fixture(scope="module")
def risk(fit):
    return fit.risk(POSITIONS)


@pytest.mark.slow
def test_each_date_is_calibrated_as_it_would_be_alone(days, fit):
    gappy = days.assign(rr25_1y_pct=days["rr25_1y_pct"].mask(days.index == 4))
    every = sj.fit("cdfx", gappy, by_date=True)
    row = every.diagnostics.iloc[0]
    assert row["dates"] == 10 and row["converged"]
    assert row["rms_options"] < 0.15 and row["rms_cds"] < 1
    assert len(every.fitted) == 10 * 8 - 1
    assert every.pricer(date=days["date"][0]).z == approx(fit.pricer().z, rel=1e-6)


@pytest.mark.slow
def test_the_real_surface(real_panels):
    rules = {"Brazil": sj.FXConvention(delta="spot_pa")}
    fit = sj.fit("cdfx", real_panels / "brazil_surface_one_day.csv", convention=rules)
    assert fit.diagnostics["rms_options"].item() < 0.3


def test_prices_are_the_pricers(fit):
    table = fit.price(POSITIONS)[:-1].set_index("kind")
    model = fit.pricer()
    years = (table["maturity"] - table["date"]).dt.days / 365
    for kind, (curve, rate) in {
        "cds": (model, 0.03),
        "local_cds": (model.in_local_currency(), 0.12),
    }.items():
        contract = sj.StandardCDS(*table.loc[kind, ["date", "maturity"]])
        assert table.loc[kind, "quote"] == approx(1e4 * contract.par_spread(curve, rate))
    t = years["call"]
    k = np.log(3.3 / 3.0) - 0.09 * t
    assert table.loc["call", "value"] == approx(-3e6 * np.exp(-0.03 * t) * model.option_price(k, t))
    flows = sj.Bond(0.06, table.loc["bond", "maturity"]).cash_flows(table.loc["bond", "date"])
    price = sj.bond_price(model, flows, 0.03, recovery_of="face")
    assert table.loc["bond", "quote"] == approx(100 * price)


def test_shocks_move_what_they_name(fit):
    wider = fit.price(POSITIONS, shocks={"spread": 0.01})
    assert wider["shocked_quote"][0] - wider["marked_quote"][0] == approx(100)
    assert np.sign(wider["change"][:3]).tolist() == [1, -1, -1]
    weaker = fit.price(POSITIONS, shocks={"fx": 0.1})
    assert weaker["change"][0] == 0
    assert weaker["shocked_value"][1] == approx(weaker["marked_value"][1] / 1.1)
    with pytest.raises(sj.InputError, match="There is no shock 'spreads'"):
        fit.price(shocks={"spreads": 0.01})


@pytest.mark.thorough
def test_sensitivities_match_bumped_quotes(fit, risk):
    inputs = marked_book(fit)
    expected = bump_and_mark(*inputs)
    quoted = risk.quotes.pivot(index="name", columns="quote", values="change")
    positions = risk.positions[:-1]
    quoted = quoted.loc[positions["name"], [column.name for column in inputs[1].columns]]
    quoted /= [1e-4 if name.endswith("bp") else 1e-2 for name in quoted]
    exact = np.column_stack([quoted, positions["rate01"] / 1e-4])
    assert np.all(np.abs(exact - expected) < 1e-5 * np.abs(expected).max(axis=1, keepdims=True))
    by_cds = expected[:, :-1] @ quoted.columns.str.startswith("cds")
    assert positions["cs01"].tolist() == approx(by_cds / 1e4, rel=1e-3)


@pytest.mark.thorough
def test_jump_to_default(fit, risk):
    after = (risk.positions["value"] + risk.positions["jump_to_default"]) / POSITIONS["notional"]
    fx_recovery = 1 - fit.pricer().devaluation_on_default()
    assert after[[0, 2]].tolist() == approx([0.6, 0.4], abs=1e-3)
    assert after[1] == approx(0.6 * fx_recovery / 3.0, rel=0.01)


@pytest.mark.thorough
def test_options_hedge_what_a_forward_cannot(risk):
    hedges = risk.hedges
    assert set(hedges["hedge_of"]) == {"credit", "currency"}
    assert (hedges["risk_hedged"] < hedges["risk_forward_only"]).all()
    assert (hedges["risk_forward_only"] < hedges["risk_unhedged"]).all()


@pytest.mark.slow
def test_the_hedges_risks_are_those_of_simulated_gains(fit):
    swap = pd.DataFrame([{"kind": "cds", "maturity": "5y", "notional": 1, "coupon_bp": 100}])
    hedge = fit.risk(swap).hedges
    model = fit.pricer()
    dt = 1 / 365
    paths = model.simulate(dt, jax.random.key(0), paths=400_000, steps=1)
    fx, v, z, defaulted = (
        np.asarray(path[-1]) for path in (paths.fx_over_forward, *paths.factors, paths.defaulted)
    )
    # Every default, and a sample of the other paths with their weight.
    chosen = defaulted | (np.arange(len(fx)) < 4000)
    fx, v, z, defaulted = (ends[chosen] for ends in (fx, v, z, defaulted))
    weights = np.where(defaulted, 1, 100)
    later = sj.CDFX(**vars(model) | {"v": v, "z": z})
    years = (fit.price(swap)["maturity"][:1] - fit.states["date"]).dt.days.item() / 365
    protection, annuity = sj.cds_legs(later, years, 0.03)
    unhedged = np.where(defaulted, 0.6, protection - 0.01 * annuity)
    k = np.log(hedge["strike"].to_numpy()[:, None] / (3.0 * np.exp(0.09) * fx))
    instruments = np.exp(-0.03) * np.vstack([-np.expm1(k[0]), later.option_price(k[1:], 1.0)])
    gains = [unhedged, unhedged + hedge["notional"].to_numpy() @ instruments]
    simulated = np.sqrt(np.diag(np.cov(gains, fweights=weights)) / dt)
    assert simulated == approx(hedge[["risk_unhedged", "risk_hedged"]].iloc[0], rel=0.15)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"kind": "swap"}, "Choose from: cds"),
        ({"maturity": "1999-01-01"}, "it matures on 1999-01-01"),
        ({"coupon_bp": 0.01}, "Give 100 for 1%"),
        ({"kind": "call", "strike": None}, "A call needs one"),
        ({"country": "Peru"}, "The fit has Unnamed"),
    ],
)
def test_a_bad_position_is_named(fit, change, message):
    with pytest.raises(sj.InputError, match=message):
        fit.price(POSITIONS.head(1).assign(**change))


@pytest.mark.thorough
def test_a_new_date_or_country_compiles_nothing(days, fit):
    with nothing_compiles_and_batches_lower_for_cuda():
        larger = sj.fit("cdfx", days.tail(1).assign(country="Newland"))
    assert "Newland" in set(larger.parameters["country"])


def test_the_released_output_is_kept(fit):
    assert_keeps_released_output(fit, "cdfx-by-date")


@pytest.mark.thorough
def test_what_rests_on_the_devaluation_shows_its_range(risk):
    table = risk.positions.drop_duplicates("kind").set_index("kind")
    assert table["rests_on"][["cds", "bond"]].tolist() == ["", ""]
    assert table.loc["bond", "value_q05"] == approx(table.loc["bond", "value_q95"])
    for kind in ("local_cds", "call"):
        ends = table.loc[kind, ["jump_to_default_q05", "jump_to_default", "jump_to_default_q95"]]
        assert table["rests_on"][kind] == "devaluation" and (np.diff(ends) > 0).all()
    assert (risk.hedges["notional_q05"] < risk.hedges["notional_q95"]).any()
