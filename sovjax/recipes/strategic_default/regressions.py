"""The paper's panel regressions of market spreads (equations 30 and 31, Tables 1, 2 and 4)."""

from itertools import product

import numpy as np
import pandas as pd

from sovjax.fitting.batch import Tables
from sovjax.fitting.tables import ALL
from sovjax.notices import warn
from sovjax.recipes.strategic_default.panel_regression import regress

_CONTROLS = {"a": [], "b": ["treasury", "stock_vol"], "c": ["treasury", "stock_vol", "vix"]}
_MEASURES = ("model_spread", "distance_to_default")
_FORMS = ("levels", "differences")
_FEWEST_ROWS = 30
_FITS = [
    *("country", "analysis", "measure", "form", "effects", "observations", "lags"),
    *("r2_within", "r2_between", "r2_overall", "hausman", "hausman_p", "no_effects_p"),
]
_COEFFICIENTS = ["country", "analysis", "effects", "term", "estimate", "std_error"]


def pooled_regressions(tables: Tables, *, as_published: bool) -> Tables:
    keys = ["country", "date"]
    parts = (tables[name].set_index(keys) for name in ("states", "regressors", "fitted"))
    data = pd.concat(parts, axis=1).sort_index()
    data = data.assign(spread=data["market"] / 1e4, model_spread=data["model_spread_bp"] / 1e4)
    fits, coefficients, skipped = [], [], []
    for number, (measure, form) in enumerate(product(_MEASURES, _FORMS), start=1):
        for letter, controls in _CONTROLS.items():
            key = {"analysis": f"{number}{letter}", "measure": measure, "form": form}
            sample = _sample(data[["spread", measure, *controls]], form)
            found = [] if sample.empty else regress(sample, as_published=as_published)
            skipped += [] if found else [key["analysis"]]
            for row, terms in found:
                fits.append({"country": ALL} | key | row)
                coefficients += [key | row | term for term in terms]
    if skipped and data["spread"].notna().any():
        warn(
            "regressions_left_out",
            f"The regressions {', '.join(skipped)} are left out. Each needs {_FEWEST_ROWS} dates "
            "of series that move; b needs a dollar rate and 250 returns, and c also vix_pct.",
        )
    correlations = data[["spread", "revenue", *_CONTROLS["c"]]].corr().rename_axis("series")
    return {
        "correlations": correlations.reset_index().assign(country=ALL).pipe(_country_first),
        "regressions": pd.DataFrame(fits, columns=_FITS),
        "coefficients": pd.DataFrame(coefficients, columns=_COEFFICIENTS),
    }


def _country_first(table: pd.DataFrame) -> pd.DataFrame:
    return table[["country", *table.columns[:-1]]]


def _sample(data: pd.DataFrame, form: str) -> pd.DataFrame:
    """The spread, then its regressors: in logs and a date earlier, or all as changes."""
    if form == "differences":
        rows = data.dropna().groupby("country").diff()
    else:
        spreads = data.filter(like="spread")
        rows = data.assign(**spreads.where(spreads > 0).apply(np.log))
        rows = rows[["spread"]].join(rows.drop(columns="spread").groupby("country").shift())
    rows = rows.replace([np.inf, -np.inf], np.nan).dropna()
    return rows[rows.groupby("country")["spread"].transform("size") >= _FEWEST_ROWS]
