"""Shocks to one country, their links, and totals, on simulated quotes."""

import warnings
from dataclasses import replace
from io import StringIO

import numpy as np
import pandas as pd
import pytest
from scipy.stats import linregress
from typer.testing import CliRunner

import sovjax as sj
from benchmarks.sensitivities import POSITIONS
from sovjax.cli.app import app
from sovjax.desk.links import PastQuotes, change_slopes, leader_of
from sovjax.desk.totals import total_ranges
from tests.helpers import approx
from tests.release import record
from tests.report.saved import RELEASED, copied_for

pytestmark = pytest.mark.filterwarnings("ignore::sovjax.SovjaxWarning")
KOREA = "Korea: South"
COUNTRIES = ["Turkey", KOREA, "Newland"]
BOOK = pd.concat([record.BOOK.assign(country=x) for x in COUNTRIES], ignore_index=True)


def released(case):
    return sj.load(RELEASED.parent / "ccba3b3" / f"{case}.json")


@pytest.fixture(scope="module")
def panel():
    dates = pd.date_range("2020-01-31", periods=40, freq="ME")
    common, own = 0.08 * np.random.default_rng(0).normal(size=(2, 40)).cumsum(axis=1)
    spreads = [400 * np.exp(common), 90 * np.exp(0.5 * common + 0.3 * own), 200 * np.exp(own)]
    rows = [
        pd.DataFrame({"date": dates, "country": country, "cds_1y_bp": x / 2, "cds_5y_bp": x})
        for country, x in zip(COUNTRIES, spreads, strict=True)
    ]
    return pd.concat([rows[0], rows[1], rows[2].tail(4)], ignore_index=True)


@pytest.fixture(scope="module")
def fit(panel):
    return sj.fit("hazard-curve", panel)


def test_one_countrys_shock_is_a_refit_to_its_moved_quotes(fit, panel):
    table = fit.price(BOOK, shocks={"korea: south:spread": 0.005})
    moved = panel.copy()
    moved.loc[moved["country"] == KOREA, ["cds_1y_bp", "cds_5y_bp"]] += 50
    expected = sj.fit("hazard-curve", moved).price(BOOK)
    assert table["shocked_value"].tolist() == approx(expected["marked_value"], rel=1e-8)
    assert (table["change"][[0, 1, 4, 5]] == 0).all()
    assert table["moved"].tolist() == ["", "", *["cds_1y +50 bp; cds_5y +50 bp"] * 2, "", "", ""]


def test_a_countrys_own_shock_replaces_that_to_all(fit):
    table = fit.price(BOOK, shocks={"Turkey:spread": 0.01, "spread": 0.001})
    assert (table["shocked_quote"] - table["marked_quote"])[:-1:2].tolist() == approx([100, 10, 10])


def test_a_peer_follows_by_its_slope_even_if_the_leader_is_not_held(fit, panel):
    logs = np.log(panel.pivot(index="date", columns="country", values="cds_5y_bp"))
    slope = linregress(*(logs[name].diff()[1:] for name in COUNTRIES[:2])).slope
    with pytest.warns(sj.DataWarning, match="Newland: its spread has too few dates in common"):
        table = fit.price(BOOK[2:], shocks={"Turkey:spread": 0.01}, linked=True)
    ratios = table["shocked_quote"] / table["marked_quote"]
    expected = (1 + 100 / np.exp(logs["Turkey"].iloc[-1])) ** slope
    assert ratios[[0, 2]].tolist() == approx([expected, 1])


@pytest.mark.parametrize("seed", range(3))
def test_slopes_on_several_leaders_are_recovered_through_gaps(seed):
    rng = np.random.default_rng(seed)
    first, other, noise = rng.normal(size=(3, 3000)).cumsum(axis=1)
    second = first + other
    slopes = rng.uniform(-1, 1, 2)
    series = [slopes @ [first, second] + 0.2 * noise, first, second]
    follower, *leaders = (pd.Series(x)[rng.random(3000) < 0.8] for x in series)
    assert change_slopes(follower, leaders) == approx(slopes, abs=0.03)


def test_a_leader_with_no_quote_on_the_date_moves_from_its_nowcast(panel):
    rows = panel.query("country == 'Turkey'")
    later = pd.date_range("2024-01-31", periods=2, freq="ME")
    nowcast = pd.DataFrame({"date": later, "series": "cds_5y_bp", "expected": [200.0, 900.0]})
    past = PastQuotes.of("Turkey", {"panel": rows, "nowcast": nowcast}, later[0])
    assert leader_of(past, {"spread": 0.01}).log_move == approx(np.log(1.5))


def test_a_shock_that_moves_nothing_says_so(fit):
    with pytest.warns(sj.DataWarning, match="Turkey: its shock moves no position.*--linked"):
        fit.price(BOOK, shocks={"Turkey:fx": 0.2})


