"""Least squares on errors by date, with standard errors that allow for their persistence."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares

from sovjax.calibration.parameters import Parameter, Space
from sovjax.errors import FitError
from sovjax.estimation.inference import sandwich_errors
from sovjax.estimation.tables import estimate_row

# From parameter values to the errors, dates x quotes, and their slopes in each parameter.
Errors = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


class Found(NamedTuple):
    values: np.ndarray
    estimates: list[dict[str, Any]]  # rows of `parameters`; empty unless asked for


def fit_errors(
    errors: Errors, limits: Sequence[Parameter], starts: np.ndarray, *, infer: bool = True
) -> Found:
    """The best of the searches from each row of `starts`."""
    space = Space.of(limits)
    least, most = space.box
    free = least < most
    if not free.any():
        return Found(space.lower, [estimate_row(p, p.lower, np.inf, True) for p in limits])
    memo: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}

    def whole(x: np.ndarray) -> np.ndarray:
        point = least.copy()
        point[free] = x
        return point

    def evaluate(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if x.tobytes() not in memo:
            misses, slopes = errors(space.values(whole(x)))
            memo.clear()
            memo[x.tobytes()] = misses, (slopes * space.stretch(whole(x)))[..., free]
        return memo[x.tobytes()]

    margin = 1e-3 * (most - least)
    found = [
        least_squares(
            lambda x: evaluate(x)[0].ravel(),
            x,
            lambda x: evaluate(x)[1].reshape(-1, len(x)),
            (least[free], most[free]),
        )
        for x in np.clip(space.coordinates(starts), least + margin, most - margin)[:, free]
        if all(np.isfinite(part).all() for part in evaluate(x))
    ]
    if not found:
        raise FitError(
            "the model has no finite spread at any start. Check any fixed values and bounds."
        )
    best = min(found, key=lambda result: result.cost)
    point = whole(best.x)
    point = np.select([point - least < 1e-5, most - point < 1e-5], [least, most], point)
    if not infer:
        return Found(space.values(point), [])
    inside, std_errors = (least < point) & (point < most), np.full(len(point), np.inf)
    if inside.any():
        misses, slopes = evaluate(best.x)
        noise, slopes = max(np.mean(misses**2), 1e-12), slopes[..., inside[free]]
        scores = np.einsum("dq,dqp->dp", misses, slopes)
        information = np.einsum("dqp,dqr->pr", slopes, slopes)
        std_errors[inside] = sandwich_errors(scores / noise, information / noise)
    rows = zip(limits, space.values(point), std_errors * space.stretch(point), strict=True)
    return Found(space.values(point), [estimate_row(*row, bool(best.success)) for row in rows])
