"""Pages from the templates in `web`, and charts as the compact JSON that `web/charts.js` reads."""

import base64
import hashlib
import math
from collections.abc import Sequence
from importlib.resources import files
from itertools import pairwise
from typing import Any, NamedTuple
from urllib.parse import quote

import jinja2
import numpy as np
import orjson
from plotly.offline import get_plotlyjs

from sovjax.fitting.chart import COLOURS, Band, Chart, Line, Subplot
from sovjax.report.terms import terms_in, terms_of

_ALPHABET = np.frombuffer(b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_", "u1")
_SHORT = 32  # the most numbers that are written out, and never thinned
_DIGITS = 4  # that are kept of a typical value
_BYTES_PER_NUMBER = 2.0
_HISTORIES_SHARE = 0.7  # of the budget, when curves by date need the rest
_LEAST_BUDGET = 500  # numbers


class PackedCharts(NamedTuple):
    json: str  # safe inside a script element
    history_step: int  # one date in so many is drawn
    choice_step: int  # and one in so many may be chosen


def rendered(template: str, *, whole: bool = True, **fields: Any) -> str:
    """Return a self-contained page or, unless `whole`, a fragment with no scripts."""
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_web_file),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(anchor_of=_anchor_of, terms_in=terms_in, terms_of=terms_of)
    scripts = _scripts() if whole else {}
    return environment.get_template(template).render(
        fields, whole=whole, scripts=scripts, colours=COLOURS
    )


def packed(charts: Sequence[Chart], most_bytes: float = math.inf) -> PackedCharts:
    """Return the charts as JSON, with long histories thinned until it fits in `most_bytes`."""
    subplots = [subplot for chart in charts for subplot in chart.subplots]
    in_histories = sum(_count_numbers(subplot) for subplot in subplots if subplot.dates is None)
    in_curves = sum(_count_numbers(subplot) for subplot in subplots if subplot.dates is not None)
    budget = min(most_bytes / _BYTES_PER_NUMBER, 1e12)
    while True:
        for_histories = max(_HISTORIES_SHARE * budget, budget - in_curves)
        history_step = max(math.ceil(in_histories / for_histories), 1)
        for_curves = budget - in_histories / history_step + 1
        choice_step = max(math.ceil(in_curves / for_curves), 1)
        thinned = [
            [_thinned(subplot, history_step, choice_step) for subplot in chart.subplots]
            for chart in charts
        ]
        text = _to_json(thinned)
        if len(text) <= most_bytes or budget < _LEAST_BUDGET:
            return PackedCharts(text, history_step, choice_step)
        budget *= 0.85


def _anchor_of(country: str) -> str:
    """Return the id of a country's section. It is by name, so that a link outlasts a refit."""
    return f"country-{quote(country, safe='')}"


def _scripts() -> dict[str, str]:
    """Return each script by its hash. The page's security policy lets no other script run."""
    scripts = get_plotlyjs(), _web_file("charts.js"), _web_file("result.js")
    return {
        base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(): script
        for script in scripts
    }


def _web_file(name: str) -> str:
    return (files("sovjax.report") / "web" / name).read_text("utf-8")


def _is_history(mark: Any) -> bool:
    return isinstance(mark, Line | Band) and np.asarray(mark.x).dtype.kind == "M"


def _count_numbers(subplot: Subplot) -> int:
    """Count the numbers that thinning can drop."""
    if subplot.dates is not None:
        return sum(np.size(mark.y) for mark in subplot.marks if isinstance(mark, Line))
    histories = filter(_is_history, subplot.marks)
    return sum(len(mark[0]) * (2 if isinstance(mark, Band) else 1) for mark in histories)


def _thinned(subplot: Subplot, history_step: int, choice_step: int) -> Subplot:
    def thin(mark: Any) -> Any:
        if subplot.dates is not None:  # as columns, which change little from date to date
            return mark._replace(y=list(_every(choice_step, mark.y).T))
        if not _is_history(mark):
            return mark
        fields = ("x", "low", "high") if isinstance(mark, Band) else ("x", "y")
        return mark._replace(**{name: _every(history_step, getattr(mark, name)) for name in fields})

    dates = None if subplot.dates is None else _every(choice_step, subplot.dates)
    return subplot._replace(marks=list(map(thin, subplot.marks)), dates=dates)


def _every(step: int, values: Any) -> np.ndarray:
    """Keep one value in `step`, counting back so that the last date stays."""
    return np.asarray(values)[::-step][::-1] if len(values) > _SHORT else np.asarray(values)


def _to_json(charts: list[list[Subplot]]) -> str:
    # Each long array, with the place in the JSON where its number in the pool will go.
    arrays: list[tuple[np.ndarray, dict[str, Any], str]] = []

    def pooled(key: str, values: np.ndarray, **others: float) -> dict[str, Any]:
        reference = {key: None, **others}
        arrays.append((values, reference, key))
        return reference

    def plain(value: Any) -> Any:
        if value is None or isinstance(value, str):
            return value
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
            return pooled("days", array.astype("M8[D]").astype(float))
        if array.ndim > 1:
            return plain(list(array))
        if len(array) <= _SHORT:
            return [float(f"{x:.6g}") for x in array]  # orjson writes NaN as null
        array = array.astype(float)
        scale = _scale_of(array)
        return pooled("steps", array * scale, scale=scale)

    outline = plain(charts)
    pool: dict[str, int] = {}  # so that dates which many lines share are written once
    encoded = _delta_encoded([values for values, _, _ in arrays]) if arrays else []
    for letters, (_, reference, key) in zip(encoded, arrays, strict=True):
        reference[key] = pool.setdefault(letters, len(pool))
    text = orjson.dumps({"charts": outline, "pool": list(pool)}).decode()
    return text.replace("<", "\\u003c").replace(">", "\\u003e").replace("&", "\\u0026")


def _scale_of(values: np.ndarray) -> float:
    """Return the power of ten that makes a typical value a whole number of `_DIGITS` digits."""
    sizes = np.sort(np.abs(values[np.isfinite(values)]))
    count = len(sizes)
    median = (sizes[(count - 1) // 2] + sizes[count // 2]) / 2 if count else 1.0
    typical = max(median, sizes.max(initial=0) / 100, 1e-9)
    return 10.0 ** (_DIGITS - math.ceil(math.log10(typical)))


def _delta_encoded(arrays: Sequence[np.ndarray]) -> list[str]:
    """Write each array's whole numbers as steps, in base-64 variable-length quantities.

    The steps 0, -1, 1, -2... have the codes 1, 2, 3, 4..., and a missing value has 0. Each letter
    holds five bits of a code, and a sixth that says whether more follow.
    """
    values = np.concatenate(arrays)
    ends = np.cumsum(list(map(len, arrays)))
    known = np.flatnonzero(np.isfinite(values))
    whole = np.round(values[known]).astype(np.int64)
    is_first = np.diff(np.searchsorted(ends, known, "right"), prepend=-1) > 0
    steps = np.where(is_first, whole, np.diff(whole, prepend=0))
    codes = np.zeros(len(values), np.int64)
    codes[known] = np.where(steps < 0, -2 * steps, 2 * steps + 1)
    lengths = 1 + np.searchsorted(32 ** np.arange(1, 13), codes, "right")
    starts = np.append(0, np.cumsum(lengths))
    groups = codes.repeat(lengths) >> 5 * (np.arange(starts[-1]) - starts[:-1].repeat(lengths))
    text = _ALPHABET[(groups & 31) + 32 * (groups > 31)].tobytes().decode()
    return [text[first:end] for first, end in pairwise([0, *starts[ends].tolist()])]
