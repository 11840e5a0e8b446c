import jax
import numpy as np
import pandas as pd
import pytest

import sovjax as sj
from sovjax.fitting.preparation import prepare
from sovjax.recipes.fx_barrier.inputs import daily_problem
from sovjax.recipes.fx_barrier.spec import FXBarrierSpec
from tests.helpers import approx
from tests.programs import a_date_and_a_country_more, nothing_compiles_and_batches_lower_for_cuda
from tests.release.surface import assert_keeps_released_output
from tests.simulated import BONDS, bonds, market

quiet = pytest.mark.filterwarnings("ignore::sovjax.DataWarning")


@pytest.fixture(scope="module")
def fit():
    return sj.fit("fx-barrier", market(), bonds=bonds())


def test_recovers_the_curve_that_priced_the_bonds(fit):
    estimates = fit.parameters.set_index("parameter")["estimate"]
    row = fit.diagnostics.iloc[0]
    assert estimates["distance"] == approx(3, abs=0.05)
    # Later days carry the hazard's share of the index forward, and not the hazard itself.
    in_sample = fit.states["hazard"][~fit.states["out_of_sample"]]
    assert in_sample.tolist() == approx([0.02] * 4, abs=1e-5)
    assert row["out_of_sample"] and row["mean_absolute_bp"] < 2 < row["line_bp"] < row["flat_bp"]


def test_the_pricer_reproduces_the_tables_and_the_drift_matches_the_index(fit, tmp_path):
    fit.save(tmp_path)
    loaded = sj.load(tmp_path)
    rate = market()["usd_3m_pct"].iloc[-1] / 100
    today = loaded.tables["rich_cheap"].set_index("series")
    for name, (coupon, maturity) in BONDS.items():
        flows = sj.Bond(coupon / 100, maturity).cash_flows(today["date"].iloc[0])
        price = sj.bond_price(loaded.pricer(), flows, rate, recovery_of="face")
        assert 1e4 * flows.z_spread(price, rate).value == approx(today.loc[name, "model_bp"])
    means = fit.fitted.groupby("date")[["market", "model"]].mean()
    np.testing.assert_allclose(means["model"], means["market"], atol=0.05)
    assert "a week ahead, out of sample" in loaded.summary()


def test_the_real_rate_carries_each_cpi_forward(fit):
    panel = market().set_index("date").ffill().loc[fit.states["date"]]
    expected = panel["fx"] * panel["cpi"].iloc[0] / panel["cpi"]
    np.testing.assert_allclose(fit.states["real_fx"], expected)


@pytest.mark.slow
def test_calibrate_agrees_with_the_fit_and_recovers_simulated_parameters(fit):
    problem, _ = sj.calibration_problem("fx-barrier", market(), bonds=bonds())
    calibration = sj.calibrate(problem)
    assert calibration.log_likelihood[-1] == approx(fit.diagnostics["log_likelihood"][0], abs=1e-6)
    outputs = jax.jit(problem.outputs)(calibration.parameters)
    np.testing.assert_allclose(outputs.fitted["clean_price"], problem.quotes["clean_price"], 2e-3)

    truth = {"distance": 2.0, "hazard_share": 0.4}
    estimates = [
        sj.calibrate(problem.with_quotes(jax.jit(problem.simulate)(truth, key))).parameters
        for key in jax.random.split(jax.random.key(0), 4)
    ]
    for name, value in truth.items():
        assert np.median([estimate[name] for estimate in estimates]) == approx(value, rel=0.1)


@pytest.mark.slow
def test_persistent_errors_are_estimated_beside_the_shape():
    quotes = bonds(9)
    quotes["clean_price"] += np.random.default_rng(0).normal(0, 0.01, len(quotes))
    fit = sj.fit("fx-barrier", market(), bonds=quotes, fixed={"error_tails": 8}, starts=1)
    estimates = fit.parameters.set_index("parameter")["estimate"]
    assert fit.settings["persistent_errors"] and estimates["error_tails"] == 8
    assert estimates["distance"] == approx(3, abs=0.1) and estimates["error_step_bp"] < 1


