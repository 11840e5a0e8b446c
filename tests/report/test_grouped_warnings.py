import dataclasses

import pytest

from sovjax.notices import Notice
from sovjax.report.notices import grouped
from sovjax.report.page import html_of
from tests.report.saved import copied_for, load, with_tables

COUNTRIES = list("ABCDEFGHI")


@pytest.fixture(scope="module")
def nine():
    return with_tables(load("cdfx"), **copied_for(COUNTRIES, load("cdfx").tables))


def test_a_repeated_warning_is_said_once():
    fit = load("cdfx")
    country = fit._countries[0]
    notices = [
        Notice(country, "wide", f"{country}: {series} is typically {9 - n},548. Check it.", series)
        for n, series in enumerate(["cds_1y_bp", "cds_3y_bp", "cds_5y_bp"])
    ]
    text = f"{country}: there is no rate. Add a column such as usd_5y_pct."
    notices.append(Notice(country, "no_dollar_rate", text))
    fit = dataclasses.replace(
        fit, notices=tuple(notices), panel=fit.panel.assign(cds_1y_bp=1, cds_3y_bp=1)
    )
    summary = " ".join(fit.summary().split())
    assert summary.count("is typically") == 1 and "ends with 2 warnings" in summary
    assert (
        "the 1Y CDS spread is typically 9,548. Check it. Likewise, with other figures, for "
        "the 3Y CDS spread, the 5Y CDS spread."
    ) in summary
    assert "such as usd_5y_pct" in summary
    assert "the 5Y CDS spread is typically 7,548" in html_of(fit)


@pytest.mark.parametrize(
    ("countries", "ending"),
    [
        ("AA", "And 1 more like it."),
        ("ABC", "Likewise for B, C."),
        ("ABCDEFGH", "Likewise for B, C, D, and 4 more."),
        ("ABCDEFGHI", "Likewise for every other country."),
    ],
)
def test_a_warning_names_the_other_countries_that_have_it(nine, countries, ending):
    (group,) = grouped(nine, [Notice(name, "slow", f"{name}: it is slow.") for name in countries])
    assert group.text == f"A: it is slow. {ending}"
    assert len(group.repeats) == len(countries) - 1


def test_warnings_from_an_old_release_are_all_shown(nine):
    messages = {"A": "it is slow.", "B": "it is odd.", "C": "it is slow."}
    notices = [Notice(name, "", f"{name}: {message}") for name, message in messages.items()]
    texts = [group.text for group in grouped(nine, notices)]
    assert texts == ["A: it is slow. Likewise for C.", "B: it is odd."]


def test_each_failed_country_keeps_its_own_reason():
    reasons = {"Y": "Y was not fitted: it has no CDS.", "Z": "Z was not fitted: it has no fx."}
    notices = tuple(Notice(name, "country_failed", text) for name, text in reasons.items())
    fit = dataclasses.replace(load("cdfx"), notices=notices)
    for text in (fit.summary(), html_of(fit).partition("<section")[0]):
        assert all(reason in text for reason in reasons.values())
