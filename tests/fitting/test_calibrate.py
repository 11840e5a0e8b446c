"""`calibration_problem` and `calibrate`, as a JAX user calls them."""

import os
import subprocess
import sys
from dataclasses import replace
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import sovjax as sj
from sovjax.numerics.platform import compiling_for
from tests.helpers import approx, central_differences
from tests.problems import each_case, problem_and_lanes, run
from tests.release.surface import RELEASES
from tests.simulated import reserves_panel

pytestmark = pytest.mark.filterwarnings("ignore::sovjax.SovjaxWarning")


@cache
def solved(case):
    problem, lanes = problem_and_lanes(case)
    return problem, lanes, sj.calibrate(problem)


def total_default(problem, quotes, start):
    moved = problem.with_quotes(quotes)
    calibration = sj.calibrate(moved, start)
    chances = moved.model(calibration.parameters).default_probability(5.0)
    return jnp.sum(chances, where=calibration.status == sj.Status.OK), calibration


with_gradients = jax.jit(jax.value_and_grad(total_default, 1, has_aux=True))


def through_the_fit(case, quotes):
    problem, _, calibration = solved(case)
    return with_gradients(problem, quotes, calibration.parameters)


@cache
def fit_and_its_lane(case):
    """Return the fit, and the lane whose estimates it reports for its last country."""
    lanes = problem_and_lanes(case)[1]
    lanes = lanes[lanes["country"] == lanes["country"].iloc[-1]]
    if "tenor" in lanes:
        lanes = lanes[lanes["tenor"] == lanes["tenor"].iloc[0]]
    return run(sj.fit, case), lanes.index[-1]


@each_case
def test_it_finds_what_the_fit_reports(case):
    (problem, lanes, calibration), (fit, lane) = solved(case), fit_and_its_lane(case)
    assert len(lanes) == len(problem) and np.all(calibration.status == sj.Status.OK)
    table = fit.parameters[fit.parameters["country"] == lanes["country"][lane]]
    estimates = {name: x[lane] for name, x in calibration.parameters.items()} | dict(
        table[["parameter", "estimate"]].to_numpy()
    )
    reported = fit.diagnostics["log_likelihood"].iloc[-1]
    assert calibration.log_likelihood[lane] == approx(reported, abs=1e-6)
    assert problem[lane].log_likelihood(estimates)[0] == approx(reported, abs=1e-6)
    if case != "fx-barrier":  # whose fit prices each day from the week before
        model = fit.pricer(lanes["country"][lane])
        expected = model.default_probability(5.0)
        assert problem[lane].model(estimates).default_probability(5.0)[0] == approx(
            expected, rel=1e-5
        )


@each_case
def test_the_outputs_are_those_of_the_fits_tables(case):
    (problem, lanes, calibration), (fit, lane) = solved(case), fit_and_its_lane(case)
    parameters = calibration.parameters
    if case == "fx-barrier":  # whose fit prices each day from the week before
        parameters = {name: jnp.roll(estimates, 1) for name, estimates in parameters.items()}
    outputs = jax.jit(problem.outputs)(parameters)
    country, start, end = lanes.loc[lane, ["country", "start", "date"]]
    if case == "reserves":  # whose lanes price their last date alone
        start = end

    def rows_of(table):
        return table[(table["country"] == country) & table["date"].between(start, end)]

    defaults = rows_of(fit.default_probabilities)
    kind = "fair" if "fair_1y" in defaults else "default"
    expected = defaults[[f"{kind}_{years}y" for years in range(1, 11)]]
    assert len(expected)
    # The padding of an fx-barrier week comes before its dates.
    dates = slice(-len(expected), None) if case == "fx-barrier" else slice(len(expected))
    np.testing.assert_allclose(outputs.default_probabilities[lane, dates], expected, rtol=1e-5)
    states = rows_of(fit.states)
    for name in outputs.states.keys() & set(states):
        np.testing.assert_allclose(
            np.ravel(outputs.states[name][lane])[dates], states[name], 1e-4, 1e-9
        )
    for name, fitted in outputs.fitted.items():
        is_quoted = np.isfinite(problem.quotes[name][lane])
        if is_quoted.any() and name != "clean_price":  # the table has bonds' spreads instead
            expected = rows_of(fit.fitted).query("series == @name")["model"]
            np.testing.assert_allclose(np.asarray(fitted)[lane][is_quoted], expected, rtol=1e-5)


