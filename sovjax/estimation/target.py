"""What a model supplies to be sampled: one country's likelihood, and what follows from a draw."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jax import Array

from sovjax.calibration.parameters import Parameter
from sovjax.market.curves import Curve

# From parameter values and data to the log likelihood's terms, and any other output. It is traced,
# and equal ones share a compiled program.
Likelihood = Callable[[Array, Any], tuple[Array, Any]]
# These take the values, that other output, and a generator for any latent state.
Pricer = Callable[[np.ndarray, Any, np.random.Generator], Any]
Shocks = Callable[[np.ndarray, Any, np.random.Generator], dict[str, np.ndarray]]


class Benchmark(NamedTuple):
    """A spread that is quoted on the last priced date."""

    market_bp: float
    model_bp: Callable[[Any, Any], Any]  # from the likelihood's output and the pricing model


class Target(NamedTuple):
    parameters: Sequence[Parameter]
    likelihood: Likelihood
    data: Any
    term_dates: pd.DatetimeIndex  # of the likelihood's terms, before any padding
    starts: np.ndarray  # starts x parameters. NaN stands for the prior's median
    priced_dates: pd.DatetimeIndex
    pricer: Pricer  # the model, with its fields by priced date
    shocks: Shocks  # dates x series that are standard normal if the model is right; NaN if none
    benchmark: Benchmark | None = None
    curve: Curve | None = None  # the last dollar curve, if the model is fitted to CDS
    longest: float = np.inf  # in years, of the quotes
    ignores_persistence: bool = False  # its terms, one a date, take the errors as independent
    # The same with finer numerics, if these values need them.
    finer: Callable[[np.ndarray, Any], "Target | None"] = lambda values, output: None
