"""The likely value of each empty cell of a panel, from the quotes up to its date."""

import numpy as np
import pandas as pd

from sovjax.data.columns import columns_of
from sovjax.estimation.carrying import drivers
from sovjax.estimation.carrying.regression import FIRST_VARIANCE, carried


def nowcast(rows: pd.DataFrame, modelled: pd.DataFrame, *, blind: bool) -> pd.DataFrame:
    """For the columns of `modelled`, which is by date as `rows` are.

    `blind` says that the model's value on a date does not depend on that date's quote.
    """
    parts = []
    for column in columns_of(modelled.columns):
        if not (empty := rows[column.name].isna().to_numpy()).any():
            continue
        path, model = drivers.path_of(rows, column), modelled[column.name].to_numpy(float)
        then = path.then(model)
        moves = [
            *drivers.same_market(rows, column, path),
            *drivers.tamed(drivers.other_markets(rows, column, path), path),
            *[drivers.model_move(model, then, path)] * blind,
            drivers.last_error(then, path),
        ]
        expected, sd = carried(path, moves, empty)
        # Before a series' first quote there is only the model.
        first, level = path.anchors < 0, path.as_levels(model)
        expected[first] = path.as_quotes(level[first])
        sd[first] = path.scale * np.cosh(level[first]) * FIRST_VARIANCE**0.5
        parts.append(_table(rows.index[empty], column.name, expected[empty], sd[empty]))
    table = pd.concat(parts) if parts else _table(rows.index[:0], "", np.zeros(0), np.zeros(0))
    return table.sort_values("date", kind="stable", ignore_index=True)


def _table(dates: pd.Index, series: str, expected: np.ndarray, sd: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame({"date": dates, "series": series, "expected": expected, "sd": sd})
