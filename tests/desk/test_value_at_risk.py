"""`Fit.var` and its command, on simulated histories."""

import io
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import sovjax as sj
from sovjax.cli.app import app
from sovjax.desk.holdings import holdings_by_country
from sovjax.desk.pricing import valuers_of
from sovjax.desk.revaluation import scenario_losses, value_today
from sovjax.desk.risk_factors import market_moves
from sovjax.desk.snapshot import snapshot_of_fit
from sovjax.desk.value_at_risk import scenarios_of
from tests import simulated
from tests.desk.test_users_model import as_flat
from tests.helpers import approx

pytestmark = pytest.mark.filterwarnings("ignore::sovjax.SovjaxWarning")
RELEASE = Path(__file__).parents[1] / "release" / "ccba3b3"
DATES = pd.bdate_range(end="2024-06-28", periods=3000)
BOOK = pd.DataFrame(
    {
        "country": ["A", "A", "A", "B", "B"],
        "kind": ["cds", "bond", "cds", "cds", "bond"],
        "maturity": ["5y", "2044-03-15", "5y", "5y", "2030-09-01"],
        "notional": [-1e7, 5e6, 2e6, -4e6, 3e6],
        "coupon_bp": [100, None, 100, 100, None],
        "coupon_pct": [None, 6, None, None, 4],
    }
)


@pytest.fixture(scope="module")
def fit():
    """Log spreads that move by 1% a day with a correlation of 0.5, fitted on the last date."""
    shocks = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], len(DATES))
    shocks[-150:] = np.sign(shocks[-150:])  # so that today's volatility is known exactly
    logs = 0.01 * shocks.cumsum(axis=0)
    rate = 3 + 0.001 * np.random.default_rng(1).normal(size=len(DATES)).cumsum()
    spreads = dict(zip("AB", 200 * np.exp(logs - logs[-1]).T, strict=True))
    panel = pd.concat(
        pd.DataFrame({"date": DATES, "country": name, "cds_5y_bp": x, "usd_5y_pct": rate})
        for name, x in spreads.items()
    ).reset_index(drop=True)
    return replace(sj.fit("hazard-curve", panel[panel["date"] == DATES[-1]]), panel=panel)


def with_rows(fit, is_kept):
    return replace(fit, panel=fit.panel[is_kept(fit.panel)])


def valuers_for(fit, book):
    return valuers_of(holdings_by_country(fit, book, None, snapshot_of_fit))


def test_the_rows_add_up_and_a_hedge_counts_against(fit):
    table = fit.var(BOOK)
    assert list(table)[:3] == ["name", "var", "expected_shortfall"]
    figures = table.select_dtypes("number")
    assert table["name"].iloc[-1] == "total" and figures.iloc[-1].tolist() == approx(
        figures[:-1].sum()
    )
    assert 0 < table["var"].iloc[-1] < table["expected_shortfall"].iloc[-1]
    assert table["var"][2] == approx(-0.2 * table["var"][0]) and table["var"][2] < 0
    recovered = 5e6 * fit.pricer("A").recovery
    assert table["default_loss_A"][1] == approx(table["value"][1] - recovered)
    assert not table["default_loss_A"][3:5].any()


@pytest.mark.thorough
def test_each_contribution_is_the_derivative_in_the_position_s_size(fit):
    table = fit.var(BOOK)
    larger = fit.var(BOOK.assign(notional=BOOK["notional"] * [1, 1, 1, 1 + 1e-7, 1]))
    for figure in ("var", "expected_shortfall"):
        slope = (larger[figure].iloc[-1] - table[figure].iloc[-1]) / 1e-7
        assert slope == approx(table[figure][3], rel=1e-4)


@pytest.mark.parametrize(("horizon", "days"), [("1d", 1), ("1w", 5)])
def test_under_a_constant_volatility_it_is_the_quantile_of_past_losses(fit, horizon, days):
    total = fit.var(BOOK.assign(notional=[-1e7, 0, 0, -1e7, 0]), horizon, 0.95).iloc[-1]
    spreads = fit.panel.pivot(index="date", columns="country", values="cds_5y_bp")
    moved = 0.02 * (spreads / spreads.shift(days)).dropna().to_numpy()
    contract = sj.StandardCDS(DATES[-1], sj.standard_maturity(DATES[-1], "5y"))
    before, *after = np.asarray(contract.upfront(np.vstack([[0.02] * 2, moved]), 0.01, 0.03).value)
    losses = 1e7 * (after - before).sum(axis=1)
    quantile = np.quantile(losses, 0.95)
    # Errors in the estimated volatility fatten the tails a little.
    assert total["var"] == approx(quantile, rel=0.1)
    assert total["expected_shortfall"] == approx(losses[losses > quantile].mean(), rel=0.1)


