from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import sovjax as sj
from sovjax.cli.app import app
from sovjax.data.joining.tickers import of_ticker
from tests.helpers import approx

FILES = {
    "euro.csv": "Date,USD,BRL,TRL\n2020-01-03,1.25,5,N/A\n2020-01-02,1.2,6,N/A\n",
    "EMBI.csv": "Fecha;Brasil;Perú;Global\n2020-01-02;2,1;1,1;3\n2020-01-03;2,2;1,2;3\n",
    "DGS10.csv": "DATE,DGS10\n2020-01-02,4\n2020-01-03,.\n",
    "^BVSP.csv": "Date,Open,Close\n2020-01-02,1,100\n2020-01-03,1,120\n",
    "cpi.csv": ",Brazil,United States\n2019M10,99,50\n2019M11,100,51\n2019M12,101,52\n",
    "odd.csv": "data,valor\n2020-01-02,0.5\n2020-01-06,0.25\n",
}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text, "utf-8")


@pytest.mark.parametrize(
    ("label", "meaning"),
    [
        ("COLOM CDS USD SR 5Y D14 Corp PX_LAST", ("Colombia", "cds_5y_bp", "")),
        ("USDBRLV3M Curncy", ("Brazil", "atm_3m_pct", "")),
        ("USDTRY10B1Y BGN Curncy", ("Turkey", "bf10_1y_pct", "")),
        ("GBPUSD25R1M Curncy", ("United Kingdom", "rr25_1m_pct", "sign reversed")),
        ("MXN Curncy", ("Mexico", "fx", "")),
        ("AUD Curncy", ("Australia", "fx", "inverted")),
        ("USDZAR Curncy PX_LAST", ("South Africa", "fx", "")),
        ("DEXKOUS", ("South Korea", "fx", "")),
        ("VIXCLS", (None, "vix_pct", "")),
        ("EUR Curncy", ("European Union", "fx", "inverted")),
        ("GBP=X", ("United Kingdom", "fx", "")),
        ("GT02 Govt", (None, "usd_2y_pct", "par yield, bootstrapped")),
        ("DTB4WK", (None, "usd_4w_pct", "discount rate, converted")),
        ("US0012M Index PX_LAST", (None, "usd_1y_pct", "act/360 simple rate, converted")),
        ("BANK OF CHINA CDS USD SR 5Y", None),
        ("DEXBZUS_PCH", None),
        ("USDZAR Curncy PX_BID", None),
        ("EURBRL Curncy", None),
        ("DXY Curncy", None),
    ],
)
def test_tickers(label, meaning):
    assert (of_ticker(label) and of_ticker(label)[:3]) == meaning


def test_units_crosses_and_calendars():
    panel, matches = sj.build_panel(list(FILES), countries="Brasil")
    days = panel.set_index("date").loc["2020-01-02":]
    assert set(panel["country"]) == {"Brazil"}
    assert days["us_cpi"].tolist() == [51, 51, 52]
    days = days[:2]
    assert days["fx"].tolist() == approx([5, 4]) and days["equity"].tolist() == approx([20, 30])
    assert days["spread_bp"].tolist() == approx([210, 220])
    assert np.exp(days["usd_10y_pct"] / 100).tolist() == approx([1.02**2] * 2)
    assert panel.set_index("date")["cpi"]["2020-01-15"] == 101
    notes = matches.set_index("column")["note"]
    assert matches.set_index("column")["why"]["Open"] == "it is the open, and not the close"
    assert notes[["Perú", "valor", "TRL"]].tolist() == ["another country", *["not recognised"] * 2]


def test_a_mapping_says_what_a_column_is_and_a_second_source_only_fills_gaps():
    mapping = {"odd.csv": "Brazil:fx_inverse*0.4"}
    panel = sj.build_panel(["euro.csv", "odd.csv"], mapping=mapping).panel
    assert panel["fx"].tolist() == approx([5, 4, 10])
    with pytest.warns(
        sj.DataWarning, match="valor is (left out, as it differs by 90%|.*upside down)"
    ) as given:
        assert (
            len(sj.build_panel(["euro.csv", "odd.csv"], mapping={"valor": "Brazil:fx"}).panel) == 2
        )
    assert len(given) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "not recognised: valor"),
        ({"mapping": {"valor": "fx"}}, "needs its country"),
        ({"mapping": {"valor": "Peru:price"}}, "names no panel column"),
        ({"mapping": {"valr": "Peru:fx"}}, "Did you mean 'valor'"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(sj.InputError, match=message):
        sj.build_panel("odd.csv", **options)


def test_the_command_reports_and_keeps_an_existing_file():
    command = ["panel", "euro.csv", "EMBI.csv", "--out", "panel.csv"]
    result = CliRunner().invoke(app, command)
    assert "BRL -> Brazil: fx (crossed with the euro)" in result.stdout
    assert "Left out, not recognised: Global" in result.stdout
    assert set(pd.read_csv("panel.csv")["country"]) == {"Brazil", "Peru"}
    assert "panel.csv exists" in CliRunner().invoke(app, command).stderr


@pytest.mark.filterwarnings("ignore::sovjax.DataWarning")
def test_the_euro_cross_agrees_with_the_federal_reserves_rate(real_panels):
    names = "ecb_eurofxref-hist.zip", "fred_DEXBZUS.csv"
    panels = (sj.build_panel(real_panels.parent / "vendor" / n, countries="Brazil") for n in names)
    crossed, direct = (built.panel.set_index("date")["fx"] for built in panels)
    assert (crossed / direct - 1).abs().median() < 0.005


def test_a_map_is_suggested_only_for_what_a_column_may_be():
    Path("atm_vols.csv").write_text(
        "date,USDBRLV1M Curncy,USDBRL Curncy PX_BID,USDMXN Curncy PX_BID,Volume\n"
        "2020-01-02,10,4.01,19,7\n2020-01-03,11,4.02,20,8\n"
    )
    matches = sj.build_panel("atm_vols.csv", countries="Brazil").matches.set_index("column")
    assert matches["map"]["USDBRL Curncy PX_BID"] == "--map 'USDBRL Curncy PX_BID=Brazil:fx'"
    assert matches["why"]["USDBRL Curncy PX_BID"] == "it is the bid, and not the close"
    assert matches["note"]["USDMXN Curncy PX_BID"] == "another country"
    assert matches["map"]["Volume"] == "--map Volume=COUNTRY:COLUMN"
