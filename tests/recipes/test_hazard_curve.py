import jax
import numpy as np
import pytest

import sovjax as sj
from tests.helpers import approx
from tests.programs import a_date_and_a_country_more, nothing_compiles_and_batches_lower_for_cuda
from tests.release.record import BOOK
from tests.simulated import cds_panel

TENORS = ["1y", "3y", "5y"]
COLUMNS = [f"cds_{tenor}_bp" for tenor in TENORS]


@pytest.fixture(scope="module")
def fit():
    return sj.fit("hazard-curve", cds_panel())


def test_each_date_reprices_its_standard_contracts(fit, tmp_path):
    fit.save(tmp_path)
    assert "The recovery is a guess" in (tmp_path / "report.html").read_text()
    assert fit.fitted["model"].tolist() == approx(fit.fitted["market"], abs=1e-8)
    loaded = sj.load(tmp_path)
    for n, row in cds_panel().iterrows():
        date = row["date"]
        model = loaded.pricer(date=date)
        contracts = sj.StandardCDS(date, [sj.standard_maturity(date, tenor) for tenor in TENORS])
        assert 1e4 * contracts.par_spread(model, 0.03) == approx(
            row[COLUMNS].astype(float), abs=1e-8
        )
        defaults = fit.default_probabilities.filter(regex=r"default_\d+y$").iloc[n]
        assert defaults.tolist() == approx(model.default_probability(np.arange(1.0, 11)))


def test_calibrate_and_outputs_agree_with_fit(fit):
    problem, _ = sj.calibration_problem("hazard-curve", cds_panel())
    calibration = sj.calibrate(problem)
    assert calibration.log_likelihood[-1] == approx(fit.diagnostics["log_likelihood"][0], abs=1e-6)
    outputs = jax.jit(problem.outputs)(calibration.parameters)
    assert outputs.fitted["cds_3y_bp"] == approx(cds_panel()["cds_3y_bp"], abs=1e-8)
    assert outputs.default_probabilities[:, 0, 4] == approx(fit.default_probabilities["default_5y"])


def test_simulated_quotes_have_a_basis_point_of_noise(fit):
    problem, _ = sj.calibration_problem("hazard-curve", cds_panel())
    hazards = {name: fit.states[name].to_numpy() for name in problem.start}
    keys = jax.random.split(jax.random.key(0), 200)
    simulated = jax.jit(jax.vmap(problem.simulate, (None, 0)))(hazards, keys)
    errors = np.array([simulated[name] - problem.quotes[name] for name in COLUMNS])
    # These limits are four standard errors of 3,600 draws.
    assert abs(errors.mean()) < 0.07 and abs(errors.std() - 1) < 0.05


def test_a_missing_tenor_takes_the_next_hazard_or_the_last():
    panel = cds_panel()
    panel.loc[0, "cds_3y_bp"] = np.nan
    panel.loc[1, "cds_5y_bp"] = np.nan
    fit = sj.fit("hazard-curve", panel, priors="none")  # whose ends are flat, as `bootstrap`'s are
    quotes = panel.loc[0, COLUMNS[::2]].to_numpy(float) / 1e4
    curve, _ = sj.HazardCurve.bootstrap(panel["date"][0], TENORS[::2], quotes, 0.03)
    hazards = fit.states.filter(like="hazard").to_numpy()
    assert hazards[0].tolist() == approx(np.asarray(curve.hazards.forwards)[[0, 1, 1]])
    assert hazards[1, 1] == hazards[1, 2] and len(fit.fitted) == 16
    problem, _ = sj.calibration_problem("hazard-curve", panel)
    tangents = jax.jvp(
        lambda q: sj.calibrate(problem.with_quotes(q)).parameters,
        [problem.quotes],
        [problem.quotes],
    )[1]
    assert tangents["hazard_3y"][:2] == approx(tangents["hazard_5y"][:2])
    assert tangents["hazard_3y"].min() > 0.02


@pytest.mark.parametrize(("quote", "why"), [(5.0, "negative hazard"), (9e4, "certain default")])
def test_a_tenor_that_admits_no_curve_is_named(quote, why):
    panel = cds_panel()
    panel.loc[5, "cds_3y_bp"] = quote
    with pytest.warns(sj.DataWarning) as caught:
        fit = sj.fit("hazard-curve", panel, keep="2019-01-09")
    assert any(
        "2019-01-09: no curve reprices cds_3y_bp" in str(w.message) and why in str(w.message)
        for w in caught
    )
    assert ((fit.fitted["model"] - fit.fitted["market"]).abs() > 0.01).sum() == 1
    assert "17 of 18" in fit.summary() and fit.parameters["status"][1] != "exact"


def test_the_recovery_is_the_option_or_else_each_dates():
    panel = cds_panel().assign(recovery_pct=[np.nan, 25, np.nan, 30, 30, 35])
    with pytest.warns(sj.DataWarning, match="recovery_pct is empty"):
        fit = sj.fit("hazard-curve", panel)
    assert fit.states["recovery"].tolist() == [0.4, 0.25, 0.25, 0.3, 0.3, 0.35]
    assert sj.fit("hazard-curve", panel, recovery=0.1).pricer().recovery == 0.1
    with pytest.raises(sj.InputError, match="looks like decimals"):
        sj.fit("hazard-curve", panel.assign(recovery_pct=0.4))


def test_prices_are_on_the_quotes_and_risks_match_refitting(fit):
    table = fit.price(BOOK, shocks={"spread": 0.001, "vol": 0.05})
    assert table["quote"][0] == approx(cds_panel()["cds_5y_bp"].iloc[-1])
    assert table["shocked_quote"][0] - table["quote"][0] == approx(10)
    risk = fit.risk(BOOK)
    assert risk.positions["value"].tolist() == approx(table["value"])
    for name, columns, step in [("cs01", COLUMNS, 1), ("rate01", ["usd_5y_pct"], 0.01)]:
        up, down = (
            sj.fit("hazard-curve", cds_panel().assign(**cds_panel()[columns] + move)).price(BOOK)[
                "value"
            ]
            for move in (step, -step)
        )
        assert risk.positions[name].tolist() == approx((up - down) / 2, rel=1e-5)
    assert set(risk.quotes["quote"]) == set(COLUMNS)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"cds_1m_bp": 50.0}, {}, "no standard contract has the tenor of cds_1m_bp"),
        ({}, {"fixed": {"hazard_1y": 0.1}}, "none to fix"),
        ({}, {"as_published": True}, "from no paper"),
    ],
)
def test_what_does_not_apply_is_refused(change, options, message):
    with pytest.raises(sj.InputError, match=message):
        sj.fit("hazard-curve", cds_panel().assign(**change), **options)


def test_a_new_date_or_country_compiles_nothing(fit):
    with nothing_compiles_and_batches_lower_for_cuda():
        assert len(sj.fit("hazard-curve", a_date_and_a_country_more(cds_panel())).states) == 12


@pytest.mark.filterwarnings("ignore::sovjax.DataWarning")
def test_twenty_real_curves(real_panels):
    fitted = sj.fit("hazard-curve", real_panels / "curves_one_day.csv").fitted
    assert len(fitted) == 220 and (fitted["model"] - fitted["market"]).abs().max() < 0.01
