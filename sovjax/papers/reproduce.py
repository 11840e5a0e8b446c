"""The papers' figures, recomputed from the inputs that they publish."""

from collections.abc import Iterator

import jax

from sovjax.papers import carr_wu, hui_lo_chau, jeanneret, rocha_garcia, varga
from sovjax.papers.figures import Paper


def papers() -> Iterator[Paper]:
    """Yield the five papers, computing each as it is asked for."""
    for authors in (carr_wu, rocha_garcia, hui_lo_chau, varga, jeanneret):
        with jax.enable_x64(True):
            paper = authors.reproduce()
        yield paper
