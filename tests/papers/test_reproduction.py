import html

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import sovjax as sj
from sovjax.cli.app import app
from sovjax.papers import varga
from sovjax.papers.mean_quotes import match_mean_quotes
from sovjax.report.reproduction import paper_text
from sovjax.results import reproduction
from tests.helpers import approx


@pytest.fixture(scope="module")
def reproduced():
    return {paper.title.rpartition(": ")[2]: paper for paper in reproduction.reproduce_papers()}


def test_what_follows_from_the_printed_inputs_matches(reproduced):
    chosen = {
        "cdfx": [0, 1, 2, 3, 4],
        "fx-barrier": [0],
        "two-factor": [0, 2],
        "strategic-default": [3, 4],
    }
    exhibits = [reproduced[model].exhibits[n] for model, some in chosen.items() for n in some]
    assert [f.label for exhibit in exhibits for f in exhibit.figures if not f.matches] == []


def test_table_4_prices_table_1():
    mexico, brazil = match_mean_quotes().values()
    # The expected values come from a separate implementation.
    assert [*mexico.state.values()] == approx([0.009, 0.007], abs=1e-3)
    assert [*brazil.state.values()] == approx([0.028, 0.144], abs=1e-3)
    assert [mexico.option_rms, brazil.option_rms] == approx([0.20, 0.18], abs=0.01)
    # Table 3: the model is above the one-year CDS, and below the longer ones.
    for match in (mexico, brazil):
        assert (match.quotes["model"] > match.quotes["market"])[:3].tolist() == [True, False, False]


def test_vargas_premia_against_a_separate_implementation(reproduced):
    premia = [figure.ours for figure in reproduced["reserves"].exhibits[0].figures]
    assert premia == approx([16.27, 12.40, 11.85, 12.48, 5.96], abs=0.005)


def test_the_c_bond_against_a_separate_implementation():
    flows = sj.c_bond().cash_flows(np.array(varga.DATES))
    prices = np.array(varga.C_BOND_PRICES) / 100
    # That one does not state its day count. Actual/365 and 30/360 are under 2 bp apart.
    least = 200 * np.expm1(flows.z_spread(prices, 0.0).value / 2)
    most = 100 * flows.bond_yield(prices).value
    theirs = np.add([10.69, 9.31, 7.24, 5.67], varga.TREASURY_PCT)
    assert np.all((least < theirs + 0.005) & (theirs - 0.005 < most) & (most < least + 0.02))
    at_issue = sj.c_bond().cash_flows("1994-04-15")
    assert at_issue.amounts[:5] == approx(np.array([2, 2.04, 2.0808, 2.122416, 2.435472]) / 100)
    assert at_issue.amounts[-1] == approx(0.05864 * 1.04, rel=1e-4)


def test_the_text_shows_each_difference_and_its_reason(reproduced):
    text = " ".join(paper_text(reproduced["reserves"]).split())
    assert "1995-06 14.49 16.27 +1.78 DIFFERS" in text
    assert "15.86, 11.29, 10.69, 11.51. Of the four printed figures, 4 are under" in text


def test_the_page_has_every_figure_and_replaces_only_its_own(reproduced, tmp_path, monkeypatch):
    monkeypatch.setattr(reproduction, "reproduce_papers", reproduced.values)
    for _ in range(2):
        assert CliRunner().invoke(app, ["reproduce", "--out", str(tmp_path)]).exit_code == 0
    page = (tmp_path / "report.html").read_text("utf-8")
    table = pd.read_csv(tmp_path / "figures.csv")
    assert page.count("<td>DIFFERS") == (~table["matches"]).sum() > 0
    assert page.count("<td>match") == table["matches"].sum()
    opening = html.unescape(page.partition("<section")[0])
    assert all(why in opening for x in reproduced.values() for why in x.differences.values())
    assert all(any(exhibit.plots for exhibit in paper.exhibits) for paper in reproduced.values())
    (tmp_path / "report.html").write_text("mine")
    assert (
        "will not be replaced"
        in CliRunner().invoke(app, ["reproduce", "--out", str(tmp_path)]).stderr
    )
