"""Which of a result's warnings are repeated for a book."""

import warnings
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import sovjax as sj
from sovjax.desk.holdings import bears_on, holdings_by_country
from sovjax.desk.snapshot import snapshot_of_fit
from sovjax.notices import CREDIT_MARKET, OPTION_MARKET, Notice

RELEASE = Path(__file__).parents[1] / "release" / "ccba3b3"
DATE = pd.Timestamp("2023-12-29")
FIELDS = {
    "anything": {},
    "credit": {"market": CREDIT_MARKET},
    "options": {"market": OPTION_MARKET},
    "a recent spread": {"series": "cds_1y_bp", "dates": ("2023-01-31", "2023-12-19")},
    "a wing": {"series": "rr25_1m_pct"},
    "a bond named like a column": {"series": "cds_5y"},
    "other dates": {"dates": ("2023-12-18", "2023-12-30")},
}
ALWAYS = {"anything", "a bond named like a column"}


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("cds", {"credit", "a recent spread"}),
        ("call", {"options", "a wing"}),
        ("local_cds", {"credit", "a recent spread", "options", "a wing"}),
        ("forward", set()),
    ],
)
def test_a_notice_bears_on_a_book_by_its_market_and_dates(kind, expected):
    text = "Peru: the options and the CDS of 1999-01-01 are odd."
    notices = {name: Notice("Peru", "odd", text, **fields) for name, fields in FIELDS.items()}
    chosen = {name for name, notice in notices.items() if bears_on(notice, [kind], DATE)}
    assert chosen == ALWAYS | expected


def test_only_the_countrys_own_notices_are_repeated():
    fit = sj.load(RELEASE / "hazard-curve.json")
    country = fit.diagnostics["country"].iloc[0]
    notices = (
        Notice(country, "not_converged", "It is repeated.", category="ConvergenceWarning"),
        Notice(country, "", "So is one from an earlier release."),
        Notice(country, "vols_missed", "The book has no option.", market=OPTION_MARKET),
        Notice("Elsewhere", "not_converged", "It is another country's."),
    )
    with warnings.catch_warnings(record=True, action="always") as caught:
        holdings_by_country(replace(fit, notices=notices), None, None, snapshot_of_fit)
    assert [str(warning.message) for warning in caught] == [x.text for x in notices[:2]]
    assert {warning.category for warning in caught} == {sj.DataWarning}
