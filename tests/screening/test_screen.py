"""Mistyped and stale quotes are left out and named, and real crises stay in."""

from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import sovjax as sj
from benchmarks.screening import planted_errors, real_quotes_left_out
from sovjax.screening.screen import Screen
from tests import simulated
from tests.helpers import small_panel

CASES = Path(__file__).parent
pytestmark = pytest.mark.filterwarnings("ignore::sovjax.SovjaxWarning")


def history(values, spacing="ME", **columns):
    dates = pd.date_range("2007-01-31", periods=len(values), freq=spacing)
    return pd.DataFrame({"date": dates, "country": "Peru", "cds_5y_bp": values, **columns})


def wandering(count=40, seed=0):
    return 200 * np.exp(0.12 * np.random.default_rng(seed).normal(size=count).cumsum())


def left_out(rows, **choices):
    """The rows and series that the screen doubts."""
    table = Screen(**choices).of_rows("Peru", rows)
    return list(zip(rows["date"].searchsorted(table["date"]), table["series"], strict=True))


@pytest.mark.parametrize("spacing", ["B", "W", "ME", "QE"])
@pytest.mark.parametrize("factor", [10, 100, 0.01])
def test_a_slip_on_any_date_is_the_only_quote_left_out(spacing, factor):
    for row in range(40):
        values = wandering()
        values[row] *= factor
        assert left_out(history(values, spacing)) == [(row, "cds_5y_bp")]


@pytest.mark.parametrize("rows", [[10, 11], [10, 11, 12], [38, 39], [0, 1]])
def test_a_short_run_of_slips_is_left_out(rows):
    values = wandering()
    values[rows] *= 100
    assert [row for row, _ in left_out(history(values))] == rows


def test_a_slip_that_is_filled_forward_is_left_out_with_its_repeats():
    values = wandering()
    values[20:26] = 10 * values[20]
    assert [row for row, _ in left_out(history(values, "B"))] == list(range(20, 26))


@pytest.mark.parametrize("column", ["atm_1m_pct", "rr25_1y_pct", "cds_1y_bp", "usd_5y_pct"])
@pytest.mark.parametrize("factor", [10, 100, 0.01])
def test_a_slip_in_any_series_gives_the_problem_with_that_quote_missing(column, factor):
    def quotes_when(scale):
        panel = small_panel()
        panel.loc[47, column] *= scale
        problem, _ = sj.calibration_problem("cdfx", panel)
        return jax.tree.map(np.asarray, jax.tree.leaves(problem))

    np.testing.assert_equal(quotes_when(factor), quotes_when(np.nan))


def test_a_crisis_stays_in_even_on_its_first_date():
    """These are made up, in the shape of Russia's month-ends in early 2022."""
    spreads = [85, 90, 110, 125, 215, 1300, 3400, 4200]
    rows = history(spreads, fx=[73, 71, 74, 75, 77, 105, 83, 71.5])
    assert left_out(rows) == left_out(rows, past_only=True) == []


def test_a_lasting_move_is_believed_once_later_quotes_bear_it_out():
    rows = history(np.r_[wandering(20), 8 * wandering(22)[20:]])
    assert left_out(rows[:21]) == [(20, "cds_5y_bp")]
    assert left_out(rows) == []


def test_a_slip_on_a_lone_date_is_told_from_the_other_tenors():
    curve = {"cds_1y_bp": 40.0, "cds_3y_bp": 95.0, "cds_10y_bp": 230.0}
    assert left_out(history([150.0], **curve)) == []
    assert left_out(history([1500.0], **curve)) == [(0, "cds_5y_bp")]


def test_pegs_policy_rates_and_holidays_are_not_stale():
    spreads = wandering()
    spreads[10:15] = spreads[10]
    assert left_out(history(spreads, "B", fx=3.75, local_1m_pct=5.0, usd_1m_pct=0.25)) == []


def test_a_new_peg_is_believed_and_a_slip_beside_a_frozen_quote_is_not():
    assert left_out(history(wandering(), "B", fx=[1507.5] * 30 + [15000] * 10)) == []
    assert Screen().of_rows("Peru", history([3450] + [345] * 5, "B"))["value"].tolist() == [3450]


def test_a_screen_of_the_past_is_what_each_date_would_have_seen():
    values = wandering()
    values[[0, 7, 8, 25]] *= [10, 100, 100, 0.01]
    values[12:17] = values[12]
    values[30:] *= 9
    rows = history(values)
    seen = [cell for n in range(40) for cell in left_out(rows[: n + 1]) if cell[0] == n]
    assert left_out(rows, past_only=True) == seen and len(seen) > 6


def test_a_backtest_is_not_changed_by_later_quotes():
    values = wandering(44)
    values[38] *= 8
    slip, crisis = history(values), history(np.r_[values[:39], 8 * values[39:]])
    first, second = (sj.backtest("hazard-curve", panel) for panel in (slip, crisis))
    date = slip["date"][38]
    assert date in set(first.left_out["date"]) & set(second.left_out["date"])
    pd.testing.assert_frame_equal(
        *(x.predictions[x.predictions["date"] <= date] for x in (first, second))
    )
    assert sj.fit("hazard-curve", crisis).left_out.empty


