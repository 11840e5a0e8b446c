"""What a vendor's column means, from its ticker, its id, or the words around it."""

import re
from typing import NamedTuple

from sovjax.data.files.words import words
from sovjax.data.joining.countries import (
    UNITED_STATES,
    country_in,
    country_named,
    issuer_of,
    of_code,
)

# How a vendor's values become the panel's.
INVERTED = "inverted"
NEGATED = "sign reversed"
PER_EURO = "crossed with the euro"
LOCAL = "put into dollars"
PAR = "par yield, compounded continuously"

_FRED_FX = {"bz": "BR", "mx": "MX", "ko": "KR", "sf": "ZA", "in": "IN", "ch": "CN", "th": "TH"}
_FRED_FX |= {"ma": "MY", "si": "SG", "ta": "TW", "hk": "HK", "sl": "LK", "vz": "VE", "jp": "JP"}
_FRED_FX |= {"ca": "CA", "sz": "CH", "sd": "SE", "no": "NO", "dn": "DK", "uk": "GB", "al": "AU"}
_FRED_FX |= {"nz": "NZ"}
_QUOTED_IN_DOLLARS = ("gbp", "aud", "nzd")
_STOCK_INDICES = {"ibov": "BR", "bvsp": "BR", "ibovespa": "BR", "mexbol": "MX", "mxx": "MX"}
_STOCK_INDICES |= {"xu100": "TR", "kospi": "KR", "ks11": "KR", "colcap": "CO", "ipsa": "CL"}
_STOCK_INDICES |= {"merval": "AR", "merv": "AR", "jalsh": "ZA", "imoex": "RU", "jci": "ID"}
_KEYWORDS = {
    "spread_bp": r"embig?|riesgo pais|risco (?:brasil|pais)|spreads?",
    "reserves": r"reserves|reservas",
    "cpi": r"cpi",
    "equity": r"stx|stocks?|equity",
}
_OTHER_FIELDS = r"\b(?:bid|ask|open|high|low|volume?|change|var)\b"


class Meaning(NamedTuple):
    country: str | None  # None if it applies to all
    column: str
    how: str = ""
    factor: float | None = None  # None if the unit is not known


def of_ticker(label: str) -> Meaning | None:
    """A Bloomberg ticker, or a FRED id."""
    text = words(label)
    if re.search(_OTHER_FIELDS, text):
        return None
    if m := re.search(r"(\w+) cds usd sr (\d+[my])\b", text):
        return _of(country_named(m[1]), f"cds_{m[2]}_bp")
    if m := re.search(r"\b(?:usd([a-z]{3})|([a-z]{3})usd)(?:v|(\d\d)([rb]))(\d+[dwmy]|on)\b", text):
        kind = {"r": f"rr{m[3]}", "b": f"bf{m[3]}"}.get(m[4], "atm")
        how = NEGATED if m[2] and m[4] == "r" else ""
        return _of(issuer_of(m[1] or m[2]), f"{kind}_{m[5].replace('on', '1d')}_pct", how)
    if m := re.match(r"([a-z]{3}) (?:[a-z]{3,4} )?curncy\b", text):
        return _of(issuer_of(m[1]), "fx", INVERTED * (m[1] in _QUOTED_IN_DOLLARS))
    if m := re.match(r"d?ex(?:(\w\w)us|us(\w\w))\b", text):
        code = _FRED_FX.get(m[1] or m[2])
        return _of(code and of_code(code), "fx", INVERTED * bool(m[2]))
    if m := re.match(r"(?:d?gs|usgg|gt)(\d+)(mo?|yr)?\b", text):
        return Meaning(None, f"usd_{m[1]}{(m[2] or 'y')[0]}_pct", PAR, 1)
    if m := re.match(r"(?:dtb|cb|gb)([136])\b|us000([136])m index", text):
        return Meaning(None, f"usd_{m[1] or m[2]}m_pct", PAR, 1)
    if re.match(r"cpiauc(?:sl|ns)\b|cpurnsa\b", text):
        return Meaning(None, "us_cpi", factor=1)
    return _of_instrument(text)


def _of_instrument(text: str) -> Meaning | None:
    if re.search(r"\bvix(?:cls)?\b", text):
        return Meaning(None, "vix_pct", factor=1)
    for m in re.finditer(r"(?=\b(?:usd ?([a-z]{3})|([a-z]{3}) ?usd)\b)", text):
        if country := issuer_of(m[1] or m[2]):
            return _of(country, "fx", INVERTED * bool(m[2]))
    if re.search(r"\brtsi\b", text):
        return _of(of_code("RU"), "equity")
    index = next((word for word in text.split() if word in _STOCK_INDICES), None)
    return _of(index and of_code(_STOCK_INDICES[index]), "equity", LOCAL)


def _of(country: str | None, column: str, how: str = "") -> Meaning | None:
    return Meaning(country, column, how, 1) if country else None


def of_country_column(country: str, context: str) -> Meaning | None:
    """In a table with a column for each country, whose titles or file name say what it holds."""
    text = words(context)
    if re.search(r"\bcds", text):
        tenor = re.search(r"(?<![\d])(\d\d?) ?(?:y|yr|years?|anos)\b", text)
        return Meaning(country, f"cds_{tenor[1]}y_bp") if tenor else None
    found = [name for name, pattern in _KEYWORDS.items() if re.search(rf"\b(?:{pattern})\b", text)]
    if len(found) != 1:
        return None
    if country == UNITED_STATES and found == ["cpi"]:
        return Meaning(None, "us_cpi", factor=1)
    return Meaning(
        country, found[0], LOCAL * (found == ["equity"]), None if found == ["spread_bp"] else 1
    )


def of_lone_series(context: str) -> Meaning | None:
    """The price in a file of one instrument, from its header, titles and file name."""
    if (country := country_in(context)) and (found := of_country_column(country, context)):
        return found
    if re.search(r"\bcds", words(context)):
        return None
    return _of_instrument(words(context))
