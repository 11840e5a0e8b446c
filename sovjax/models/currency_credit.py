"""What Carr & Wu's two models share: a currency with stochastic variance that jumps on default."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from sovjax.errors import InputError
from sovjax.market.cds import cds_spread
from sovjax.market.curves import Curve, as_curve
from sovjax.market.failed_lanes import mask_failed_gradients
from sovjax.models.affine import AffineModel, Exponent
from sovjax.models.domains import check_domains, replaced
from sovjax.models.paths import Dynamics, Paths, simulate_paths
from sovjax.models.tail import batch_like_recovery, tail_intensity, up_to_horizon
from sovjax.numerics.arrays import Numbers, as_complex, common_floats
from sovjax.numerics.roots import increasing_root
from sovjax.numerics.status import Solution, Status

_WIDEST_JUMP = 12.0  # in logs


class CurrencyCreditModel(AffineModel):
    """Each of `_factors` is a square-root process. A subclass says what drives z."""

    _factors: ClassVar[tuple[str, ...]]
    v: eqx.AbstractVar[Numbers]
    z: eqx.AbstractVar[Numbers]
    kappa_v: eqx.AbstractVar[Numbers]
    theta_v: eqx.AbstractVar[Numbers]
    sigma_v: eqx.AbstractVar[Numbers]
    beta: eqx.AbstractVar[Numbers]
    rho: eqx.AbstractVar[Numbers]
    jump_mean: eqx.AbstractVar[Numbers]
    jump_variance: eqx.AbstractVar[Numbers]
    recovery: eqx.AbstractVar[Numbers]
    horizon: eqx.AbstractVar[Numbers]
    tail_step: eqx.AbstractVar[Numbers]

    def __post_init__(self) -> None:
        batch_like_recovery(self)

    def __check_init__(self) -> None:
        check_domains(self)

    @abstractmethod
    def _exponent(self, source_v: Array, decay_v: Array, source_z: Array, t: Array) -> Exponent:
        """Return the solution of the Riccati equations that have these terms."""

    def intensity(self) -> Array:
        """Return today's default intensity, in decimals a year (equation 6)."""
        return self.beta * self.v + self.z

    def devaluation_on_default(self) -> Array:
        """Return the share of its dollar value that the currency is expected to lose on default."""
        return -jnp.expm1(self.jump_variance / 2 - self.jump_mean)

    def in_local_currency(self) -> Self:
        """Return the same economy under the local-currency measure, with the currencies swapped.

        The currency loses value on default, so default has less weight under that measure.
        """
        fx_recovery = 1 - self.devaluation_on_default()
        powers = {"beta": 1.0, "tail_step": 1.0}
        for x in self._factors[1:]:
            powers |= {x: 1.0, f"theta_{x}": 1.0, f"sigma_{x}": 0.5}
        return replaced(
            self,
            **{
                n: getattr(self, n) * fx_recovery**power
                for n, power in powers.items()
                if n in vars(self)
            },
            kappa_v=self.kappa_v - self.rho * self.sigma_v,
            rho=-self.rho,
            jump_mean=self.jump_variance - self.jump_mean,
        )

    @jax.jit
    def local_cds_spread(self, t: ArrayLike, local_rate: ArrayLike | Curve) -> Array:
        """Return the par spread, in decimals, of a `t`-year CDS in local currency.

        Both the notional and the premium are local. `local_rate` is a zero rate or a `Curve`.
        """
        return cds_spread(self.in_local_currency(), t, local_rate)

    @jax.jit
    def quanto_basis(
        self, t: ArrayLike, rate: ArrayLike | Curve, local_rate: ArrayLike | Curve
    ) -> Array:
        """Return the `t`-year dollar CDS spread less the local-currency one, in decimals.

        `rate` is the dollar zero rate or `Curve`, and `local_rate` is the local one.
        """
        return cds_spread(self, t, rate) - self.local_cds_spread(t, local_rate)

    @jax.jit
    def implied_devaluation(
        self, local_spread: ArrayLike, t: ArrayLike, local_rate: ArrayLike | Curve
    ) -> Solution:
        """Return the `devaluation_on_default` that a local CDS quote implies, and a status.

        At that value, `local_cds_spread(t, local_rate)` is `local_spread`, which is in decimals.
        """
        given = common_floats(self, local_spread, t, as_curve(local_rate))
        return mask_failed_gradients(CurrencyCreditModel._implied_devaluation, *given)

    def _implied_devaluation(self, quoted: Array, t: Array, curve: Curve) -> Solution:
        valid = (quoted > 0) & jnp.isfinite(quoted)

        def gap(log_fx_recovery: Array) -> Array:
            moved = replaced(self, jump_mean=self.jump_variance / 2 - log_fx_recovery)
            return jnp.log(moved.local_cds_spread(t, curve) / jnp.where(valid, quoted, 0.01))

        start = jnp.zeros(jax.eval_shape(gap, self.jump_mean).shape, t.dtype)
        log_fx_recovery, converged = increasing_root(gap, start, -_WIDEST_JUMP, _WIDEST_JUMP)
        status = jnp.where(converged, Status.OK, Status.NOT_CONVERGED)
        status = jnp.where(valid, status, Status.INVALID_INPUT)
        return Solution(
            jnp.where(status == Status.OK, -jnp.expm1(log_fx_recovery), jnp.nan), status
        )

    @partial(jax.jit, static_argnames=("paths", "steps", "measure"))
    def simulate(
        self,
        t: ArrayLike,
        key: Array,
        *,
        paths: int = 10_000,
        steps: int = 100,
        measure: str = "dollar",
        kappa_physical: Sequence[ArrayLike] = (),
    ) -> Paths:
        """Return paths over `t` years from a `jax.random.key`, with shape (steps + 1, paths).

        Each field of the model must be one number. `measure` is "dollar" or "local", the two
        risk-neutral ones, or "physical", which needs `kappa_physical`: the real-world mean
        reversion of each factor.
        """
        wanted = {"dollar": 0, "local": 0, "physical": len(self._factors)}
        if measure not in wanted:
            raise InputError(f"measure is {measure!r}. Choose from: {', '.join(wanted)}.")
        if len(kappa_physical) != wanted[measure]:
            raise InputError(
                f"Give kappa_physical, a number for each of {', '.join(self._factors)}, with "
                "measure='physical' and only then."
            )
        model, t, kappas = common_floats(self, t, tuple(kappa_physical))
        if any(leaf.ndim for leaf in jax.tree.leaves((model, t))) or min(paths, steps) < 1:
            raise InputError("simulate takes one model and horizon, and 1 or more paths and steps.")
        under_measure = replaced(
            model, **{f"kappa_{x}": k for x, k in zip(model._factors, kappas, strict=False)}
        )
        if measure != "local":
            return simulate_paths(
                under_measure._dynamics(tail_intensity(model)), t, key, paths, steps
            )
        local = model.in_local_currency()
        local_paths = simulate_paths(local._dynamics(tail_intensity(local)), t, key, paths, steps)
        # Back to the quoted exchange rate, and to the factors as the dollar model defines them.
        fx_recovery = 1 - model.devaluation_on_default()
        v, *credit = local_paths.factors
        return local_paths._replace(
            fx_over_forward=1 / local_paths.fx_over_forward,
            factors=(v, *(x / fx_recovery for x in credit)),
        )

    def _dynamics(self, tail: Array) -> Dynamics:
        kappa, theta, sigma = (
            jnp.stack([getattr(self, f"{name}_{x}", 0 * self.v) for x in self._factors])
            for name in ("kappa", "theta", "sigma")
        )
        links = self.beta, self.rho, self.jump_mean, self.jump_variance
        return Dynamics(jnp.stack(self._state), kappa, theta, sigma, *links, self.horizon, tail)

    @property
    def _state(self) -> tuple[Array, ...]:
        return tuple(getattr(self, x) for x in self._factors)

    def _return_exponent(self, u: Array, t: Array) -> Exponent:
        return self._exponent(*self._return_terms(u), t)

    def _return_terms(self, u: Array) -> tuple[Array, Array, Array]:
        """Return the terms of equations 10 to 12."""
        mean, variance, beta, leverage = map(
            as_complex, (self.jump_mean, self.jump_variance, self.beta, self.sigma_v * self.rho)
        )
        iu = 1j * u
        jump = iu * jnp.expm1(variance / 2 - mean) - jnp.expm1(-iu * mean - variance * u * u / 2)
        return beta * jump + (iu + u * u) / 2, as_complex(self.kappa_v) - iu * leverage, jump

    def _survival_exponent(self, t: Array) -> Exponent:
        """Solve equations 17 and 18, up to any horizon."""
        held = up_to_horizon(self, t)
        within = self._exponent(self.beta, self.kappa_v, jnp.ones_like(t), held)
        scale = 1 + (t - held) / jnp.where(held > 0, held, 1)
        constant, loadings = jax.tree.map(lambda term: scale * term.real, within)
        return Exponent(constant + (t - held) * self.tail_step, loadings)

    def _or_the_tail(self, long_run: Array, *physical: ArrayLike | None) -> Array:
        """The risk-neutral long run is the tail's, if there is one."""
        if any(kappa is not None for kappa in physical):
            return long_run
        return jnp.where(self.horizon > 0, tail_intensity(self), long_run)


