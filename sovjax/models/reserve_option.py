"""Varga (1998): sovereign debt as the lesser of what is owed and the reserves at maturity."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from sovjax.market.credit import INSTANT
from sovjax.market.failed_lanes import mask_failed_gradients
from sovjax.models.domains import check_domains, number, positive
from sovjax.models.reserve_payoff import Expected, Payoff, by_quadrature, by_simulation
from sovjax.numerics.arrays import Numbers, along_new_axis, common_floats
from sovjax.numerics.lanes import broadcast_shape
from sovjax.numerics.module import Printable
from sovjax.numerics.roots import increasing_root
from sovjax.numerics.status import Solution, Status

_WIDEST_LOG_COVER = 25.0
_GRID, _ZOOMS = np.linspace(0, 1, 9), 10  # each zoom narrows the search fourfold


class Simulated(NamedTuple):
    value: Array
    std_error: Array


class Mix(NamedTuple):
    term: Array
    floating_share: Array
    premium: Array


class RateHedge(NamedTuple):
    """The slopes are derivatives in a parallel shift of dollar rates."""

    value_slope: Array
    premium_slope: Array
    ratio: Array  # dollars of Treasury zeros of the same term to sell for each dollar held


class ReserveOption(Printable):
    """The debt falls due all at once, and is paid out of lognormal reserves. Fields broadcast.

    `debt` is its riskless present value, in the unit of `reserves`. Dollar forward rates have the
    absolute vol `rate_vol`. Reserves load on their shock by `rate_loading`, and on a shock of
    their own by `domestic_vol`. Every vol is for a year.
    """

    reserves: Numbers = number(0)
    debt: Numbers = positive()
    floating_share: Numbers = number(0, 1)
    rate_vol: Numbers = number(0)
    rate_loading: Numbers = number()
    domestic_vol: Numbers = number(0)

    def __check_init__(self) -> None:
        check_domains(self)

    @property
    def _defaults_only_at_maturity(self) -> bool:
        return True

    @jax.jit
    def value(self, t: ArrayLike) -> Array:
        """Return the value of debt due in `t` years, in its unit (equations 11, 14 and 17)."""
        model, t = common_floats(self, t)
        return model.debt * model._expected(t).paid

    @jax.jit
    def spread(self, t: ArrayLike) -> Array:
        """Return the risk premium -ln(value / debt) / t, in decimals, for `t` in years.

        The premium is infinite with no reserves.
        """
        model, years = common_floats(self, t)
        paid, shortfall, _ = model._expected(years)
        safe = paid > 0.5
        log_paid = jnp.where(
            safe,
            jnp.log1p(-jnp.where(safe, jnp.maximum(shortfall, 0), 0)),
            jnp.log(jnp.where(model.reserves > 0, paid, 1)),
        )
        return jnp.where(model.reserves == 0, jnp.inf, -log_paid / jnp.maximum(years, INSTANT))

    @jax.jit
    def default_probability(self, t: ArrayLike) -> Array:
        """Return the risk-neutral probability that debt due in `t` years is not paid in full."""
        model, t = common_floats(self, t)
        return jnp.where(model.reserves == 0, 1, jnp.minimum(model._expected(t).default, 1))

    @jax.jit
    def survival(self, t: ArrayLike) -> Array:
        """Return 1 - `default_probability`, which can rise with `t` as nothing is due earlier."""
        return 1 - self.default_probability(t)

    @partial(jax.jit, static_argnames="paths")
    def simulate_value(self, t: ArrayLike, key: Array, *, paths: int = 100_000) -> Simulated:
        """Return `value(t)` and its standard error by Monte Carlo, from a `jax.random.key`."""
        model, t = common_floats(self, t)
        mean, error = by_simulation(model._payoff(t), key, paths)
        return Simulated(model.debt * mean, model.debt * error)

    @jax.jit
    def best_mix(
        self,
        terms: tuple[ArrayLike, ArrayLike] = (1.0, 30.0),
        floating: tuple[ArrayLike, ArrayLike] = (0.0, 1.0),
    ) -> Mix:
        """Return the term and floating share that have the lowest premium, and that premium.

        `terms`, in years, and `floating`, a share of the debt, each give (least, most).
        """
        model, *ends = common_floats(self, *terms, *floating)
        shape = broadcast_shape([*jax.tree.leaves(model), *ends])
        # (least, most) x (term, share), and below a grid of terms x shares ahead of that.
        box = jnp.stack([jnp.broadcast_to(ends[n], shape) for n in (0, 2, 1, 3)])
        box = box.reshape(2, 2, *shape)
        grid = along_new_axis(_GRID.astype(box.dtype), len(shape) + 1)
        frozen = lax.stop_gradient(model)

        def zoom(within: Array, _: None) -> tuple[Array, Array]:
            points = within[0] + grid * (within[1] - within[0])
            term, share = (box[0] + points * lax.stop_gradient(box[1] - box[0])).swapaxes(0, 1)
            premia = replace(frozen, floating_share=share).spread(term[:, None])
            lowest = jnp.stack([premia.min(axis=1).argmin(0), premia.min(axis=0).argmin(0)])
            best = jnp.take_along_axis(points, lowest[None], axis=0)[0]
            step = points[1] - points[0]
            return jnp.clip(jnp.stack([best - step, best + step]), 0, 1), best

        whole = jnp.stack([jnp.zeros_like(box[0]), jnp.ones_like(box[0])])
        place = lax.stop_gradient(lax.scan(zoom, whole, length=_ZOOMS)[1][-1])
        term, share = box[0] * (1 - place) + box[1] * place
        return Mix(term, share, replace(model, floating_share=share).spread(term))

    @jax.jit
    def reserves_for(self, premium: ArrayLike, t: ArrayLike) -> Solution:
        """Return the reserves at which `spread(t)` is `premium`, in decimals, and a status."""
        solver = partial(ReserveOption._reserves_where, falling=ReserveOption.spread)
        return mask_failed_gradients(solver, *common_floats(self, premium, t))

    @jax.jit
    def break_even_reserves(self, cost: ArrayLike, t: ArrayLike) -> Solution:
        """Return the reserves beyond which one more dollar saves less than it costs, and a status.

        `cost` is in decimals a year. The saving is the fall in the premium on debt due in `t`
        years, times the debt.
        """

        def saving(other: ReserveOption, t: Array) -> Array:
            def premium(reserves: Array) -> Array:
                return replace(other, reserves=reserves).spread(t)

            return -jax.jvp(premium, (other.reserves,), (other.debt + 0 * other.reserves,))[1]

        solver = partial(ReserveOption._reserves_where, falling=saving)
        return mask_failed_gradients(solver, *common_floats(self, cost, t))

    @partial(jax.jit, static_argnames="reserves_move")
    def rate_hedge(self, t: ArrayLike, *, reserves_move: bool = False) -> RateHedge:
        """Return how debt due in `t` years responds to dollar rates (section III).

        The result has the derivatives of the value and of the premium, and the hedge ratio. The
        fixed payment is held still. Reserves are too, unless `reserves_move` by as much as they do
        with a surprise in rates.
        """
        model, years = common_floats(self, t)
        moving = reserves_move & (model.rate_vol > 0)
        response = jnp.where(moving, model.rate_loading / jnp.where(moving, model.rate_vol, 1), 0)

        def shifted(shift: Array) -> tuple[Array, Array]:
            debt = model.floating_share + (1 - model.floating_share) * jnp.exp(-shift * years)
            other = replace(
                model,
                reserves=model.reserves * jnp.exp(response * shift),
                debt=model.debt * debt,
                floating_share=model.floating_share / debt,
            )
            return other.value(years), other.spread(years)

        zero = jnp.zeros((), years.dtype)
        (value, _), (value_slope, premium_slope) = jax.jvp(shifted, (zero,), (zero + 1,))
        exposure = jnp.where(value > 0, value, 1) * jnp.maximum(years, INSTANT)
        return RateHedge(value_slope, premium_slope, -value_slope / exposure)

    def _payoff(self, t: Array) -> Payoff:
        years = jnp.maximum(t, INSTANT)
        root = jnp.sqrt(years)
        return Payoff(
            self.reserves / self.debt,
            self.floating_share,
            self.rate_vol * years * root / 3**0.5,
            self.rate_loading * root,
            self.domestic_vol * root,
        )

    def _expected(self, t: Array) -> Expected:
        return by_quadrature(self._payoff(t))

    def _reserves_where(
        self, target: Array, t: Array, falling: Callable[["ReserveOption", Array], Array]
    ) -> Solution:
        valid = (target > 0) & (t > 0) & jnp.isfinite(target + t)
        target = jnp.where(valid, target, 0.01)
        start = jnp.zeros(broadcast_shape([*jax.tree.leaves(self), target, t]), t.dtype)

        def gap(log_cover: Array) -> Array:
            level = falling(replace(self, reserves=self.debt * jnp.exp(log_cover)), t)
            return jnp.log(target / jnp.maximum(level, 0))

        log_cover, converged = increasing_root(gap, start, -_WIDEST_LOG_COVER, _WIDEST_LOG_COVER)
        status = jnp.where(converged, Status.OK, Status.NOT_CONVERGED)
        status = jnp.where(valid, status, Status.INVALID_INPUT)
        reserves = self.debt * jnp.exp(log_cover)
        return Solution(jnp.where(status == Status.OK, reserves, jnp.nan), status)
