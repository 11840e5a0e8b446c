"""Marks reprice each quote, whatever the model says, and risks are theirs."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sovjax as sj
from sovjax.fitting.gaps import gaps_of
from tests import simulated
from tests.helpers import approx
from tests.release.record import BOOK

pytestmark = pytest.mark.filterwarnings("ignore::sovjax.SovjaxWarning")
RELEASE = Path(__file__).parents[1] / "release" / "c57a1c0"
SWAPS = pd.DataFrame(
    {
        "kind": "cds",
        "maturity": ["1y", "5y", "2y", "3y", "7y", "10y"],
        "coupon_bp": 0,
        "notional": 1.0,
    }
)
OTHERS = ("strategic-default", "fx-barrier", "two-factor")


def quoting(case, **quotes):
    """Return a saved fit, with other quotes on its last date than those that it was fitted to."""
    fit = sj.load(RELEASE / f"{case}.json")
    return replace(fit, panel=fit.panel.assign(**quotes))


@pytest.mark.parametrize(
    "case", ["cdfx", *(pytest.param(x, marks=pytest.mark.slow) for x in OTHERS)]
)
def test_each_cds_is_repriced_with_no_negative_hazard(case):
    for quotes in ([20.0, 45.0], [900.0, 1400.0]):
        table = quoting(case, cds_1y_bp=quotes[0], cds_5y_bp=quotes[1]).price(SWAPS)
        assert table["marked_quote"][:2].tolist() == approx(quotes, rel=1e-9)
        assert (np.diff(table[:-1].sort_values("maturity")["marked_value"]) > -1e-15).all()


def test_a_quote_that_no_curve_reprices_is_named():
    with pytest.warns(sj.ConvergenceWarning, match="no curve reprices cds_5y_bp"):
        quoting("cdfx", cds_1y_bp=900.0, cds_5y_bp=30.0).price(SWAPS)


def test_a_wing_with_no_vol_is_refused():
    call = pd.DataFrame([{"kind": "call", "maturity": "1y", "notional": 1.0, "strike": 3.0}])
    with pytest.raises(sj.InputError, match="rr25_1y_pct and atm_1y_pct give a wing a vol of zero"):
        quoting("cdfx", atm_1y_pct=10.0, rr25_1y_pct=30.0, bf25_1y_pct=1.0).price(call)


@pytest.mark.thorough
def test_each_option_quote_is_repriced():
    fit = quoting("cdfx", atm_1y_pct=31.0, rr25_1y_pct=7.0, bf25_1y_pct=1.5)
    date = fit.states["date"].iloc[-1]
    t = (date + pd.DateOffset(years=1) - date).days / 365
    smile = sj.smile_from_quotes(0.31, 0.07, 0.015, t)
    strikes = 3.0 * np.exp(0.09 * t + np.asarray(smile.log_moneyness))
    book = pd.DataFrame({"kind": "call", "maturity": "1y", "notional": 1.0, "strike": strikes})
    assert fit.price(book)["marked_quote"][:-1].tolist() == approx([29, 31, 36], abs=1e-7)


@pytest.mark.slow
def test_risks_are_the_marks_and_a_bonds_are_a_plain_bootstraps():
    fit = quoting("cdfx", cds_1y_bp=120.0, cds_5y_bp=260.0)
    book = BOOK.replace("7y", "5y")
    risk = fit.risk(book).positions
    plain = sj.fit("hazard-curve", fit.panel).risk(book).positions
    assert risk["value"].tolist() == approx(fit.price(book)["marked_value"], rel=1e-9)
    for name in ("cs01", "rate01"):
        assert risk[name].tolist() == approx(plain[name], rel=0.05)
    assert not risk[["vega", "fx_delta"]].any(axis=None)
    assert np.sign(risk["fx_delta_linked"]).tolist() == np.sign(risk["cs01"]).tolist()


@pytest.mark.slow
def test_a_quoted_bond_is_marked_at_its_price():
    bonds = simulated.bonds()
    bonds.loc[bonds.index[-1], "clean_price"] += 1
    fit = sj.fit("fx-barrier", simulated.market(), bonds=bonds)
    last = bonds.tail(1)
    book = last[["maturity", "coupon_pct"]].assign(kind="bond", notional=1e6)
    row = fit.price(book).iloc[0]
    assert row["marked_quote"] == approx(last["clean_price"].item()) and row["signal"] == "rich"
    assert row["marked_value"] == approx(row["value"] + 1e4 * (row["marked_quote"] - row["quote"]))
    assert fit.risk(book).positions["value"][0] == approx(row["marked_value"])


def test_the_signal_compares_the_gap_with_its_usual_size():
    fit = sj.load(RELEASE / "cdfx.json")
    usual = gaps_of(fit.tables)["cds_5y_bp"]
    for multiple, signal in [(3, "rich"), (0, "fair"), (-3, "cheap")]:
        moved = quoting("cdfx", cds_5y_bp=fit.price(SWAPS)["quote"][1] + multiple * usual.usual)
        row = moved.price(SWAPS).iloc[1]
        assert row["signal"] == signal and row["gap"] / row["usual_gap"] == approx(
            multiple, abs=0.5
        )


def test_a_gaps_size_and_half_life_are_those_of_its_process():
    shocks = np.random.default_rng(0).normal(size=5000)
    gap = [0.0]
    for shock in shocks[1:]:
        gap.append(0.5 ** (1 / 4) * gap[-1] + shock)
    fitted = pd.DataFrame(
        {"date": pd.date_range("1950-01-01", periods=5000, freq="7D"), "market": gap}
    )
    tables = {"fitted": fitted.assign(series="x", model=0.0), "diagnostics": pd.DataFrame([{}])}
    estimate = gaps_of(tables)["x"]
    assert [estimate.usual, estimate.half_life_days] == approx(
        [(1 - 0.5**0.5) ** -0.5, 28], rel=0.1
    )
