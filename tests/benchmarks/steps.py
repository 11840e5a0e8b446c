"""Stand-ins for a device's work. They import no JAX, so that their processes start quickly."""

import os
import threading

import numpy as np


def giving(by_platform, countries, platform, seconds=1.0):
    yield {"compile_seconds": 2.0}
    yield {"seconds": seconds, "values": np.full(countries, by_platform[platform])}


def never_compiling(platform):
    threading.Event().wait()
    yield {}


def raising_or_dying(platform):
    yield {"compile_seconds": 2.0}
    if platform == "gpu":
        raise MemoryError("The card is full")
    os._exit(3)
