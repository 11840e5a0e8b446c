"""The time to trace and compile a CDS spread's Hessian in every field of a model."""

from collections.abc import Iterator
from functools import partial

import jax
from jax.flatten_util import ravel_pytree

import sovjax as sj
from benchmarks.pricers import cdfx, two_factor
from benchmarks.results import Row, print_rows
from benchmarks.timing import compile_seconds


def measure() -> Iterator[Row]:
    for name, model in {"CDFX": cdfx(1.0), "two-factor": two_factor(1.0, "images")}.items():
        point, unravel = ravel_pytree(model)
        seconds = []
        for derivative in (jax.hessian, jax.grad):
            jax.clear_caches()
            spread = derivative(lambda x, unravel=unravel: sj.cds_spread(unravel(x), 5.0, 0.03))
            seconds.append(compile_seconds(partial(jax.jit(spread), point)))
        yield Row(
            f"Compiling a {name} CDS's Hessian",
            seconds[0],
            "s",
            "Its gradient",
            seconds[1],
            at_most=5,
        )


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    print_rows(measure())