@pytest.mark.slow
def test_a_short_tenor_stops_tightening_above_zero(fit, panel):
    size = 0.6 * panel.query("country == 'Turkey'")["cds_5y_bp"].iloc[-1]
    table = fit.price(BOOK.replace("5y", "1y"), shocks={"Turkey:spread": -size / 1e4})
    assert table["shocked_quote"][0] == approx(1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"shocks": {"Turky:fx": 0.1}}, "no country 'Turky'. Did you mean 'Turkey'"),
        ({"shocks": {"Turkey:spreads": 0.1}}, "Did you mean 'spread'"),
        ({"shocks": {"Turkey:rate": 0.01}}, "same for every country"),
        ({"shocks": {"Turkey:fx": 0.1, "turkey:fx": 0.2}}, "twice"),
        ({"shocks": {"Turkey:fx": -1}, "linked": True}, "out of range"),
        ({"shocks": {"Turkey:spread": -0.5}}, "Give a smaller one"),
        ({"shocks": {"Turkey:spread": -0.5}, "linked": True}, "Give a smaller one"),
        ({"linked": True}, "Give a shock"),
    ],
)
def test_a_bad_scenario_is_refused(fit, arguments, message):
    with pytest.raises(sj.InputError, match=message):
        fit.price(BOOK, **arguments)


def test_the_command_says_what_moved_and_warns_once(fit, tmp_path):
    fit.save(tmp_path, report=False)
    BOOK.to_csv(tmp_path / "book.csv", index=False)
    command = ["price", str(tmp_path), str(tmp_path / "book.csv"), "--linked"]
    command += ["--shock", f"{KOREA}:spread_bp=50"]
    result = CliRunner().invoke(app, command, catch_exceptions=False)
    assert f"- {KOREA}: cds_1y +50 bp; cds_5y +50 bp\n- Newland: nothing" in result.stdout
    assert "- Turkey: cds_1y +" in result.stdout
    assert result.stderr.count("no dollar rate") == 1
    table = pd.read_csv(StringIO(CliRunner().invoke(app, [*command, "--csv"]).stdout))
    assert table.iloc[-1][["country", "name", "kind"]].tolist() == ["All", "total", "book"]
    for name in ("value", "marked_value", "shocked_value", "change"):
        assert table[name].iloc[-1] == approx(table[name][:-1].sum())


def test_python_warns_once_and_at_the_callers_line(fit):
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit.price(BOOK)
    (warning,) = (x for x in caught if "no dollar rate" in str(x.message))
    assert warning.filename == __file__


def test_a_totals_range_nets_within_a_country_and_is_independent_across_them():
    def country(*moves):
        ends = [{"value": sign * np.array(moves)} for sign in (-1, 1)]
        return {"value": np.zeros(len(moves))}, {"curve": ends}

    ranges = total_ranges([country(5.0, -2.0), country(4.0)], ["value"])
    assert (ranges["value_q05"], ranges["value_q95"]) == (-5, 5)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["cdfx", "fx-barrier", "two-factor", "strategic-default"])
def test_small_shocks_agree_with_the_risks(case):
    fit = released(case)
    book = POSITIONS if case == "cdfx" else record.BOOK
    risk = fit.risk(book).positions
    assert risk["name"].iloc[-1] == "total"
    cases = [("fx_delta", "fx", 1e-2), ("fx_delta_linked", "fx", 1e-2)]
    cases += [("rate01", "rate", 1e-4), ("vega", "vol", 1e-2)]
    if case == "cdfx":  # the others are marked to an index or to bonds
        cases.append(("cs01", "spread", 1e-4))
    for column, name, unit in cases:
        up, down = (
            fit.price(book, shocks={name: size}, linked=column.endswith("linked"))["change"]
            for size in (1e-3 * unit, -1e-3 * unit)
        )
        assert (500 * (up - down)).tolist() == approx(risk[column], rel=1e-3, abs=0.1), column


@pytest.mark.slow
def test_a_currency_beyond_its_barrier_is_a_default():
    fit = released("fx-barrier")
    table = fit.price(record.BOOK, shocks={"fx": 20.0})
    assert table["shocked_value"][:-1].tolist() == approx([0.6e7, 0.4 * 5e6], rel=0.02)


@pytest.mark.slow
def test_a_posteriors_total_is_of_its_draws_and_its_countries_are_independent():
    one = sj.load_posterior(RELEASED / "posterior_2.json")
    both = copied_for(["A", "B"], one.tables | {"panel": one.panel})
    two = replace(one, panel=both.pop("panel"), tables=both)
    book = pd.concat([record.BOOK.assign(country=name) for name in "AB"])
    shocks = {"A:spread": 0.01}
    table = two.price(book, shocks=shocks)
    assert table["name"][[2, 5, 6]].tolist() == ["The whole book"] * 2 + ["total"]
    assert (table["shocked_quote"] - table["marked_quote"])[[0, 3]].tolist() == approx(
        [100, 0], abs=1e-6
    )
    widths = table["value_q95"] - table["value_q05"]
    assert widths[6] == approx(2**0.5 * widths[2], rel=0.2)
    pooled = replace(two, settings=two.settings | {"pooled": True}).price(book, shocks=shocks)
    assert pooled["value_q95"][6] == approx(2 * pooled["value_q95"][2])
    risk = two.risk(book).positions
    assert risk["value"].tolist() == approx(table["marked_value"], rel=1e-3)
