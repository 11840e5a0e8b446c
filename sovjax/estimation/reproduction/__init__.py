"""The papers' figures, recomputed from the inputs that they publish."""

from collections.abc import Iterator
from importlib import import_module

import jax

from sovjax.estimation.reproduction.figures import Paper

_MODULES = ("carr_wu", "rocha_garcia", "hui_lo_chau", "varga", "jeanneret")


def papers() -> Iterator[Paper]:
    """Each is computed as it is asked for."""
    for name in _MODULES:
        with jax.enable_x64(True):
            paper = import_module(f"{__name__}.{name}").reproduce()
        yield paper