@each_case
def test_the_outputs_map_over_parameters_and_have_gradients(case):
    problem, _, calibration = solved(case)
    lane, free = problem[-1], problem.unconstrain(calibration.parameters)
    point = np.clip([logits[-1] for logits in free.values()], -4, 4) + 0.001

    def totals(point):
        outputs = lane.outputs(lane.constrain(dict(zip(free, point, strict=True))))
        parts = outputs.default_probabilities, outputs.fitted
        return jnp.stack([jnp.nansum(leaf) for leaf in jax.tree.leaves(parts)])

    steps = 1e-5 * np.eye(len(point))
    up, down = np.split(jax.jit(jax.vmap(totals))(np.vstack([point + steps, point - steps])), 2)
    expected = (up - down).T / 2e-5
    sizes = np.abs(expected).max(axis=1, keepdims=True) + 1e-12
    assert expected[0].any()
    np.testing.assert_allclose(
        jax.jit(jax.jacrev(totals))(point) / sizes, expected / sizes, atol=1e-4, equal_nan=False
    )


@pytest.mark.parametrize("case", ["cdfx", "reserves"])
@pytest.mark.thorough
def test_a_released_fit_has_the_likelihood_that_it_reported(case):
    fit = sj.load(RELEASES[0] / f"{case}.json")
    options = {"window": 2} if case == "reserves" else {"start": fit, "cds_premium": "continuous"}
    panel = reserves_panel().tail(27) if case == "reserves" else fit.panel
    problem = sj.calibration_problem(case, panel, **options)[0][-1]
    if case == "cdfx":  # by the filter that made it
        problem = replace(problem, _likelihood=replace(problem._likelihood, unscented=True))
    estimates = dict(fit.parameters[["parameter", "estimate"]].to_numpy())
    assert problem.log_likelihood(estimates) == approx(fit.diagnostics["log_likelihood"], rel=1e-9)


@each_case
def test_both_schedules_agree(case):
    problem, _, calibration = solved(case)
    with compiling_for("gpu"):
        batched = sj.calibrate(problem)
    np.testing.assert_allclose(batched.log_likelihood, calibration.log_likelihood, atol=1e-5)


@each_case
@pytest.mark.slow
def test_second_derivatives_in_both_modes(case):
    problem, _, calibration = solved(case)
    lane, free = problem[-1], problem.unconstrain(calibration.parameters)
    point = np.clip([logits[-1] for logits in free.values()], -4, 4) + 0.001

    def log_likelihood(point):
        return lane.log_likelihood(lane.constrain(dict(zip(free, point, strict=True))))[0]

    gradient = jax.jit(jax.grad(log_likelihood))
    expected = central_differences(gradient, point)
    np.testing.assert_allclose(
        gradient(point),
        central_differences(log_likelihood, point, 1e-5),
        rtol=1e-3,
        atol=1e-4 * np.abs(gradient(point)).max(),
    )
    for hessian in (
        jax.hessian(log_likelihood),
        jax.jacrev(gradient),
        jax.jacfwd(jax.jacfwd(log_likelihood)),
    ):
        np.testing.assert_allclose(
            jax.jit(hessian)(point), expected, atol=1e-4 * np.abs(expected).max(), equal_nan=False
        )


@each_case
def test_a_gradient_through_the_fit_matches_refitting(case):
    problem, rng = problem_and_lanes(case)[0], np.random.default_rng(0)
    step = {
        name: 1e-3 * np.nan_to_num(x) * rng.normal(1, 0.3, x.shape)
        for name, x in problem.quotes.items()
    }
    (up, _), (down, _) = (
        through_the_fit(case, {name: problem.quotes[name] + side * x for name, x in step.items()})[
            0
        ]
        for side in (1, -1)
    )
    gradients = through_the_fit(case, problem.quotes)[1]
    assert sum(np.sum(gradients[name] * x) for name, x in step.items()) == approx(
        (up - down) / 2, rel=5e-3
    )


