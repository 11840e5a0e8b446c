"""Files in the shapes of real exports, none of which may be misread. All are made up."""

import io
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import sovjax as sj
from sovjax.cli.app import app
from sovjax.data.bonds import load_bonds
from tests.helpers import approx

CASES = Path(__file__).parent / "cases"
DAYS = "2024-03-04", "2024-03-05", "2024-03-06"
OTHER = pd.DataFrame({"date": DAYS, "country": "Peru", "debt": 50.0})


def joined(path, **options):
    """The first value of each country's columns, and what was left out."""
    panel, matches = sj.build_panel([OTHER, path], **options)
    first = panel.drop(columns=["date", "debt"]).groupby("country").first().stack().dropna()
    return dict(first), matches[matches["note"] == "not recognised"]


def column(header, *values):
    return f'date,"{header}"\n' + "".join(
        f"{d},{x}\n" for d, x in zip(DAYS, values * 3, strict=False)
    )


COMPOSITE = {
    ("Brazil", "cds_1y_bp"): 41,
    ("Brazil", "cds_5y_bp"): 126,
    ("Brazil", "recovery_pct"): 25,
}


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("vol_named_by_pair.csv", {("Brazil", "atm_1m_pct"): 9.8}),
        ("bank_not_sovereign.csv", {}),
        ("cpi_growth.csv", {}),
        ("date_in_title.csv", {}),
        ("dollars_per_euro.csv", {("European Union", "fx"): 0.9217}),
        ("treasury_tickers.csv", {("Peru", "usd_2y_pct"): 4.548, ("Peru", "usd_5y_pct"): 4.139}),
        ("bill_discount_rate.csv", {("Peru", "usd_3m_pct"): 5.359}),
        ("long_tickers.csv", {("Brazil", "fx"): 4.95, ("Mexico", "fx"): 16.9}),
        ("cds_in_percent.csv", COMPOSITE),
        ("cds_in_decimals.csv", COMPOSITE),
        ("dates_across.csv", {("Brazil", "reserves"): 3.5e11, ("Mexico", "reserves"): 1.8e11}),
        ("two_header_rows.csv", {("Brazil", "fx"): 4.95}),
        ("panel.dta", {("Brazil", "spread_bp"): 201}),
    ],
)
def test_each_case(name, expected):
    quotes, left_out = joined(CASES / name)
    assert quotes == pytest.approx(expected, rel=2e-4)
    assert (expected or len(left_out)) and left_out["why"].all()


@pytest.mark.parametrize(
    ("header", "value", "key", "expected"),
    [
        ("USDMXN 3M 25D RR", 2.1, ("Mexico", "rr25_3m_pct"), 2.1),
        ("AUD/USD 1Y 25 delta risk reversal", -1.5, ("Australia", "rr25_1y_pct"), 1.5),
        ("USD TRY 10d butterfly 1W", 1.2, ("Turkey", "bf10_1w_pct"), 1.2),
        ("USD/BRL 12M outright", 5.2, ("Brazil", "fwd_1y"), 5.2),
        ("Republic of Korea 5Y CDS (bps)", 9.0, ("South Korea", "cds_5y_bp"), 9),
        ("Brazil 10Y bond spread, %", 2.4, ("Brazil", "spread_10y_bp"), 240),
        ("Mexico stock market, US$", 140, ("Mexico", "equity"), 140),
        ("NZD Curncy", 0.625, ("New Zealand", "fx"), 1.6),
        ("USD/EUR", 0.92, ("European Union", "fx"), 0.92),
        ("GBP", 1.25, ("United Kingdom", "fx"), 0.8),
        ("Brazil EMBI index spread", 210, ("Brazil", "spread_bp"), 210),
        ("USDBRL 1M option implied vol", 9.8, ("Brazil", "atm_1m_pct"), 9.8),
        ("Brazil reserves, USD billions", 350, ("Brazil", "reserves"), 350),
        ("USD 3M deposit", 5.59, ("Peru", "usd_3m_pct"), 5.628),
    ],
)
def test_a_header_whose_every_word_is_known(saved, header, value, key, expected):
    assert joined(saved(column(header, value)))[0] == pytest.approx({key: expected}, rel=1e-4)