@pytest.mark.parametrize("as_published", [False, True])
@pytest.mark.parametrize("cut", [-29, -12])
@pytest.mark.slow
def test_later_data_change_no_earlier_result(as_published, cut):
    panel = market()
    quotes = bonds()
    last = panel["date"].iloc[cut]
    before = sj.fit("fx-barrier", panel, bonds=quotes, as_published=as_published)
    panel.loc[panel["date"] > last, ["fx", "cpi", "usd_3m_pct"]] *= [1.01, 1.2, 1.5]
    quotes.loc[quotes["date"] > last, "clean_price"] *= 0.97 + quotes["coupon_pct"] / 500
    after = sj.fit("fx-barrier", panel, bonds=quotes, as_published=as_published)
    for name in ("fitted", "states", "default_probabilities"):
        early = before.tables[name]["date"] <= last
        pd.testing.assert_frame_equal(
            after.tables[name][early], before.tables[name][early], rtol=1e-9
        )
        assert not after.tables[name][~early].equals(before.tables[name][~early])


def test_as_published_holds_one_barrier_a_week_and_matches_the_mean_at_its_duration():
    fit = sj.fit("fx-barrier", market(), bonds=bonds(), as_published=True)
    states = fit.states[fit.states["out_of_sample"]]
    assert set(states.groupby(states["date"].dt.to_period("W"))["barrier"].nunique()) == {1}
    last = states.iloc[-1]
    assert last["hazard"] == 0
    assert 1e4 * fit.pricer().spread(last["duration"]) == approx(last["index_bp"])


def test_a_mispriced_bond_is_the_cheapest():
    quotes = bonds()
    quotes.loc[
        (quotes["bond"] == "5% 2027") & (quotes["date"] == quotes["date"].max()), "clean_price"
    ] -= 4
    fit = sj.fit("fx-barrier", market(), bonds=quotes)
    assert fit.tables["rich_cheap"].loc[0, ["series", "verdict"]].tolist() == ["5% 2027", "cheap"]
    buckets = fit.tables["deviations"].set_index("duration")
    assert buckets["count"].iloc[:3].sum() == buckets.loc["all", "count"]
    assert buckets.loc["all", "share_within_50bp"] == approx(1 - 1 / buckets.loc["all", "count"])


def test_bad_dates_are_reported_and_stop_nothing():
    quotes = bonds()
    quotes = quotes[~quotes["date"].between("2020-07-13", "2020-07-17")].reset_index(drop=True)
    quotes.loc[quotes["date"] == "2020-07-28", "clean_price"] = 20.0
    quotes.loc[0, "maturity"] = "2020-01-01"
    with pytest.warns(sj.DataWarning):
        fit = sj.fit("fx-barrier", market(), bonds=quotes)
    text = "\n".join(fit.warnings)
    assert "on 2020-06-30: a bond has matured" in text
    assert "on 2020-07-13: a week starts that has too few quotes" in text
    assert "on 2020-07-28: no drift matches the index. The spread is wider" in text
    assert fit.states["status"].value_counts().to_dict() == {"ok": 24, "too wide": 1}
    assert fit.diagnostics["mean_absolute_bp"].iloc[0] < 2


@quiet
@pytest.mark.slow
def test_an_index_with_a_given_barrier():
    panel = market().assign(spread_bp=np.linspace(200, 400, 420)).drop(columns=["cpi", "us_cpi"])
    barrier = panel["fx"].quantile(0.9)
    fit = sj.fit("fx-barrier", panel, duration=6.0, fixed={"barrier": barrier})
    past = (fit.states["fx"] >= barrier).to_numpy()
    assert past.any() and set(fit.states["status"][past]) == {"past barrier"}
    np.testing.assert_allclose(fit.fitted["model"][~past], fit.fitted["market"][~past])
    assert fit.fitted["model"][past].isna().all()
    with pytest.raises(sj.FitError, match="--fix barrier=LEVEL"):
        sj.fit("fx-barrier", panel, duration=6.0)


@quiet
@pytest.mark.slow
def test_a_cds_curve_places_the_barrier_and_countries_do_not_affect_each_other():
    panel = market()
    truth = sj.FXBarrier(1.0, np.exp(0.25), 0.0, 0.1, hazard=0.01)
    for tenor in (1, 3, 5, 10):
        spreads = sj.cds_spread(truth, tenor, panel["usd_3m_pct"].to_numpy() / 100)
        panel[f"cds_{tenor}y_bp"] = 1e4 * np.asarray(spreads)
    both = pd.concat([market(), panel.assign(country="Credit")])
    fit = sj.fit(
        "fx-barrier", both, bonds=bonds(), from_date="2020-07-20", cds_premium="continuous"
    )
    distances = fit.parameters.query("parameter == 'distance'")["estimate"]
    assert distances.tolist() == approx([3, 2.5], abs=0.05)
    assert fit.pricer("Credit").survival(7.0) == approx(truth.survival(7.0), abs=1e-3)