def test_scenarios_have_today_s_volatility_whatever_the_horizon_and_the_step(fit):
    def deviation(fit, days):
        return scenarios_of(valuers_for(fit, BOOK), days, 0.99).moves["A", "cds_5y_bp"].std()

    spreads = fit.panel["cds_5y_bp"]
    is_recent = fit.panel["date"] > DATES[-150]
    first = spreads[is_recent].groupby(fit.panel["country"]).transform("first")
    wilder = fit.panel.assign(cds_5y_bp=spreads.mask(is_recent, spreads**3 / first**2))
    assert deviation(fit, 7) == approx(0.01 * np.sqrt(5), rel=0.1)
    assert deviation(replace(fit, panel=wilder), 7) == approx(3 * deviation(fit, 7), rel=0.1)
    assert deviation(fit, 365) == approx(0.01 * np.sqrt(261), rel=0.2)
    monthly = with_rows(fit, lambda x: x["date"].isin(pd.bdate_range("2000", "2025", freq="BME")))
    assert deviation(monthly, 7) == approx(deviation(monthly, 28) / 2)


@pytest.mark.thorough
def test_a_short_history_takes_a_proxy_and_says_so(fit):
    short = with_rows(fit, lambda x: (x["country"] == "A") | (x["date"] > DATES[-600]))
    with pytest.warns(
        sj.DataWarning, match="B: for lack of quotes, a proxy moves cds_5y_bp in 80%"
    ):
        table = short.var(BOOK)
    assert table["var"].iloc[-1] == approx(fit.var(BOOK)["var"].iloc[-1], rel=0.1)


def test_what_cannot_be_answered_is_refused(fit):
    with pytest.raises(sj.InputError, match=r"too short for a level of 99%: it has 59 .* 0.983 or"):
        with_rows(fit, lambda x: x["date"] >= DATES[-60]).var(BOOK)
    with pytest.raises(sj.InputError, match="A's history is too short"):
        with_rows(fit, lambda x: x["date"] == DATES[-1]).var(BOOK)
    with pytest.raises(sj.InputError, match="A and B have no dates in common"):
        with_rows(fit, lambda x: (x["country"] == "A") == (x["date"] > DATES[-500])).var(BOOK)
    with pytest.raises(sj.InputError, match=r"Peru.*The fit has A, B"):
        fit.var(BOOK.assign(country="Peru"))
    for name, value in [("level", 99), ("level", np.nan), ("horizon", "2y"), ("horizon", 5)]:
        with pytest.raises(sj.InputError, match=f"{name} is"):
            fit.var(BOOK, **{name: value})


@pytest.mark.thorough
def test_the_command_prints_the_table_or_its_csv(fit, tmp_path):
    fit.save(tmp_path, report=False)
    BOOK.to_csv(tmp_path / "book.csv", index=False)
    command = ["var", str(tmp_path), str(tmp_path / "book.csv"), "--horizon", "10d"]
    table = pd.read_csv(io.StringIO(CliRunner().invoke(app, [*command, "--csv"]).stdout))
    assert table["var"].tolist() == approx(fit.var(BOOK, "10d")["var"])
    text = CliRunner().invoke(app, command).stdout
    assert "over 10d at 99%" in text and f"{table['var'].iloc[-1]:,.0f}" in text


