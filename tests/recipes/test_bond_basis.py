"""The CDS-bond basis and the left-out bonds, on simulated quotes."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import sovjax as sj
from sovjax.recipes.hazard_curve.bond_charts import describe_basis
from tests.helpers import approx

DATES = pd.bdate_range("2024-03-01", periods=3)
RATE = 0.04
RECOVERY = 0.25
CDS_BP = 300.0
COUPONS = {"2026-06-15": 3.0, "2029-02-10": 9.0, "2031-09-01": 5.0, "2044-11-20": 7.0}
FLAT = {"priors": {"cds_curve": "none"}, "recovery": RECOVERY}


def flat_curve(hazard):
    return sj.HazardCurve(sj.Curve([1.0], [hazard]), RECOVERY)


def par_spread_bp(model, date, maturity):
    return 1e4 * float(sj.StandardCDS(date, maturity).par_spread(model, RATE))


def price(model, date, maturity, coupon_pct):
    flows = sj.Bond(coupon_pct / 100, maturity).cash_flows(date)
    return 100 * float(sj.bond_price(model, flows, RATE, recovery_of="face"))


def bonds_at(hazard):
    """The bonds' prices on a flat curve."""
    rows = [
        (
            date,
            "Chile",
            maturity[:4],
            coupon,
            maturity,
            price(flat_curve(hazard), date, maturity, coupon),
        )
        for date in DATES
        for maturity, coupon in COUPONS.items()
    ]
    names = ["date", "country", "bond", "coupon_pct", "maturity", "clean_price"]
    return pd.DataFrame(rows, columns=names)


def panel_with(cds_bp):
    columns = {"date": DATES, "country": "Chile", "cds_5y_bp": cds_bp, "usd_5y_pct": 100 * RATE}
    return pd.DataFrame(columns)


def quiet(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sj.SovjaxWarning)
        return function(*arguments, **options)


@pytest.fixture(scope="module")
def cheap():
    """The bonds' hazard is a point above the CDS's. The second date has no CDS."""
    panel = panel_with([CDS_BP, np.nan, CDS_BP + 10])
    return quiet(sj.fit, "hazard-curve", panel, bonds=bonds_at(0.05), **FLAT)


@pytest.mark.thorough
def test_cheap_bonds_have_a_negative_basis_whatever_their_coupons(cheap):
    basis = cheap.tables["basis"]
    assert list(basis)[:4] == ["date", "country", "bond", "basis_bp"]
    assert basis["date"].tolist() == DATES[[0, 2]].repeat(4).tolist()
    assert basis["extrapolated"].tolist() == [True, False, True, True, True, False, False, True]
    for row in basis.itertuples():
        expected = par_spread_bp(flat_curve(0.05), row.date, row.maturity)
        assert row.par_equivalent_bp == approx(expected, abs=0.2)
    assert basis["basis_bp"].tolist() == approx([-72] * 4 + [-62] * 4, abs=1)


@pytest.mark.thorough
def test_the_summary_and_the_page_show_the_bonds(cheap, tmp_path):
    cheap.save(tmp_path)
    loaded = sj.load(tmp_path)
    assert (tmp_path / "basis.csv").read_text().startswith("date,country,bond,basis_bp,")
    for words in ("CDS-bond basis", "-62 bp", "held at 25.0%", "against the curve of the others"):
        assert words in loaded.summary()
        assert words in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(("latest", "words"), [(-90, "below"), (-20, "inside"), (30, "above")])
def test_the_usual_range_is_that_of_the_near_bonds_by_week(latest, words):
    weekly = pd.Series(np.linspace(-50, 0, 50), pd.date_range("2020-01-03", periods=50, freq="7D"))
    daily = pd.Series(-25.0, pd.date_range("2021-01-04", periods=7))
    history = pd.concat([weekly, daily, pd.Series(latest, [pd.Timestamp("2021-01-11")])])
    near = pd.DataFrame({"date": history.index, "basis_bp": history, "extrapolated": False})
    table = pd.concat([near, near.assign(basis_bp=500.0, extrapolated=True)])
    (lines,) = describe_basis({"basis": table}).values()
    low, high = np.quantile([*weekly, -25, latest], [0.1, 0.9])
    assert lines["latest"] == f"{latest:+} bp"
    assert lines["usual range"] == f"{low:+.0f} to {high:+.0f} bp"
    assert lines["against that range"].startswith(words)


