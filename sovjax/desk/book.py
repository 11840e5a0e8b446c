"""One country's positions, and their dollar values before and after a default."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from sovjax.data.cells import refuse_first
from sovjax.data.positions import OPTIONS
from sovjax.data.terms import cash_flows
from sovjax.desk.snapshot import Market, Snapshot
from sovjax.errors import InputError
from sovjax.market.black import black_implied_vol
from sovjax.market.bonds import CashFlows, bond_price
from sovjax.market.cds import cds_spread
from sovjax.market.cds_dates import standard_maturity
from sovjax.market.credit import check_pricing
from sovjax.market.standard_cds import StandardCDS, with_spare_periods
from sovjax.models.currency_credit import CurrencyCreditModel
from sovjax.models.tabulated import Tabulated

CREDIT = ("cds", "local_cds", "bond")
_PERIODS = {"d": "days", "w": "weeks", "m": "months", "y": "years"}


class Group(NamedTuple):
    """Positions of one kind."""

    rows: Any  # their places in the book
    years: Any
    level: Any  # a CDS's coupon, or a strike
    terms: Any  # a `StandardCDS`, `CashFlows`, or whether each option is a call


class Book(NamedTuple):
    notionals: Any
    groups: dict[str, Group]


class Pricers(NamedTuple):
    dollar: Any  # a default curve
    local: Callable[[], Any]  # that in local currency
    option: Callable[[Array, Array, Array], tuple[Array, Array]]  # its premium and its vol


def expiry(date: pd.Timestamp, tenor: str) -> pd.Timestamp:
    return date + pd.DateOffset(**{_PERIODS[tenor[-1]]: int(tenor[:-1])})  # type: ignore[arg-type]


def with_maturities(positions: pd.DataFrame, date: pd.Timestamp) -> pd.DataFrame:
    """With each tenor as a date: for a CDS the standard one."""
    maturities = []
    for place, kind, tenor, maturity in positions[["kind", "tenor", "maturity"]].itertuples():
        try:
            if tenor and kind.endswith("cds"):
                maturity = pd.Timestamp(standard_maturity(date, tenor).item())
            elif tenor:
                maturity = expiry(date, tenor)
            if not date < maturity <= date + pd.DateOffset(years=100):
                raise InputError(
                    f"it matures on {maturity:%Y-%m-%d}, and the date is {date:%Y-%m-%d}. "
                    "Remove or correct it."
                )
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        maturities.append(maturity)
    return positions.assign(maturity=maturities)


def arrange_book(positions: pd.DataFrame, snapshot: Snapshot, market: Market) -> Book:
    """Raises `InputError` for a position that this fit cannot price."""
    check_priceable(positions["kind"], snapshot, market)
    positions = positions.assign(date=snapshot.date).reset_index(drop=True)
    groups = {}
    for kind, own in positions.groupby(positions["kind"].replace(list(OPTIONS), "option")):
        terms: Any = (own["kind"] == "call").to_numpy()
        level = own["strike"].to_numpy()
        if kind == "bond":
            terms = cash_flows(own)
        elif kind in CREDIT:
            terms = with_spare_periods(StandardCDS(snapshot.date, own["maturity"].to_numpy()))
            level = own["coupon_bp"].to_numpy() / 1e4
        years = (own["maturity"] - snapshot.date).dt.days.to_numpy().clip(0) / 365
        groups[str(kind)] = Group(own.index.to_numpy(), years, level, terms)
    return Book(positions["notional"].to_numpy(), groups)


def check_priceable(kind: pd.Series, snapshot: Snapshot, market: Market) -> None:
    check_pricing(snapshot.model, "face")
    in_currency = ~kind.isin(["cds", "bond"]).to_numpy()
    subset = snapshot.settings.get("subset")
    if not isinstance(snapshot.model, CurrencyCreditModel) or subset == "cds":
        why = "This fit prices dollar CDS and bonds only. Fit cdfx to options and CDS for the rest."
        refuse_first(kind, in_currency, why)
    if np.isnan(market.fx) or market.local is None:
        why = "That needs fx, and fwd_<tenor> or local_<tenor>_pct, in the fit's panel."
        refuse_first(kind, in_currency, why)


@partial(jax.jit, static_argnames=("recovery_of", "standard"))
def fair_values(
    model: Any, market: Market, book: Book, recovery_of: str, standard: bool
) -> tuple[Array, Array]:
    """`book_values` under the model as it was fitted."""

    def option(k: Array, years: Array, is_call: Array) -> tuple[Array, Array]:
        price = model.solve_option_price(k, years, is_call).value
        return price, black_implied_vol(k, years, price, is_call).value

    def tabulated(own: Any) -> Tabulated:
        return Tabulated.of(own, jnp.hstack([group.years for group in book.groups.values()]).max())

    dollar = tabulated(model) if isinstance(model, CurrencyCreditModel) else model
    pricers = Pricers(dollar, lambda: tabulated(model.in_local_currency()), option)
    return book_values(pricers, market, book, recovery_of, standard)


def book_values(
    pricers: Pricers, market: Market, book: Book, recovery_of: str, standard: bool = True
) -> tuple[Array, Array]:
    """Each position's value with accrued interest, and its quote: a par spread, a clean price, an
    implied vol or the forward."""
    values = quotes = jnp.zeros_like(book.notionals)
    for kind, (rows, years, level, terms) in book.groups.items():
        if kind == "cds":
            value, quote = _cds(pricers.dollar, market.usd, years, level, terms, standard)
        elif kind == "local_cds":
            value, quote = _cds(pricers.local(), market.local, years, level, terms, standard)
            value /= market.fx
        elif kind == "bond":
            quote = bond_price(pricers.dollar, terms, market.usd, recovery_of=recovery_of)
            value = quote + terms.accrued
        else:
            assert market.local is not None
            discount = market.usd.discount(years)
            quote = market.fx * discount / market.local.discount(years)
            k = jnp.log(level / quote)
            price = -jnp.expm1(k)
            if kind == "option":
                price, quote = pricers.option(k, years, terms)
            value = discount * price
        values, quotes = values.at[rows].set(value), quotes.at[rows].set(quote)
    return book.notionals * values, quotes


def _cds(
    model: Any, curve: Any, years: Array, coupon: Array, terms: StandardCDS, standard: bool
) -> tuple[Array, Array]:
    # The fit took each quote as the model's par spread, so a contract at that coupon is at par.
    protection, annuity = terms.legs(model, curve)
    spread = protection / annuity if standard else cds_spread(model, years, curve)
    return (spread - coupon) * annuity - coupon * terms.accrued, spread


def values_after_default(
    pricers: Pricers, market: Market, book: Book, log_jumps: Array, recovery_of: str
) -> Array:
    """Jumps x positions, just after a default that raises log fx by each of `log_jumps`."""
    fx, recovery = market.fx * jnp.exp(log_jumps), pricers.dollar.recovery
    alive = book._replace(groups={k: group for k, group in book.groups.items() if k not in CREDIT})
    values = jax.vmap(lambda x: book_values(pricers, market._replace(fx=x), alive, recovery_of)[0])(
        fx
    )
    for kind in sorted(set(CREDIT) & set(book.groups)):
        rows, _, coupon, terms = book.groups[kind]
        if kind == "bond":
            value = recovery * (1 if recovery_of == "face" else _riskless(terms, market))
        else:
            value = 1 - recovery - coupon * terms.accrued
        value = value / fx[:, None] if kind == "local_cds" else value
        values = values.at[:, rows].set(book.notionals[rows] * value)
    return values


def _riskless(flows: CashFlows, market: Market) -> Array:
    return jnp.sum(flows.amounts * market.usd.discount(flows.times), axis=-1)
