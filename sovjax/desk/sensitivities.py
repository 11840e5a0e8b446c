"""The derivatives of a marked book: in each quote, and in the model with its shifts held."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sovjax.desk.batching import Case, map_cases
from sovjax.desk.book import Book, at_bond_prices, book_values, values_after_default
from sovjax.desk.marking import mark_shifts, marked_pricers
from sovjax.desk.marks import BENCHMARK_TENOR, Marks
from sovjax.desk.snapshot import Market, has_currency
from sovjax.fitting.spec import ModelSpec
from sovjax.market.cds import quoted_spread
from sovjax.models.domains import replaced
from sovjax.numerics.arrays import stack
from sovjax.runner.programs import Effort

# Gauss-Hermite quadrature over the currency's jump on default.
_JUMP_NODES, _HERMITE_WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
JUMP_PROBABILITIES = _HERMITE_WEIGHTS / _HERMITE_WEIGHTS.sum()


class InstantRisks(NamedTuple):
    """The size of each risk over the next instant, in a model of the currency."""

    fx_vol: Any
    factor_vols: Any
    rho: Any  # the correlation of the first factor with the dollar price of the currency
    intensity: Any


class Sensitivities(NamedTuple):
    """A book's derivatives. The fields up to `after_default` are in dollars, by position."""

    value: Any
    by_rate: Any
    by_fx: Any  # in its log. A model in which fx drives default moves with it
    by_vol: Any  # in the model's vol, or else in every implied vol
    by_quote: Any  # positions x the marks' columns, in decimals
    by_factor: Any  # positions x the factors of a model of the currency
    after_default: Any  # positions x the currency's jumps
    bond_shifts: Any  # None unless a bond has a price
    is_repriced: Any  # by credit quote
    spreads: Any  # by credit quote
    benchmark_beta: Any  # how far the five-year CDS moves with an index. It is 1 for marks to CDS
    dynamics: InstantRisks | None


def sensitivities_of(
    spec: ModelSpec, by_country: Sequence[Sequence[Case]], effort: Effort = Effort.QUICK
) -> list[Sensitivities]:
    """Return each country's sensitivities, with its cases on a first axis.

    A case is a model, its `Marks`, the `Market` and the `Book`. Each takes one forward-mode pass
    through the marking.
    """
    return list(map(stack, map_cases(partial(_sensitivities, spec), by_country, effort)))


def log_jumps_of(model: Any) -> Array:
    """Return the jumps in log fx on default that have the `JUMP_PROBABILITIES`."""
    if not has_currency(model):
        return jnp.zeros(len(_JUMP_NODES))
    return model.jump_mean + model.jump_variance**0.5 * jnp.asarray(_JUMP_NODES)


def _sensitivities(
    spec: ModelSpec, model: Any, marks: Marks, market: Market, book: Book
) -> Sensitivities:
    factors = model._factors if has_currency(model) else ()
    quote_count = len(marks.columns)
    is_index = marks.instruments.contracts is None

    def bumped_values(bumps: Array) -> tuple[Any, Any]:
        (rate, fx, vol), quote_bumps, factor_bumps = jnp.split(bumps, [3, 3 + quote_count])
        bumped_market = market.shocked(fx, rate)
        shifts = mark_shifts(marks, quote_bumps, model, bumped_market.usd)
        if factors:
            pairs = zip(factors, factor_bumps, strict=True)
            bumped = replaced(model, **{name: getattr(model, name) + bump for name, bump in pairs})
        else:
            bumped = spec.shock(model, fx, 0.0, vol)
        pricers = marked_pricers(bumped, marks, shifts, vol)
        priced = at_bond_prices(book, pricers.dollar_curve, bumped_market.usd, spec.recovery_of)
        value, _ = book_values(pricers, bumped_market, priced, spec.recovery_of)
        if is_index:
            benchmark = quoted_spread(
                pricers.dollar_curve, BENCHMARK_TENOR, bumped_market.usd, True
            )
        else:
            benchmark = quote_bumps.sum()
        return (value, benchmark), (value, priced.bond_shifts, shifts)

    no_bumps = jnp.zeros(3 + quote_count + len(factors))
    derivatives, (value, bond_shifts, shifts) = jax.jacfwd(bumped_values, has_aux=True)(no_bumps)
    jacobian, benchmark_gradient = derivatives
    book = book.with_bond_shifts(bond_shifts)
    log_jumps = log_jumps_of(model)
    dynamics = None
    if has_currency(model):
        vols = [getattr(model, f"sigma_{name}") * getattr(model, name) ** 0.5 for name in factors]
        intensity = jnp.maximum(model.intensity(), 0)
        dynamics = InstantRisks(model.v**0.5, jnp.stack(vols), model.rho, intensity)
    pricers = marked_pricers(model, marks, shifts)
    credit = marks.credit_columns if is_index else marks.credit_columns[:1]
    return Sensitivities(
        value=value,
        by_rate=jacobian[:, 0],
        by_fx=jacobian[:, 1],
        by_vol=jacobian[:, 2],
        by_quote=jacobian[:, 3 : 3 + quote_count],
        by_factor=jacobian[:, 3 + quote_count :],
        after_default=values_after_default(pricers, market, book, log_jumps, spec.recovery_of).T,
        bond_shifts=bond_shifts,
        is_repriced=shifts.is_repriced,
        spreads=shifts.spreads,
        benchmark_beta=sum(benchmark_gradient[3 + marks.columns.index(x)] for x in credit),
        dynamics=dynamics,
    )
