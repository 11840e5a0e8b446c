"""Where sampling starts: the posterior's peaks, its curvature, and the likelihood's weight."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from statsmodels.stats.sandwich_covariance import S_hac_simple

from sovjax.bayes.density import Density, Evaluation
from sovjax.bayes.models import CountryModel, Model, country_model
from sovjax.errors import FitError
from sovjax.estimation.inference import newey_west_lags
from sovjax.estimation.target import Target
from sovjax.jobs import map_batch
from sovjax.jobs.progress import stage
from sovjax.numerics.search import Peak

_STEP = 1e-4
_LEAST_CURVATURE = 0.25  # a flat prior's is twice this
_RIVAL = 4.0  # in log density: a lower peak may still hold much of the mass


class Mode(NamedTuple):
    model: Model
    peaks: np.ndarray  # the highest first, then its rivals
    covariance: np.ndarray  # from the curvature at the highest


def find_mode(
    country: str, target: Target, priors: dict[str, Any], *, progress: bool
) -> tuple[Target, Mode]:
    """Raises `FitError` if the posterior is finite at no start."""
    model = country_model(target, priors)
    if not model._priors:
        raise FitError("every parameter is held, so there is nothing to sample. Free one.")
    density, starts = Density(model), _starts(target, model)
    with stage(f"{country}: compiling the likelihood", 1, shown=progress):
        found = [density(start) for start in starts]
    usable = [n for n, at in enumerate(found) if np.isfinite(np.hstack(at[:2])).all()]
    if not usable:
        raise FitError(_fault(target, model, found[0]))
    peaks = _climb(density, starts[usable], f"{country}: finding the mode", progress)
    while finer := target.finer(
        vector_of(model, density.values(peaks[0].point)), peaks[0].output[1]
    ):
        target, density = finer, Density(country_model(finer, priors))
        peaks = _climb(density, _points(peaks), f"{country}: with finer prices", progress)
    weight = 1.0
    if target.ignores_persistence:
        weight = _weight(density, peaks[0], len(target.term_dates))
    model = country_model(target, priors, weight)
    return target, mode_near(model, _points(peaks), f"{country}: its curvature", progress=progress)


def mode_near(model: Model, starts: np.ndarray, description: str, *, progress: bool) -> Mode:
    density = Density(model)
    peaks = _climb(density, starts, description, progress)
    rivals = _points([peak for peak in peaks if peak.value > peaks[0].value - _RIVAL])
    return Mode(
        replace(model, start=density.values(rivals[0])), rivals, _inverse(peaks[0].information)
    )


def vector_of(model: CountryModel, values: dict[str, Any]) -> np.ndarray:
    """With the held parameters, in the likelihood's order."""
    return np.array([(model._held | values)[name] for name in model._names])


def _starts(target: Target, model: CountryModel) -> np.ndarray:
    """The target's own, and the priors' medians."""
    given = np.vstack([target.starts, np.full(len(model._names), np.nan)])
    values = dict(zip(model._names, given.T, strict=True))
    for name, prior in model._priors.items():
        low, middle, high = np.asarray(prior.quantile(np.array([1e-4, 0.5, 1 - 1e-4])))
        values[name] = np.clip(np.nan_to_num(values[name], nan=middle), low, high)
    return Density(model).point(values)


def _climb(density: Density, starts: np.ndarray, description: str, progress: bool) -> list[Peak]:
    """The distinct peaks, the highest first."""
    density(starts[0])  # or each thread would compile a copy
    distinct: list[Peak] = []
    found = map_batch(density.climb, list(starts), description, progress=progress)
    for peak in sorted(found, key=lambda peak: -peak.value):
        if all(np.abs(peak.point - other.point).max() > 0.1 for other in distinct):
            distinct.append(peak)
    return distinct


def _points(peaks: list[Peak]) -> np.ndarray:
    return np.array([peak.point for peak in peaks])


def _inverse(hessian: np.ndarray) -> np.ndarray:
    curvatures, axes = np.linalg.eigh(np.nan_to_num(hessian))
    return axes / np.maximum(curvatures, _LEAST_CURVATURE) @ axes.T


def _weight(density: Density, peak: Peak, dates: int) -> float:
    """The power of the likelihood at which its curvature matches, on average over the directions
    that the data set, the long-run variance of its scores (Ribatet, Cooley and Davison, 2012)."""
    prior_alone = Density(replace(density.model, _weight=np.zeros(())))
    # The priors are independent, so one step in all of them gives each one's curvature.
    above, below = (prior_alone(peak.point + step).gradient for step in (_STEP, -_STEP))
    information = peak.information - np.diag(above - below) / (2 * _STEP)
    scores, covariance = (
        peak.scores[:dates] - peak.scores[:dates].mean(axis=0),
        _inverse(peak.information),
    )
    spread = S_hac_simple(scores, nlags=newey_west_lags(scores))
    return float(np.clip(np.sum(covariance * information) / np.sum(covariance * spread), 1e-3, 1))


def _fault(target: Target, model: CountryModel, at: Evaluation) -> str:
    held = ", ".join(f"{name}={float(value):g}" for name, value in model._held.items())
    remedy = "Check the quotes" + f", the held values ({held})" * bool(held) + " and any priors."
    dates = target.term_dates[~np.isfinite(at.terms[: len(target.term_dates)])]
    if len(dates):
        return f"the likelihood is not finite on {dates.min():%Y-%m-%d}, from any start. {remedy}"
    names = np.array(list(model._sites()))[~np.isfinite(at.gradient)]
    return f"the posterior has no finite slope in {', '.join(names)}, from any start. {remedy}"
