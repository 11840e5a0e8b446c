"""Delta conventions on NumPy arrays of any shape, through programs of one size."""

from functools import partial
from typing import Any

import numpy as np
from jax import Array

from sovjax.jobs import map_elements
from sovjax.market.deltas import Flags, pillar_strike
from sovjax.market.smile import Quoted, broker_butterfly, smile_butterfly


def strikes_at(forward_delta: Any, deviation: Any, flags: Flags) -> np.ndarray:
    """The log-moneyness, where `deviation` is vol x sqrt(t)."""
    if any(map(np.ndim, flags)):
        return map_elements(_strikes_by_row, (forward_delta, deviation, flags))
    # As constants, the flags spare most conventions the compiling of a root search.
    return map_elements(partial(_strikes, flags), (forward_delta, deviation))


def _strikes(flags: Flags, rows: tuple[Array, Array]) -> Array:
    return pillar_strike(*rows, flags)


def _strikes_by_row(rows: tuple[Array, Array, Flags]) -> Array:
    return pillar_strike(*rows)


def converted_butterflies(quoted: Quoted, flags: Flags, *, to_market: bool = False) -> np.ndarray:
    """From the market's kind of butterfly to the smile's, or back."""
    if not flags.broker:
        return quoted.butterfly
    return map_elements(broker_butterfly if to_market else smile_butterfly, quoted, flags)
