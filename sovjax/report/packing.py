"""Charts as compact JSON, which `web/charts.js` reads. Long histories are thinned to fit."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import orjson

from sovjax.report.chart import Band, Chart, Line, Panel

_ALPHABET = np.frombuffer(b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_", "u1")
_SHORT = 32  # numbers, which are written out
_DIGITS = 4  # of a typical value
_BYTES_A_NUMBER = 2.0
_FOR_HISTORIES = 0.7  # of the room, at most
_LEAST_ROOM = 500  # numbers


class Packed(NamedTuple):
    json: str  # safe inside a script element
    history_step: int  # one date in so many is drawn
    choice_step: int  # and one in so many may be chosen


def packed(charts: Sequence[Chart], most_bytes: float = math.inf) -> Packed:
    panels = [panel for chart in charts for panel in chart.panels]
    histories = sum(_numbers_in(x) for x in panels if x.dates is None)
    choices = sum(_numbers_in(x) for x in panels if x.dates is not None)
    room = min(most_bytes / _BYTES_A_NUMBER, 1e12)
    while True:
        history_step = max(math.ceil(histories / max(_FOR_HISTORIES * room, room - choices)), 1)
        choice_step = max(math.ceil(choices / (room - histories / history_step + 1)), 1)
        text = _json([[_thinned(x, history_step, choice_step) for x in c.panels] for c in charts])
        if len(text) <= most_bytes or room < _LEAST_ROOM:
            return Packed(text, history_step, choice_step)
        room *= 0.85


def _is_history(mark: Any) -> bool:
    return isinstance(mark, Line | Band) and np.asarray(mark.x).dtype.kind == "M"


def _numbers_in(panel: Panel) -> int:
    if panel.dates is not None:
        return sum(np.size(mark.y) for mark in panel.marks if isinstance(mark, Line))
    return sum(len(x[0]) * (1 + isinstance(x, Band)) for x in panel.marks if _is_history(x))


def _thinned(panel: Panel, history_step: int, choice_step: int) -> Panel:
    def every(step: int, values: Any) -> np.ndarray:
        """Counting back, so that the last date stays. A short series stays whole."""
        return np.asarray(values)[::-step][::-1] if len(values) > _SHORT else np.asarray(values)

    def thinned(mark: Any) -> Any:
        if panel.dates is not None:  # as columns, which change little from date to date
            return mark._replace(y=list(every(choice_step, mark.y).T))
        names = [x for x in ("x", "y", "low", "high") if hasattr(mark, x) and _is_history(mark)]
        return mark._replace(**{x: every(history_step, getattr(mark, x)) for x in names})

    dates = None if panel.dates is None else every(choice_step, panel.dates)
    return panel._replace(marks=list(map(thinned, panel.marks)), dates=dates)


def _json(charts: list[list[Panel]]) -> str:
    pool: dict[str, int] = {}  # so that dates which many lines share are written once

    def plain(value: Any) -> Any:
        if hasattr(value, "_asdict"):
            return {"kind": type(value).__name__} | plain(value._asdict())
        if isinstance(value, dict):
            return {str(name): plain(part) for name, part in value.items()}
        if isinstance(value, list | tuple):
            return list(map(plain, value))
        if np.ndim(value) == 0:
            return value.item() if isinstance(value, np.generic) else value
        array = np.asarray(value)
        if array.dtype.kind == "M":
            return {
                "days": pool.setdefault(_encoded(array.astype("M8[D]").astype(float)), len(pool))
            }
        if array.ndim > 1:
            return plain(list(array))
        if len(array) <= _SHORT:
            return [float(f"{x:.6g}") for x in array]  # orjson writes NaN as null
        scale = _scale_of(array := array.astype(float))
        return {"steps": pool.setdefault(_encoded(array * scale), len(pool)), "scale": scale}

    text = orjson.dumps({"charts": plain(charts), "pool": list(pool)}).decode()
    return text.replace("<", "\\u003c").replace(">", "\\u003e").replace("&", "\\u0026")


def _scale_of(values: np.ndarray) -> float:
    sizes = np.abs(values[np.isfinite(values)])
    typical = max(np.median(sizes), sizes.max() / 100, 1e-9) if len(sizes) else 1
    return 10.0 ** (_DIGITS - math.ceil(math.log10(typical)))


def _encoded(values: np.ndarray) -> str:
    """Whole numbers, as the steps between them, in groups of five bits with a sixth for "more".

    The steps 0, -1, 1, -2... have the codes 1, 2, 3, 4..., and a missing value has 0.
    """
    known = np.isfinite(values)
    steps, codes = (
        np.diff(np.round(values[known]).astype(np.int64), prepend=0),
        np.zeros(len(values), np.int64),
    )
    codes[known] = np.where(steps < 0, -2 * steps, 2 * steps + 1)
    groups = codes[:, None] >> 5 * np.arange(
        max(int(codes.max(initial=0)).bit_length(), 1) // 5 + 1
    )
    used = (groups > 0) | (np.arange(groups.shape[1]) == 0)
    return _ALPHABET[(groups & 31 | 32 * (groups > 31))[used]].tobytes().decode()
