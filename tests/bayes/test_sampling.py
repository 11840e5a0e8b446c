"""The sampler, on the cheapest model."""

import json
import re
import warnings
from pathlib import Path
from unittest import mock

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy.special import softmax
from typer.testing import CliRunner

import sovjax as sj
from benchmarks.calibration import study
from sovjax.cli.app import app
from sovjax.runner import rows as runner_rows
from tests.helpers import approx
from tests.release.surface import assert_keeps_released_output
from tests.simulated import reserves_panel

PANEL = reserves_panel()
RELEASED = sorted(Path(__file__).parents[1].glob("release/earlier/posterior_*.json"))


@pytest.fixture(scope="module")
def posterior():
    return sj.sample("reserves", PANEL)


@pytest.fixture(scope="module")
def exact():
    """Means and deviations by importance sampling, from a likelihood and priors written here."""
    rows = PANEL.tail(85)
    rate = np.diff(1.5 * rows["usd_30y_pct"] - 0.5 * rows["usd_10y_pct"])[:, None] / 100
    growth = np.diff(np.log(rows["reserves"]))[:, None]
    fit = sj.fit("reserves", PANEL).parameters
    normals = np.random.default_rng(0).normal(size=(5, 200_000))
    draws = fit[["estimate"]].to_numpy() + 1.5 * fit[["std_error"]].to_numpy() * normals
    mu, alpha, sigma, first, second = draws
    shared = (rate - alpha / 12) / sigma
    domestic = (growth - (mu - (first**2 + second**2) / 2) / 12 - first * shared) / second
    weights = -6 * np.sum(shared**2 + domestic**2, axis=0) - 84 * np.log(np.abs(sigma * second))
    ranges = [(-0.5, 0.7), (-0.02, 0.02), (0.003, 0.03), (-0.3, 0.3), (0.03, 0.8)]
    for x, ends, scale in zip(draws, ranges, (0.5, 0.02, 0.001, 0.2, 0.01), strict=True):
        ends = np.arcsinh(np.array(ends) / scale)
        scores = (np.arcsinh(x / scale) - ends.mean()) / np.ptp(ends) * 3.2897
        weights -= scores**2 / 2 + np.log(np.hypot(x, scale))
    weights = softmax(weights + np.sum(normals**2, axis=0) / 2)
    means = draws @ weights
    return means, np.sqrt((draws - means[:, None]) ** 2 @ weights)


def agrees(table, exact, within=0.2):
    means, deviations = exact
    close = np.abs(table["mean"] - means) < within * deviations
    return np.all(close & (np.abs(table["sd"] / deviations - 1) < 0.15))


def test_nuts_finds_the_exact_posterior(posterior, exact):
    table = posterior.parameters
    assert list(table) == ["country", "parameter", "mean", "sd", "q05", "q95", "r_hat", "ess"]
    assert agrees(table, exact)
    assert table["r_hat"].max() < 1.02 and table["ess"].min() > 400 and not posterior.warnings


@pytest.mark.parametrize("method", ["laplace", "svi"])
@pytest.mark.slow
def test_the_quick_methods_come_close_and_say_that_they_are_approximate(method, exact):
    with pytest.warns(sj.ConvergenceWarning, match="approximate"):
        sampled = sj.sample("reserves", PANEL, method=method)
    # A vol's mode, where Laplace's normal sits, is a fifth of a deviation below its mean.
    assert agrees(sampled.parameters, exact, 0.2 + 0.2 * (method == "laplace"))
    assert "APPROXIMATE" in sampled.summary()
    assert 500 < sampled.diagnostics["least_ess"].item() < 800


@pytest.mark.slow
def test_intervals_cover_truths_that_are_drawn_from_the_prior():
    table = study("reserves", 24, chains=1, warmup=30, draws=100)
    # 120 draws: these limits are three deviations around 90%, and around a unit error.
    assert len(table) == 120 and 0.81 < table["covered"].mean() < 0.99
    assert 0.8 < np.std((table["mean"] - table["truth"]) / table["sd"]) < 1.2


def test_bands_are_the_quantiles_of_each_draws_price(posterior):
    last, draws = PANEL.iloc[-1], posterior.draws
    fields = draws[["rate_vol", "rate_loading", "domestic_vol"]].to_numpy().T
    spreads = 1e4 * sj.ReserveOption(last["reserves"], last["debt"], 0.4, *fields).spread(5.0)
    band = posterior.bands.query("quantity == 'spread_bp' and years == 5").iloc[0]
    expected = np.quantile(spreads, [0.05, 0.5, 0.95])
    assert band[["q05", "q50", "q95"]].tolist() == approx(expected, abs=0.1 * np.ptp(expected))


@pytest.mark.filterwarnings("ignore::sovjax.ConvergenceWarning")
def test_checks_pass_on_the_models_own_data_and_catch_a_jump(posterior):
    assert posterior.tables["checks"]["p_value"].between(0.01, 0.99).all()
    jumped = PANEL.assign(reserves=PANEL["reserves"] * np.where(PANEL.index > 90, 0.3, 1))
    sampled = sj.sample("reserves", jumped, method="laplace", draws=25)
    assert "Reserves, largest" in sampled.summary()


def test_a_tight_prior_holds_and_is_marked(posterior):
    sampled = sj.sample("reserves", PANEL, priors={"rate_drift": (0.0099, 0.0101)})
    assert sampled.parameters["mean"][1] == approx(0.01, abs=2e-5)
    assert abs(sampled.tables["priors"]["narrowing"][1]) < 0.15
    assert re.search(r"rate_drift +\* 0.0", sampled.summary())
    assert posterior.tables["priors"]["narrowing"].min() > 0.5


