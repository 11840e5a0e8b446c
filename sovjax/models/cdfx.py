"""Carr & Wu (2007): sovereign CDS and currency options from one pair of factors."""

from typing import ClassVar

from jax import Array
from jax.typing import ArrayLike

from sovjax.models.affine import Exponent
from sovjax.models.currency_credit import CurrencyCreditModel, long_run_mean
from sovjax.models.domains import number
from sovjax.numerics.arrays import Numbers, as_complex
from sovjax.numerics.riccati import solve_riccatis


class CDFX(CurrencyCreditModel):
    """In this model a currency has stochastic variance, and jumps when its sovereign defaults.

    Under the dollar risk-neutral measure, for x = v and x = z,

        dx = (theta_x - kappa_x x) dt + sigma_x sqrt(x) dW

    and default arrives with intensity beta v + z. The dollar price of the local currency has
    variance v, and correlation `rho` with it. On default its log falls by a normal amount with
    mean `jump_mean` and variance `jump_variance`. `recovery` is the CDS's. Fields broadcast.

    After any `horizon`, in years, the default curve has a constant intensity: its mean up to
    there, plus `tail_step`. Options do not see that.
    """

    _factors: ClassVar = ("v", "z")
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
    horizon: Numbers = number(0, default=0.0, kw_only=True)
    tail_step: Numbers = number(default=0.0, kw_only=True)

    def market_prices_of_risk(
        self, kappa_v_physical: ArrayLike, kappa_z_physical: ArrayLike
    ) -> tuple[Array, Array]:
        """Return gamma_v and gamma_z, from real-world mean reversions a year (equation 25)."""
        return (
            (self.kappa_v - kappa_v_physical) / self.sigma_v,
            (self.kappa_z - kappa_z_physical) / self.sigma_z,
        )

    def long_run_intensity(
        self, kappa_v_physical: ArrayLike | None = None, kappa_z_physical: ArrayLike | None = None
    ) -> Array:
        """Return the mean default intensity in the long run, in decimals a year.

        The mean is risk-neutral (equation 27), or real-world if the real-world mean reversions are
        given (equation 26). It is infinite if a factor that feeds it does not revert.
        """
        kappa_v = self.kappa_v if kappa_v_physical is None else kappa_v_physical
        kappa_z = self.kappa_z if kappa_z_physical is None else kappa_z_physical
        from_v = long_run_mean(self.beta * self.v, self.beta * self.theta_v, kappa_v)
        both = from_v + long_run_mean(self.z, self.theta_z, kappa_z)
        return self._or_the_tail(both, kappa_v_physical, kappa_z_physical)

    def _exponent(self, source_v: Array, decay_v: Array, source_z: Array, t: Array) -> Exponent:
        (b_v, b_z), (area_v, area_z) = solve_riccatis(
            [(source_v, decay_v, self.sigma_v**2), (source_z, self.kappa_z, self.sigma_z**2)], t
        )
        a = as_complex(self.theta_v) * area_v + as_complex(self.theta_z) * area_z
        return Exponent(a, (b_v, b_z))
