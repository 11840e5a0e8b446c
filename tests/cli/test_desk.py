import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

import sovjax as sj
from sovjax.cli.app import app
from tests.helpers import approx

RELEASED = Path(__file__).parents[1] / "release" / "earlier"
QUOTES = "date,maturity,coupon_bp,recovery,spread_bp\n2024-03-05,5y,100,0.4,250\n"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("curve.csv").write_text(f"date,discount\n2024-03-05,1\n2025-03-05,{np.exp(-0.04)}\n")
    Path("quotes.csv").write_text(QUOTES)
    Path("book.csv").write_text(
        "kind,maturity,notional,coupon_bp,coupon_pct\ncds,5y,1e6,100,\nbond,5y,1e6,,5\n"
    )


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def table(*arguments):
    result = run(*arguments)
    assert result.exit_code == 0, result.stderr
    return pd.read_csv(io.StringIO(result.stdout))


def test_every_isda_case(real_panels):
    folder = real_panels.parent / "isda"
    grid, curve = (folder / f"{name}_2009-05-21.csv" for name in ("grid", "curve"))
    converted = table("upfront", grid, "--curve", curve)
    assert len(converted) == 5572
    for name in ("upfront", "accrued"):
        assert (converted[name] - converted[f"expected_{name}"]).abs().max() < 1e-7


def test_upfront_converts_both_ways():
    cash = table("upfront", "quotes.csv", "--curve", "curve.csv")
    expected = sj.StandardCDS("2024-03-05", "2028-12-20").upfront(0.025, 0.01, 0.04).value
    assert cash["maturity"].item() == "2028-12-20" and cash["upfront"].item() == approx(expected)
    cash.drop(columns=["spread_bp", "accrued"]).to_csv("cash.csv", index=False)
    assert table("upfront", "cash.csv", "--curve", "curve.csv")["spread_bp"].item() == approx(250)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [("0.4", "40", "line 2"), ("5y", "2020-06-20", "not after"), ("recovery", "r", "recovery")],
)
def test_a_bad_quote_is_named(old, new, message):
    Path("quotes.csv").write_text(QUOTES.replace(old, new))
    result = run("upfront", "quotes.csv", "--curve", "curve.csv")
    assert result.exit_code == 2 and message in result.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        "fx_barrier",
        *(
            pytest.param(name, marks=pytest.mark.slow)
            for name in ("two_factor", "strategic_default")
        ),
    ],
)
def test_other_models_vegas_move_their_spreads(model):
    saved = RELEASED / f"format_1_{model}.json"
    risk = table("risk", saved, "book.csv", "--csv", "positions")
    moved = table("price", saved, "book.csv", "--csv", "--shock", "vol_pct=0.001")
    assert risk["value"].tolist() == approx(moved["marked_value"])
    assert risk["vega"].tolist() == approx(1000 * moved["change"], rel=0.01)
    assert "let spreads move as the model" in " ".join(
        run("risk", saved, "book.csv").stdout.split()
    )
    assert risk["jump_to_default"][0] > 0 > risk["jump_to_default"][1]


def test_what_a_model_cannot_price_is_refused():
    assert "only at maturity" in run("price", RELEASED / "format_1_reserves.json").stderr
    Path("book.csv").write_text("kind,maturity,notional,strike\ncall,1y,1e6,4\n")
    result = run("price", RELEASED / "format_1_fx_barrier.json", "book.csv")
    assert result.exit_code == 2 and "dollar CDS and bonds only" in result.stderr


@pytest.mark.parametrize(
    ("command", "arguments", "chosen"),
    [
        ("price", "fit --csv book.csv", True),
        ("price", "--csv positions fit book.csv", True),
        ("price", "--csv=positions fit book.csv", True),
        ("price", "--csv fit book.csv", True),
        ("risk", "fit --csv book.csv", "positions"),
        ("risk", "fit book.csv --csv", "positions"),
        ("risk", "--csv --date 2020-01-01 fit book.csv", "positions"),
        ("risk", "fit --csv hedges book.csv", "hedges"),
        ("risk", "fit book.csv --csv=quotes", "quotes"),
    ],
)
def test_csv_may_name_a_table_or_not(command, arguments, chosen):
    Path("fit").mkdir()
    parser = typer.main.get_command(app).commands[command]
    given = parser.make_context(command, arguments.split()).params
    assert (str(given["saved"]), str(given["positions"]), given["csv"]) == (
        "fit",
        "book.csv",
        chosen,
    )


@pytest.mark.parametrize("command", ["price", "risk"])
def test_an_unknown_table_is_named(command):
    result = run(command, "fit", "book.csv", "--csv", "bogus")
    assert result.exit_code == 2 and "bogus" in result.stderr and "positions" in result.stderr