@pytest.mark.filterwarnings("ignore::sovjax.ConvergenceWarning")
def test_a_seed_fixes_the_draws():
    first, again, other = (sj.sample("reserves", PANEL, draws=20, seed=n).draws for n in (1, 1, 2))
    assert first.equals(again) and not first.equals(other)


@pytest.mark.filterwarnings("ignore::sovjax.ConvergenceWarning")
def test_every_countrys_bands_share_one_program():
    with mock.patch.object(runner_rows, "compiled", wraps=runner_rows.compiled) as asked:
        sj.sample("reserves", pd.concat([PANEL.assign(country=x) for x in "AB"]), draws=50)
    programs = {call.args for call in asked.call_args_list if "_predict" in str(call.args[0])}
    assert len(programs) == 1


def test_the_model_works_inside_a_users_own():
    inner = sj.numpyro_model("reserves", PANEL, priors={"rate_vol": dist.HalfNormal(0.01)})

    def outer():
        return inner(rate_drift=2 * numpyro.sample("half", dist.Normal(0, 0.01)))

    def density(model, values):
        return jax.jit(lambda x: numpyro.infer.util.log_density(model, (), {}, x)[0])(values)

    values = inner.start | {"half": inner.start["rate_drift"] / 2}
    sites = numpyro.handlers.trace(numpyro.handlers.seed(inner, 0)).get_trace()
    swapped = dist.Normal(0, 0.01).log_prob(values["half"])
    swapped -= sites["rate_drift"]["fn"].log_prob(values["rate_drift"])
    assert density(outer, values) - density(inner, values) == approx(swapped)
    assert sites["rate_vol"]["fn"].log_prob(0.01) == approx(np.log(48.394), abs=2e-3)


def test_the_models_factor_is_the_calibrated_likelihood_and_needs_no_search():
    with mock.patch("sovjax.bayes.posteriors.find_modes", side_effect=AssertionError):
        inner = sj.numpyro_model("reserves", PANEL, weight=0.5)
        sites = numpyro.handlers.trace(numpyro.handlers.seed(inner, 0)).get_trace()
    problem = sj.calibration_problem("reserves", PANEL)[0][-1]
    expected = problem.log_likelihood({name: sites[name]["value"] for name in problem.start})
    assert sites["quotes"]["fn"].log_factor == approx(0.5 * expected[0])


@pytest.mark.filterwarnings("ignore::sovjax.ConvergenceWarning")
def test_a_weight_is_printed_and_widens_the_intervals(posterior):
    sampled = sj.sample("reserves", PANEL, weight=0.25, draws=200)
    assert re.search(r"Weight of the likelihood +0.25", sampled.summary())
    assert (sampled.parameters["sd"] / posterior.parameters["sd"]).mean() == approx(2, abs=0.25)


def test_the_command_saves_what_python_returns(posterior, tmp_path):
    PANEL.to_csv(tmp_path / "panel.csv", index=False)
    command = ["sample", "reserves", str(tmp_path / "panel.csv"), "--out", str(tmp_path)]
    result, loaded = CliRunner().invoke(app, command), sj.load_posterior(tmp_path)
    assert result.exit_code == 0 and loaded.summary() in result.stdout
    assert "warming up" in result.stderr
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "posterior.csv"), loaded.parameters)
    posterior.save(tmp_path)
    for name, table in sj.load_posterior(tmp_path).tables.items():
        pd.testing.assert_frame_equal(table, posterior.tables[name], check_exact=True)


@pytest.mark.parametrize("path", RELEASED, ids=lambda path: path.stem)
def test_every_released_format_opens(path):
    sampled, raw = sj.load_posterior(path), json.loads(path.read_text())
    name = sampled.parameters["parameter"][0]
    assert sampled.draws[name].tolist() == raw["tables"]["draws"][name]["values"]
    assert "(simulated)" in sampled.summary()


def test_arviz_gives_our_diagnostics(posterior):
    with warnings.catch_warnings(action="ignore"):
        import arviz

        data = posterior.to_arviz()
        r_hat, ess = arviz.rhat(data), arviz.ess(data)
    for row in posterior.parameters.itertuples():
        assert row.r_hat == approx(float(r_hat[row.parameter]), abs=1e-3)
        assert row.ess == approx(float(ess[row.parameter]), rel=0.1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"priors": {"rate_volt": (0, 1)}}, "Did you mean 'rate_vol'"),
        ({"priors": {"rate_vol": (1, 0)}}, "the lower first"),
        ({"priors": {"rate_vol": dist.Uniform(-2.0, -1.0)}}, "rate_vol has no weight"),
        ({"priors": {"rate_vol": (0, 1)}, "fixed": {"rate_vol": 0.01}}, "takes no prior"),
        ({"pooled": True}, "no parameters to pool"),
        ({"country": "Simulia"}, "did you mean 'countries'"),
        ({"weight": 0}, "weight is 0"),
        ({"chains": 0}, "chains is 0"),
        ({"method": "gibbs"}, "Choose from: nuts"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(sj.InputError, match=message):
        sj.sample("reserves", PANEL, **arguments)


def test_the_released_output_is_kept(posterior):
    assert_keeps_released_output(posterior, "posterior")
