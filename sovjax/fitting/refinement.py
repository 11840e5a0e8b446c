"""A likelihood may price with a fixed quadrature. If that proves too coarse, the work is redone."""

from collections.abc import Callable
from typing import Any, TypeVar

from sovjax.fitting.spec import ModelSpec
from sovjax.notices import emit, withholding

COARSE_QUADRATURE = "coarse_quadrature"  # the code of the notice that asks for more nodes
QUADRATURE_TOLERANCE = 0.05  # in deviations of the noise, which adds 0.25% to its variance

Outcome = TypeVar("Outcome")


def with_refinement(spec: ModelSpec, run: Callable[[Any], Outcome], options: Any) -> Outcome:
    """Return `run(options)`, with a finer quadrature for as long as it warns of a coarse one."""
    while True:
        with withholding() as notices:
            outcome = run(options)
        is_coarse = any(notice.code == COARSE_QUADRATURE for notice in notices)
        if not is_coarse or (options := spec.refine(options)) is None:
            emit(notices)
            return outcome
