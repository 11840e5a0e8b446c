"""Fit either of Carr & Wu's models to the history of every country, in one batch."""

from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from sovjax.calibration.cdfx.variants import Variant, suited_to
from sovjax.calibration.parameters import Space
from sovjax.estimation.cdfx.advice import QUADRATURE_TOLERANCE
from sovjax.estimation.cdfx.design import Design, Shape, build_design, common_shape
from sovjax.estimation.cdfx.likelihood import likelihood_and_gradient, scaled_residuals
from sovjax.estimation.cdfx.quotes import Quotes
from sovjax.estimation.cdfx.starts import starting_points
from sovjax.estimation.cdfx.tables import Solved, tabulate
from sovjax.estimation.inference import infer
from sovjax.estimation.maximum import Maximum, best_of, climb
from sovjax.estimation.procedure import Request, Tables
from sovjax.jobs import map_jobs, or_reason
from sovjax.jobs.machine import own_share
from sovjax.jobs.progress import stage
from sovjax.numerics.search import Peak
from sovjax.numerics.unscented import Filtered

_MOST_NODES = 128
_COPIES = 10  # of its design that a job may hold, with the finer one that checks the quadrature


class Problem(NamedTuple):
    """One country's likelihood, at one fineness of quadrature."""

    variant: Variant
    quotes: Quotes
    shape: Shape
    request: Request
    design: Design

    @classmethod
    def of(cls, variant: Variant, quotes: Quotes, shape: Shape, request: Request) -> "Problem":
        if not request.as_published:
            limits = {name: suited_to(len(quotes.cds), p) for name, p in request.parameters.items()}
            request = request._replace(parameters=limits)
        design = build_design(
            quotes, shape, recovery=request.recovery, as_published=request.as_published
        )
        return cls(variant, quotes, shape, request, jax.device_put(design))

    @property
    def space(self) -> Space:
        return Space.of(self.request.parameters.values())

    def refined(self) -> "Problem":
        return self.of(
            self.variant, self.quotes, self.shape._replace(nodes=2 * self.shape.nodes), self.request
        )

    def too_coarse(self, error: float) -> bool:
        return error > QUADRATURE_TOLERANCE and self.shape.nodes < _MOST_NODES

    def run(self, values: np.ndarray) -> tuple[Filtered, np.ndarray]:
        result = likelihood_and_gradient(
            values, self.design, self.request.as_published, self.variant
        )
        return jax.tree.map(np.asarray, result)

    def likelihood(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        filtered, gradient = self.run(values)
        return np.asarray(filtered.log_likelihood[: len(self.quotes.rows)]), gradient

    def quadrature_error(self, values: np.ndarray, filtered: Filtered) -> float:
        """The root mean square change in the prices with twice the nodes, over their noise."""
        coarse, fine = (
            np.asarray(scaled_residuals(values, filtered.updated.mean, each.design, self.variant))
            for each in (self, self.refined())
        )
        return float(np.sqrt(np.sum((coarse - fine) ** 2) / np.count_nonzero(fine)))


def estimate_histories(
    variant: Variant, countries: list[Quotes], request: Request
) -> list[Tables | str]:
    """Each country's tables, or why it has none."""
    shape, count = common_shape(countries), request.starts

    # Each job builds its own arrays, so that memory does not grow with the countries.
    def problem_of(n: int) -> Problem:
        return Problem.of(variant, countries[n], shape, request)

    def search(lane: int) -> Peak:
        problem = problem_of(lane // count)
        start = starting_points(problem.quotes, variant, count, request.recovery)[lane % count]
        return climb(problem.likelihood, problem.space, start)

    def finish(n: int) -> Tables:
        own = peaks[n * count : (n + 1) * count]
        return tabulate(variant, _solve(problem_of(n), own), shape, request)

    with stage("Compiling the filter", 1, shown=request.progress):
        first = problem_of(0)
        # Once here, or each thread would compile a copy.
        first.run(starting_points(first.quotes, variant, 1, request.recovery)[0])
    held = _COPIES * sum(array.nbytes for array in jax.tree.leaves(first.design))
    spread = partial(map_jobs, progress=request.progress, at_once=own_share().at_once(held))
    lanes = range(len(countries) * count)
    peaks: list[Peak] = spread(
        search, lanes, f"Searching from {count} start{'s' * (count > 1)} a country"
    )
    return spread(partial(or_reason, finish), range(len(countries)), "Standard errors and tables")


def filter_further(variant: Variant, quotes: Quotes, earlier: Tables, request: Request) -> Tables:
    """The tables at the `earlier` fit's estimates, for quotes that extend its own."""
    search, estimates = earlier["diagnostics"].iloc[0], earlier["parameters"]
    quotes = quotes._replace(sample=int(search.get("dates_estimated", search["dates"])))
    shape = common_shape([quotes], int(search["nodes"]))
    problem, values = Problem.of(variant, quotes, shape, request), estimates["estimate"].to_numpy()
    filtered, _ = problem.run(values)
    peak = Peak(values, search["log_likelihood"], search["converged"])
    best = Maximum(peak, search["starts"], search["starts_agreed"])
    error = problem.quadrature_error(values, filtered)
    solved = Solved(quotes, best, estimates, filtered, shape.nodes, error)
    return tabulate(variant, solved, shape, request)


def _solve(problem: Problem, peaks: list[Peak]) -> Solved:
    """The best peak, climbed again with more nodes for as long as they change the prices."""
    best, space = best_of(peaks), problem.space
    while True:
        values = space.values(best.peak.point)
        filtered, _ = problem.run(values)
        error = problem.quadrature_error(values, filtered)
        if not problem.too_coarse(error):
            estimates = infer(problem.likelihood, [*problem.request.parameters.values()], best.peak)
            return Solved(problem.quotes, best, estimates, filtered, problem.shape.nodes, error)
        problem = problem.refined()
        best = best._replace(peak=best_of([climb(problem.likelihood, space, values)]).peak)
