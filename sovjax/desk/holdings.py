"""Each country's positions with its snapshot, and the result's warnings that bear on them."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np
import pandas as pd

from sovjax.data.cells import refuse_first
from sovjax.data.columns import CREDIT_KINDS, OPTION_KINDS, columns_of
from sovjax.data.dated import STALE
from sovjax.data.panel import DateLike
from sovjax.data.positions import OPTIONS, load_positions
from sovjax.data.read import Source
from sovjax.desk.book import CREDIT, with_maturities
from sovjax.desk.snapshot import Snapshot
from sovjax.desk.spread_history import STALE_AGE, last_date_of
from sovjax.errors import DataWarning, InputError
from sovjax.fitting.result import Result
from sovjax.notices import CREDIT_MARKET, OPTION_MARKET, Notice, capture_notices, emit, warn

_STANDARD_CURVE = {
    "kind": "cds",
    "maturity": ["1y", "3y", "5y", "7y", "10y"],
    "coupon_bp": 100,
    "notional": 1e6,
}
_COLUMN_KINDS = {CREDIT_MARKET: (*CREDIT_KINDS, "recovery_pct"), OPTION_MARKET: OPTION_KINDS}
# A CDS in local currency rests on the devaluation, which the options help to set.
_POSITION_KINDS = {CREDIT_MARKET: CREDIT, OPTION_MARKET: (*OPTIONS, "local_cds")}


class Holding(NamedTuple):
    """One country's positions, each with its maturity as a date."""

    snapshot: Snapshot
    positions: pd.DataFrame


def holdings_by_country(
    result: Result,
    source: Source | None,
    date: DateLike | None,
    snapshot_of: Callable[[Result, str, DateLike | None], Snapshot],
) -> list[Holding]:
    """Return each country's holding, and repeat the result's warnings that bear on it.

    With no `source`, each country holds a curve of standard CDS.
    """
    in_panel = set(result.panel["country"].unique())  # which a pooled posterior's shared row is not
    countries = [country for country in result._countries if country in in_panel]
    if source is None:
        source = pd.DataFrame({"country": countries}).merge(pd.DataFrame(_STANDARD_CURVE), "cross")
    positions = load_positions(source)
    if "country" not in positions:
        if len(countries) > 1:
            raise InputError(f"The positions need a 'country' column: {', '.join(countries)}.")
        positions["country"] = countries[0]
    matched = positions["country"].str.casefold().map({name.casefold(): name for name in countries})
    if (is_unknown := matched.isna().to_numpy()).any():
        remedy = _why_not_fitted(positions["country"][is_unknown].iloc[0], result, countries)
        refuse_first(positions["country"], is_unknown, remedy)
    holdings = []
    for country, held in positions.groupby(matched.to_numpy(), sort=False):
        snapshot = snapshot_of(result, str(country), date)
        holdings.append(Holding(snapshot, with_maturities(held, snapshot.date)))
    for snapshot, held in holdings:
        kinds = set(held["kind"])
        emit(
            notice._replace(category=DataWarning.__name__)
            for notice in result.notices
            if notice.country == snapshot.country and bears_on(notice, kinds, snapshot.date)
        )
    last = last_date_of(result)
    for snapshot, _ in holdings if date is None else ():
        if last - snapshot.date >= STALE_AGE:
            message = (
                f"its positions are priced on {snapshot.date:%Y-%m-%d}, "
                f"{(last - snapshot.date).days:,} days before the panel's last date."
            )
            warn("stale_country", message, country=snapshot.country)
    return holdings


def by_curve(holdings: Sequence[Holding]) -> tuple[list[Holding], np.ndarray]:
    """Part the bonds from the CDS, where a bond curve has CDS quotes beside it.

    Each is then marked to its own market. Also return where each position now is among them all.
    """
    parts = []
    places: list[np.ndarray] = []
    for snapshot, positions in holdings:
        cds = [column.name for column in columns_of(snapshot.rows.columns, "cds")]
        is_apart = snapshot.has_bond_curve and snapshot.rows[cds].count().any()
        on_bond_curve = is_apart & (positions["kind"] == "bond").to_numpy()
        first = sum(part.size for part in places)
        for is_held, unused in ((on_bond_curve, cds), (~on_bond_curve, [])):
            if is_held.any():
                rows = snapshot.rows.drop(columns=unused)
                parts.append(Holding(snapshot._replace(rows=rows), positions[is_held]))
                places.append(first + np.flatnonzero(is_held))
    return parts, np.argsort(np.concatenate(places))


def _why_not_fitted(country: str, result: Result, fitted: list[str]) -> str:
    for failed, reason in result.failures.items():
        if failed.casefold() == country.casefold():
            return f"It was not fitted: {reason}"
    near = get_close_matches(country, fitted, n=1)
    return f"The fit has {', '.join(fitted)}." + (f" Did you mean '{near[0]}'?" if near else "")


@contextmanager
def each_warning_once() -> Iterator[None]:
    """Give the warnings at the end, as one for all the countries that have the same.

    Pricing finds again some things that the fit has warned of, such as a missing dollar rate.
    """
    notices: list[Notice] = []
    try:
        with capture_notices() as notices:
            yield
    finally:
        by_message: dict[str, dict[str, Notice]] = {}
        for notice in notices:
            message = notice.text.removeprefix(f"{notice.country}: ")
            by_message.setdefault(message, {})[notice.country] = notice
        for message, by_country in by_message.items():
            first, *others = by_country.values()
            text = f"{', '.join(by_country)}: {message}"
            emit([first._replace(country="", text=text) if others else first])


def bears_on(notice: Notice, kinds: Collection[str], date: pd.Timestamp) -> bool:
    """Return whether a notice concerns positions of these `kinds`, priced on this date.

    One that records no market and no dates, as none did before 0.3, concerns every position.
    """
    market = notice.market or _market_of(notice.series)
    if market in _POSITION_KINDS and set(kinds).isdisjoint(_POSITION_KINDS[market]):
        return False
    first = f"{date - STALE:%Y-%m-%d}"
    last = f"{date:%Y-%m-%d}"
    return not notice.dates or any(first <= day <= last for day in notice.dates)


def _market_of(series: str) -> str:
    with suppress(InputError):  # a bond may have any name, even that of a misspelt column
        for market, kinds in _COLUMN_KINDS.items():
            if columns_of([series], *kinds):
                return market
    return ""
