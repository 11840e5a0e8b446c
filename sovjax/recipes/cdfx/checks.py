"""Warnings about a finished fit, each with what to try."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from sovjax.data.dated import STALE, iso_dates
from sovjax.data.panel import rows_by_country
from sovjax.errors import ConvergenceWarning
from sovjax.fitting.batch import Tables
from sovjax.fitting.refinement import COARSE_QUADRATURE, QUADRATURE_TOLERANCE
from sovjax.notices import CREDIT_MARKET, OPTION_MARKET, warn

_POOR_FIT = 0.7
_LARGE_ERROR = 10  # deviations of the noise
_CLOSER_FIT = {
    "cds": "its CDS, so do not rely on its default probabilities. Lower the cap on their noise "
    "(--bound cds_error_sd=0.005,0.05), or try cdfx-central-tendency",
    "options": "its options. Check the errors table for a series that does not belong, or fit a "
    "shorter period",
}

Finding = tuple[str, str, dict[str, Any]]  # a code, a message, and what else the notice records


def warn_of_weaknesses(tables: Tables) -> None:
    names = ("diagnostics", "parameters", "fitted", "states")
    rows = {name: rows_by_country(tables[name]) for name in names}
    for country in rows["diagnostics"]:
        diagnostics, parameters, fitted, states = (tables[x].iloc[rows[x][country]] for x in names)
        findings = []
        if "starts_agreed" in diagnostics:
            findings += [*_of_the_search(diagnostics.iloc[0]), *_large_errors(parameters, fitted)]
        for code, message, about in (*findings, *_of_the_quotes(fitted, states["date"])):
            warn(code, f"{message}.", ConvergenceWarning, country=country, **about)


def _of_the_search(search: pd.Series) -> Iterator[Finding]:
    if not search["converged"]:
        message = (
            "the search did not converge, so there are no standard errors. Fix a parameter that "
            "the data say little about (--fix), or try more starts (--starts)"
        )
        yield "not_converged", message, {}
    if search["starts_agreed"] == 1 < search["starts"]:
        message = (
            f"only one of {search['starts']} starts reached the best peak, so a higher one may "
            "exist. Try more (--starts)"
        )
        yield "starts_disagree", message, {}
    for kind, advice in _CLOSER_FIT.items():
        if (share := search[f"explained_{kind}"]) < _POOR_FIT:
            message = f"the fit explains only {share:.0%} of the variation in {advice}"
            market = CREDIT_MARKET if kind == "cds" else OPTION_MARKET
            yield f"{kind}_poorly_explained", message, {"market": market}
    if search["quadrature_error"] > QUADRATURE_TOLERANCE:
        message = (
            f"the filter's prices are off by {search['quadrature_error']:.0%} of the noise with "
            f"{search['nodes']} nodes. Check for a mistyped vol, or narrow "
            "sigma_v and rho (--bound)"
        )
        yield COARSE_QUADRATURE, message, {}


def _large_errors(parameters: pd.DataFrame, fitted: pd.DataFrame) -> Iterator[Finding]:
    noise = parameters.set_index("parameter")["estimate"]["option_error_sd"]
    straddles = fitted[fitted["series"].str.startswith("atm")]
    errors = (straddles["market"] - straddles["model"]).abs()
    if len(dates := iso_dates(straddles["date"][errors / 100 > _LARGE_ERROR * noise])):
        worst = straddles.iloc[int(errors.argmax())]
        message = (
            f"at-the-money vols are missed by over {_LARGE_ERROR} times the noise on "
            f"{len(dates)} of the dates. The worst is {worst['series']} on "
            f"{worst['date']:%Y-%m-%d}: {worst['market']:.1f} quoted, {worst['model']:.1f} "
            "modelled. Check the quote; if it is right, do not rely on that date's states"
        )
        yield "vols_missed", message, {"market": OPTION_MARKET, "dates": dates}


def _of_the_quotes(fitted: pd.DataFrame, dates: pd.Series) -> Iterator[Finding]:
    cds_dates = fitted["date"][fitted["series"].str.startswith("cds")]
    if cds_dates.empty:
        message = (
            "with no CDS, any jump in the currency counts as a default. Do not take the default "
            "probabilities for the market's"
        )
        yield "no_cds", message, {"market": CREDIT_MARKET}
    elif dates.max() - cds_dates.max() > STALE:
        message = (
            f"the last CDS quote is of {cds_dates.max():%Y-%m-%d}, so later default probabilities "
            "rest on the currency market alone. Add CDS quotes, or end there (--to)"
        )
        later = iso_dates(dates[dates > cds_dates.max()])
        yield "cds_ends_early", message, {"market": CREDIT_MARKET, "dates": later}
    if len(unpriced := fitted[fitted["model"].isna()]):
        message = (
            f"the model has no value for {len(unpriced)} quotes, the first "
            f"{unpriced['series'].iloc[0]} on {unpriced['date'].iloc[0]:%Y-%m-%d}. They are "
            "empty in the fitted table. Check that date's quotes"
        )
        yield "quotes_unpriced", message, {"dates": iso_dates(unpriced["date"])}
