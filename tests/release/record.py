"""Record a release, once: python -m tests.release.record tests/release/COMMIT

Every quote is simulated. A record is never made again, as it stands for what users have.
"""

import json
import sys
import tempfile
import warnings
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import sovjax as sj
from sovjax.papers.simulate import simulate_country
from tests import simulated
from tests.helpers import SMALL_COLUMNS
from tests.release.surface import command_surface, python_surface

BOOK = pd.DataFrame(
    {
        "kind": ["cds", "bond"],
        "maturity": ["5y", "7y"],
        "notional": [1e7, 5e6],
        "coupon_bp": [100, None],
        "coupon_pct": [None, 6],
    }
)
YEARS = np.array([1.0, 5.0, 10.0])
_FILTERED = 16  # dates, of the 24 that an update takes in


def labelled(panel):
    return panel.assign(country="Simulia (simulated)")


def option_panel(dates=24):
    rows = simulate_country("Brazil", seed=0, dates=64, standard=False)[0].head(dates)
    return labelled(rows[["date", "country", *SMALL_COLUMNS]]).assign(fx=3.0, local_1y_pct=12.0)


def results():
    market, history = labelled(simulated.market()), option_panel(_FILTERED)
    spreads = market.tail(14).assign(spread_bp=lambda rows: 80 * rows["fx"])
    held = {"vol": 0.15, "correlation": -0.2}
    reserves = labelled(simulated.reserves_panel().tail(27))
    equity = labelled(simulated.equity_panel(count=35))
    quick = {"chains": 2, "warmup": 30, "draws": 20}
    return {
        "cdfx": sj.fit("cdfx", history, starts=2),
        "cdfx-central-tendency": sj.fit("cdfx-central-tendency", history, starts=1),
        "cdfx-by-date": sj.fit("cdfx", option_panel(1)),
        "fx-barrier": sj.fit(
            "fx-barrier", market.tail(30), bonds=labelled(simulated.bonds(8)), fixed={"vol": 0.12}
        ),
        "two-factor": sj.fit("two-factor", spreads, duration=10.0, fixed=held),
        "reserves": sj.fit("reserves", reserves, window=2, terms=(5, 5)),
        "strategic-default": sj.fit("strategic-default", equity),
        "posterior": sj.sample("reserves", reserves, window=2, **quick),
    }


def as_lists(table):
    """Every column's name, and the values of those that are numbers."""
    return {name: c.tolist() if c.dtype.kind == "f" else None for name, c in table.items()}


def prices(fit):
    found = {"pricer": {"spread": np.asarray(fit.pricer().spread(YEARS)).tolist()}}
    if fit.model != "reserves":
        found["price"] = as_lists(fit.price(BOOK, shocks={"fx": 0.05, "spread": 0.002}))
    return found


def risks(fit):
    return {name: as_lists(table) for name, table in fit.risk(BOOK)._asdict().items()}


def updated(fit):
    later = fit.update(option_panel())
    return {name: as_lists(later.tables[name]) for name in ("states", "fitted")}


def main(folder):
    figures = {}
    for case, result in results().items():
        with tempfile.TemporaryDirectory() as scratch:
            result.save(scratch, report=False)
            (saved,) = Path(scratch).glob("*.json")
            (folder / f"{case}.json").write_bytes(saved.read_bytes())
        figures[case] = {"summary": result.summary()}
        if case != "posterior":
            figures[case]["prices"] = prices(result)
        if case not in ("posterior", "reserves"):
            figures[case]["risks"] = risks(result)
        if case in ("cdfx", "cdfx-central-tendency"):
            figures[case]["updated"] = updated(result)
    surface = {"python": python_surface(), "commands": command_surface()}
    for name, sections in {"surface": surface, "figures": figures}.items():
        blocks = (
            f"{json.dumps(title)}: {{\n"
            + ",\n".join(f" {json.dumps(key)}: {json.dumps(x)}" for key, x in section.items())
            + "\n}"
            for title, section in sections.items()
        )
        (folder / f"{name}.json").write_text("{" + ",\n".join(blocks) + "}\n")


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    with warnings.catch_warnings(action="ignore", category=sj.SovjaxWarning):
        main(Path(sys.argv[1]))
