"""Find the bond prices that no default curve can explain, and say why."""

from typing import Any

import numpy as np
import pandas as pd
from jax import Array

from sovjax.data.dated import warn_on_dates
from sovjax.data.files.words import and_more
from sovjax.fitting.spread_quotes import SpreadQuotes
from sovjax.market.bonds import CashFlows, bond_price
from sovjax.market.curves import Curve
from sovjax.models.hazard_curve import HazardCurve
from sovjax.notices import CREDIT_MARKET

_HIGHEST_YIELD = 15.0  # in percent. A date whose typical price is under it may have yields
_FLAT_HAZARDS = np.geomspace(0.01, 10, 16)


def median_prices(table: pd.DataFrame) -> pd.Series:
    """Return by quote its date's median price. Of two bonds, it is the higher."""
    return table["date"].map(table.groupby("date")["quote"].quantile(0.5, "higher"))


def without_yields(country: str, quotes: SpreadQuotes, options: Any) -> SpreadQuotes:
    """Leave out the dates whose prices look like yields, unless the user's recovery suits them."""
    prices = median_prices(quotes.table)
    recovery = np.inf if options.recovery is None else 100 * options.recovery
    return _without(
        "yields_as_prices",
        country,
        quotes,
        (prices < min(_HIGHEST_YIELD, recovery)).to_numpy(),
        "the prices are so low that they look like yields",
        "Give clean prices, per 100 of face. If they are prices, give a --recovery under them",
    )


def without_riskless(country: str, quotes: SpreadQuotes) -> SpreadQuotes:
    return _without(
        "above_riskless_price",
        country,
        quotes,
        (quotes.table["market"] <= 0).to_numpy(),
        "a price is above that of a riskless bond with the same payments",
        "Check its price, its coupon and its currency, and the dollar rates",
    )


def without_prices_under_recovery(
    country: str, quotes: SpreadQuotes, recovery: np.ndarray
) -> SpreadQuotes:
    """Leave out each price that is lower than any flat hazard gives, at its `recovery`."""
    dirty = (quotes.table["quote"] / 100 + quotes.table["accrued"]).to_numpy()
    is_under = dirty < recovery
    if is_under.any():
        # A long bond with a low coupon can be worth less than its recovery, if default is far off.
        suspects = quotes.take(is_under)
        lowest = suspects.map(_lowest_price, recovery[is_under])
        is_under[is_under] = suspects.table["quote"] / 100 < lowest
    return _without(
        "price_under_recovery",
        country,
        quotes,
        is_under,
        "a price is under what the bond would recover in a default",
        "Check that it is a price and not a yield, or give a lower --recovery",
    )


def _lowest_price(flows: CashFlows, usd: Curve, recovery: Array) -> Array:
    model = HazardCurve(Curve(np.ones(1), _FLAT_HAZARDS[:, None, None]), recovery)
    return bond_price(model, flows, usd, recovery_of="face").min(axis=0)


def _without(
    code: str, country: str, quotes: SpreadQuotes, is_bad: np.ndarray, finding: str, remedy: str
) -> SpreadQuotes:
    bad = quotes.table[is_bad]
    outcome = f"Left out {named_prices(bad)}. {remedy}"
    warn_on_dates(code, country, bad["date"], finding, outcome, market=CREDIT_MARKET)
    return quotes.take(~is_bad)


def named_prices(table: pd.DataFrame) -> str:
    """Name the first few bonds of a table of quotes, each with its last price."""
    last = table.drop_duplicates("series", keep="last")
    names = list(map("{} at {:g}".format, last["series"], last["quote"]))
    return ", ".join(names[:3]) + and_more(len(names) - 3)