def contour_and_survival(
    model: CurrencyCreditModel, u: Array, t: Array, times: Array
) -> tuple[Array, Array]:
    """Return minus the logs of phi(u - i/2) at `t` and of the survival at `times`, for one model.

    Each has its constant and loadings on a first axis. Solved together, they compile once.
    """
    options = *model._return_terms(as_complex(u) - 0.5j), jnp.broadcast_to(t, u.shape)
    survival = model.beta, model.kappa_v, 1.0, times
    terms = (
        jnp.append(
            as_complex(a), jnp.broadcast_to(as_complex(b).astype(options[0].dtype), times.shape)
        )
        for a, b in zip(options, survival, strict=True)
    )
    constant, loadings = model._exponent(*terms)
    both = jnp.stack([constant, *loadings])
    return both[:, : u.size].reshape(-1, *u.shape), both[:, u.size :].real


def long_run_mean(today: Array, theta: Array, kappa: ArrayLike) -> Array:
    """Return where the mean of a square-root process ends: infinite if it does not revert."""
    today, theta, speed = common_floats(today, theta, kappa)
    push = theta - speed * today
    runaway = jnp.where(push == 0, today, jnp.where(push > 0, jnp.inf, -jnp.inf))
    return jnp.where(speed > 0, theta / jnp.where(speed > 0, speed, 1), runaway)
