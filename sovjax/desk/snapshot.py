"""One country's fitted model and market on one date."""

from collections.abc import Mapping, Sequence
from math import ceil
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from sovjax.data.columns import columns_of
from sovjax.data.dated import STALE
from sovjax.data.panel import DateLike, parse_date
from sovjax.errors import InputError
from sovjax.fitting.batch import Tables
from sovjax.fitting.marked_history import pricer_by_date
from sovjax.fitting.rates import discounts, dollar_curves, forward_rates
from sovjax.fitting.result import Result
from sovjax.fitting.spec import ModelSpec
from sovjax.fitting.tables import of_country
from sovjax.market.curves import Curve
from sovjax.models.currency_credit import CurrencyCreditModel
from sovjax.notices import warn

_GRACE = pd.Timedelta(days=7)  # for weekends, holidays and months of unequal length
_MOST_DRAWS = 200  # that price a book


class Market(NamedTuple):
    """The exchange rate, which is NaN if the panel has none, and the two discount curves."""

    fx: Any
    usd: Curve
    local: Curve | None

    def shocked(self, fx: Any, rate: Any) -> "Market":
        """Return the market with fx up by a share, and dollar rates up in parallel."""
        usd = Curve(self.usd.times, self.usd.forwards + rate)
        return Market(self.fx * (1 + fx), usd, self.local)

    def forward(self, years: Any) -> Any:
        assert self.local is not None
        return self.fx * self.usd.discount(years) / self.local.discount(years)

    @property
    def has_forwards(self) -> bool:
        return self.local is not None and bool(np.isfinite(self.fx))


class Snapshot(NamedTuple):
    """What is known of one country on one date."""

    spec: ModelSpec
    options: Any
    country: str
    date: pd.Timestamp
    values: Mapping[str, Any]  # the estimates and the date's states
    model: Any  # the pricing model at those values
    rows: pd.DataFrame  # the panel's, up to the date
    tables: Tables  # the country's part of a fit
    bonds: pd.DataFrame | None = None  # the date's quotes
    draws: Sequence[Any] = ()  # a posterior's pricing models, of which `model` is the first

    @property
    def models(self) -> Sequence[Any]:
        """A posterior's draws, or a fit's one model."""
        return self.draws or [self.model]

    @property
    def prices_currency(self) -> bool:
        """Whether it prices currency options, forwards and CDS in local currency."""
        return has_currency(self.model) and self.options.fits_options

    @property
    def has_bond_curve(self) -> bool:
        """Whether its model is the market's own curve of the date's bonds."""
        return self.spec.reprices_quotes and self.bonds is not None and len(self.bonds) > 0

    def market(self) -> Market:
        """Return the latest rates and exchange rate, with a warning for any that is stale."""
        rates = self._latest_row("usd")
        spot = self._latest_row("fx")
        curves = dollar_curves(self.country, rates if len(rates) else self.rows.tail(1))
        return Market(
            fx=np.asarray(spot["fx"].iloc[0] if len(spot) else np.nan),
            usd=Curve(curves.times, np.asarray(curves.forwards)[0]),
            local=_local_curve(self._latest_row("local", "fwd"), curves),
        )

    def _latest_row(self, *kinds: str) -> pd.DataFrame:
        """Return the last row that has any column of these kinds, if there is one."""
        names = [column.name for column in columns_of(self.rows.columns, *kinds)]
        row = self.rows[self.rows[names].notna().any(axis="columns")].tail(1)
        if len(row) and self.date - (day := row["date"].iloc[0]) > STALE:
            message = (
                f"{' or '.join(kinds)} is taken from {day:%Y-%m-%d}, the last date that has it."
            )
            warn("stale_market", message, country=self.country)
        return row


def has_currency(model: Any) -> bool:
    """Return whether a pricing model describes the currency too, and its fall on default."""
    return isinstance(model, CurrencyCreditModel)


