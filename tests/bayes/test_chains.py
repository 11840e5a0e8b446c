"""Bad runs and failed starts, on likelihoods that are made for the purpose."""

from dataclasses import dataclass
from operator import itemgetter

import jax
import numpy as np
import pandas as pd
import pytest
from numpyro.infer.util import log_density

import sovjax as sj
from sovjax.bayes.chains import Chains, ChainSettings
from sovjax.bayes.models import (
    constrain,
    country_model,
    points_at,
    pooled_model,
    potential,
    values_at,
)
from sovjax.bayes.modes import pooled_start
from sovjax.bayes.nuts import draw_blocks
from sovjax.bayes.posteriors import CountryPosterior, modes_of
from sovjax.bayes.sampler import Sampler
from sovjax.bayes.tables import tabulate_draws, warn_of_run
from sovjax.fitting.batch import Batch
from sovjax.numerics.arrays import stack
from tests.helpers import approx, central_differences
from tests.programs import assert_lowers_for_cuda

JUMP = sj.Parameter("jump_mean", -5.0, 5.0, 1.0, prior=(-2, 2))
SAMPLER = Sampler("nuts", ChainSettings(4, 60, 200, 0.85), 0)


@dataclass(frozen=True)
class Normal(sj.Likelihood):
    names = ("jump_mean",)

    def log_likelihood(self, values, prepared):
        observed, precision = prepared
        return -precision * (values[0] - observed) ** 2 / 2


@dataclass(frozen=True)
class TwoPeaks(Normal):
    def log_likelihood(self, values, prepared):
        return -50 * (values**2 - 1) ** 2


def posterior_of(observed, precision=1.0, likelihood=None):
    prepared = np.asarray(observed), np.asarray(precision)
    model = country_model(likelihood or Normal(), prepared, [JUMP], {}, 1.0)
    dates = pd.date_range("2020-01-01", periods=len(observed)).to_numpy()[None]
    return CountryPosterior(model, Batch.of(None, ["A"], dates), np.array([[-1.0], [1.0]]))


@pytest.mark.slow
def test_chains_on_different_peaks_are_reported():
    modes, _ = modes_of({"A": posterior_of([0.0], likelihood=TwoPeaks())})
    tables = tabulate_draws(modes["A"].model._sites(), SAMPLER.draw(modes)["A"])
    with pytest.warns(sj.ConvergenceWarning, match="different peaks, where jump_mean is"):
        warn_of_run("A", tables, "nuts")
    tables["sampler"] = tables["sampler"].assign(worst_r_hat=1.0, least_ess=400, divergences=9)
    with pytest.warns(sj.ConvergenceWarning, match="9 of 800 draws diverged.*--target-accept"):
        warn_of_run("A", tables, "nuts")


def test_a_failure_to_start_names_the_date_and_costs_no_other_country():
    quotes = {"A": [0.0, 1.0, np.inf], "B": [0.0, 1.0, 2.0]}
    modes, failures = modes_of({name: posterior_of(x) for name, x in quotes.items()})
    assert list(modes) == ["B"] and "not finite on 2020-01-03" in failures["A"]


QUOTES = {"A": (1.0, 400.0), "B": (1.1, 400.0), "C": (0.9, 400.0), "Thin": (0.0, 0.5)}


@pytest.fixture(scope="module")
def pooled():
    modes, _ = modes_of({name: posterior_of([x], p) for name, (x, p) in QUOTES.items()})
    members = {name: mode.model for name, mode in modes.items()}
    return pooled_model(members, ["jump_mean"], {}), modes


def pooled_by_quadrature(model):
    """Each site's mean and deviation, from sums over a grid."""
    x, width = np.linspace(-5, 5, 1001), np.geomspace(0.02, 5, 80)
    centre, spread = x[::5, None, None], width[:, None]
    around = np.exp(-(((np.arcsinh(x) - np.arcsinh(centre)) / spread) ** 2) / 2) / np.hypot(x, 1)
    around /= around.sum(axis=-1, keepdims=True)
    by_country = {name: around * np.exp(-p * (x - y) ** 2 / 2) for name, (y, p) in QUOTES.items()}
    shared = {"jump_mean": centre[..., 0], "jump_mean_dispersion": width}
    logs = sum(np.asarray(model._shared[name].base.log_prob(at)) for name, at in shared.items())
    weights = (
        np.exp(logs)
        * width
        * np.prod([joint.sum(axis=-1) for joint in by_country.values()], axis=0)
    )
    moments = {name: (at, at**2) for name, at in shared.items()} | {
        f"{name}/jump_mean": [joint @ x**k / (joint.sum(axis=-1) + 1e-300) for k in (1, 2)]
        for name, joint in by_country.items()
    }
    means = {
        name: [np.sum(weights * m) / weights.sum() for m in both] for name, both in moments.items()
    }
    return {name: (first, np.sqrt(second - first**2)) for name, (first, second) in means.items()}


@pytest.mark.slow
def test_pooling_draws_from_the_joint_posterior(pooled):
    model, sites = pooled[0], pooled[0]._sites()
    point = points_at(pooled_start(*pooled), sites)
    energy = jax.jit(lambda x: potential(x, model)[0])
    values, log_jacobian = constrain(point, sites)
    assert -energy(point) == approx(log_density(model, (), {}, values)[0] + log_jacobian)
    expected = central_differences(energy, point)
    np.testing.assert_allclose(jax.grad(energy)(point), expected, atol=1e-4)
    draws = SAMPLER._replace(settings=ChainSettings(4, 60, 1000, 0.85)).draw_pooled(*pooled)
    assert draws.potential[1, 7] == approx(energy(draws.point[1, 7]))
    values = values_at(draws.point, sites)
    for name, (mean, deviation) in pooled_by_quadrature(pooled[0]).items():
        assert values[name].mean() == approx(mean, abs=0.15 * deviation), name
        assert values[name].std() == approx(deviation, rel=0.15), name
    # Alone it would have a mean of 0.
    assert values["Thin/jump_mean"].mean() > 0.7


@pytest.mark.slow
def test_chains_under_a_vmap_make_the_same_draws_and_lower_for_cuda(pooled):
    model, modes = pooled
    chains = Chains(model, list(modes.values()), np.zeros(2), 2, np.random.default_rng(0))
    blocks = stack(chains.next_blocks(5, 0.8))
    assert_lowers_for_cuda(draw_blocks, blocks)
    alone = jax.jit(draw_blocks)(jax.tree.map(itemgetter(slice(1, 2)), blocks))[1].point
    np.testing.assert_allclose(jax.jit(draw_blocks)(blocks)[1].point[1], alone[0], atol=1e-8)
