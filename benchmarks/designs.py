"""One country's CDFX likelihood and the weights that it runs on, as the fit makes them."""

from functools import partial
from typing import Any, NamedTuple, cast

import jax
import numpy as np
import pandas as pd

import sovjax as sj
from sovjax.recipes.cdfx.likelihood import CDFXLikelihood
from sovjax.recipes.cdfx.measurement import Design, select_dates
from sovjax.runner.rows import cached_jit


def filter_and_design(
    panel: pd.DataFrame, model: str = "cdfx", **options: Any
) -> tuple[CDFXLikelihood, Design]:
    problem, _ = sj.calibration_problem(model, panel, **options)
    return cast(CDFXLikelihood, problem._likelihood), design_of(problem, 0)


def design_of(problem: sj.Problem, lane: int) -> Design:
    return cached_jit(sj.Problem._prepared)(jax.device_get(problem)._lane(lane))


def without_padding(design: Design) -> Design:
    return select_dates(design, np.flatnonzero(design.is_date))


class NumPyWeights(NamedTuple):
    """The dates come first, and each strike's Fourier weights are ready."""

    option_weights: np.ndarray  # (real, imaginary) x tenors x nodes x (error, derivative) by pillar
    option_offsets: np.ndarray  # tenors x (error, derivative) x pillars
    mixing: np.ndarray  # tenors x observations x pillars
    cds_weights: np.ndarray  # (protection, annuity) x tenors x survival times
    cds_targets: np.ndarray


def for_numpy(design: Design) -> Design:
    """Return the design with `NumPyWeights`, the layout on which the NumPy filters run fastest.

    Every tenor must have as many pillars.
    """
    dated = design.dated
    pillars = np.argsort(design.places, kind="stable").reshape(len(design.option_tenors), -1)
    u = design.nodes[..., None, None]
    error = design.node_weights[..., None, None] * np.exp(1j * u * dated.strikes[pillars][:, None])
    error *= dated.scales[pillars][:, None]
    derivative = -dated.strike_derivatives[pillars][:, None] * (0.5 + 1j * u) * error
    both = np.concatenate([error, derivative], axis=2)

    on_pillar, on_call = dated.vol_weights
    mixing = on_pillar.T[..., None] * np.eye(len(on_pillar))
    calls = np.arange(len(on_pillar) - len(on_call), len(on_pillar))
    mixing[:, calls - len(calls), calls] = on_call.T
    fields = (
        np.moveaxis(np.stack([both.real, both.imag]), -1, 0),
        dated.option_offsets[:, pillars].transpose(3, 1, 0, 2),
        mixing[:, pillars[..., None], pillars[:, None]],
        dated.cds_weights.transpose(3, 1, 2, 0),
        dated.cds_targets.T,
    )
    weights: Any = NumPyWeights(*map(np.ascontiguousarray, fields))
    return design._replace(
        dated=weights,
        option_precision=design.option_precision[pillars.ravel()].T,
        cds_precision=design.cds_precision.T,
    )


@partial(jax.jit, static_argnums=0)
def value_and_gradient(likelihood: CDFXLikelihood, vector: Any, design: Design) -> tuple[Any, Any]:
    return jax.value_and_grad(lambda x: likelihood.log_likelihood(x, design).sum())(vector)
