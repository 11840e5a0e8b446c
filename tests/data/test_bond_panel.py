"""Bonds, with a file of dollar rates, stand in for a panel. All quotes are simulated."""

import numpy as np
import pandas as pd
import pytest

import sovjax as sj
from sovjax.data.bond_panel import load_bond_panel
from sovjax.data.bonds import load_bonds
from sovjax.data.dollar_rates import check_dollar_curve
from sovjax.errors import DataWarning, InputError
from sovjax.screening.inputs import screened_bonds
from sovjax.screening.screen import Screen

KINDS = ("cds", "usd")
DATES = pd.bdate_range("2024-03-13", periods=12)
TENORS = ["1 Mo", "1.5 Month", "3 Mo", "6 Mo", *(f"{n} Yr" for n in (1, 2, 3, 5, 7, 10, 30))]


def bonds(*countries):
    rows = [
        (date, country, f"{country} {year}", 6.0, f"{year}-06-15", 70 - 0.1 * day - year % 10)
        for country in countries or ["Ecuador"]
        for day, date in enumerate(DATES)
        for year in (2030, 2033, 2035)
    ]
    names = ["date", "country", "bond", "coupon_pct", "maturity", "clean_price"]
    return pd.DataFrame(rows, columns=names)


def rates(dates=DATES):
    return pd.DataFrame({"date": dates, "usd_5y_pct": 4 + 0.01 * np.arange(len(dates))})


def spreads(country):
    return rates().assign(country=country, cds_5y_bp=200.0 + np.arange(len(DATES)))


def treasury_file(path, tenors=TENORS):
    lines = [f"{date:%m/%d/%Y}" + ",4.00" * len(tenors) for date in DATES[::-1]]
    path.write_text("\n".join([",".join(["Date", *(f'"{x}"' for x in tenors)]), *lines]))
    return path


@pytest.mark.parametrize("name", ["daily-treasury-rates.csv", "yield-curve-rates-1990-2024.csv"])
def test_the_treasurys_par_yields_become_every_countrys_zero_rates(tmp_path, name):
    panel = load_bond_panel(treasury_file(tmp_path / name), bonds("Ecuador", "Ghana"), KINDS)
    assert list(panel.countries) == list(panel.bonds) == ["Ecuador", "Ghana"]
    for rows in panel.countries.values():
        assert list(rows["date"]) == list(DATES)
        # A flat par curve is a flat zero curve, compounded twice a year.
        np.testing.assert_allclose(rows[["usd_2y_pct", "usd_30y_pct"]], 200 * np.log(1.02))


def test_the_treasurys_real_yields_are_refused(tmp_path):
    tenors = [f"{n} YR" for n in (5, 7, 10, 20, 30)]
    with pytest.raises(InputError, match="real yields"):
        load_bond_panel(
            treasury_file(tmp_path / "daily-treasury-rates.csv", tenors), bonds(), KINDS
        )


def test_freds_files_are_read_as_sovjax_panel_reads_them():
    files = [pd.DataFrame({"DATE": DATES, name: x}) for name, x in [("DGS2", 4.7), ("DGS10", 4.2)]]
    cds = spreads("Peru").drop(columns="usd_5y_pct")
    expected = sj.build_panel([cds, *files]).panel[["usd_2y_pct", "usd_10y_pct"]]
    panel = load_bond_panel([cds, *files], bonds(), KINDS)
    assert list(panel.countries) == ["Ecuador", "Peru"]
    for rows in panel.countries.values():
        np.testing.assert_allclose(rows[expected.columns], expected)


def test_a_rate_lasts_ten_days():
    rows = load_bond_panel(rates(DATES[:1]), bonds(), KINDS).countries["Ecuador"]
    assert list(rows["usd_5y_pct"].notna()) == list(DATES <= "2024-03-23")


