from functools import cache

import numpy as np
import pandas as pd
import pytest

import sovjax as sj
from sovjax.papers.carr_wu_tables import ESTIMATES
from sovjax.papers.simulate import simulate_country

STATES = {"Mexico": {"v": 0.009, "z": 0.006}, "Brazil": {"v": 0.027, "z": 0.167}}
MARKET = sj.FXConvention(delta="forward_pa")  # in which a fit reads Brazil's and Mexico's options
SMALL_COLUMNS = [
    *(f"{kind}_{tenor}_pct" for kind in ("atm", "rr25", "bf25") for tenor in ("1m", "1y")),
    *("cds_1y_bp", "cds_5y_bp", "usd_5y_pct"),
]


def approx(expected, **tolerances):
    """`pytest.approx`, which cannot read a JAX array."""
    return pytest.approx(np.asarray(expected).tolist(), **tolerances)


def paper_arguments(country="Brazil", **changes):
    pricing = {k: v for k, v in ESTIMATES[country].items() if "physical" not in k}
    return STATES[country] | pricing | changes


def paper_model(country="Brazil", **changes):
    return sj.CDFX(**paper_arguments(country, **changes))


def random_arguments(rng):
    """Wide ranges, which often break Feller's condition."""
    ranges = {
        "v": (0.003, 0.2),
        "z": (0, 0.3),
        "kappa_v": (0.1, 8),
        "theta_v": (0.005, 0.3),
        "sigma_v": (0.05, 1.5),
        "kappa_z": (-0.5, 2),
        "theta_z": (0, 0.05),
        "sigma_z": (0.05, 0.6),
        "beta": (0, 2),
        "rho": (-0.9, 0.5),
        "jump_mean": (-0.1, 1.5),
        "jump_variance": (0, 0.3),
    }
    return {name: rng.uniform(*limits) for name, limits in ranges.items()}


def central_differences(function, point, step=1e-6):
    """The Jacobian, with the inputs on its last axis."""
    point = np.asarray(point, float)
    sizes = step * np.maximum(np.abs(point), 0.01)
    columns = [
        (np.asarray(function(point + bump)) - np.asarray(function(point - bump))) / (2 * size)
        for bump, size in zip(np.diag(sizes), sizes, strict=True)
    ]
    return np.stack(columns, axis=-1)


@cache
def _simulated(country, convention):
    return simulate_country(country, seed=0, dates=64, convention=convention)[0]


def small_panel(*countries, convention=MARKET):
    """Simulated quotes. Every fit of these has one shape, so the filter compiles once."""
    parts = [_simulated(x, convention).assign(country=x) for x in countries or ["Brazil"]]
    return pd.concat(parts, ignore_index=True)[["date", "country", *SMALL_COLUMNS]].assign(
        recovery_pct=40.0
    )