@each_case
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_failed_lane_changes_no_other(case, bad):
    problem = problem_and_lanes(case)[0]
    (_, good), gradients = through_the_fit(case, problem.quotes)
    (_, calibration), spoilt = through_the_fit(
        case, {n: x.at[0].set(bad) for n, x in problem.quotes.items()}
    )
    assert calibration.status[0] == sj.Status.INVALID_INPUT and np.isnan(
        calibration.log_likelihood[0]
    )
    for now, before in zip(
        *map(jax.tree.leaves, [(calibration, spoilt), (good, gradients)]), strict=True
    ):
        np.testing.assert_allclose(now[1:], before[1:], rtol=1e-9, equal_nan=False)
    assert not any(gradient[0].any() for gradient in spoilt.values())


@each_case
def test_scenarios_under_vmap_and_a_given_start(case):
    problem, _, calibration = solved(case)

    def refit(scale):
        moved = problem.with_quotes({name: scale * x for name, x in problem.quotes.items()})
        return sj.calibrate(moved, calibration.parameters)

    both = jax.jit(jax.vmap(refit))(jnp.array([1.0, 1.01]))
    np.testing.assert_allclose(both.log_likelihood[0], calibration.log_likelihood, atol=1e-3)
    assert np.all(both.status == sj.Status.OK)
    assert any(
        np.abs(x[1] / x[0] - 1).max() > 1e-4
        for x in map(np.asarray, both.parameters.values())
        if x.all()
    )


def test_the_free_parameters_cover_the_bounds_and_come_back():
    problem = problem_and_lanes("strategic-default")[0]
    back = problem.constrain(problem.unconstrain(problem.start))
    jax.tree.map(
        lambda *pair: np.testing.assert_allclose(*pair, rtol=1e-9, atol=1e-12), back, problem.start
    )
    for side, far in enumerate([-50.0, 50.0]):
        for name, value in problem.constrain(dict.fromkeys(back, far)).items():
            np.testing.assert_array_equal(value, problem.bounds[name][side])


def test_lanes_keep_their_axis_and_are_padded_with_nan():
    problem, lanes = problem_and_lanes("strategic-default")
    assert list(lanes) == ["country", "start", "date"]
    assert np.isfinite(problem.quotes["spread_bp"]).sum(axis=1).tolist() == [150, 200]
    assert [
        len(problem[index]) for index in (1, -1, slice(2), lanes["country"] == "Simulia 0")
    ] == [
        1,
        1,
        2,
        1,
    ]
    with pytest.raises(IndexError):
        problem[2]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: p.log_likelihood({"rate_vol": 0.01}), "No value is given for reserves_drift"),
        (lambda p: p.model(p.start | {"rate_vols": 1}), "Did you mean 'rate_vol'"),
        (lambda p: p.with_quotes({"fx": 1.0}), "has no column 'fx'"),
        (lambda p: p.with_quotes({"reserves": np.ones(2)}), r"has the shape \(2,\)"),
        (lambda p: sj.calibrate((p, None)), "the first of the two results"),
    ],
)
def test_a_bad_argument_is_named(call, message):
    with pytest.raises(sj.InputError, match=message):
        call(problem_and_lanes("reserves")[0])


def test_float32_is_refused_and_a_short_country_is_named():
    panel = pd.concat([reserves_panel(), reserves_panel().head(5).assign(country="Peru")])
    with pytest.warns(sj.DataWarning, match="Peru was not used"):
        problem, _ = sj.calibration_problem("reserves", panel)
    with jax.enable_x64(False), pytest.raises(sj.InputError, match="needs float64"):
        sj.calibrate(problem)


@pytest.mark.slow
def test_lanes_are_sharded_over_the_devices():
    code = """
import jax, numpy as np, sovjax as sj
from tests.simulated import reserves_panel
jax.config.update("jax_enable_x64", True)
problem = sj.calibration_problem("reserves", reserves_panel())[0][:7]
assert "num_partitions = 3" in jax.jit(sj.calibrate).lower(problem).as_text()
def last(problem):
    log_likelihood = lambda x: sj.calibrate(problem.with_quotes({"reserves": x})).log_likelihood[-1]
    return jax.jit(jax.value_and_grad(log_likelihood))(problem.quotes["reserves"])
sharded, alone = last(problem), last(problem[6])
np.testing.assert_allclose(sharded[0], alone[0], rtol=1e-12)
np.testing.assert_allclose(sharded[1][6:], alone[1], rtol=1e-8)
"""
    three = os.environ | {"JAX_NUM_CPU_DEVICES": "3", "JAX_PLATFORMS": "cpu"}
    ended = subprocess.run([sys.executable, "-c", code], env=three, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
