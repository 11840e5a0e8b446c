"""Describe what a vendor's column means, and how its values become the panel's."""

import re
from typing import NamedTuple

from sovjax.data.columns import parse_column
from sovjax.data.joining.countries import country_named
from sovjax.errors import InputError

INVERTED = "inverted"
NEGATED = "sign reversed"
PER_EURO = "crossed with the euro"
LOCAL = "put into dollars"
PAR = "par yield, bootstrapped"
DISCOUNT = "discount rate, converted"
DEPOSIT = "act/360 simple rate, converted"
_SHARED = ("usd", "vix_pct", "us_cpi")
# The names that `--map` takes beside the panel's own.
_OTHER_NAMES = {("fx", INVERTED): "fx_inverse", ("equity", LOCAL): "equity_local"}
_RATE_NAMES = {PAR: "par", DISCOUNT: "discount", DEPOSIT: "deposit"}


class Meaning(NamedTuple):
    country: str | None  # None if it applies to all
    column: str
    conversion: str = ""
    factor: float | None = 1  # None if the unit is not known
    rank: int = 0  # of two in one file, the lower prevails

    @property
    def is_shared(self) -> bool:
        return self.column.startswith(_SHARED)

    @property
    def guess(self) -> "Meaning":
        return self

    def __str__(self) -> str:
        """Return the text that `parse_meaning` reads."""
        name = _OTHER_NAMES.get((self.column, self.conversion), self.column)
        name = name.replace("pct", _RATE_NAMES.get(self.conversion, "pct"))
        factor = (self.factor or 1) * (-1 if self.conversion == NEGATED else 1)
        country = "" if self.is_shared else f"{self.country or 'COUNTRY'}:"
        return country + name + (f"*{factor:g}" if factor != 1 else "")


class Rejection(NamedTuple):
    """A rejection says why a column is left out, and what the column most likely is."""

    why: str
    guess: Meaning | None = None


def parse_meaning(text: str) -> Meaning:
    """Parse text of the form [COUNTRY:]COLUMN[*FACTOR]."""
    match = re.fullmatch(r"(?:(.+):)? *(\w+) *(?:\* *(-?\d*\.?\d+(?:e[-+]?\d+)?))?", text.strip())
    name = match[2] if match else ""
    column, conversion = next(
        (key for key, alias in _OTHER_NAMES.items() if alias == name), (name, "")
    )
    for kind, ending in _RATE_NAMES.items():
        if re.fullmatch(rf"usd_\w+_{ending}", name):
            column = name.replace(ending, "pct")
            conversion = kind
    if not match or not parse_column(column):
        raise InputError(f"'{text}' names no panel column. Write it like Brazil:spread_bp*100.")
    country = match[1] and (country_named(match[1].strip()) or match[1].strip())
    return Meaning(country, column, conversion, float(match[3]) if match[3] else None)