@pytest.mark.slow
def test_the_basis_on_a_sloping_curve_is_that_of_a_plain_loop():
    panel = panel_with(CDS_BP).assign(cds_1y_bp=120.0, cds_10y_bp=380.0)
    bonds = bonds_at(0.03)
    fit = quiet(sj.fit, "hazard-curve", panel, bonds=bonds, **FLAT)
    tenors = ["1y", "5y", "10y"]
    for row, bond in zip(fit.tables["basis"].itertuples(), bonds.itertuples(), strict=True):
        cds = sj.HazardCurve.bootstrap(row.date, tenors, [0.012, 0.03, 0.038], RATE, RECOVERY).value

        def shifted(shift, hazards=cds.hazards):
            forwards = np.maximum(hazards.forwards + shift, 0)
            return sj.HazardCurve(sj.Curve(hazards.times, forwards), RECOVERY)

        def excess(shift, bond=bond, shifted=shifted):
            terms = bond.date, bond.maturity, bond.coupon_pct
            return price(shifted(shift), *terms) - bond.clean_price

        spreads = [
            par_spread_bp(model, row.date, row.maturity)
            for model in (cds, shifted(brentq(excess, -0.1, 1)))
        ]
        assert row.cds_bp == approx(spreads[0], abs=0.3)
        assert row.basis_bp == approx(spreads[0] - spreads[1], abs=0.1)


@pytest.mark.slow
def test_an_update_gives_the_basis_of_a_fit_that_had_none_yet(tmp_path):
    earlier = panel_with(CDS_BP).assign(date=DATES - pd.Timedelta(days=7))
    panel = pd.concat([earlier, panel_with([np.nan, CDS_BP, CDS_BP + 10])], ignore_index=True)
    bonds = bonds_at(0.05)
    quiet(sj.fit, "hazard-curve", panel[:4], bonds=bonds[:4], **FLAT).save(tmp_path)
    first = sj.load(tmp_path)
    assert first.tables["basis"].empty
    updated = quiet(first.update, panel[4:], bonds=bonds[4:])
    whole = quiet(sj.fit, "hazard-curve", panel, bonds=bonds, **FLAT)
    assert len(whole.tables["basis"]) == 8
    pd.testing.assert_frame_equal(updated.tables["basis"], whole.tables["basis"], check_dtype=False)


@pytest.mark.slow
def test_a_price_that_no_shift_gives_is_named():
    """The recovery is estimated from the other bonds, and is far above that price."""
    distressed = bonds_at(0.6)
    twins = distressed.assign(bond=distressed["bond"] + " twin")
    bonds = pd.concat([distressed, twins], ignore_index=True)
    bonds.loc[1, "clean_price"] = 8.0
    fit = quiet(sj.fit, "hazard-curve", panel_with(4000.0), bonds=bonds, keep="2029")
    (notice,) = (notice for notice in fit.notices if notice.code == "no_basis")
    assert "2024-03-01: no shift of the CDS curve gives the price of 2029" in notice.text
    assert len(fit.tables["basis"]) == len(bonds) - 1


@pytest.mark.slow
def test_there_is_no_basis_without_cds():
    panel = panel_with(np.nan).drop(columns="cds_5y_bp")
    assert "basis" not in quiet(sj.fit, "hazard-curve", panel, bonds=bonds_at(0.05)).tables


@pytest.mark.slow
def test_a_left_out_bond_is_priced_as_by_a_fit_to_a_file_without_it(tmp_path):
    bonds = bonds_at(0.05)[:4]
    bonds["clean_price"] += [0.5, -2.0, 1.0, -6.0]
    panel = panel_with(CDS_BP)[:1]
    tested = quiet(sj.backtest, "hazard-curve", panel, bonds=bonds)
    assert tested.scores[["test", "series", "count", "baseline"]].to_numpy().tolist() == [
        ["left-out bond", "bond prices", 4, "nelson siegel"],
        ["left-out bond", "bonds", 4, "nelson siegel"],
    ]
    prices, spreads = (rows.set_index("bond") for _, rows in tested.predictions.groupby("series"))
    for n, bond in bonds.iterrows():
        model = quiet(sj.fit, "hazard-curve", panel, bonds=bonds.drop(n)).pricer()
        expected = price(model, bond["date"], bond["maturity"], bond["coupon_pct"])
        assert prices.loc[bond["bond"], "predicted"] == approx(expected, abs=1e-3)
        flows = sj.Bond(bond["coupon_pct"] / 100, bond["maturity"]).cash_flows(bond["date"])
        for column in ("market", "predicted", "nelson_siegel"):
            spread = flows.z_spread(prices.loc[bond["bond"], column] / 100, RATE).value
            assert spreads.loc[bond["bond"], column] == approx(1e4 * spread, abs=1e-6)
    tested.save(tmp_path)
    assert "Z-spreads, bp" in sj.load_backtest(tmp_path).summary()


@pytest.mark.slow
def test_one_bond_cannot_be_left_out():
    with pytest.raises(sj.FitError, match="no date has two bonds"):
        quiet(sj.backtest, "hazard-curve", panel_with(CDS_BP), bonds=bonds_at(0.05)[::4])
