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
from tests import simulated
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


def labelled(panel):
    return panel.assign(country="Simulia (simulated)")


def option_panel(dates=24):
    """The quotes are stored, since a change to the simulation must not change a record's input."""
    path = Path(__file__).with_name("simulated_options.csv")
    rows = pd.read_csv(path, dtype=str, nrows=dates)  # since pandas's own parser drops a last digit
    numbers = dict.fromkeys(rows.columns.drop(["date", "country"]), float)
    return rows.astype({"date": "M8[us]", **numbers})


def inputs():
    """By case: the model, the whole panel, how many last dates are kept for an update, options."""
    market = labelled(simulated.market())
    spreads = market.tail(16).assign(spread_bp=lambda rows: 80 * rows["fx"])
    held = {"vol": 0.15, "correlation": -0.2}
    bonds = {"bonds": labelled(simulated.bonds(8)), "fixed": {"vol": 0.12}}
    reserves = labelled(simulated.reserves_panel().tail(39))
    one_tenor = labelled(simulated.cds_panel()).drop(columns=["cds_1y_bp", "cds_3y_bp"])
    # A real country's name brings its market's recovery and conventions.
    named = option_panel().assign(country="Brazil").drop(columns="cds_1y_bp")
    return {
        "cdfx": ("cdfx", option_panel(), 8, {"starts": 2}),
        "cdfx-simulated-brazil": ("cdfx", named, 8, {"starts": 1}),
        "cdfx-central-tendency": ("cdfx-central-tendency", option_panel(), 8, {"starts": 1}),
        "cdfx-by-date": ("cdfx", option_panel(1), 0, {}),
        "fx-barrier": ("fx-barrier", market.tail(30), 0, bonds),
        "two-factor": ("two-factor", spreads, 2, {"duration": 10.0, "fixed": held}),
        "reserves": ("reserves", reserves, 12, {"window": 2, "terms": (5, 5)}),
        "strategic-default": ("strategic-default", labelled(simulated.equity_panel(0, 37)), 2, {}),
        "hazard-curve": ("hazard-curve", labelled(simulated.cds_panel()), 2, {}),
        "hazard-curve-one-tenor": ("hazard-curve", one_tenor, 2, {}),
    }


def results():
    fits = {
        case: sj.fit(model, panel.head(len(panel) - later), **options)
        for case, (model, panel, later, options) in inputs().items()
    }
    quick = {"chains": 2, "warmup": 30, "draws": 20}
    return fits | {
        "posterior": sj.sample("reserves", inputs()["reserves"][1], window=2, **quick),
        "posterior-cdfx": sj.sample("cdfx", option_panel(16), starts=1, method="laplace", **quick),
        "backtest": sj.backtest("hazard-curve", labelled(simulated.cds_panel(36))),
    }


def as_lists(table):
    """Every column's name, and the values of those that are numbers."""
    return {name: c.tolist() if c.dtype.kind == "f" else None for name, c in table.items()}


def prices(result):
    tables = {}
    if isinstance(result, sj.Fit):
        tables["pricer"] = {"spread": np.asarray(result.pricer().spread(YEARS)).tolist()}
    if result.model != "reserves":
        shocks = {"spread": 0.002} | ({} if result.model == "hazard-curve" else {"fx": 0.05})
        tables["price"] = as_lists(result.price(BOOK, shocks=shocks, marked=False))
    return tables


def risks(result):
    return {name: as_lists(table) for name, table in result.risk(BOOK)._asdict().items()}


def updated(fit, case, tables=("states", "fitted", "default_probabilities")):
    later = fit.update(inputs()[case][1])
    return {name: as_lists(later.tables[name]) for name in tables}


def main(folder):
    figures = {}
    for case, result in results().items():
        with tempfile.TemporaryDirectory() as scratch:
            result.save(scratch, report=False)
            (saved,) = Path(scratch).glob("*.json")
            (folder / f"{case}.json").write_bytes(saved.read_bytes())
        figures[case] = {"summary": result.summary()}
        if case not in ("posterior", "backtest"):
            figures[case]["prices"] = prices(result)
        if case != "backtest" and result.model != "reserves":
            figures[case]["risks"] = risks(result)
        if case in inputs() and inputs()[case][2]:
            figures[case]["updated"] = updated(result, case)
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
