"""Vendors' exports that are easily misread. All are made up, in the shapes of real ones."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xlsxwriter
from typer.testing import CliRunner

import sovjax as sj
from sovjax.cli.app import app
from sovjax.notices import recording

CASES = Path(__file__).parent / "cases"
OTHER = pd.DataFrame({"date": ["2024-03-11"], "country": "Ruritania", "debt": 50.0})
SHOWN = {"atm_1m_pct": 11.2, "rr25_1m_pct": 1.9, "bf25_1m_pct": 0.36, "cds_5y_bp": 118}


def joined(path, **options):
    return sj.build_panel([OTHER, path], **options)


def quotes_on(path, country, day, **options):
    panel = joined(path, **options).panel.drop(columns="debt").set_index(["country", "date"])
    return dict(panel.sort_index().loc[country, day].dropna())


def left_out(path):
    matches = joined(path).matches
    return matches[matches["note"] == "not recognised"].set_index("column")


def dates_of(path, **options):
    return sj.build_panel(path, **options).panel["date"].dt.strftime("%Y-%m-%d").tolist()


@pytest.mark.parametrize(
    ("name", "country", "date", "expected"),
    [
        ("weekly_sundays/USD_ZAR Historical Data.csv", "South Africa", "2023-01-13", {"fx": 17.31}),
        ("year_among_quarters.csv", "Peru", "2016-12-31", {"reserves": 51000}),
        ("year_among_quarters.csv", "Chile", "2019-03-31", {"reserves": 36100}),
        ("shown_with_sign.xlsx", "Mexico", "2024-03-11", SHOWN),
        ("shown_with_sign.xls", "Mexico", "2024-03-11", SHOWN),
        ("shown_with_sign_cds.xlsx", "Mexico", "2024-03-11", {"cds_5y_bp": 118}),
        ("fed_h10.csv", "Brazil", "2024-03-11", {"fx": 5.1}),
        ("fed_h10.csv", "Mexico", "2024-03-11", {"fx": 17.3}),
        ("fed_h10.csv", "Australia", "2024-03-11", {"fx": 1 / 0.671}),
        ("datastream_name_row.xlsx", "Peru", "2024-03-11", {"cds_5y_bp": 81}),
        ("datastream_name_row.xlsx", "Chile", "2024-03-11", {"cds_5y_bp": 56}),
        ("quoted_lines/USD_PLN Historical Data.csv", "Poland", "2024-03-11", {"fx": 3.95}),
        ("investing_other/USD_TRY Geçmiş Verileri.csv", "Turkey", "2024-03-11", {"fx": 30.1}),
    ],
)
def test_each_export(name, country, date, expected):
    assert quotes_on(CASES / name, country, date) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("header", "written", "meant"),
    [
        ("Datum;Zuletzt", "08.01.2023 15.01.2023", "2023-01-13 2023-01-20"),
        ("Date;Close", "2023-01-09 2023-01-16", "2023-01-13 2023-01-20"),
        ("Date;Close", "2023-01-08 2023-01-15", "2023-01-08 2023-01-15"),
        ("Date;PX_LAST", "2023-01-09 2023-01-16", "2023-01-09 2023-01-16"),
        ("Date;Price", "2023-01-01 2023-02-01 2023-03-01", "2023-01-31 2023-02-28 2023-03-31"),
        (
            "Date;Close",
            "2023-01-01 2023-02-01 2023-03-01 2023-03-14",
            "2023-01-31 2023-02-28 2023-03-14",
        ),
        (
            "Date;Price",
            "2023-01-01 2023-01-08 2023-01-15 2023-01-18",
            "2023-01-06 2023-01-13 2023-01-18",
        ),
    ],
)
def test_a_periods_close_is_dated_when_it_was_known(saved, header, written, meant):
    rows = "".join(f"\n{date};17,5" for date in written.split())
    assert dates_of(saved(header + rows, "USD_ZAR.csv")) == meant.split()


def test_weeks_move_to_friday_in_a_language_that_is_not_known(saved):
    rows = "".join(f"\n2023-01-{day},17.5,17.4,17.6,17.3,,0.5%" for day in ("08", "15"))
    path = saved("Tanggal,Terakhir,Pembukaan,Tertinggi,Terendah,Vol.,Perubahan%" + rows)
    assert dates_of(path, mapping={"Terakhir": "Peru:fx"}) == ["2023-01-13", "2023-01-20"]


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("2016,2017,2019Q2", "2016-12-31 2017-12-31 2019-06-30"),
        ("2018,2019M01,2019M02", "2018-12-31 2019-01-31 2019-02-28"),
        ("Q3 2018,Q4 2018,Jan 2019", "2018-09-30 2018-12-31 2019-01-31"),
        ("2018,2019-03-29", "2018-12-31 2019-03-29"),
    ],
)
def test_periods_of_several_lengths_are_each_dated_at_their_end(saved, written, meant):
    rows = "".join(f"\n{period},100" for period in written.split(","))
    assert dates_of(saved("date,Peru reserves" + rows)) == meant.split()


def workbook(path, *cells):
    """Write a column of pairs of a value and its format."""
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["date", "x"])
        for row, (value, shown) in enumerate(cells, 1):
            sheet.write(row, 0, f"2024-03-{10 + row}")
            style = book.add_format({"num_format": shown})
            if isinstance(value, tuple):
                sheet.write_formula(row, 1, value[0], style, value[1])
            else:
                sheet.write(row, 1, value, style)
    return path


def test_a_cell_is_read_as_it_is_shown(tmp_path):
    cells = [(0.112, 10), (-0.019, "0.0%;[Red]-0.0%"), (("=1/8", 0.125), 9), (None, 9)]
    cells += [(11.5, '0.0"%"'), (11.6, r"0.0\%"), ("11.7%", 10), (1e-7, 10)]
    column = sj.read(workbook(tmp_path / "a.xlsx", *cells))["x"]
    np.testing.assert_array_equal(column, [11.2, -1.9, 12.5, np.nan, 11.5, 11.6, 11.7, 1e-5])


def test_a_cell_that_lacks_its_columns_percent_format_is_refused(tmp_path):
    with pytest.raises(sj.InputError, match=r"row 4: x is '0\.114'.*percentages"):
        sj.read(workbook(tmp_path / "a.xlsx", (0.112, 10), (0.113, 10), (0.114, "General")))


def test_a_long_file_may_have_percentages_beside_basis_points(saved):
    rows = "2024-03-11,USDMXNV1M Curncy,11.2%\n2024-03-11,MEX CDS USD SR 5Y,118\n"
    quotes = quotes_on(saved(f"date,ticker,value\n{rows}"), "Mexico", "2024-03-11")
    assert quotes == {"atm_1m_pct": 11.2, "cds_5y_bp": 118}


def test_tight_spreads_are_left_out_with_both_readings():
    path = CASES / "tight_cds.csv"
    ambiguous = left_out(path).loc["Germany CDS 5Y"]
    assert ambiguous["why"] == "it could be 9.44 bp (in bp, *1) or 944 bp (in percent, *100)"
    mapping = {"Germany CDS 5Y": "Germany:cds_5y_bp"}
    assert quotes_on(path, "Germany", "2024-03-11", mapping=mapping) == {"cds_5y_bp": 9.4}


@pytest.mark.parametrize(
    ("header", "value", "expected"),
    [
        ("Brazil CDS 5Y", 1.26, 126),
        ("Brazil CDS 5Y", 0.0126, 126),
        ("Germany CDS 5Y", 0.00094, 9.4),
        ("Germany CDS 5Y (bp)", 2.5, 2.5),
        ("Peru CDS 5Y (bp)", "1.18%", 118),
        ("Japan CDS 5Y", 25, 25),
        ("Germany CDS 5Y", 2.5, None),
        ("Germany CDS 5Y", 0.094, None),
        ("Chile CDS 1Y", 6, None),
        ("South Korea CDS 5Y", 19, None),
        ("Venezuela CDS 5Y", 0.65, None),
    ],
)
def test_a_spreads_unit_is_inferred_only_if_one_alone_is_possible(saved, header, value, expected):
    panel, matches = joined(saved(f"date,{header}\n2024-03-11,{value}\n"))
    if expected:
        assert panel.filter(like="cds").max().item() == pytest.approx(expected)
    else:
        assert panel.filter(like="cds").empty and "could be" in matches["why"].iloc[-1]


def test_an_offered_map_takes_no_unit_from_other_columns():
    offered = left_out(CASES / "Mexico_CDS_hint.csv")["map"]
    assert offered["CDS"] == "--map CDS=Mexico:cds_5y_bp"


def test_a_list_is_dated_by_the_option_and_not_by_its_terms(saved):
    command = ["read", str(CASES / "next_coupon_as_date.csv"), "--date", "2024-03-15"]
    lines = CliRunner().invoke(app, command).stdout.splitlines()[1:]
    assert [line[:10] for line in lines] == ["2024-03-15"] * 3
    unknown = saved("Papier,Zinstermin,Kurs\nA 27,14.04.2024,97.1\nA 30,22.06.2024,94.6\n")
    assert set(sj.read(unknown, date="2024-03-15")["date"]) == {pd.Timestamp("2024-03-15")}
    with pytest.raises(sj.InputError, match=r"--date-column.*--date"):
        sj.read(unknown)
    series = saved("Tanggal,x\n13.03.2024,1\n14.03.2024,2\n")
    assert sj.read(series, date="2024-03-15")["date"].dt.day.tolist() == [13, 14]


@pytest.mark.parametrize("name", ["Conv Spread", "ConvSpread", "Conventional Spread"])
def test_a_conventional_spread_is_not_taken_for_a_par_one(saved, name):
    text = (CASES / "conventional_spread.csv").read_text()
    whys = left_out(saved(text.replace("Conv Spread", name)))["why"]
    assert len(whys) == 2 and whys.str.contains("conventional, and needs its coupon").all()
    par = quotes_on(saved(text.replace("Conv", "Par")), "Egypt", "2024-01-10")
    assert par == pytest.approx({"cds_1y_bp": 150, "cds_5y_bp": 530, "recovery_pct": 25})


@pytest.mark.parametrize(
    "header", ["GB10YR", "GB1YR", "GB3M", "GB10 Govt", "TB10YR", "CB5", "10Y T-bill discount"]
)
def test_what_only_looks_like_a_bill_is_left_out(saved, header):
    text = (CASES / "not_a_bill.csv").read_text().replace("GB10YR", header)
    assert list(left_out(saved(text)).index) == [header]


def test_a_grid_is_named_by_the_tickers_beside_it():
    path = CASES / "vol_grid_tickers_beside 2024-03-15.xlsx"
    quotes = quotes_on(path, "Peru", "2024-03-15", date="2024-03-15")
    assert [quotes[f"{kind}_1m_pct"] for kind in ("atm", "rr25", "bf25")] == [6.1, 0.9, 0.25]
    assert len(quotes) == 12 and quotes["atm_1y_pct"] == 7


def test_dates_without_separators_may_end_in_the_year(saved):
    dates = sj.read(CASES / "ddmmyyyy.csv")["date"]
    assert dates.tolist() == pd.bdate_range("2024-03-11", "2024-03-29").tolist()
    dates = sj.read(saved("date,x\n3282024,1\n4012024,2\n"))["date"]
    assert dates.tolist() == [pd.Timestamp("2024-03-28"), pd.Timestamp("2024-04-01")]


def test_an_overnight_rate_may_double():
    with recording() as warnings:
        sj.read(CASES / "overnight_rate_hike.csv")
        quotes = quotes_on(CASES / "overnight_rate_hike.csv", "Ruritania", "2024-03-11")
    assert not warnings
    assert quotes == pytest.approx({"usd_1d_pct": 36500 * np.log1p(0.0144 / 360)})


@pytest.mark.parametrize(
    ("name", "tickers"),
    [
        ("USTREASURY-YIELD.csv", "DGS3MO,DGS2,DGS10\n2024-03-11,5.2,4.5,4.1"),
        (
            "investing_other/United States 5-Year Bond Yield Historical Data.csv",
            "DGS5\n2024-03-11,4.1",
        ),
    ],
)
def test_treasury_yields_are_par_yields(saved, name, tickers):
    expected = quotes_on(saved(f"date,{tickers}"), "Ruritania", "2024-03-11")
    assert expected and quotes_on(CASES / name, "Ruritania", "2024-03-11") == expected


@pytest.mark.parametrize("issuer", ["Brazil", "Petrobras USD", "United States Corporate"])
def test_other_bond_yields_are_not_dollar_rates(saved, issuer):
    path = saved("Date,Price\n2024-03-11,6.1\n", f"{issuer} 5-Year Bond Yield Historical Data.csv")
    assert list(left_out(path).index) == ["Price"]