@pytest.mark.parametrize(
    ("model", "panel", "options", "message"),
    [
        ("fx-barrier", market().drop(columns="fx"), {}, "needs a column fx"),
        ("fx-barrier", market().assign(spread_bp=3.5), {}, "looks like percent"),
        ("fx-barrier", market(), {"duration": -1}, "duration is -1"),
        ("cdfx", market(), {"duration": 5}, "does not use duration"),
    ],
)
def test_bad_input(model, panel, options, message):
    with pytest.raises(sj.InputError, match=message):
        sj.fit(model, panel, **options)


@pytest.mark.slow
@quiet
def test_real_turkish_bonds(real_panels):
    options = {"bonds": real_panels / "turkey_bonds_daily.csv", "from_date": "2015-01-01"}
    fit = sj.fit("fx-barrier", real_panels / "markets_daily.csv", countries="Turkey", **options)
    errors = (fit.fitted["market"] - fit.fitted["model"]).abs()
    assert fit.states["out_of_sample"].all() and errors.notna().mean() >= 0.98
    assert errors.mean() < fit.diagnostics["line_bp"].iloc[0] < 24


@pytest.mark.filterwarnings("ignore::sovjax.SovjaxWarning")
@pytest.mark.thorough
def test_a_new_date_or_country_compiles_nothing(fit):
    quotes = a_date_and_a_country_more(bonds())
    with nothing_compiles_and_batches_lower_for_cuda():
        larger = sj.fit("fx-barrier", a_date_and_a_country_more(market()), bonds=quotes)
    assert "Newland" in set(larger.parameters["country"])


def test_the_released_output_is_kept(fit):
    assert_keeps_released_output(fit, "fx-barrier")


@quiet
@pytest.mark.slow
def test_an_update_with_bonds_is_the_longer_fit(tmp_path):
    quotes = bonds()
    cut = market()["date"].iloc[-8]
    sj.fit("fx-barrier", market(), bonds=quotes, to_date=cut).save(tmp_path, report=False)
    later = sj.load(tmp_path).update(market().tail(7), bonds=quotes[quotes["date"] > cut])
    pd.testing.assert_frame_equal(later.fitted, sj.fit("fx-barrier", market(), bonds=quotes).fitted)
    with pytest.raises(sj.InputError, match="Give their later quotes"):
        sj.load(tmp_path).update(market())


def test_the_papers_figures_7_and_8_by_week(fit):
    week = fit.tables["weekly_deviations"].iloc[-2]
    quotes = fit.fitted[
        fit.fitted["date"].between(week["date"] - pd.Timedelta(days=6), week["date"])
    ]
    gaps = (quotes["market"] - quotes["model"])[quotes["series"] != "spread_bp"]
    names = ["count", "mean_absolute_bp", "share_spread_overpriced", "mean_overpricing_bp"]
    expected = [len(gaps), gaps.abs().mean(), (gaps > 0).mean(), gaps[gaps > 0].mean()]
    assert week[names].tolist() == approx(expected, abs=1e-6)
    assert len(fit.plot()["deviations"].axes) == 3


def test_the_currencys_share_is_what_the_barrier_adds_to_the_hazard(fit):
    model = fit.pricer()
    alone = sj.FXBarrier(**vars(model) | {"hazard": 0.0})
    drawn = fit.plot()["currency_share"].axes[0].lines[0].get_ydata()
    assert drawn[-1] == approx(100 * np.log(alone.survival(5.0)) / np.log(model.survival(5.0)))


@pytest.mark.filterwarnings("ignore::sovjax.DataWarning")
def test_a_countrys_days_are_padded_as_its_weeks_were_for_another_country():
    spec = FXBarrierSpec()
    rows = market()[:30].assign(spread_bp=200.0 + np.arange(30))
    panel = pd.concat([rows, rows.assign(country="Wider", cds_5y_bp=rows["spread_bp"])])
    panel, options = prepare(spec, panel, {"duration": 7.0, "fixed": {"distance": 3}})
    narrow, wider = (spec.read(country, panel, options) for country in panel.countries)
    assert len(narrow.quotes.nodes) < len(wider.quotes.nodes)
    weekly = spec.build_problem([narrow, wider], options).problem[: len(narrow.spans)]
    daily = daily_problem([narrow], weekly, narrow.pricing_lanes, weekly._starts[:, 0])
    assert daily._data[0].terms.legs.shape[2:] == weekly._data[0].terms.legs.shape[2:]