@pytest.mark.parametrize(
    ("name", "named", "as_of"),
    [
        ("spike", "1,014 on 2021-08-31", "2023-12-31"),
        ("last_x100", "28,130 on 2023-12-31", "2023-11-30"),
        ("frozen", "last moved on 2021-01-31", "2021-01-31"),
    ],
)
def test_the_verdict_names_the_quote(name, named, as_of, tmp_path):
    fit = sj.fit("hazard-curve", CASES / f"monthly_{name}.csv")
    last = fit.default_probabilities.iloc[-1]
    assert last["date"] == pd.Timestamp(as_of) and last["default_5y"] < 0.25
    assert named in fit.summary().split("\n\n")[1]
    fit.save(tmp_path)
    assert named in (tmp_path / "report.html").read_text()
    pd.testing.assert_frame_equal(sj.load(tmp_path).left_out, fit.left_out)
    assert len(pd.read_csv(tmp_path / "left_out.csv")) == len(fit.left_out) > 0


@pytest.mark.parametrize(
    ("keep", "is_used"),
    [
        ("peru:cds_5y_bp:2021-08-31", True),
        (["2021-08-31"], True),
        ("all", True),
        ("Peru:usd_5y_pct", False),
        ("Peru:2021-09-30", False),
    ],
)
def test_a_user_can_keep_a_doubted_quote(keep, is_used):
    fit = sj.fit("hazard-curve", CASES / "monthly_spike.csv", keep=keep)
    assert fit.left_out.empty == is_used == (1014 in set(fit.fitted["market"]))


@pytest.mark.parametrize("keep", ["Pery", "31/08/2021", "2021-8-31", 5])
def test_a_keep_that_names_nothing_is_refused(keep):
    with pytest.raises(sj.InputError, match="keep"):
        sj.fit("hazard-curve", CASES / "monthly_spike.csv", keep=keep)


@pytest.mark.parametrize("factor", [10, 0.01])
def test_a_bonds_price_is_screened(factor):
    bonds = simulated.bonds(8)
    bonds.loc[20, "clean_price"] *= factor
    with pytest.warns(sj.DataWarning, match=f"left out {bonds['bond'][20]} as mistyped"):
        sj.calibration_problem("fx-barrier", simulated.market(), bonds=bonds)


class TestUpdate:
    @pytest.fixture(scope="class")
    @classmethod
    def fit(cls):
        return sj.fit("hazard-curve", CASES / "monthly_clean.csv")

    def test_a_slip_is_named_and_its_correction_taken(self, fit, tmp_path):
        fit.update(CASES / "update_x10.csv").save(tmp_path, report=False)
        slipped = sj.load(tmp_path)
        assert "2,869.3 on 2024-01-31" in slipped.summary()
        pd.testing.assert_frame_equal(slipped.default_probabilities, fit.default_probabilities)
        corrected = slipped.update(CASES / "update_corrected.csv")
        direct = fit.update(CASES / "update_corrected.csv")
        pd.testing.assert_frame_equal(corrected.states, direct.states)
        assert corrected.left_out.empty and "mistyped" not in corrected.summary()
        updated = slipped.update(CASES / "update_x10.csv", keep="2024-01-31")
        assert updated.default_probabilities["default_5y"].iloc[-1] > 0.8

    def test_a_correction_changes_its_own_date_and_no_earlier_one(self, fit):
        panel = pd.read_csv(CASES / "monthly_clean.csv")
        panel.loc[20, "cds_5y_bp"] += 30
        with pytest.warns(sj.DataWarning, match="2022-09-30: the update changed a quote"):
            corrected = fit.update(panel[20:21])
        pd.testing.assert_frame_equal(corrected.states, sj.fit("hazard-curve", panel).states)
        assert list(corrected.states.compare(fit.states).index) == [20]

    def test_a_doubted_jump_comes_back_when_the_next_quote_bears_it_out(self, fit):
        rows = pd.DataFrame({"date": ["2024-01-31", "2024-02-29"], "cds_5y_bp": [2000, 2300]})
        rows = rows.assign(country="Peru", usd_5y_pct=3.0)
        doubted = fit.update(rows[:1])
        assert len(doubted.left_out) == 1
        assert list(doubted.update(rows[1:]).fitted["market"][-2:]) == [2000, 2300]

    def test_a_wrong_year_is_refused(self, fit):
        with pytest.raises(sj.InputError, match=r"line 2: 2034-01-31 is .* after Peru's"):
            fit.update(CASES / "update_wrong_year.csv")
        updated = fit.update(CASES / "update_wrong_year.csv", keep="2034-01-31")
        assert updated.states["date"].max().year == 2034

    def test_a_file_that_changes_nothing_is_refused(self):
        path = CASES / "monthly_spike.csv"
        with pytest.raises(sj.InputError, match="none corrects a quote"):
            sj.fit("hazard-curve", path).update(path)


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["cds_curves_monthly", "curves_monthly", "markets_daily"])
def test_no_real_crisis_is_taken_for_a_slip(real_panels, name):
    counts = real_quotes_left_out(pd.read_csv(real_panels / f"{name}.csv", parse_dates=["date"]))
    assert counts["outliers"] == counts["outliers on their own date"] == 0
    assert counts["stale"] < 0.01 * counts["quotes"]


@pytest.mark.thorough
def test_errors_planted_in_real_spreads_are_caught(real_panels):
    panel = pd.read_csv(real_panels / "cds_curves_monthly.csv", parse_dates=["date"])
    assert planted_errors(panel, 2, seed=1)["caught"].mean() > 0.98
