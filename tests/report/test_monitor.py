"""The monitor, on simulated quotes whose answers are known."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sovjax as sj
from sovjax.desk.spread_history import spread_history
from tests.helpers import approx
from tests.report.saved import RELEASED, load

pytestmark = pytest.mark.filterwarnings("ignore::sovjax.SovjaxWarning")
COLUMNS = [
    "country",
    "date",
    "spread_bp",
    "change_1w_bp",
    "change_1m_bp",
    "default_1y",
    "default_5y",
    "recovery",
    "quote_age_days",
    "verdict",
]
CHANGES = ["change_1w_bp", "change_1m_bp"]
DAYS = pd.bdate_range("2023-10-02", "2024-03-15")


def quotes(country, level, dates=DAYS):
    """The spread rises by 0.1 bp each calendar day, and is at `level` on the last of `DAYS`."""
    spreads = level + 0.1 * (dates - DAYS[-1]).days
    return pd.DataFrame({"date": dates, "country": country, "cds_5y_bp": spreads, "usd_5y_pct": 3})


@pytest.fixture(scope="module")
def panel():
    frozen = quotes("Frozen", 300.05)
    frozen.loc[frozen["date"] > "2024-02-15", "cds_5y_bp"] = 297.0
    mistyped = quotes("Mistyped", 150)
    mistyped.loc[len(DAYS) - 1, "cds_5y_bp"] *= 100
    countries = [
        quotes("Daily", 100),
        quotes("Weekly", 400, DAYS[DAYS.day_of_week == 4]),
        quotes("Monthly", 200, DAYS[DAYS.day == 15]),
        quotes("Gap", 250, DAYS[(DAYS < "2024-02-01") | (DAYS > "2024-03-12")]),
        quotes("Ended", 600, DAYS[DAYS <= "2023-11-15"]),
    ]
    return pd.concat([*countries, frozen, mistyped], ignore_index=True)


@pytest.fixture(scope="module")
def fit(panel):
    return sj.fit("hazard-curve", panel, recovery=0.3)


def test_it_has_the_last_figures_with_the_riskiest_first(fit):
    monitor = fit.monitor
    assert list(monitor) == COLUMNS
    assert " ".join(monitor["country"]) == "Ended Weekly Frozen Gap Monthly Mistyped Daily"
    last = fit.default_probabilities.dropna().groupby("country").last().loc[monitor["country"]]
    for name in ("date", "default_1y", "default_5y"):
        assert monitor[name].tolist() == last[name].tolist()
    assert monitor["recovery"].tolist() == approx([0.3] * 7)


@pytest.mark.parametrize(
    ("country", "spread", "changes", "age", "verdict"),
    [
        ("Daily", 100, [0.7, 2.9], 0, "No problem found"),
        ("Weekly", 400, [0.7, 2.8], 0, "No problem found"),
        ("Monthly", 200, [np.nan, 2.9], 0, "No problem found"),
        ("Gap", 250, [np.nan, np.nan], 0, "No problem found"),
        ("Mistyped", 149.9, [0.7, 2.9], 1, "Use with care"),
        ("Frozen", 297, [np.nan, np.nan], 28, "Use with care: stale"),
        ("Ended", 587.9, [np.nan, np.nan], 121, "Do not rely on it: stale"),
    ],
)
def test_changes_and_ages_are_what_the_dates_give(fit, country, spread, changes, age, verdict):
    row = fit.monitor.set_index("country").loc[country]
    np.testing.assert_allclose(row[["spread_bp", *CHANGES]].astype(float), [spread, *changes])
    assert (row["quote_age_days"], row["verdict"]) == (age, verdict)


def test_the_terminal_the_page_and_the_files_have_it(fit, tmp_path):
    table = fit.summary().split("\n\n")[1].splitlines()
    assert [line.split()[0] for line in table[1:]] == fit.monitor["country"].tolist()
    assert table[1].endswith("121  Do not rely on it: stale")
    top = fit._repr_html_().partition("<section")[0]
    assert top.count("<table") == 1 and top.count('class="stale"') == 2
    assert top.index("Ended") < top.index("Weekly") < top.index("Daily")
    assert "121 days before" in top and "Change in a week" in top
    fit.save(tmp_path, report=False)
    assert list(pd.read_csv(tmp_path / "monitor.csv")) == COLUMNS
    pd.testing.assert_frame_equal(sj.load(tmp_path).monitor, fit.monitor)


def test_an_update_ages_the_countries_that_it_leaves_behind(fit):
    later = quotes("Daily", 100, pd.bdate_range("2024-03-18", "2024-03-25"))
    monitor = fit.update(later).monitor.set_index("country")
    assert monitor.loc["Daily", "spread_bp"] == approx(101)
    assert monitor.loc[["Daily", "Weekly"], "quote_age_days"].tolist() == [0, 10]
    assert monitor.loc["Weekly", "verdict"] == "Use with care: stale"


def test_repeats_that_are_kept_are_not_fresh(panel):
    kept = sj.fit("hazard-curve", panel[panel["country"] == "Frozen"], keep="all")
    assert kept.monitor["quote_age_days"].item() == 28


@pytest.mark.parametrize(
    ("columns", "series", "fresh"),
    [
        ({"cds_1y_bp": [1, 2, 3, 4, 5], "cds_5y_bp": [6, 7, 8, 9.5, 9.5]}, "cds_5y_bp", 4),
        ({"cds_5y_bp": [6, 7, 8, 9, 9]}, "cds_5y_bp", 5),
        ({"cds_3y_bp": [1, 2, 3, 4, 5], "cds_5y_bp": [6, 6, 6, 6, 6]}, "cds_3y_bp", 5),
        ({"spread_bp": [np.nan] * 4 + [5], "cds_5y_bp": [6, 7, 8, 9, np.nan]}, "spread_bp", 1),
    ],
)
def test_the_benchmark_is_one_series(columns, series, fresh):
    rows = pd.DataFrame({"date": pd.date_range("2024-01-31", periods=5, freq="ME"), **columns})
    history = spread_history({"panel": rows})
    assert (history.series, len(history.spreads)) == ([series], fresh)


def test_a_mean_of_bonds_is_of_the_same_bonds_on_every_date():
    fitted = pd.DataFrame({"date": DAYS[[0, 1, 1]], "series": list("AAB"), "market": [1, 2, 8]})
    history = spread_history({"panel": fitted[["date"]], "fitted": fitted.assign(model=0)})
    assert history.spreads.to_dict() == {DAYS[1]: 5}


@pytest.mark.parametrize("path", sorted(RELEASED.glob("format_*.json")), ids=lambda x: x.stem)
def test_a_fit_of_an_earlier_release_gains_one(path):
    fit = sj.load(path)
    assert list(fit.tables["monitor"]) == COLUMNS
    assert fit.monitor["default_5y"].item() == fit.default_probabilities["default_5y"].iloc[-1]


def test_figures_that_a_model_lacks_are_empty():
    assert load("reserves").monitor[["spread_bp", *CHANGES, "recovery"]].isna().all(axis=None)


@pytest.mark.slow
def test_real_countries_that_end_early_are_stale():
    path = Path(os.environ.get("SOVJAX_DATA", "")) / "panels" / "cds_curves_monthly.csv"
    if not path.exists():
        pytest.skip("It needs the real panels.")
    monitor = sj.fit("hazard-curve", path).monitor.set_index("country")
    raw = pd.read_csv(path, parse_dates=["date"]).dropna(subset="cds_5y_bp")
    moved = raw[raw.groupby("country")["cds_5y_bp"].diff() != 0].groupby("country")["date"].max()
    ages = (raw["date"].max() - moved).dt.days
    assert monitor["quote_age_days"].to_dict() == ages.to_dict()
    assert monitor["verdict"].str.endswith("stale").to_dict() == (ages > 0).to_dict()
    assert monitor["change_1w_bp"].isna().all()
