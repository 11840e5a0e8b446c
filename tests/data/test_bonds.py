import pandas as pd
import pytest

import sovjax as sj
from sovjax.data.bonds import load_bonds

QUOTES = pd.DataFrame(
    {
        "date": ["2024-01-02", "2024-01-02", "2024-01-03"],
        "country": "PERU",
        "bond": ["A", "B", "A"],
        "coupon_pct": [5.0, 7.0, 5.0],
        "maturity": ["2030-01-15", "2040-03-01", "2030-01-15"],
        "clean_price": [98.0, 105.0, 98.5],
    }
)


def load(table, countries=("Peru",), end=None, every=None):
    return load_bonds(table, countries, end=end, every=every)["Peru"]


def test_conventions_have_defaults_and_dates_can_be_chosen():
    table = load(QUOTES.assign(frequency=[None, 1, None], day_count=["", "ACT/ACT", None]))
    assert table["frequency"].tolist() == [2, 1, 2]
    assert table["day_count"].tolist() == ["30/360", "act/act", "30/360"]
    assert len(load(QUOTES.drop(columns="country"), end="2024-01-02")) == 2
    assert list(load_bonds(QUOTES, ["Unnamed"], end=None, every=None)) == ["Unnamed"]
    assert load(QUOTES, every="week")["clean_price"].tolist() == [98.5]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (QUOTES.drop(columns="maturity"), "no 'maturity' column"),
        (QUOTES.assign(date="2024-01-02"), "row 2: A is also quoted for that date at row 0"),
        (QUOTES.assign(clean_price=0.98), "clean_price looks like decimals"),
        (QUOTES.assign(clean_price=[98, -1, 97]), "row 1: clean_price is -1"),
        (QUOTES.assign(coupon_pct=0.05), "coupon_pct looks like decimals"),
        (QUOTES.assign(coupon_pct=[5, None, 5]), "row 1: coupon_pct"),
        (QUOTES.assign(maturity="soon"), "row 0: maturity is 'soon'"),
        (QUOTES.assign(frequency=3), "coupons a year"),
        (QUOTES.assign(day_count="act/360"), "Use 30/360 or act/act"),
        (QUOTES.assign(country="Chile"), "none from Peru"),
    ],
)
def test_bad_quotes_are_named(table, message):
    with pytest.raises(sj.InputError, match=message):
        load(table)


def test_a_country_that_the_panel_lacks_is_named():
    with pytest.warns(sj.DataWarning, match="left out Chile"):
        assert len(load(QUOTES.assign(country=["Peru", "Chile", "Peru"]))) == 2
