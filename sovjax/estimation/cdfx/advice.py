"""Warnings about a finished fit, each with what to try."""

from sovjax.data.market_defaults import market_convention
from sovjax.errors import ConvergenceWarning, DataWarning, warn
from sovjax.estimation.cdfx.quotes import Quotes
from sovjax.estimation.dated import STALE
from sovjax.estimation.procedure import Tables
from sovjax.market.deltas import flags_of

QUADRATURE_TOLERANCE = 0.05  # in deviations of the noise: adds 0.25% to its variance
_POOR_FIT = 0.7
_LARGE_MISS = 10  # deviations of the noise
_CLOSER_FIT = {
    "cds": "its CDS, so do not rely on its default probabilities. Lower the cap on their noise "
    "(--bound cds_error_sd=0.005,0.05), or try cdfx-central-tendency",
    "options": "its options. Check the errors table for a series that does not belong, or fit a "
    "shorter period",
}


def warn_of_weaknesses(country: str, tables: Tables) -> None:
    found = _of_the_filter(tables) if "starts_agreed" in tables["diagnostics"] else []
    cds = tables["fitted"]["date"][tables["fitted"]["series"].str.startswith("cds")]
    if len(cds) and tables["states"]["date"].max() - cds.max() > STALE:
        found.append(
            f"the last CDS quote is of {cds.max():%Y-%m-%d}, so later default probabilities rest "
            "on the currency market alone. Add CDS quotes, or end there (--to)"
        )
    if not len(cds):
        found.append(
            "with no CDS, any jump in the currency counts as a default. Do not take the default "
            "probabilities for the market's"
        )
    unpriced = tables["fitted"][tables["fitted"]["model"].isna()]
    if not unpriced.empty:
        found.append(
            f"the model has no value for {len(unpriced)} quotes, the first "
            f"{unpriced['series'].iloc[0]} on {unpriced['date'].iloc[0]:%Y-%m-%d}. They are "
            "empty in the fitted table. Check that date's quotes"
        )
    for message in found:
        warn(f"{country}: {message}.", ConvergenceWarning)


def warn_of_unadjusted_deltas(quotes: Quotes) -> None:
    """Warn if the user's convention drops a premium adjustment that the market makes."""
    usual = market_convention(quotes.country, quotes.rows.index[-1])
    adjusted = all(flags_of(quotes.convention, each.tenor).adjusted for each in quotes.straddles)
    if usual and flags_of(usual).adjusted and not adjusted:
        warn(
            f"{quotes.country}: its options are normally quoted with premium-adjusted deltas, and "
            "--convention reads them as unadjusted. Check the source, or add the rule "
            f"{usual.delta}.",
            DataWarning,
        )


def _of_the_filter(tables: Tables) -> list[str]:
    search = tables["diagnostics"].iloc[0]
    found = []
    if not search["converged"]:
        found.append(
            "the search did not converge, so there are no standard errors. Fix a parameter that "
            "the data say little about (--fix), or try more starts (--starts)"
        )
    if search["starts_agreed"] == 1 < search["starts"]:
        found.append(
            f"only one of {search['starts']} starts reached the best peak, so a higher one may "
            "exist. Try more (--starts)"
        )
    for kind, advice in _CLOSER_FIT.items():
        if (share := search[f"explained_{kind}"]) < _POOR_FIT:
            found.append(f"the fit explains only {share:.0%} of the variation in {advice}")
    if search["quadrature_error"] > QUADRATURE_TOLERANCE:
        found.append(
            f"the filter's prices are off by {search['quadrature_error']:.0%} of the noise even "
            f"with {search['nodes']} nodes. Check for a mistyped vol, or narrow sigma_v and "
            "rho (--bound)"
        )
    return found + _large_misses(tables)


def _large_misses(tables: Tables) -> list[str]:
    noise = tables["parameters"].set_index("parameter")["estimate"]["option_error_sd"]
    straddles = tables["fitted"][tables["fitted"]["series"].str.startswith("atm")]
    misses = (straddles["market"] - straddles["model"]).abs()
    large = straddles[misses / 100 > _LARGE_MISS * noise]
    if large.empty:
        return []
    worst = straddles.iloc[int(misses.argmax())]
    return [
        f"at-the-money vols are missed by over {_LARGE_MISS} times the noise on "
        f"{large['date'].nunique()} of the dates. The worst is {worst['series']} on "
        f"{worst['date']:%Y-%m-%d}: {worst['market']:.1f} quoted, {worst['model']:.1f} modelled. "
        "Check the quote; if it is right, do not rely on that date's states"
    ]
