"""Parse the names of a panel's columns."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from sovjax.errors import InputError

_YEARS = {"d": 1 / 365, "w": 7 / 365, "m": 1 / 12, "y": 1.0}
_SCALES = {"pct": 1e-2, "bp": 1e-4, None: 1.0}
_UNIT_OF = {
    "fwd": None,
    "atm": "pct",
    "rr": "pct",
    "bf": "pct",
    "cds": "bp",
    "spread": "bp",
    "usd": "pct",
    "local": "pct",
}
_WITH_TENOR = re.compile(
    r"(?:(?P<kind>fwd|atm|cds|spread|usd|local)|(?P<wing>rr|bf)(?P<delta>[1-9]|[1-4]\d))"
    r"_(?P<count>[1-9]\d{0,5})(?P<period>[dwmy])(?:_(?P<unit>\w+))?"
)
_PLAIN = {
    "fx": None,
    "spread_bp": "bp",
    "duration": None,
    "cpi": None,
    "us_cpi": None,
    "equity": None,
    "debt_to_gdp_pct": "pct",
    "vix_pct": "pct",
    "reserves": None,
    "debt": None,
    "floating_share_pct": "pct",
    "recovery_pct": "pct",
}
KEYS = ["date", "country"]
INDEX = "spread_bp"  # the spread of a bond index
CREDIT_KINDS = ("cds", INDEX, "spread")
OPTION_KINDS = ("atm", "rr", "bf")


class Column(NamedTuple):
    """A panel column sorts by kind, then tenor, then delta."""

    kind: str
    tenor: float  # in years; 0 if it has none
    delta: float  # 0 if it has none
    name: str
    scale: float  # turns its values into decimals

    @property
    def tenor_label(self) -> str:
        return self.name.split("_")[1]


def is_panel_name(name: str) -> bool:
    """Return whether the name has the form of a panel column's, even with the wrong unit."""
    return name in _PLAIN or _WITH_TENOR.fullmatch(name) is not None


@lru_cache(maxsize=1024)  # every country has the same names
def parse_column(name: str) -> Column | None:
    """Return the meaning of a column name, or None if it is not a panel column."""
    if name in _PLAIN:
        return Column(name, 0.0, 0.0, name, _SCALES[_PLAIN[name]])
    match = _WITH_TENOR.fullmatch(name)
    if match is None:
        return None
    kind = match["kind"] or match["wing"]
    unit = _UNIT_OF[kind]
    if match["unit"] != unit:
        if kind == "spread":
            return None  # it may be any spread, which is someone else's column
        right = name[: match.end("period")] + (f"_{unit}" if unit else "")
        units = {"pct": "percent", "bp": "basis points", None: "local currency per dollar"}[unit]
        raise InputError(f"column '{name}' should be named '{right}', with values in {units}.")
    tenor = round(int(match["count"]) * _YEARS[match["period"]], 12)
    return Column(kind, tenor, int(match["delta"] or 0) / 100, name, _SCALES[unit])


def columns_of(names: Iterable[str], *kinds: str) -> list[Column]:
    """Return the columns of these kinds (of any, if none is given), sorted by kind and tenor."""
    parsed = filter(None, map(parse_column, names))
    return sorted(column for column in parsed if not kinds or column.kind in kinds)


def nearest(columns: Iterable[Column], tenor: float) -> Column:
    """Return the column whose tenor is nearest to `tenor`, measured as a ratio."""
    return min(columns, key=lambda column: max(column.tenor / tenor, tenor / column.tenor))