def check_against_pricing_a_moved_panel(fit, book, move_row):
    """The worst scenario's losses are those of `price`, on a panel whose last quotes have moved."""
    (valuer,) = valuers_for(fit, book)
    moves = scenarios_of([valuer], 30, 0.9).moves
    today = value_today(valuer)
    losses, _ = scenario_losses(valuer, today, market_moves(valuer, today.spreads, moves))
    worst = losses.sum(axis=1).argmax()
    panel = fit.panel[fit.panel["country"] == valuer.snapshot.country].copy()
    moved = move_row(panel.iloc[-1], moves.iloc[worst].droplevel(0))
    panel.loc[panel.index[-1], list(moved)] = list(moved.values())
    before, after = (x.price(book)["marked_value"][:-1] for x in (fit, replace(fit, panel=panel)))
    assert today.values == approx(before)
    assert losses[worst] == approx(before - after, rel=2e-4)
    assert today.default_losses == approx(-fit.risk(book).positions["jump_to_default"][:-1])


@pytest.mark.slow
@pytest.mark.parametrize("recovery_of", ["face", "treasury"])
def test_bonds_and_cds_are_revalued_in_full(fit, recovery_of):
    fit = replace(fit, _spec=type("Spec", (type(fit._spec),), {"recovery_of": recovery_of})())

    def move_row(row, move):
        spread = row["cds_5y_bp"] * np.exp(move["cds_5y_bp"])
        return {"cds_5y_bp": spread, "usd_5y_pct": row["usd_5y_pct"] + 100 * move["usd_5y_pct"]}

    book = BOOK.assign(country="A", amortisation=["", "2034-03-15: 50; 2044-03-15: 50", "", "", ""])
    check_against_pricing_a_moved_panel(fit, book, move_row)


@pytest.mark.slow
def test_options_and_forwards_are_revalued_in_full():
    quotes = {"fx": 3, "fwd_1y": 3.3, "atm_3m_pct": 14, "rr25_3m_pct": 2, "bf25_3m_pct": 0.5}
    quotes |= {"cds_5y_bp": 250, "usd_1y_pct": 3}
    logs = 0.005 * np.random.default_rng(0).normal(size=(300, len(quotes))).cumsum(axis=0)
    panel = pd.DataFrame(np.exp(logs - logs[-1]) * list(quotes.values()), columns=list(quotes))
    panel = panel.assign(date=DATES[-300:], country="A")
    fit = replace(sj.fit("cdfx", panel.tail(1)), panel=panel)
    book = pd.DataFrame({"kind": ["call", "put", "forward", "local_cds"], "maturity": "6m"})
    book = book.assign(notional=1e6, strike=[3.3, 2.9, 3.1, None], coupon_bp=100)

    def move_row(row, move):
        moved = {x: row[x] * np.exp(move[x]) for x in ("fx", "atm_3m_pct", "cds_5y_bp")}
        for wing in ("rr25_3m_pct", "bf25_3m_pct"):
            moved[wing] = moved["atm_3m_pct"] * (row[wing] / row["atm_3m_pct"] + move[wing])
        moved["fwd_1y"] = moved["fx"] * row["fwd_1y"] / row["fx"] * np.exp(move["fwd_1y"])
        return moved | {"usd_1y_pct": row["usd_1y_pct"] + 100 * move["usd_1y_pct"]}

    check_against_pricing_a_moved_panel(fit, book, move_row)


@pytest.mark.slow
def test_a_users_model_and_a_fit_to_bonds_alone_have_one():
    book = BOOK[:2].drop(columns="country")
    users = as_flat(sj.load(RELEASE / "cdfx.json"))
    of_bonds = sj.fit("fx-barrier", simulated.market(), bonds=simulated.bonds(60))
    for fit in (users, of_bonds):
        table = fit.var(book, level=0.9)
        assert table["value"][:-1].tolist() == approx(fit.price(book)["marked_value"][:2])
        assert (table["expected_shortfall"] > 0).all()


@pytest.mark.thorough
def test_a_backtest_shows_its_exceptions(tmp_path):
    rows = simulated.cds_panel(150)[["date", "country", "cds_5y_bp"]]
    sj.backtest("hazard-curve", pd.concat([rows, rows.assign(country="Other")])).save(tmp_path)
    tested = sj.load_backtest(tmp_path)
    assert tested.var_scores["country"].unique().tolist() == ["Simulia", "Other", "total"]
    assert len(pd.read_csv(tmp_path / "var_backtest.csv")) == len(tested.var_scores)
    for text in (tested.summary(), (tmp_path / "report.html").read_text()):
        assert "of a five-year bond at 95%" in text and "s bond at 95%" in text
