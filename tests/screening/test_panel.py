import numpy as np
import pandas as pd
import pytest

import sovjax as sj
from sovjax.data.panel import load_panel
from sovjax.screening.inputs import flagged_quotes, screened_panel
from sovjax.screening.screen import Screen

KINDS = ("atm", "rr", "cds", "usd", "fx", "fwd")


@pytest.fixture
def frame():
    stress = np.exp(0.1 * np.sin(np.arange(40)))
    columns = {
        "date": pd.bdate_range("2020-01-06", periods=40),
        "country": "Brazil",
        "fx": 4 * stress,
        "fwd_1m": 4.02 * stress,
        "atm_1m_pct": 15 * stress,
        "rr25_1m_pct": 2.0,
        "cds_5y_bp": 200 * stress,
        "usd_5y_pct": 2.0,
    }
    return pd.DataFrame(columns)


def rows(sources, every=None, keep=(), **options):
    panel = load_panel(sources, KINDS, **options)
    left_out = flagged_quotes(panel, KINDS, Screen(keep), with_history=False)
    screened = screened_panel(panel, KINDS, left_out, every=every, with_history=False)
    return screened.countries["Brazil"].reset_index(drop=True)


def test_the_order_of_rows_and_columns_does_not_matter(frame):
    frame = frame.assign(cds_10y_bp=250.0, cds_6m_bp=90.0)
    pd.testing.assert_frame_equal(rows(frame.iloc[::-1, ::-1]), rows(frame))
    assert list(rows(frame).filter(like="cds")) == ["cds_6m_bp", "cds_5y_bp", "cds_10y_bp"]


def test_files_join_by_date_unless_they_clash(frame):
    options, credit = frame.drop(columns="cds_5y_bp"), frame[["date", "country", "cds_5y_bp"]]
    pd.testing.assert_frame_equal(rows([options, credit]), rows(frame))
    with pytest.raises(sj.InputError, match="differ on cds_5y_bp"):
        rows([frame, credit.assign(cds_5y_bp=300)])


def test_choosing_dates_and_countries(frame):
    both = pd.concat([frame, frame.assign(country="Peru")])
    assert list(load_panel(both, KINDS, countries="peru").countries) == ["Peru"]
    assert len(rows(both, start="2020-01-07", end="2020-01-10")) == 4


def test_thinning_keeps_the_latest_of_the_fullest_rows(frame):
    frame.loc[4, "atm_1m_pct"] = np.nan
    assert rows(frame, every="week")["date"].dt.day_of_week.tolist() == [3] + [4] * 7
    assert rows(frame, every="month")["date"].dt.day.tolist() == [31, 28]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"countries": ["Brasil"]}, "Did you mean 'Brazil'"),
        ({"start": "01/02/2020"}, "YYYY-MM-DD"),
        ({"start": "2030-01-01"}, "Its dates run from 2020-01-06"),
    ],
)
def test_bad_choices(frame, options, message):
    with pytest.raises(sj.InputError, match=message):
        rows(frame, **options)


def test_an_unknown_period_is_refused(frame):
    with pytest.raises(sj.InputError, match="'week', 'month', or a day"):
        sj.fit("cdfx", frame, every="day")


def test_a_duplicate_date_names_both_rows(frame):
    frame.loc[7, "date"] = frame.loc[3, "date"]
    with pytest.raises(sj.InputError, match=r"row 7: duplicate date 2020-01-09 .* row 3"):
        rows(frame)


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("atm_1m_pct", 0, "must be positive"),
        ("atm_1m_pct", -3, "must be positive"),
        ("atm_1m_pct", 0.15, "looks like decimals"),
        ("usd_5y_pct", 450, "percent"),
        ("fwd_1m", 200, "not in points"),
    ],
)
def test_an_impossible_cell_that_is_kept_names_its_row(frame, column, value, message):
    frame.loc[5, column] = value
    with pytest.raises(sj.InputError, match=f"row 5: {column} is {value}.*{message}"):
        rows(frame, keep=["all"])


@pytest.mark.parametrize(
    ("column", "change", "likely"),
    [
        ("atm_1m_pct", lambda x: x / 100, "decimals"),
        ("atm_1m_pct", lambda x: x * 100, "basis points"),
        ("rr25_1m_pct", lambda x: x / 100, "decimals"),
        ("cds_5y_bp", lambda x: x / 100, "percent or decimals"),
        ("usd_5y_pct", lambda x: x * 225, "basis points"),
        ("usd_5y_pct", lambda x: x / 100, "decimals"),
        ("fx", lambda x: 0.2 / x, "dollars per local unit"),
        ("fx", lambda x: 1 / x, "dollars per local unit"),
    ],
)
def test_a_wrong_unit_is_named(frame, column, change, likely):
    frame[column] = change(frame[column])
    with pytest.raises(sj.InputError, match=f"{column} for Brazil .* looks like {likely}"):
        rows(frame)


def test_a_currency_dearer_than_the_dollar_is_accepted(frame):
    euro = frame.assign(fx=frame["fx"] / 5, fwd_1m=frame["fwd_1m"] / 5)
    assert rows(euro)["fx"].max() < 1


def test_a_weekday_is_that_day_or_the_last_before_a_holiday(frame):
    frame.loc[frame["date"] == "2020-01-08", "rr25_1m_pct"] = np.nan
    dates = rows(frame[frame["date"] != "2020-01-15"], every="wednesday")["date"]
    wednesdays = pd.date_range("2020-01-08", "2020-02-26", freq="7D")
    assert list(dates) == [wednesdays[0], pd.Timestamp("2020-01-14"), *wednesdays[2:]]
