"""What sovjax catches, or makes up for, in a user's own model."""

from dataclasses import dataclass
from typing import Literal

import jax.numpy as jnp
import pytest

import sovjax as sj
from tests.fitting.flat_hazard import FlatHazard, FlatLikelihood, FlatSpec, flat_panel
from tests.helpers import approx

pytestmark = pytest.mark.filterwarnings("ignore::sovjax.SovjaxWarning")


def spec_with(**members):
    return type("Changed", (FlatSpec,), members)()


class RunsOn(FlatLikelihood):
    """Its hazard grows on every row, the padding included."""

    def outputs(self, values, prepared, key=None):
        outputs = super().outputs(values, prepared, key)
        hazards = values[0] * (1 + jnp.arange(len(prepared[1].is_date), dtype=float))
        model = FlatHazard(hazards, prepared[1].recovery)
        return outputs._replace(model=model, states=outputs.states | {"hazard": hazards})


def test_the_last_model_is_that_of_the_last_date_before_the_padding():
    spec, panel = spec_with(likelihood=RunsOn()), flat_panel().head(21)
    problem, _ = sj.calibration_problem(spec, panel)
    assert problem.quotes["cds_5y_bp"].shape[1] > 21
    assert problem.model({"hazard": 0.01}).hazard == approx([0.21])
    posterior = sj.sample(spec, panel, method="laplace", chains=1, draws=21)
    band = posterior.bands.query("quantity == 'default_probability' and years == 1")
    hazard = 21 * posterior.draws["hazard"].median()
    assert band["q50"].item() == approx(-jnp.expm1(-hazard))


@pytest.mark.parametrize(
    ("pricer", "message"),
    [
        (lambda _, values, options: FlatHazard(values["recovery"], 0.4), "build the same model"),
        (lambda _, values, options: values["level"], "reads 'level', which is neither"),
    ],
)
def test_a_pricer_must_rebuild_the_likelihoods_model(pricer, message):
    with pytest.raises(sj.InputError, match=message):
        sj.fit(spec_with(pricer=pricer), flat_panel())


def test_options_are_checked():
    class Undecorated(sj.Options):
        dynamics: Literal["walk", "reverting"] = sj.option("walk", "The dynamics.")

    with pytest.raises(sj.InputError, match="Decorate Undecorated"):
        sj.fit(spec_with(Options=Undecorated), flat_panel())
    spec = spec_with(Options=dataclass(frozen=True)(Undecorated))
    with pytest.raises(sj.InputError, match="Choose from: walk, reverting"):
        sj.fit(spec, flat_panel(), dynamics="wlak")


def test_an_attribute_that_a_dataclass_would_not_compare_is_refused():
    class Hidden(FlatLikelihood):
        def __init__(self, kind):
            self.kind = kind

    with pytest.raises(sj.InputError, match="declare kind as a field"):
        sj.fit(spec_with(likelihood=Hidden("walk")), flat_panel())
