"""Charts for the page: their data as JSON, and the scripts that draw it."""

import base64
import hashlib
from importlib.resources import files
from typing import Any

import numpy as np
from plotly.offline import get_plotlyjs

from sovjax.report.chart import COLOURS, Chart

_DIGITS = 6


def scripts() -> dict[str, str]:
    """Each by its hash, which the page's security policy lists so that no other can run."""
    texts = get_plotlyjs(), (files("sovjax.report") / "charts.js").read_text("utf-8")
    return {base64.b64encode(hashlib.sha256(x.encode()).digest()).decode(): x for x in texts}


def as_data(chart: Chart) -> dict[str, Any]:
    """What `charts.js` reads."""
    return _plain(chart) | {"colours": COLOURS}


def _plain(value: Any) -> Any:
    if hasattr(value, "_asdict"):
        return {"kind": type(value).__name__} | _plain(value._asdict())
    if isinstance(value, dict):
        return {str(name): _plain(part) for name, part in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if np.ndim(value) == 0:
        return value
    array = np.asarray(value)
    if array.dtype.kind == "M":
        return {"days": array.astype("M8[D]").astype(int).tolist()}
    if array.ndim > 1:
        return _plain(list(array))
    finite = np.isfinite(array)
    with np.errstate(divide="ignore"):
        scale = 10 ** np.clip(_DIGITS - np.ceil(np.log10(abs(np.where(finite, array, 1)))), 0, 20)
    return np.where(finite, np.round(array * scale) / scale, np.array(None)).tolist()
