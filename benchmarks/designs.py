"""One country's CDFX filter and the weights that it runs on, as the fit makes them."""

from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

import sovjax as sj
from sovjax.calibration.cdfx.design import Design, of_dates
from sovjax.calibration.cdfx.filter import Filter
from sovjax.estimation.solving import prepared_lane


def filter_and_design(
    panel: pd.DataFrame, model: str = "cdfx", **options: Any
) -> tuple[Filter, Design]:
    problem, _ = sj.calibration_problem(model, panel, **options)
    return problem._likelihood, jax.tree.map(np.asarray, prepared_lane(problem[0]))


def without_padding(design: Design) -> Design:
    return of_dates(design, np.flatnonzero(design.real))


class PeerDated(NamedTuple):
    """The dates come first, and each strike's Fourier weights are ready."""

    option_weights: np.ndarray  # (real, imaginary) x tenors x nodes x (error, slope) by pillar
    option_offsets: np.ndarray  # tenors x (error, slope) x pillars
    mixing: np.ndarray  # tenors x observations x pillars
    cds_weights: np.ndarray  # (protection, annuity) x tenors x survival times
    cds_targets: np.ndarray


def for_numpy(design: Design) -> Design:
    """The design, laid out as the NumPy filters run fastest."""
    dated, u = design.dated, design.nodes[..., None, None]
    error = design.node_weights[..., None, None] * np.exp(1j * u * dated.strikes[:, None])
    error *= dated.scales[:, None]
    both = np.concatenate([error, -dated.strike_slopes[:, None] * (0.5 + 1j * u) * error], axis=2)
    fields = (
        np.moveaxis(np.stack([both.real, both.imag]), -1, 0),
        dated.option_offsets.transpose(3, 1, 0, 2),
        dated.mixing.transpose(3, 1, 2, 0),
        dated.cds_weights.transpose(3, 1, 2, 0),
        dated.cds_targets.T,
    )
    return design._replace(
        dated=PeerDated(*map(np.ascontiguousarray, fields)),
        option_precision=design.option_precision.T,
        cds_precision=design.cds_precision.T,
    )


@partial(jax.jit, static_argnums=0)
def value_and_gradient(likelihood: Filter, vector: Any, design: Design) -> tuple[Any, Any]:
    return jax.value_and_grad(lambda values: likelihood(values, design)[0].sum())(vector)
