"""One country's CDFX filter and the weights that it runs on, as the fit makes them."""

from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd

import sovjax as sj
from sovjax.calibration.cdfx.design import Design
from sovjax.calibration.cdfx.filter import Filter
from sovjax.calibration.problem import prepared_lane


def filter_and_design(
    panel: pd.DataFrame, model: str = "cdfx", **options: Any
) -> tuple[Filter, Design]:
    problem, _ = sj.calibration_problem(model, panel, **options)
    return problem._likelihood, jax.tree.map(np.asarray, prepared_lane(problem[0]))


def without_padding(design: Design) -> Design:
    by_date = ("dated", "elapsed", "real", "option_precision", "cds_precision")
    fields = {name: getattr(design, name) for name in by_date}
    return design._replace(**jax.tree.map(lambda field: field[design.real], fields))


@partial(jax.jit, static_argnums=0)
def value_and_gradient(likelihood: Filter, vector: Any, design: Design) -> tuple[Any, Any]:
    return jax.value_and_grad(lambda values: likelihood(values, design)[0].sum())(vector)
