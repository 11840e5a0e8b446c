"""A fitted model that is shifted to reprice one date's quotes, as `Fit.pricer` returns it."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from sovjax.desk.marking import VolShifts, fair_vols, mark_shifts, marked_curves, marked_vols
from sovjax.desk.marks import Marks, marks_of, warn_of_unrepriced
from sovjax.desk.snapshot import Snapshot, has_currency
from sovjax.market.black import black_price
from sovjax.market.cds import cds_spread
from sovjax.market.credit import INSTANT, check_pricing
from sovjax.market.curves import Curve
from sovjax.models.default_curve import DefaultCurve
from sovjax.numerics.arrays import Numbers, as_float


class MarkedModel(DefaultCurve):
    """A default curve that reprices a date's credit quotes. `fair` is the fitted model."""

    fair: Any
    _curve: Any
    recovery: Numbers

    @jax.jit
    def default_probability(self, t: ArrayLike) -> Array:
        """Return the risk-neutral probability of default within `t` years."""
        return self._curve.default_probability(jnp.maximum(as_float(t), 0))

    @property
    def _knots(self) -> Array:
        return self._curve._knots

    def __repr__(self) -> str:
        return f"<{type(self.fair).__name__}, marked to the quotes>"


class MarkedCurrencyModel(MarkedModel):
    """A model of credit and currency whose implied vols pass through the option quotes too."""

    _local: Any
    _vols: VolShifts | None

    @jax.jit
    def spread(self, t: ArrayLike) -> Array:
        """Return the spread, in decimals, of a `t`-year zero that recovers nothing."""
        years = jnp.maximum(as_float(t), INSTANT)
        return -jnp.log1p(-self.default_probability(years)) / years

    @jax.jit
    def implied_vol(self, log_moneyness: ArrayLike, t: ArrayLike) -> Array:
        """Return Black's vol, in decimals, at ln(strike / forward) and an expiry of `t` years."""
        k, years = jnp.broadcast_arrays(as_float(log_moneyness), as_float(t))
        flat = k.ravel(), years.ravel()
        return marked_vols(fair_vols(self.fair, *flat), self._vols, *flat).reshape(k.shape)

    @jax.jit
    def option_price(
        self, log_moneyness: ArrayLike, t: ArrayLike, is_call: ArrayLike = True
    ) -> Array:
        """Return the undiscounted price of an option on the dollar, over the forward."""
        return black_price(log_moneyness, t, self.implied_vol(log_moneyness, t), is_call)

    def devaluation_on_default(self) -> Array:
        """Return the share of its dollar value that the currency is expected to lose on default."""
        return self.fair.devaluation_on_default()

    @jax.jit
    def local_cds_spread(self, t: ArrayLike, local_rate: ArrayLike | Curve) -> Array:
        """Return the par spread, in decimals, of a `t`-year CDS in local currency."""
        return cds_spread(self._local, t, local_rate)

    @jax.jit
    def quanto_basis(
        self, t: ArrayLike, rate: ArrayLike | Curve, local_rate: ArrayLike | Curve
    ) -> Array:
        """Return the `t`-year dollar CDS spread less the local-currency one, in decimals."""
        return cds_spread(self, t, rate) - self.local_cds_spread(t, local_rate)


def marked_model(snapshot: Snapshot) -> Any:
    """Return the snapshot's model, marked to its date's quotes."""
    model = snapshot.model
    if snapshot.spec.reprices_quotes:
        return model
    check_pricing(model, "face")
    market = snapshot.market()
    marks = marks_of(snapshot, market, with_options=snapshot.prices_currency)
    is_repriced, dollar_curve, currency_fields = _marked_fields(model, marks, market.usd)
    warn_of_unrepriced(snapshot, marks, np.asarray(is_repriced))
    marked_class = MarkedCurrencyModel if has_currency(model) else MarkedModel
    # With NumPy's arrays, it takes the caller's precision.
    return jax.device_get(marked_class(model, dollar_curve, model.recovery, *currency_fields))


@jax.jit
def _marked_fields(model: Any, marks: Marks, usd: Curve) -> tuple[Array, Any, tuple[Any, ...]]:
    shifts = mark_shifts(marks, jnp.zeros(len(marks.columns)), model, usd)
    dollar_curve, local_curve = marked_curves(model, shifts)
    currency_fields = (local_curve(), shifts.vols) if has_currency(model) else ()
    return shifts.is_repriced, dollar_curve, currency_fields
