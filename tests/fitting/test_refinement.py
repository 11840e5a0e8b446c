"""A fit is made again with more nodes for as long as its quadrature is too coarse."""

from dataclasses import dataclass, replace

import jax.numpy as jnp
import pandas as pd
import pytest

import sovjax as sj
from sovjax.fitting.histories import build_histories
from tests.fitting.flat_hazard import FlatLikelihood, FlatSpec, flat_panel
from tests.helpers import approx


@dataclass(frozen=True, kw_only=True)
class NodeOptions(sj.Options):
    nodes: int = sj.option(4, "The number of nodes.")
    most_nodes: int = sj.option(64, "The number beyond which it is not refined.")


@dataclass(frozen=True)
class CoarseLikelihood(FlatLikelihood):
    """Its spreads are too high by 1 / nodes. It reports that as its error, if they are wide."""

    nodes: int

    def spreads(self, values, history):
        return super().spreads(values, history) * (1 + 1 / self.nodes)

    def outputs(self, values, prepared, key=None):
        error = jnp.where(values[0] > 0.02, 1 / self.nodes, 0)
        return super().outputs(values, prepared)._replace(quadrature_error=error)


class CoarseSpec(FlatSpec):
    Options = NodeOptions

    def build_problem(self, inputs, options):
        return build_histories(CoarseLikelihood(options.nodes), inputs, options)

    def refine(self, options):
        if options.nodes < options.most_nodes:
            return replace(options, nodes=2 * options.nodes)
        return None


def hazard_with(nodes, level=200.0):
    return flat_panel(level=level)["cds_5y_bp"].mean() / 1e4 / 0.6 / (1 + 1 / nodes)


def test_only_the_countries_that_need_it_are_refined_and_they_keep_their_places():
    panel = pd.concat([flat_panel(), flat_panel("Tight", 50.0)])
    fit = sj.fit(CoarseSpec(), panel, nodes=16)
    expected = [hazard_with(32), hazard_with(16, 50.0)]
    assert fit.parameters["estimate"].tolist() == approx(expected, rel=1e-7)
    assert fit.fitted["country"].tolist() == panel["country"].tolist()
    assert fit.notices == ()


def test_a_quadrature_that_cannot_be_refined_is_warned_of():
    with pytest.warns(sj.ConvergenceWarning, match="Simulia: the quadrature .* off by 6%"):
        fit = sj.fit(CoarseSpec(), flat_panel(), nodes=16, most_nodes=16)
    assert fit.parameters["estimate"].item() == approx(hazard_with(16), rel=1e-7)
    assert [notice.code for notice in fit.notices] == ["coarse_quadrature"]