def values_of_fit(fit: Result, country: str | None, date: DateLike | None) -> dict[str, Any]:
    """Return what the pricer takes on the last priced date up to `date`, with its `country`."""
    countries = fit._countries
    if country is None and len(countries) == 1:
        country = countries[0]
    if country not in countries:
        raise InputError(f"country is {country!r}. Choose from: {', '.join(countries)}.")
    tables = of_country({name: fit.tables[name] for name in ("states", "parameters")}, str(country))
    states = fit._spec.priced_states(tables["states"])
    wanted = None if date is None else parse_date(date, "date")
    known = states if wanted is None else states[states["date"] <= wanted]
    if states.empty:
        raise InputError(f"No date was priced for {country}. See the fit's warnings.")
    if known.empty:
        raise InputError(
            f"{country}'s fit starts on {states['date'].iloc[0]:%Y-%m-%d}. Give a later date."
        )
    if wanted is not None:
        # With one priced date, as under one rolling window, the panel gives the spacing.
        spaced = states if len(states) > 1 else _rows(fit, str(country), known["date"].iloc[-1])
        _check_not_long_after(str(country), wanted, spaced["date"])
    estimates = tables["parameters"]
    parameters = dict(zip(estimates["parameter"], estimates["estimate"], strict=True))
    return parameters | dict(known.iloc[-1])


def snapshot_of_fit(fit: Result, country: str | None, date: DateLike | None) -> Snapshot:
    """Return a fit's snapshot on its last priced date up to `date`."""
    values = values_of_fit(fit, country, date)
    country = values["country"]
    return _snapshot(fit, country, values, of_country(fit.tables, country))


def snapshot_of_posterior(posterior: Result, country: str, date: DateLike | None) -> Snapshot:
    """Return a posterior's snapshot on its last date, which is the only one that it prices."""
    pricers = posterior.tables["pricers"]
    draws = pricers[pricers["country"] == country]
    if draws.empty:
        raise InputError(f"No draw was priced for {country}. See the posterior's warnings.")
    snapshot = _snapshot(posterior, country, dict(draws.iloc[0]), {})
    if date is not None:
        wanted = parse_date(date, "date")
        if wanted < snapshot.date:
            raise InputError(
                f"{country}'s posterior prices {snapshot.date:%Y-%m-%d} alone. For an earlier "
                "date, sample up to it (--to)."
            )
        _check_not_long_after(country, wanted, snapshot.rows["date"])
    thinned = draws[:: ceil(len(draws) / _MOST_DRAWS)]
    models = pricer_by_date(snapshot.spec, thinned, snapshot.options)
    return snapshot._replace(
        draws=[jax.tree.map(itemgetter(n), models) for n in range(len(thinned))]
    )


def _snapshot(result: Result, country: str, values: Mapping[str, Any], tables: Tables) -> Snapshot:
    options = result._options
    date = values["date"]
    bonds = result._sources.get("bonds")
    if bonds is not None:
        bonds = bonds[(bonds["country"] == country) & (bonds["date"] == date)]
    model = result._spec.pricer(values, options)
    rows = _rows(result, country, date)
    return Snapshot(result._spec, options, country, date, values, model, rows, tables, bonds)


def _rows(result: Result, country: str, until: pd.Timestamp) -> pd.DataFrame:
    panel = result.panel
    return panel[(panel["country"] == country) & (panel["date"] <= until)]


def _check_not_long_after(country: str, wanted: pd.Timestamp, dates: pd.Series) -> None:
    """Raise if `wanted` is over a week and one usual step beyond the last of these `dates`."""
    last = dates.max()
    steps = dates.drop_duplicates().sort_values().diff().dropna()
    if wanted > last + _GRACE + (steps.median() if len(steps) else pd.Timedelta(0)):
        raise InputError(
            f"{country}'s last date is {last:%Y-%m-%d}, long before {wanted:%Y-%m-%d}. Give an "
            "earlier date or none, or add the later quotes first."
        )


def _local_curve(row: pd.DataFrame, usd: Curve) -> Curve | None:
    """Return the curve from forwards by covered parity, and from local rates at other tenors."""
    quotes = dict(row.iloc[0].dropna()) if len(row) else {}
    zero_rates = {c.tenor: quotes[c.name] * c.scale for c in columns_of(quotes, "local")}
    for forward in columns_of(quotes, "fwd") if "fx" in quotes else ():
        growth = quotes[forward.name] / quotes["fx"] / discounts(usd, forward.tenor).item()
        zero_rates[forward.tenor] = np.log(growth) / forward.tenor
    if not zero_rates:
        return None
    times, rates = np.array(sorted(zero_rates.items())).T
    return Curve(times, forward_rates(times, rates[None])[0])
