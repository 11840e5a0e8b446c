"""The CDFX likelihood by the unscented filter in vectorised NumPy, from the textbook formulas.

It is the fixed baseline in the speed benchmarks and a twin in the tests. It shares only the weights
that depend on the data, and keeps the affine coefficients outside the loop over dates, with one
matrix product for all strikes. Every array has a first axis of parameter vectors.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sovjax.recipes.cdfx.measurement import Design
from sovjax.recipes.cdfx.variants import BASIC

WEIGHTS = np.array([1 / 3, 1 / 6, 1 / 6, 1 / 6, 1 / 6])
DIRECTIONS = np.sqrt(3) * np.array([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1]])

Values = dict[str, np.ndarray]
Function = Callable[[np.ndarray], np.ndarray]


def riccati(
    source: np.ndarray, decay: np.ndarray, sigma: np.ndarray, t: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return a loading and its integral over time (equations 11 and 12)."""
    eta = np.sqrt(decay**2 + 2 * sigma**2 * source)
    ramp = -np.expm1(-eta * t)
    shrink = 1 - (eta - decay) * ramp / (2 * eta)
    return source * ramp / (eta * shrink), ((eta - decay) * t + 2 * np.log(shrink)) / sigma**2


def exponent(
    p: Values, source_v: np.ndarray, decay_v: np.ndarray, source_z: np.ndarray, t: np.ndarray
) -> np.ndarray:
    """Return the affine exponent, as vectors x (constant, v, z) x the other axes, flattened."""
    b_v, area_v = riccati(source_v, decay_v, p["sigma_v"], t)
    b_z, area_z = riccati(source_z, p["kappa_z"], p["sigma_z"], t)
    terms = np.stack([p["theta_v"] * area_v + p["theta_z"] * area_z, b_v, b_z], axis=1)
    return terms.reshape(len(terms), 3, -1)


def option_exponent(p: Values, design: Design) -> np.ndarray:
    u = design.nodes - 0.5j
    mean = p["jump_mean"]
    variance = p["jump_variance"]
    jump = 1j * u * np.expm1(variance / 2 - mean) - np.expm1(-1j * u * mean - variance * u**2 / 2)
    source_v = p["beta"] * jump + (1j * u + u**2) / 2
    decay_v = p["kappa_v"] - 1j * u * p["sigma_v"] * p["rho"]
    return exponent(p, source_v, decay_v, jump, design.option_tenors[:, None])


def softplus(x: np.ndarray, width: np.ndarray) -> np.ndarray:
    return width * np.logaddexp(0, x / width)


class System(NamedTuple):
    options: np.ndarray
    hazard: np.ndarray
    mean: np.ndarray  # before the first date
    covariance: np.ndarray
    widths: np.ndarray
    dynamics: tuple[np.ndarray, np.ndarray, np.ndarray]
    noise: np.ndarray  # by observation


def system_of(vectors: np.ndarray, design: Design) -> System:
    count = len(vectors)
    p = dict(zip(BASIC.names, vectors.T[..., None, None], strict=True))
    options = option_exponent(p, design)
    hazard = exponent(p, p["beta"], p["kappa_v"], np.ones(1), design.survival_times)

    constant, on_v, on_z = (hazard @ design.first_spread_weights).T
    v = np.full(count, design.first_variance)
    z_scale = design.first_hazard / on_z
    mean = np.column_stack([v, softplus(z_scale - (constant + on_v * v) / on_z, 0.1 * z_scale)])
    covariance = np.eye(2) * np.column_stack([v, z_scale])[:, None] ** 2 / 4
    widths = np.column_stack([np.full(count, 0.02 * design.lowest_variance), 0.001 * z_scale])
    kappa, theta, sigma = (
        np.hstack([p[name.format(x)][:, 0] for x in "vz"])
        for name in ("kappa_{}_physical", "theta_{}", "sigma_{}")
    )
    sizes = [design.option_precision.shape[1], design.cds_precision.shape[1]]
    noise = np.repeat(np.hstack([p["option_error_sd"][:, 0], p["cds_error_sd"][:, 0]]), sizes, 1)
    return System(options, hazard, mean, covariance, widths, (kappa, theta, sigma), noise)


def predict(
    mean: np.ndarray, covariance: np.ndarray, dynamics: tuple[np.ndarray, ...], elapsed: float
) -> tuple[np.ndarray, np.ndarray]:
    kappa, theta, sigma = dynamics
    decay = np.exp(-kappa * elapsed)
    span = (1 - decay) / kappa
    shocks = sigma**2 * span * (theta * span / 2 + decay * mean)
    covariance = decay[:, :, None] * covariance * decay[:, None] + np.eye(2) * shocks[:, None]
    return theta * span + decay * mean, covariance


