"""Delta conventions on NumPy arrays of any shape, through programs of one size."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sovjax.jobs import map_elements
from sovjax.market.deltas import Flags, pillar_strike
from sovjax.market.smile import Quoted, broker_butterfly, smile_butterfly


def strikes_and_slopes(forward_delta: Any, deviation: Any, flags: Flags) -> tuple[Any, Any]:
    """Log-moneyness, and its slope in `deviation`, which is vol x sqrt(t)."""
    return map_elements(_strikes_and_slopes, (forward_delta, deviation), flags)


@jax.jit
def _strikes_and_slopes(rows: tuple[Array, Array], flags: Flags) -> tuple[Array, Array]:
    delta, deviation = rows
    return jax.jvp(lambda s: pillar_strike(delta, s, flags), (deviation,), (jnp.ones_like(delta),))


def converted_butterflies(quoted: Quoted, flags: Flags, *, to_market: bool = False) -> np.ndarray:
    """From the market's kind of butterfly to the smile's, or back."""
    if not flags.broker:
        return quoted.butterfly
    return map_elements(broker_butterfly if to_market else smile_butterfly, quoted, flags)