def test_rates_may_come_from_the_bonds_or_from_another_country():
    no_spreads = rates().assign(country="Chile")
    for sources, quotes in [(None, bonds().merge(rates())), (no_spreads, bonds())]:
        panel = load_bond_panel(sources, quotes, KINDS)
        assert list(panel.countries) == ["Ecuador"]
        assert list(panel.countries["Ecuador"]["usd_5y_pct"]) == list(rates()["usd_5y_pct"])
        assert "usd_5y_pct" not in panel.bonds["Ecuador"]


def test_bonds_with_no_country_are_one_countrys():
    unnamed = bonds().drop(columns="country")
    both = pd.concat([spreads("Peru"), spreads("Chile")], ignore_index=True)
    assert list(load_bond_panel(rates(), unnamed, KINDS).bonds) == ["Unnamed"]
    assert list(load_bond_panel(spreads("Peru"), unnamed, KINDS).bonds) == ["Peru"]
    assert list(load_bond_panel(both, unnamed, KINDS, countries="Ghana").countries) == ["Ghana"]
    with pytest.raises(InputError, match="no 'country' column"):
        load_bond_panel(both, unnamed, KINDS)


def test_a_panel_and_its_bonds_may_name_a_country_differently():
    panel = load_bond_panel(spreads("Turkey"), bonds("Türkiye"), KINDS)
    assert list(panel.countries) == list(panel.bonds) == ["Turkey"]
    panel = load_bond_panel(spreads("Turkey").drop(columns="country"), bonds("Turkey"), KINDS)
    assert panel.countries["Turkey"]["cds_5y_bp"].notna().all()


@pytest.mark.parametrize("sources", [None, rates(DATES - pd.Timedelta(days=365))])
def test_with_no_dollar_curve_the_error_says_which_file_to_get(sources):
    panel = load_bond_panel(sources, bonds(), KINDS)
    with pytest.raises(InputError, match=r"2024-03-13 to 2024-03-28.*Par Yield Curve.*DGS10"):
        check_dollar_curve(panel, "bonds.csv")


def test_dollar_rates_alone_are_no_panel():
    with pytest.raises(InputError, match=r"only dollar rates.*--bonds"):
        load_bond_panel(rates(), None, KINDS)


def loaded(quotes):
    return load_bonds(quotes, ["Ecuador"], end=None, every=None)["Ecuador"]


def test_the_mid_is_the_price_unless_one_is_given():
    quotes = bonds()
    price = quotes["clean_price"]
    sides = quotes.assign(PX_BID=price - 1, Offer=price + 2)
    np.testing.assert_allclose(
        loaded(sides.drop(columns="clean_price"))["clean_price"], price + 0.5
    )
    np.testing.assert_allclose(loaded(sides)["clean_price"], price)
    np.testing.assert_allclose(loaded(sides)["ask"], price + 2)
    with pytest.raises(InputError, match=r"row 0: bid is 73 .*above the ask"):
        loaded(sides.assign(PX_BID=price + 3))


def test_a_bond_in_another_currency_is_left_out_by_name():
    quotes = bonds().assign(ccy="")
    quotes.loc[[0, 1], "ccy"] = ["usd", "EUR"]
    with pytest.warns(DataWarning, match=r"left out Ecuador 2033 \('EUR'\)"):
        assert set(loaded(quotes)["bond"]) == {"Ecuador 2030", "Ecuador 2035"}
    with pytest.raises(InputError, match="none of its bonds is in US dollars"):
        loaded(quotes.assign(ccy="EUR"))


@pytest.mark.parametrize("past_only", [False, True])
@pytest.mark.parametrize(("share", "first"), [(3 / 7, 5), (3 / 7, 11), (0.2, 11), (0.04, 0)])
def test_distressed_prices_pass_the_screen(share, first, past_only):
    quotes = bonds()
    quotes.loc[quotes["date"] >= DATES[first], "clean_price"] *= share
    _, left_out = screened_bonds({"Ecuador": loaded(quotes)}, Screen(past_only=past_only))
    assert left_out.empty
