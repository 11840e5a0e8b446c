"""Panels, books and CDS quotes whose spelling, marks or units could mislead."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sovjax as sj
from sovjax.data.cds_quotes import load_cds_quotes
from sovjax.data.checks import check_country
from sovjax.data.files.hints import hinting
from sovjax.data.positions import load_positions
from sovjax.data.read import read_table

CASES = Path(__file__).parent / "cases"
BOOK = "kind,maturity,notional,coupon_bp,coupon_pct,strike\n"


@pytest.mark.filterwarnings("ignore:.*read as")
def test_encodings_are_found_and_may_be_given():
    correct = 0
    for path in (CASES / "encodings").iterdir():
        encoding = path.stem.partition("_")[2]
        expected = pd.read_csv(path, encoding=encoding)["country"].tolist()
        assert sj.read(path, encoding=encoding)["country"].tolist() == expected
        correct += sj.read(path)["country"].tolist() == expected
    # Two of the 35 have only two or three letters to go by.
    assert correct >= 33


def test_an_accent_far_down_a_file_is_read(saved):
    table = read_table(saved("date,country\n" + "2024-03-11,Chile\n" * 20_000 + "2024-03-11,Perú"))
    assert table["country"].iloc[-1] == "Perú"


def test_a_notional_that_may_be_in_thousands_is_refused():
    with pytest.raises(sj.InputError, match=r"line 2: notional is '500\.000'.*--decimal"):
        load_positions(CASES / "book_dot.csv")
    for mark, expected in {",": [500_000, 250_000], ".": [500, 250]}.items():
        with hinting(decimal=mark):
            assert load_positions(CASES / "book_dot.csv")["notional"].tolist() == expected


@pytest.mark.parametrize(
    ("row", "column"),
    [
        ("cds,5y,-1.234,100,,", "notional"),
        ("bond,5y,500.000,,4.25,", "notional"),
        ("cds,5y,500000,1.000,,", "coupon_bp"),
        ("call,6m,500000,,,1.350", "strike"),
        ('call,6m,500000,,,"1,350"', "strike"),
    ],
)
def test_any_number_of_a_book_may_be_ambiguous(saved, row, column):
    with pytest.raises(sj.InputError, match=f"line 2: {column} is .*--decimal"):
        load_positions(saved(BOOK + row))


def test_a_book_whose_marks_are_plain_is_read(saved):
    book = load_positions(saved(BOOK + "bond,5y,1.500.000,,4.125,\nbond,3y,500.000,,5,"))
    assert book[["notional", "coupon_pct"]].to_numpy().tolist() == [[1.5e6, 4.125], [5e5, 5]]
    book = load_positions(saved(BOOK + "bond,5y,500000,,4.25,\ncall,6m,500000,,,5.125"))
    assert book["strike"].iloc[1] == 5.125
    with pytest.raises(sj.InputError, match=r"strike is '105%'.*not a percentage"):
        load_positions(saved(BOOK + "call,6m,500000,,,105%"))


def test_a_share_may_be_written_as_a_percentage(saved):
    text = "date,maturity,coupon_bp,recovery,upfront\n2024-03-11,5y,100,40%,0.5%"
    assert load_cds_quotes(saved(text))[["recovery", "upfront"]].iloc[0].tolist() == [0.4, 0.005]


@pytest.mark.parametrize(
    ("usual", "stray"),
    [
        ("Brazil", "Brazil."),
        ("Brazil", "brazil*"),
        ("Brazil", "Brasil"),
        ("South Korea", "SouthKorea"),
        ("Ruritania", "Ruritania;"),
    ],
)
def test_a_stray_spelling_is_no_second_country(usual, stray):
    dates = ["2024-03-11", "2024-03-12", "2024-03-13"]
    frame = pd.DataFrame({"date": dates, "country": [usual, stray, usual], "cds_5y_bp": 120.0})
    with pytest.raises(sj.InputError, match=r"row 1: country is .*Spell it as"):
        read_table(frame)
    assert sj.build_panel(frame).panel["country"].tolist() == [usual] * 3


def rows(**columns):
    return pd.DataFrame(columns, [f"file.csv, line {n}" for n in range(2, 8)])


def test_a_pegs_vols_are_taken_as_given_but_not_a_floating_currencys():
    moves = np.array([0, 1, -1, 2, 0, 1])
    check_country(rows(atm_1m_pct=0.3), "Saudi Arabia")
    check_country(rows(atm_1m_pct=0.3, fx=8.28 + 0.0002 * moves), "China")
    with pytest.warns(sj.DataWarning, match="taken as given, for a pegged currency"):
        check_country(rows(atm_1m_pct=0.3), "Ruritania")
    for country, decimals in {
        "Turkey": rows(atm_1m_pct=0.3),
        "Ruritania": rows(atm_1m_pct=0.3, fx=30 + 0.3 * moves),
        "Hong Kong": rows(atm_1m_pct=0.008),
    }.items():
        with pytest.raises(sj.InputError, match="looks like decimals"):
            check_country(decimals, country)


def test_panel_takes_a_pegs_vols(saved):
    panel = sj.build_panel(saved("date,USDHKDV1M Curncy\n2024-03-11,0.3\n")).panel
    assert panel["atm_1m_pct"].tolist() == [0.3]


def test_only_a_tight_credit_may_stay_at_a_few_basis_points():
    with pytest.warns(sj.DataWarning, match="taken as given, for a tight credit"):
        check_country(rows(cds_5y_bp=7.0), "Germany")
    with pytest.raises(sj.InputError, match="looks like percent"):
        check_country(rows(cds_5y_bp=7.0), "Egypt")
