"""The recovery behind a fit's last default probabilities."""

import jax
import numpy as np

from sovjax.fitting.gaps import last_complete_row
from sovjax.fitting.result import CountryResult


def last_recovery(part: CountryResult) -> float:
    """Return the recovery of the model on its last priced date, or NaN if it has none."""
    if not (states := last_complete_row(part.result._spec.priced_states(part.tables["states"]))):
        return np.nan
    estimates = part.tables["parameters"]
    values = dict(zip(estimates["parameter"], estimates["estimate"], strict=True)) | states
    with jax.enable_x64(True):
        model = part.result._spec.pricer(values, part.result._options)
        return float(getattr(model, "recovery", np.nan))
