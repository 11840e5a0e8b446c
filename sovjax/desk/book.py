"""One country's positions as arrays, and their dollar values before and after a default."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax

from sovjax.data.cells import refuse_first
from sovjax.data.files.words import and_more
from sovjax.data.positions import OPTIONS
from sovjax.data.terms import cash_flows
from sovjax.desk.bond_shifts import BondShifts, recovered, shifted_prices, shifts_to_prices
from sovjax.desk.snapshot import Market, Snapshot, has_currency
from sovjax.errors import InputError
from sovjax.market.black import black_implied_vol
from sovjax.market.bonds import bond_price
from sovjax.market.cds import cds_spread
from sovjax.market.cds_dates import standard_maturity
from sovjax.market.credit import check_pricing
from sovjax.market.curves import Curve
from sovjax.market.standard_cds import StandardCDS, shared_legs, with_spare_periods
from sovjax.models.tabulated import Tabulated
from sovjax.notices import warn
from sovjax.numerics.arrays import known_or

CREDIT = ("cds", "local_cds", "bond")
_PERIODS = {"d": "days", "w": "weeks", "m": "months", "y": "years"}
_NOTABLY_LOWER = 0.95  # times the fit's recovery
_SMALL_BOOK = 64  # positions. Larger books share a shape only with those of under twice their size


class PositionGroup(NamedTuple):
    """The positions of one kind. Calls and puts are together, as the kind "option"."""

    rows: Any  # their places in the book
    years: Any
    strikes: Any  # for a CDS, its coupon in decimals
    terms: Any  # a `StandardCDS`, `CashFlows`, or whether each option is a call
    prices: Any = None  # if any bond has a clean price: each one's per unit of face, or NaN
    shifts: Any = None  # the `BondShifts` that give those prices on a marked curve, once known


class Book(NamedTuple):
    notionals: Any
    groups: dict[str, PositionGroup]

    @property
    def has_bond_prices(self) -> bool:
        return "bond" in self.groups and self.groups["bond"].prices is not None

    @property
    def bond_shifts(self) -> BondShifts | None:
        return self.groups["bond"].shifts if "bond" in self.groups else None

    def with_bond_shifts(self, shifts: BondShifts | None) -> "Book":
        if not self.has_bond_prices:
            return self
        return self._replace(
            groups=self.groups | {"bond": self.groups["bond"]._replace(shifts=shifts)}
        )


class BookPricers(NamedTuple):
    """What prices each kind of position."""

    dollar_curve: Any  # a default curve
    local_curve: Callable[[], Any]  # makes that in local currency, which few models have
    option: Callable[[Array, Array, Array], tuple[Array, Array]]  # gives its premium and its vol


def expiry(date: pd.Timestamp, tenor: str) -> pd.Timestamp:
    return date + pd.DateOffset(**{_PERIODS[tenor[-1]]: int(tenor[:-1])})  # type: ignore[arg-type]


def with_maturities(positions: pd.DataFrame, date: pd.Timestamp) -> pd.DataFrame:
    """Return the positions with each tenor as a date, which for a CDS is the standard one."""

    @cache
    def end_of(tenor: str, is_cds: bool) -> pd.Timestamp:
        if is_cds:
            return pd.Timestamp(standard_maturity(date, tenor).item())
        return expiry(date, tenor)

    latest = expiry(date, "100y")
    maturities = []
    for place, kind, tenor, maturity in positions[["kind", "tenor", "maturity"]].itertuples():
        try:
            if tenor:
                maturity = end_of(tenor, kind.endswith("cds"))
            if not date < maturity <= latest:
                raise InputError(
                    f"it matures on {maturity:%Y-%m-%d}, and the date is {date:%Y-%m-%d}. "
                    "Remove or correct it."
                )
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        maturities.append(maturity)
    return positions.assign(maturity=maturities)


def position_labels(snapshot: Snapshot, positions: pd.DataFrame) -> pd.DataFrame:
    """Return the columns that say which position a row is about."""
    table = positions.assign(date=snapshot.date, country=snapshot.country)
    return table[["date", "country", "name", "kind", "maturity", "notional"]].reset_index(drop=True)


def build_book(positions: pd.DataFrame, snapshot: Snapshot, market: Market) -> Book:
    """Return the positions as arrays, or raise `InputError` for one that cannot be priced."""
    check_priceable(positions["kind"], snapshot, market)
    positions = positions.assign(date=snapshot.date).reset_index(drop=True)
    prices = quoted_bonds(snapshot, positions)["clean_price"].to_numpy(float) / 100
    groups = {}
    for kind, rows in positions.groupby(positions["kind"].replace(list(OPTIONS), "option")):
        terms: Any = (rows["kind"] == "call").to_numpy()
        strikes = rows["strike"].to_numpy()
        if kind == "bond":
            terms = cash_flows(rows)
        elif kind in CREDIT:
            terms = with_spare_periods(StandardCDS(snapshot.date, rows["maturity"].to_numpy()))
            strikes = rows["coupon_bp"].to_numpy() / 1e4
        years = (rows["maturity"] - snapshot.date).dt.days.to_numpy().clip(0) / 365
        groups[str(kind)] = PositionGroup(rows.index.to_numpy(), years, strikes, terms)
    if not np.isnan(prices).all():
        groups["bond"] = groups["bond"]._replace(prices=prices[groups["bond"].rows])
    return Book(positions["notional"].to_numpy(), groups)


def quoted_bonds(snapshot: Snapshot, positions: pd.DataFrame) -> pd.DataFrame:
    """Return by position the fitted `bond` of its coupon and maturity, and a `clean_price`, or NaN.

    The price is the position's own, or else that bond's.
    """
    terms = ["coupon_pct", "maturity"]
    columns = ["bond", "clean_price"]
    positions = positions.reset_index(drop=True)
    own = positions.reindex(columns=columns)
    if snapshot.bonds is None:
        return own
    quotes = snapshot.bonds.dropna(subset="clean_price")
    if snapshot.has_bond_curve:  # the fit has left out any price that no curve gives
        fitted = snapshot.tables["fitted"]
        is_used = quotes["bond"].isin(fitted["series"][fitted["date"] == snapshot.date])
        years = (quotes["maturity"] - snapshot.date).dt.days / 365
        quotes = quotes[is_used | (years < snapshot.options.shortest_bond)]
    quotes = quotes.drop_duplicates(terms).assign(kind="bond")
    matched = positions[["kind", *terms]].astype(quotes[terms].dtypes).merge(quotes, "left")
    return matched[columns].assign(clean_price=own["clean_price"].fillna(matched["clean_price"]))


def at_bond_prices(book: Book, curve: Any, usd: Curve, recovery_of: str) -> Book:
    """Return the book with the shifts that mark its bonds to their prices on a `MarkedCurve`.

    The shifts are held: they have no derivative, and any that the book has already stay.
    """
    if not book.has_bond_prices:
        return book
    bonds = book.groups["bond"]
    curve, usd = lax.stop_gradient((curve, usd))
    shifts = shifts_to_prices(curve, bonds.prices, bonds.terms, usd, recovery_of)
    if bonds.shifts is not None:
        shifts = jax.tree.map(known_or, bonds.shifts, shifts)
    return book.with_bond_shifts(shifts)


def warn_of_low_prices(country: str, names: pd.Series, book: Book, shifts: Any) -> None:
    """Name the bonds whose `shifts`, which are by case or of one, lower their recovery."""
    if shifts is None:
        return
    is_lower = np.atleast_2d(shifts.recovery * shifts.scale)[0] < _NOTABLY_LOWER
    if len(rows := np.unique(book.groups["bond"].rows[is_lower])):
        message = (
            f"the price of {', '.join(names.iloc[rows[:5]])}{and_more(len(rows[5:]))} is near the "
            "fit's recovery or under it, so its risks assume a recovery just under that price. "
            "Check the price, or fit with a lower --recovery."
        )
        warn("price_near_recovery", message, country=country)


def with_common_shapes(books: Sequence[Book]) -> list[Book]:
    """Pad books that hold the same kinds to one shape, so that they share a compiled program.

    A kind is padded with copies of its last position. Results have spare places after the book's.
    """
    keys = [
        (*book.groups, book.has_bond_prices, (len(book.notionals) // _SMALL_BOOK).bit_length())
        for book in books
    ]
    shapes = defaultdict(list)
    for key, book in zip(keys, books, strict=True):
        shapes[key].append(jax.tree.map(lambda field: np.array(np.shape(field), int), book))
    largest = {key: jax.tree.map(lambda *x: np.max(x, axis=0), *shapes[key]) for key in shapes}
    return [
        jax.tree.map_with_path(_padded, book, largest[key])
        for key, book in zip(keys, books, strict=True)
    ]


def _padded(path: tuple[Any, ...], field: Any, shape: np.ndarray) -> np.ndarray:
    """Repeat the edges. That adds periods of no length, in which a bond must pay nothing."""
    field = np.asarray(field)
    if path[-1] == jax.tree_util.GetAttrKey("amounts"):
        field = np.pad(field, [(0, 0), (0, shape[1] - field.shape[1])])
    return np.pad(field, [(0, spare) for spare in shape - field.shape], "edge")


def check_priceable(kinds: pd.Series, snapshot: Snapshot, market: Market) -> None:
    check_pricing(snapshot.model, "face")
    needs_currency = ~kinds.isin(["cds", "bond"]).to_numpy()
    if not snapshot.prices_currency:
        why = (
            "This fit prices dollar CDS and bonds only. For the rest, fit a model of credit and "
            "the currency to both options and CDS."
        )
        refuse_first(kinds, needs_currency, why)
    if not market.has_forwards:
        why = "That needs fx, and fwd_<tenor> or local_<tenor>_pct, in the fit's panel."
        refuse_first(kinds, needs_currency, why)


def fair_values(
    recovery_of: str, standard_cds: bool, model: Any, market: Market, book: Book
) -> tuple[Array, Array]:
    """Return `book_values` under the model as it was fitted."""

    def option(k: Array, years: Array, is_call: Array) -> tuple[Array, Array]:
        price = model.solve_option_price(k, years, is_call).value
        return price, black_implied_vol(k, years, price, is_call).value

    def tabulated(curve: Any) -> Tabulated:
        longest = jnp.hstack([group.years for group in book.groups.values()]).max()
        return Tabulated.of(curve, longest)

    dollar_curve = tabulated(model) if has_currency(model) else model
    pricers = BookPricers(dollar_curve, lambda: tabulated(model.in_local_currency()), option)
    return book_values(pricers, market, book, recovery_of, standard_cds)


def book_values(
    pricers: BookPricers, market: Market, book: Book, recovery_of: str, standard_cds: bool = True
) -> tuple[Array, Array]:
    """Return each position's dollar value, with accrued interest, and its quote in decimals.

    The quote is a par spread, a clean price, an implied vol or the forward.
    """
    values = jnp.zeros_like(book.notionals)
    quotes = jnp.zeros_like(book.notionals)
    for kind, group in book.groups.items():
        if kind == "cds":
            value, quote = _cds(pricers.dollar_curve, market.usd, group, standard_cds)
        elif kind == "local_cds":
            value, quote = _cds(pricers.local_curve(), market.local, group, standard_cds)
            value /= market.fx
        elif kind == "bond" and group.shifts is not None:
            value = shifted_prices(
                pricers.dollar_curve, group.shifts, group.terms, market.usd, recovery_of
            )
            quote = value - group.terms.accrued
        elif kind == "bond":
            quote = bond_price(
                pricers.dollar_curve, group.terms, market.usd, recovery_of=recovery_of
            )
            value = quote + group.terms.accrued
        else:
            discount = market.usd.discount(group.years)
            forward = market.forward(group.years)
            k = jnp.log(group.strikes / forward)
            is_option = kind == "option"
            price, quote = (
                pricers.option(k, group.years, group.terms)
                if is_option
                else (-jnp.expm1(k), forward)
            )
            value = discount * price
        values = values.at[group.rows].set(value)
        quotes = quotes.at[group.rows].set(quote)
    return book.notionals * values, quotes


def _cds(model: Any, rates: Any, group: PositionGroup, standard: bool) -> tuple[Array, Array]:
    # The fit took each quote as the model's par spread, so a contract at that coupon is at par.
    _, years, coupons, contracts, *_ = group
    protection, annuity = shared_legs(contracts, model, rates)
    spread = protection / annuity if standard else cds_spread(model, years, rates)
    return (spread - coupons) * annuity - coupons * contracts.accrued, spread


def values_after_default(
    pricers: BookPricers, market: Market, book: Book, log_jumps: Array, recovery_of: str
) -> Array:
    """Return jumps x positions of values, just after a default that adds each jump to log fx."""
    fx = market.fx * jnp.exp(log_jumps)
    recovery = pricers.dollar_curve.recovery
    surviving = book._replace(groups={k: x for k, x in book.groups.items() if k not in CREDIT})

    def surviving_values(spot: Array) -> Array:
        return book_values(pricers, market._replace(fx=spot), surviving, recovery_of)[0]

    values = jax.vmap(surviving_values)(fx)
    for kind in sorted(set(CREDIT) & set(book.groups)):
        rows, _, coupons, terms, *_ = book.groups[kind]
        if kind == "bond":
            shifts = book.bond_shifts or BondShifts()
            value = shifts.scale * recovered(
                shifts.recovery * recovery, terms, market.usd, recovery_of
            )
        else:
            value = 1 - recovery - coupons * terms.accrued
        if kind == "local_cds":
            value = value / fx[:, None]
        values = values.at[:, rows].set(book.notionals[rows] * value)
    return values
