"""Carr & Wu (2007), section 6: CDFX with a default factor that reverts to a moving level."""

from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from sovjax.errors import InputError
from sovjax.models.affine import Exponent
from sovjax.models.currency_credit import CurrencyCreditModel, long_run_mean
from sovjax.models.domains import number
from sovjax.numerics.arrays import Numbers, as_complex
from sovjax.numerics.lanes import broadcast_shape
from sovjax.numerics.riccati import solve_driven_riccati, solve_riccati, solve_riccatis


class CDFXCentralTendency(CurrencyCreditModel):
    """This model is `CDFX` with a third factor m in place of theta_z (equations 29 and 30):

        dz = (m - kappa_z z) dt + sigma_z sqrt(z) dW_z
        dm = (theta_m - kappa_m m) dt + sigma_m sqrt(m) dW_m

    The loading on m has no closed form. Twice the `steps` cut its error about 60-fold.
    """

    _factors: ClassVar = ("v", "z", "m")
    v: Numbers = number(0)
    z: Numbers = number(0)
    m: Numbers = number(0)
    kappa_v: Numbers = number()
    theta_v: Numbers = number(0)
    sigma_v: Numbers = number(0)
    kappa_z: Numbers = number()
    sigma_z: Numbers = number(0)
    kappa_m: Numbers = number()
    theta_m: Numbers = number(0)
    sigma_m: Numbers = number(0)
    beta: Numbers = number()
    rho: Numbers = number(-1, 1)
    jump_mean: Numbers = number()
    jump_variance: Numbers = number(0)
    recovery: Numbers = number(0, 1, default=0.4)
    steps: int = eqx.field(static=True, default=24, kw_only=True)
    horizon: Numbers = number(0, default=0.0, kw_only=True)
    tail_step: Numbers = number(default=0.0, kw_only=True)

    def __check_init__(self) -> None:
        if not (isinstance(self.steps, int) and self.steps >= 1):
            raise InputError(f"steps is {self.steps!r}. Give a whole number, 1 or more.")

    def market_prices_of_risk(
        self, kappa_v_physical: ArrayLike, kappa_z_physical: ArrayLike, kappa_m_physical: ArrayLike
    ) -> tuple[Array, Array, Array]:
        """Return gamma_v, gamma_z and gamma_m, given the real-world mean reversions a year."""
        return (
            (self.kappa_v - kappa_v_physical) / self.sigma_v,
            (self.kappa_z - kappa_z_physical) / self.sigma_z,
            (self.kappa_m - kappa_m_physical) / self.sigma_m,
        )

    def long_run_intensity(
        self,
        kappa_v_physical: ArrayLike | None = None,
        kappa_z_physical: ArrayLike | None = None,
        kappa_m_physical: ArrayLike | None = None,
    ) -> Array:
        """Return `CDFX.long_run_intensity`, with m's long-run mean as theta_z."""
        kappa_v = self.kappa_v if kappa_v_physical is None else kappa_v_physical
        kappa_z = self.kappa_z if kappa_z_physical is None else kappa_z_physical
        kappa_m = self.kappa_m if kappa_m_physical is None else kappa_m_physical
        from_v = long_run_mean(self.beta * self.v, self.beta * self.theta_v, kappa_v)
        from_z = long_run_mean(self.z, long_run_mean(self.m, self.theta_m, kappa_m), kappa_z)
        physical = kappa_v_physical, kappa_z_physical, kappa_m_physical
        return self._or_the_tail(from_v + from_z, *physical)

    def _exponent(self, source_v: Array, decay_v: Array, source_z: Array, t: Array) -> Exponent:
        of_z = (source_z, self.kappa_z, self.sigma_z**2)
        of_m = (self.kappa_m, self.sigma_m**2)
        (b_v, b_z), (area_v, _) = solve_riccatis([(source_v, decay_v, self.sigma_v**2), of_z], t)
        t = jnp.broadcast_to(t, broadcast_shape([t, *of_z, *of_m]))
        b_m, area_m = solve_driven_riccati(
            lambda s: solve_riccati(*of_z, s)[0], *of_m, t, self.steps
        )
        a = as_complex(self.theta_v) * area_v + as_complex(self.theta_m) * area_m
        return Exponent(a, (b_v, b_z, b_m))
