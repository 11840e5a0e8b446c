"""What the reports of both barrier models show."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from sovjax.fitting.batch import Tables
from sovjax.fitting.chart import Chart, currency_share_chart, levels_subplot
from sovjax.fitting.gaps import last_complete_row, longest_quote
from sovjax.fitting.presentation import Presentation
from sovjax.fitting.uses import Use

LABELS = {
    "barrier": "Default barrier, local currency per dollar",
    "hazard": "Intensity of a sudden default, a year",
    "drift": "Drift of the exchange rate, a year",
    "vol": "Vol, a year",
}


class BarrierPresentation(Presentation):
    def charts(self, tables: Tables) -> Mapping[str, Chart | None]:
        states = tables["states"].set_index("date")
        cause = "the exchange rate's reaching its barrier"
        return {
            "currency_share": currency_share_chart(_barrier_share(tables, states.dropna()), cause),
            "states": _states(states) if len(states) > 1 else None,
        }

    def devaluation(self, tables: Tables) -> tuple[float, str] | None:
        last = last_complete_row(tables["states"])
        parameters = tables["parameters"]
        statuses = dict(zip(parameters["parameter"], parameters["status"], strict=True))
        status = statuses.get("barrier", "ok")
        fall = max(1 - last.get("real_fx", last["fx"]) / last["barrier"], 0)
        is_unsure = status in ("at bound", "not identified")
        return fall, f"to the barrier, which is {status}" if is_unsure else "to the barrier"

    def use_of(self, parameter: str) -> Use | None:
        return Use.CURRENCY if parameter in ("barrier", "distance") else Use.FAIR


def _barrier_share(tables: Tables, states: pd.DataFrame) -> pd.Series:
    """Return, by date, the share of the default intensity that is not a sudden default's."""
    years = int(np.clip(longest_quote(tables), 1, 5))
    defaults = tables["default_probabilities"]
    column = defaults[f"fair_{years}y" if "fair_1y" in defaults else f"default_{years}y"]
    probability = column.set_axis(defaults["date"]).reindex(states.index).to_numpy()
    intensity = -np.log1p(-probability.clip(1e-12, 1 - 1e-12)) / years
    return pd.Series((1 - states["hazard"].to_numpy() / intensity).clip(0, 1), states.index)


def _states(states: pd.DataFrame) -> Chart:
    if "real_fx" in states:
        levels = {"real exchange rate": states["real_fx"], "barrier": states["barrier"]}
    else:
        levels = {"exchange rate": states["fx"], "barrier": states["barrier"]}
    return Chart(
        [
            levels_subplot(
                "Exchange rate and default barrier", "local currency per dollar", levels
            ),
            levels_subplot("Vol of the exchange rate", "vol points", {"vol": 100 * states["vol"]}),
        ]
    )