@pytest.mark.parametrize(
    ("header", "value", "name"),
    [
        ("USD/BRL 1M realised vol", 9.8, "file"),
        ("USD/BRL 1M", 9.8, "file"),
        ("USDBRL 1M forward points", 150, "file"),
        ("USDBRL", 9.8, "implied_vols"),
        ("USDBRLV1M Curncy", 0.098, "file"),
        ("BRL/USD", 4.95, "file"),
        ("EUR", 1.08, "file"),
        ("BRL", 11.25, "interest_rates"),
        ("GT10 Govt", 99.5, "file"),
        ("IBOV Index PE ratio", 8.5, "file"),
        ("VIX futures", 17, "file"),
        ("Banco do Brasil CDS 5Y", 150, "file"),
        ("Brazil CDS EUR 5Y", 150, "file"),
        ("Price", 190, "Petrobras Brazil CDS 5Y"),
        ("Korea, Dem. People's Rep.", 150, "cpi"),
        ("Brazil", 4.5, "cpi"),
        ("Brazil", 104.5, "cpi_yoy"),
        ("Brazil total reserves in months of imports", 12, "file"),
        ("Brazil", 12, "reserves in months of imports"),
        ("Brazil 5Y spread", 150, "file"),
        ("Vol.", 35, "Brazil CDS 5Y"),
        ("Brazil EMBI yield", 6.5, "file"),
        ("Brazil", 6.5, "embi_yields"),
        ("Brazil EMBI index level", 950, "file"),
        ("USDBRL yield", 6.5, "file"),
        ("BRL", 11.25, "yields"),
        ("USDBRL option", 9.8, "file"),
        ("USDBRL, 2010=100", 280, "file"),
        ("USDBRL 3M implied rate", 9.8, "file"),
        ("USDBRL 1M 25D call vol", 10.8, "file"),
        ("Brazil equity, USD millions", 950, "file"),
        ("Brazil reserve rate", 21, "file"),
        ("Turkey annual CPI", 65, "file"),
        ("Turkey CPI rate", 65, "file"),
        ("USD/EUR", 1.08, "file"),
        ("USDGBP", 1.27, "file"),
        ("USD/AUD", 0.65, "file"),
        ("USDBRL spread", 0.002, "file"),
        ("USDBRL Curncy VOLATILITY_30D", 9.8, "file"),
        ("USDBRL 1M", 9.8, "historical_vols"),
        ("Brazil VIX", 25, "file"),
        ("Brazil", 150, "corporate_cds_5y"),
        ("Brazil", 150, "cds 5y EUR"),
        ("Brazil", 130, "gold_reserves"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*taken as you say")
def test_what_is_in_doubt_is_left_out_with_the_option_that_takes_it(saved, header, value, name):
    path = saved(column(header, value), f"{name}.csv")
    quotes, left_out = joined(path)
    assert not quotes and left_out["why"].item()
    key, _, meaning = shlex.split(left_out["map"].item())[1].rpartition("=")
    meaning = meaning.replace("COLUMN", "duration").replace("_local", "")
    assert len(joined(path, mapping={key: meaning})[0]) == 1


def test_the_world_banks_dollar_index_is_not_divided_again(saved):
    rates = saved(column("BRL Curncy", 5.0), "fx.csv")
    for name, expected in {"Stock Markets, US$": 100, "Stock Markets, LCU": 20}.items():
        panel = sj.build_panel([rates, saved(column("Brazil", 100), f"{name}.csv")]).panel
        assert panel["equity"][0] == expected


def test_a_mapping_reaches_any_column_and_no_other_series():
    quotes, left_out = joined(CASES / "cds_in_percent.csv", mapping={"Spread5y": "cds_7y_bp"})
    assert quotes["Brazil", "cds_7y_bp"] == approx(126) and ("Brazil", "cds_5y_bp") not in quotes
    assert left_out["column"].str.contains("Some State Bank").any()
    quotes, _ = joined(CASES / "long_tickers.csv", mapping={"value": "Brazil:fx"})
    assert quotes == {("Brazil", "fx"): 4.95, ("Mexico", "fx"): 16.9}
    quotes, _ = joined(CASES / "long_tickers.csv", mapping={"USDMXN Curncy": "Ruritania:fx*2"})
    assert quotes["Ruritania", "fx"] == 33.8
    with pytest.raises(sj.InputError, match="Tier holds no numbers"):
        joined(CASES / "cds_in_percent.csv", mapping={"Tier": "Brazil:fx"})


@pytest.mark.parametrize("order", [1, -1])
def test_the_order_of_rows_settles_nothing(saved, order):
    rows = [f"{day},BRL Curncy,4.9" for day in DAYS] + [f"{DAYS[1]},BRL Curncy,5.0"]
    rows += [f"{DAYS[2]},USDBRL Curncy,5.1"]
    with pytest.warns(sj.DataWarning, match="two values on 2024-03-0[56]"):
        panel = sj.build_panel(saved("\n".join(["date,ticker,value", *rows[::order]]))).panel
    assert panel[["date", "fx"]].to_numpy().tolist() == [[pd.Timestamp(DAYS[0]), 4.9]]


def test_of_two_clauses_the_usual_one_is_taken(saved):
    rows = [
        f"2024-03-04,Utd Mexican Sts,USD,{c},{x}" for c, x in {"MR14": 0.008, "CR14": 0.009}.items()
    ]
    quotes, left_out = joined(saved("\n".join(["Date,ShortName,Ccy,DocClause,Spread5y", *rows])))
    assert (
        quotes == pytest.approx({("Mexico", "cds_5y_bp"): 90})
        and "MR14" in left_out["column"].item()
    )


def test_a_composite_file_may_have_a_row_for_each_tenor(saved):
    rows = ["Brazil,USD,Senior,1Y,41", "Brazil,USD,Senior,5Y,126", "Brazil,EUR,Senior,5Y,110"]
    rows += ["Banco do Brasil,USD,Senior,5Y,190"]
    text = "Date,Entity,Currency,Seniority,Tenor,Spread,Recovery\n"
    quotes, left_out = joined(saved(text + "".join(f"{DAYS[0]},{row},0.25\n" for row in rows)))
    assert quotes == pytest.approx(COMPOSITE)
    assert set(left_out["why"]) == {"it is not in dollars", "it is not a sovereign"}


def test_a_bare_pair_beside_its_vols_is_the_rate(saved):
    quotes, _ = joined(saved(f"date,USDBRL,USDBRL 1M ATM\n{DAYS[0]},4.95,9.8\n", "fx_options.csv"))
    assert quotes == {("Brazil", "fx"): 4.95, ("Brazil", "atm_1m_pct"): 9.8}


def test_forward_points_are_not_taken_for_the_outright(saved):
    path = saved(f"date,USDBRL,USDBRL 1M fwd,USDBRL 1Y fwd\n{DAYS[0]},4.95,150,5.15\n")
    with pytest.warns(sj.DataWarning, match="1M fwd is left out.*points"):
        assert joined(path)[0] == {("Brazil", "fx"): 4.95, ("Brazil", "fwd_1y"): 5.15}


def test_sheets_are_joined_unless_they_are_rivals(tmp_path):
    def book(**sheets):
        with pd.ExcelWriter(tmp_path / "book.xlsx") as writer:
            for name, (header, value) in sheets.items():
                pd.DataFrame({"date": DAYS, header: value}).to_excel(
                    writer, sheet_name=name, index=False
                )
        return tmp_path / "book.xlsx"

    quotes, _ = joined(book(a=("BRL Curncy", 4.95), b=("USDBRLV1M Curncy", 9.8)))
    assert quotes == {("Brazil", "fx"): 4.95, ("Brazil", "atm_1m_pct"): 9.8}
    rivals = book(a=("BRL Curncy", 4.95), b=("BRL Curncy", 4.96))
    with pytest.raises(sj.InputError, match=r"'a' and 'b' both have fx.*--sheet"):
        joined(rivals)
    assert joined(rivals, sheet="b")[0] == {("Brazil", "fx"): 4.96}


@pytest.mark.parametrize(
    ("text", "dates"),
    [
        ((CASES / "year_and_month.csv").read_text(), "2019-11 2019-12 2020-01 2020-02"),
        ("Year,Quarter,x\n2019,Q4,1\n2020,1,2\n,II,3\n", "2019-10 2020-01 2020-04"),
        ("day;mes;ano;x\n31;dez;2019;1\n2;1;2020;2\n", "2019-12-31 2020-01-02"),
        ("Series ID,Year,Period,Value\nA,2019,M12,1\nA,2020,M01,2\n", "2019-12 2020-01"),
        ("Year,Q1,Q2,Q3,Q4\n2019,1,2,3,4\n", "2019-01 2019-04 2019-07 2019-10"),
        ("Country,Code,2019 [YR2019],2020 [YR2020]\nPeru,PER,1,..\n", "2019 2020"),
        ("Start,2020-01-13\nName,13/01/2020,14/01/2020\nA,1,2\nB,3,4\n", "2020-01-13 2020-01-14"),
        ("Country,Unit,2019M12,2020M01,Base Year\nPeru,Index,1,2,\n", "2019-12 2020-01"),
        ("As of:,March 4 2024\nTenor,ATM\n1M,9.8\n3M,9.9\n", "2024-03-04 2024-03-04"),
        ("date,2019,2020\n2024-03-04,1,2\n2024-03-05,1,2\n", "2024-03-04 2024-03-05"),
        ("yr,mnth,x\n2019,11,1\n2019,12,2\n", "2019-11 2019-12"),
        ("year,country,x\n2019,Peru,1\n2019,Chile,2\n", "2019 2019"),
    ],
    ids=range(12),
)
def test_dates_that_are_not_in_one_column(saved, text, dates):
    assert sj.read(saved(text))["date"].tolist() == list(map(pd.Timestamp, dates.split()))


def test_a_year_and_a_week_are_refused(saved):
    with pytest.raises(sj.InputError, match="year and week"):
        sj.read(saved("year,week,x\n2019,51,1\n2019,52,2\n2020,1,3\n"))


@pytest.mark.parametrize("periods", ["11 12 1", "Nov Dec Jan", "Q3 Q4 Q1"])
def test_years_that_an_unnamed_column_divides_are_refused(saved, periods):
    path = saved("year,t,x\n2019,{},1\n2019,{},2\n2020,{},3\n".format(*periods.split()))
    with pytest.raises(sj.InputError, match="which 't' seems to divide"):
        sj.read(path)
    assert sj.read(path, date_column="year")["date"].dt.year.tolist() == [2019, 2019, 2020]


def test_two_months_are_enough_to_be_dated_at_their_ends(saved):
    panel = sj.build_panel(saved("date,Brazil reserves\n2020M01,350\n2020M02,351\n")).panel
    assert panel["date"].tolist() == [pd.Timestamp("2020-01-31"), pd.Timestamp("2020-02-29")]


def test_stata_may_split_its_dates_too(tmp_path):
    pd.read_csv(CASES / "year_and_month.csv").to_stata(
        tmp_path / "a.dta", write_index=False, version=118
    )
    assert sj.read(tmp_path / "a.dta").equals(sj.read(CASES / "year_and_month.csv"))


def test_a_grid_takes_its_titles_date_or_the_one_given(saved):
    panel = sj.build_panel(CASES / "vol_grid.csv", date="2020-01-01").panel
    assert panel.shape == (1, 17) and panel["date"][0] == pd.Timestamp(DAYS[0])
    assert panel.loc[0, ["atm_1w_pct", "rr25_1m_pct", "bf10_1y_pct"]].tolist() == [9.1, 1.2, 1.7]
    turned = saved("USDBRL,,\n,1M,3M\nATM,9.8,9.9\n25D RR,1.2,1.3\n")
    assert "--date" in CliRunner().invoke(app, ["panel", str(turned)]).stderr
    printed = CliRunner().invoke(app, ["panel", str(turned), "--date", DAYS[1]]).stdout
    assert pd.read_csv(io.StringIO(printed)).iloc[0].tolist() == [
        DAYS[1],
        "Brazil",
        9.8,
        9.9,
        1.2,
        1.3,
    ]


def test_a_list_of_bonds_is_a_bond_file():
    with pytest.warns(sj.DataWarning, match="price is taken as the clean price"):
        bonds = load_bonds(CASES / "date_in_title.csv", ["Brazil"], end=None, every=None)["Brazil"]
    assert set(bonds["date"]) == {pd.Timestamp(DAYS[0])}
    assert bonds.iloc[1][["bond", "coupon_pct", "clean_price"]].tolist() == ["B 34", 8.25, 113.4]


@pytest.mark.parametrize("seed", range(3))
def test_par_yields_are_bootstrapped_as_swaps_are(saved, seed):
    years, rng = np.array([0.5, 1, 2, 5, 10, 30]), np.random.default_rng(seed)
    par = np.round(np.cumsum(rng.uniform(-0.1, 1.2, 6)), 2) + 0.5
    text = "date,DGS30,DGS10,DGS5,DGS2,DGS1,DGS6MO\n2024-03-04," + ",".join(map(str, par[::-1]))
    zeros = sj.build_panel([OTHER, saved(text)]).panel.filter(like="usd").iloc[0]
    curve = sj.Curve.from_deposits_and_swaps(years[:1], par[:1] / 100, years[1:], par[1:] / 100)
    assert zeros.tolist() == approx(100 * curve.zero_rate(years), abs=1e-6)


@pytest.mark.parametrize("dates", ["2020M01 2020M02", "2020-01-31 2020-02-28"])
def test_a_cpi_is_dated_when_it_is_known_and_a_panel_stays_as_it_is(saved, dates):
    first, second = dates.split()
    panel = sj.build_panel(saved(f"date,Brazil CPI\n{first},100\n{second},101\n")).panel
    assert panel["date"].tolist() == [pd.Timestamp("2020-02-15"), pd.Timestamp("2020-03-15")]
    pd.testing.assert_frame_equal(sj.build_panel(panel).panel, panel)
