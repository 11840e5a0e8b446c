"""Fit CDFX to every country of a panel, in one batch."""

from typing import NamedTuple

import jax
import numpy as np

from sovjax.data.panel import Panel
from sovjax.errors import FitError, SovjaxError
from sovjax.estimation.batch import map_batch
from sovjax.estimation.cdfx.advice import QUADRATURE_TOLERANCE, warn_of_weaknesses
from sovjax.estimation.cdfx.design import Design, Shape, build_design, common_shape
from sovjax.estimation.cdfx.likelihood import likelihood_and_gradient, scaled_residuals
from sovjax.estimation.cdfx.parameters import PARAMETERS, pricer
from sovjax.estimation.cdfx.quotes import KINDS, Quotes, check_columns, read_quotes
from sovjax.estimation.cdfx.starts import starting_points
from sovjax.estimation.cdfx.tables import TABLES, Solved, describe, tabulate
from sovjax.estimation.inference import infer
from sovjax.estimation.maximum import best_of, climb
from sovjax.estimation.parameters import Space
from sovjax.estimation.procedure import Procedure, Request, Tables
from sovjax.estimation.progress import stage
from sovjax.numerics.search import Peak
from sovjax.numerics.unscented import Filtered

_MOST_NODES = 128


class Problem(NamedTuple):
    """One country's likelihood, at one fineness of quadrature."""

    quotes: Quotes
    shape: Shape
    request: Request
    design: Design

    @classmethod
    def of(cls, quotes: Quotes, shape: Shape, request: Request) -> "Problem":
        design = build_design(
            quotes, shape, recovery=request.recovery, as_published=request.as_published
        )
        return cls(quotes, shape, request, jax.device_put(design))

    def refined(self) -> "Problem":
        return self.of(self.quotes, self.shape._replace(nodes=2 * self.shape.nodes), self.request)

    def run(self, values: np.ndarray) -> tuple[Filtered, np.ndarray]:
        result = likelihood_and_gradient(values, self.design, self.request.as_published)
        return jax.tree.map(np.asarray, result)

    def likelihood(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        filtered, gradient = self.run(values)
        return np.asarray(filtered.log_likelihood[: len(self.quotes.rows)]), gradient


def estimate(panel: Panel, request: Request) -> dict[str, Tables | str]:
    """Each country's tables, or why it has none."""
    check_columns(panel)
    outcomes: dict[str, Tables | str] = {}
    readable = []
    for country, rows in panel.countries.items():
        try:
            readable.append(read_quotes(country, rows))
        except FitError as error:
            outcomes[country] = str(error)
    if readable:
        outcomes |= _estimate_batch(readable, request)
    for country, tables in outcomes.items():
        if not isinstance(tables, str):
            warn_of_weaknesses(country, tables)
    return outcomes


def _estimate_batch(countries: list[Quotes], request: Request) -> dict[str, Tables | str]:
    space, shape = Space.of(request.parameters.values()), common_shape(countries)
    with stage("Compiling the filter", 1, shown=request.progress):
        problems = [Problem.of(quotes, shape, request) for quotes in countries]
        starts = [starting_points(quotes, request.starts, request.recovery) for quotes in countries]
        # Once here, or each thread would compile a copy.
        problems[0].run(starts[0][0])
    lanes = [(n, start) for n, points in enumerate(starts) for start in points]
    peaks = map_batch(
        lambda lane: climb(problems[lane[0]].likelihood, space, lane[1]),
        lanes,
        f"Searching, {request.starts} starts a country",
        progress=request.progress,
    )

    def finish(n: int) -> Tables | str:
        own = peaks[n * request.starts : (n + 1) * request.starts]
        try:
            return tabulate(_solve(problems[n], space, own), shape, request)
        except SovjaxError as error:
            return str(error)

    finished = map_batch(
        finish, range(len(countries)), "Standard errors and tables", progress=request.progress
    )
    return {quotes.country: each for quotes, each in zip(countries, finished, strict=True)}


def _solve(problem: Problem, space: Space, peaks: list[Peak]) -> Solved:
    """The best peak, climbed again with more nodes for as long as they change the prices."""
    best = best_of(peaks)
    while True:
        values = space.values(best.peak.point)
        filtered, _ = problem.run(values)
        finer = problem.refined()
        coarse, fine = (
            np.asarray(scaled_residuals(values, filtered.updated.mean, each.design))
            for each in (problem, finer)
        )
        error = float(np.sqrt(np.sum((coarse - fine) ** 2) / np.count_nonzero(fine)))
        if not error > QUADRATURE_TOLERANCE or finer.shape.nodes > _MOST_NODES:
            estimates = infer(problem.likelihood, [*problem.request.parameters.values()], best.peak)
            return Solved(problem.quotes, best, estimates, filtered, problem.shape.nodes, error)
        problem = finer
        best = best._replace(peak=best_of([climb(finer.likelihood, space, values)]).peak)


PROCEDURE = Procedure(
    kinds=KINDS,
    parameters=PARAMETERS,
    options=("starts", "recovery"),
    defaults={"starts": 6, "recovery": 0.4},
    with_history=False,
    tables=TABLES,
    estimate=estimate,
    describe=describe,
    pricer=lambda values, settings: pricer(values, values["v"], values["z"], settings["recovery"]),
)
