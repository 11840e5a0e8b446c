"""What holds for every public model, contract and problem, found by introspection."""

import dataclasses
import inspect
import re
from functools import cache
from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import sovjax as sj
from tests.helpers import approx, paper_model
from tests.problems import each_case, problem_and_lanes
from tests.simulated import cds_panel

PYTREES = [
    kind
    for name in sj.__all__
    if inspect.isclass(kind := getattr(sj, name))
    and issubclass(kind, eqx.Module)
    # One is abstract, one has its own test below, and one is only ever given to a likelihood.
    and kind not in (sj.DefaultCurve, sj.Problem, sj.History)
]
VALUES = {"log_moneyness": 0.05, "t": 2.0, "u": 0.5, "price": 0.95}


@cache
def examples():
    cdfx = paper_model()
    shared = {name: value for name, value in vars(cdfx).items() if name != "theta_z"}
    rates = sj.DoubleSquareRoot(0.04, 0.01, 0.002, -0.1)
    curve = sj.Curve([1.0, 5.0], [0.01, 0.03])
    every = [
        cdfx,
        sj.CDFXCentralTendency(**shared, m=0.01, kappa_m=0.5, theta_m=0.01, sigma_m=0.1),
        rates,
        curve,
        sj.FXBarrier(5.0, 12.0, 0.04, 0.15),
        sj.TwoFactorBarrier(5.0, 12.0, 0.04, 0.15, -0.3, rates),
        sj.HazardCurve(curve),
        sj.ReserveOption(100.0, 120.0, 0.4, 0.01, 0.05, 0.2),
        sj.StrategicDefault(100.0, 60.0, -0.02, 0.24, 0.04, 0.02, 0.4, 0.7),
        sj.Bond(0.05, "2030-01-15").cash_flows("2026-11-05"),
        sj.StandardCDS("2026-11-05", "2031-12-20"),
    ]
    return {type(model): model for model in every}


def calls(owner, values):
    """Each public method, bound, with a value for each argument that it needs."""
    for name, _ in inspect.getmembers(type(owner), callable):
        method = getattr(owner, name)
        if not name.startswith("_") and method.__self__ is owner:
            parameters = inspect.signature(method).parameters.values()
            yield method, [values.get(p.name, 0.02) for p in parameters if p.default is p.empty]


@pytest.mark.parametrize(
    "kind",
    [
        pytest.param(kind, marks=[pytest.mark.thorough] * (kind is not sj.FXBarrier))
        for kind in PYTREES
    ],
    ids=lambda kind: kind.__name__,
)
def test_every_method_of_a_model_can_be_jitted(kind):
    values = VALUES | {"key": jax.random.key(0), "model": examples()[sj.FXBarrier]}
    results = [
        jax.jit(method).eval_shape(*given) for method, given in calls(examples()[kind], values)
    ]
    assert len(results) >= 2 and all(map(jax.tree.leaves, results))


@each_case
@pytest.mark.filterwarnings("ignore::sovjax.SovjaxWarning")
def test_every_method_of_a_problem_can_be_jitted(case):
    problem, _ = problem_and_lanes(case)
    values = {"parameters": problem.start, "free": problem.start, "quotes": problem.quotes}
    values["key"] = jax.random.key(0)
    for method, given in calls(problem, values):
        leaves = jax.tree.leaves(jax.jit(method).eval_shape(*given))
        assert {leaf.shape[:1] for leaf in leaves} == {(len(problem),)}, method


def test_each_object_keeps_its_own_compiled_method():
    hazards = [0.01, 0.02, 0.03]
    models = [sj.HazardCurve(sj.Curve([1.0], [hazard])) for hazard in hazards]
    compiled = [jax.jit(model.survival) for model in models]
    nested = jax.jit(lambda t: [jax.jit(model.survival)(t) for model in models])
    assert [survival(1.0) for survival in compiled] == approx(np.exp(-np.array(hazards)))
    assert nested(2.0) == approx(np.exp(-2 * np.array(hazards)))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sovjax.SovjaxWarning")
def test_the_manuals_relative_shock_has_a_gradient_on_a_panel_with_gaps():
    panel = cds_panel()
    panel.loc[[1, 5], "cds_3y_bp"] = np.nan
    curves, _ = sj.calibration_problem("hazard-curve", panel)
    assert np.isnan(curves.quotes["cds_3y_bp"]).sum() == 2
    manual = (Path(__file__).parents[2] / "docs" / "python.md").read_text("utf-8")
    names = {"sj": sj, "jax": jax, "jnp": jnp, "curves": curves}
    with jax.numpy_dtype_promotion("standard"):
        for block in re.findall(r"```python\n(.*?)```", manual, re.S):
            if "default_chance" in block:
                exec(block, names)
        up, down = (names["last_chance"](1 + step) for step in (1e-5, -1e-5))
    assert names["gradient_in_scale"] == approx((up - down) / 2e-5, rel=1e-6)


@pytest.mark.parametrize("kind", [kind for kind in PYTREES if hasattr(kind, "spread")])
def test_every_field_is_kept_within_its_domain(kind):
    model = examples()[kind]
    for field in dataclasses.fields(model):
        lower, upper = field.metadata.get("domain", (None, None))
        for value in () if lower is None else (lower - 1, upper + 1):
            with pytest.raises(sj.InputError, match=f"{field.name} is"):
                dataclasses.replace(model, **{field.name: value})