def log_likelihood(vectors: np.ndarray, design: Design) -> np.ndarray:
    """Return the log likelihood of each row of `vectors`, for a design made `for_numpy`."""
    count = len(vectors)
    dated: Any = design.dated
    options, hazard, mean, covariance, widths, dynamics, noise = system_of(vectors, design)
    precisions = np.hstack([design.option_precision, design.cds_precision])

    def residuals(points: np.ndarray, date: int) -> np.ndarray:
        floored = softplus(points, widths[:, None])
        terms = np.concatenate([-np.ones((count, 5, 1)), -floored], axis=-1)
        phi = np.exp(terms @ options).reshape(5 * count, *design.nodes.shape).swapaxes(0, 1)
        weights = dated.option_weights[date]
        sums = (phi @ (weights[0] + 1j * weights[1])).real.reshape(len(phi), 5 * count, 2, -1)
        error, derivative = np.moveaxis(dated.option_offsets[date][:, None] - sums, 2, 0)
        vols = (error / np.maximum(derivative, 0.1)) @ dated.mixing[date].mT
        protection, annuity = np.exp(terms @ hazard) @ dated.cds_weights[date].mT[:, None]
        spreads = protection / annuity - dated.cds_targets[date]
        return np.concatenate([vols.swapaxes(0, 1).reshape(count, 5, -1), spreads], axis=-1)

    total = np.zeros(count)
    for date, (elapsed, precision) in enumerate(zip(design.elapsed, precisions, strict=True)):
        prior = mean, covariance = predict(mean, covariance, dynamics, elapsed)
        is_quoted = precision > 0
        for _ in range(2):
            steps = DIRECTIONS @ np.linalg.cholesky(covariance).mT
            values = residuals(mean[:, None] + steps, date)[..., is_quoted]
            variances = noise[:, is_quoted] ** 2 / precision[is_quoted]
            free, covariance, deviance = update(prior, mean, covariance, steps, values, variances)
            mean, cost = project(free, covariance, lambda x: softplus(x, widths))
        total -= design.is_date[date] * (deviance + cost) / 2
    return total


def update(
    prior: tuple[np.ndarray, np.ndarray],
    mean: np.ndarray,
    covariance: np.ndarray,
    steps: np.ndarray,
    values: np.ndarray,
    variances: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return Kalman's update of `prior`, from the regression of `values` on the sigma points."""
    centre = WEIGHTS @ values
    deviations = values - centre[:, None]
    jacobian = np.linalg.solve(covariance, (WEIGHTS * steps.mT) @ deviations)
    spread = (WEIGHTS * deviations.mT) @ deviations + np.eye(centre.shape[1]) * variances[:, None]
    spread += jacobian.mT @ (prior[1] - covariance) @ jacobian
    innovation = -centre[:, None] - (prior[0] - mean)[:, None] @ jacobian
    sides = np.concatenate([prior[1] @ jacobian, innovation], axis=1)
    products = sides @ np.linalg.solve(spread, sides.mT)
    deviance = products[:, 2, 2] + np.linalg.slogdet(2 * np.pi * spread)[1]
    return prior[0] + products[:, :2, 2], prior[1] - products[:, :2, :2], deviance


def project(
    free: np.ndarray, covariance: np.ndarray, floor: Function
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean moved above the floor, and the deviance of that move."""
    mean = free
    for i in range(2):
        mean = (
            mean + covariance[:, i] / covariance[:, i, i, None] * (floor(mean) - mean)[:, i, None]
        )
    move = (floor(mean) - free)[..., None]
    return floor(mean), (move.mT @ np.linalg.solve(covariance, move))[:, 0, 0]


def gradient_by_differences(
    vector: np.ndarray,
    design: Design,
    *,
    central: bool,
    stacked: bool,
    function: Callable[[np.ndarray, Design], np.ndarray] = log_likelihood,
) -> tuple[float, np.ndarray]:
    """Return the log likelihood and its gradient. `stacked` filters all the bumps in one pass."""
    sizes = (1e-5 if central else 1e-7) * np.maximum(np.abs(vector), 0.01)
    bumps = [np.zeros_like(vector), *np.diag(sizes), *(np.diag(-sizes) if central else [])]
    vectors = vector + np.array(bumps)
    groups = [vectors] if stacked else vectors[:, None]
    values = np.concatenate([function(group, design) for group in groups])
    above = values[1 : len(vector) + 1]
    below = values[len(vector) + 1 :] if central else values[0]
    return values[0], (above - below) / (2 * sizes if central else sizes)
