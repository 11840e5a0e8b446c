"""Carr & Wu (2007): sovereign CDS and currency options from one pair of factors."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from sovjax.models.affine import AffineModel, Exponent
from sovjax.models.domains import check_domains, number
from sovjax.numerics.arrays import Numbers, as_complex, common_floats
from sovjax.numerics.riccati import solve_riccatis


class CDFX(AffineModel):
    """A currency with stochastic variance that jumps when its sovereign defaults.

    Under the dollar risk-neutral measure, for x = v and x = z,

        dx = (theta_x - kappa_x x) dt + sigma_x sqrt(x) dW

    and default arrives with intensity beta v + z. The dollar price of the local currency has
    variance v, and correlation `rho` with it. On default its log falls by a normal amount with
    mean `jump_mean` and variance `jump_variance`. `recovery` is the CDS's. Fields broadcast.
    """

    v: Numbers = number(0)
    z: Numbers = number(0)
    kappa_v: Numbers = number()
    theta_v: Numbers = number(0)
    sigma_v: Numbers = number(0)
    kappa_z: Numbers = number()
    theta_z: Numbers = number(0)
    sigma_z: Numbers = number(0)
    beta: Numbers = number()
    rho: Numbers = number(-1, 1)
    jump_mean: Numbers = number()
    jump_variance: Numbers = number(0)
    recovery: Numbers = number(0, 1, default=0.4)

    def __check_init__(self) -> None:
        check_domains(self)

    def intensity(self) -> Array:
        """Today's default intensity (equation 6)."""
        return self.beta * self.v + self.z

    def market_prices_of_risk(
        self, kappa_v_physical: ArrayLike, kappa_z_physical: ArrayLike
    ) -> tuple[Array, Array]:
        """gamma_v and gamma_z, given the real-world mean reversions (equation 25)."""
        return (
            (self.kappa_v - kappa_v_physical) / self.sigma_v,
            (self.kappa_z - kappa_z_physical) / self.sigma_z,
        )

    def long_run_intensity(
        self, kappa_v_physical: ArrayLike | None = None, kappa_z_physical: ArrayLike | None = None
    ) -> Array:
        """The mean intensity in the long run: infinite if a factor that feeds it does not revert.

        Risk-neutral (equation 27), or real-world given its mean reversions (equation 26).
        """
        kappa_v = self.kappa_v if kappa_v_physical is None else kappa_v_physical
        kappa_z = self.kappa_z if kappa_z_physical is None else kappa_z_physical
        from_v = _long_run_mean(self.beta * self.v, self.beta * self.theta_v, kappa_v)
        return from_v + _long_run_mean(self.z, self.theta_z, kappa_z)

    @property
    def _state(self) -> tuple[Array, ...]:
        return self.v, self.z

    def _return_exponent(self, u: Array, t: Array) -> Exponent:
        """Equations 10 to 12."""
        mean, variance, beta, leverage = map(
            as_complex, (self.jump_mean, self.jump_variance, self.beta, self.sigma_v * self.rho)
        )
        iu = 1j * u
        jump = iu * jnp.expm1(variance / 2 - mean) - jnp.expm1(-iu * mean - variance * u * u / 2)
        decay_v = as_complex(self.kappa_v) - iu * leverage
        return self._exponent(beta * jump + (iu + u * u) / 2, decay_v, jump, t)

    def _survival_exponent(self, t: Array) -> Exponent:
        """Equations 17 and 18."""
        a, (b_v, b_z) = self._exponent(self.beta, self.kappa_v, jnp.ones_like(t), t)
        return Exponent(a.real, (b_v.real, b_z.real))

    def _exponent(self, source_v: Array, decay_v: Array, source_z: Array, t: Array) -> Exponent:
        (b_v, b_z), (area_v, area_z) = solve_riccatis(
            [(source_v, decay_v, self.sigma_v**2), (source_z, self.kappa_z, self.sigma_z**2)], t
        )
        a = as_complex(self.theta_v) * area_v + as_complex(self.theta_z) * area_z
        return Exponent(a, (b_v, b_z))


def _long_run_mean(today: Array, theta: Array, kappa: ArrayLike) -> Array:
    today, theta, speed = common_floats(today, theta, kappa)
    push = theta - speed * today
    runaway = jnp.where(push == 0, today, jnp.where(push > 0, jnp.inf, -jnp.inf))
    return jnp.where(speed > 0, theta / jnp.where(speed > 0, speed, 1), runaway)
