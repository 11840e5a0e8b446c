"""What a GPU would have to do for one gradient, counted from the program: it cannot be timed here.

The steps are the longest chain of operations that wait for each other, before XLA fuses any.
"""

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from math import prod
from typing import Any
from unittest import mock

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

from benchmarks import associative
from benchmarks.designs import filter_and_design, value_and_gradient, without_padding
from benchmarks.results import Row, print_rows
from benchmarks.timing import median_seconds, on_one_core
from sovjax.numerics import iterated
from sovjax.papers.simulate import TRUTH, simulate_country
from sovjax.runner.programs import compiler_options

_MOVES = {"broadcast_in_dim", "reshape", "squeeze", "slice", "transpose", "convert_element_type"}
_MOVES |= {
    "concatenate",
    "pad",
    "split",
    "stack",
    "unstack",
    "iota",
    "rev",
    "name",
    "stop_gradient",
}


def counted(program: Any) -> tuple[int, int]:
    """Return the number of sequential steps, and of arithmetic operations."""
    depth: dict[Any, int] = {}
    work = 0
    for equation in getattr(program, "jaxpr", program).eqns:
        steps, operations = _cost(equation)
        ready = (depth.get(x, 0) for x in equation.invars if not isinstance(x, Literal))
        depth |= dict.fromkeys(equation.outvars, max(ready, default=0) + steps)
        work += operations
    return max(depth.values(), default=0), work


def _cost(equation: Any) -> tuple[int, int]:
    name = equation.primitive.name
    settings = equation.params
    inner = [x for x in jax.tree.leaves(settings) if isinstance(x, Jaxpr | ClosedJaxpr)]
    if name == "while":
        raise ValueError("A loop of unknown length cannot be counted.")
    if inner:  # of a choice by platform, the last branch is the GPU's
        steps, work = counted(inner[-1])
        return steps * settings.get("length", 1), work * settings.get("length", 1)
    sizes = [x.aval.size for x in (*equation.invars, *equation.outvars)]
    if name == "dot_general":
        summed = settings["dimension_numbers"][0][0]
        return 1, 2 * sizes[-1] * prod(equation.invars[0].aval.shape[n] for n in summed)
    return (0, 0) if name in _MOVES else (1, max(sizes))


def measure() -> Iterator[Row]:
    default, design = filter_and_design(simulate_country("Brazil", seed=0)[0])
    vector = np.array([TRUTH["Brazil"][name] for name in default.names])
    arguments = vector, without_padding(design)
    scanned = mock.patch.multiple(iterated, _over_dates=associative.over_dates)
    filters: dict[str, tuple[Any, Any]] = {
        "default": (default, nullcontext()),
        "unscented": (replace(default, unscented=True), nullcontext()),
        "associative scan": (default, scanned),
    }
    runs = {}
    for name, (likelihood, patch) in filters.items():
        jax.clear_caches()
        with patch:
            gradient = partial(value_and_gradient, likelihood)
            for lanes in (1, 1000):
                batch = jax.tree.map(
                    lambda x, n=lanes: jax.ShapeDtypeStruct((n, *x.shape), x.dtype), arguments
                )
                steps, work = counted(jax.make_jaxpr(jax.vmap(gradient))(*batch))
                yield Row(f"{name.capitalize()} x {lanes:,}: in sequence", steps, "steps")
                yield Row(f"{name.capitalize()} x {lanes:,}: arithmetic", work / 1e6, "million")
            compiled = jax.jit(gradient).lower(*arguments).compile(compiler_options())
        runs[name] = partial(compiled, *jax.device_put(arguments))
    for name, seconds in median_seconds(runs, rounds=5).items():
        gap = runs[name]()[0] - runs["default"]()[0]
        yield Row(
            f"On a CPU, {name}", 1e3 * seconds, "ms", our_accuracy=f"log likelihood {gap:+.2f}"
        )


if __name__ == "__main__":
    on_one_core()
    print_rows(measure())
