"""Identify countries by their names in English, Spanish or Portuguese, or by their currencies."""

from functools import cache

from babel import Locale
from babel.core import get_global
from babel.numbers import get_territory_currencies

from sovjax.data.files.words import words

UNITED_STATES = "United States"
_USUAL_NAMES = {"TR": "Turkey", "HK": "Hong Kong", "CZ": "Czech Republic"}
# Bloomberg's tickers, the World Bank's forms, and older names.
_ALIASES = {
    "AE": "uae",
    "AR": "argent|argentine",
    "BA": "bosnia",
    "BG": "bgaria",
    "CD": "congo dem rep|dr congo",
    "CG": "congo rep",
    "CI": "ivory coast",
    "CN": "china p r mainland",
    "CO": "colom",
    "CZ": "czech",
    "DO": "rep dom|domrep|dominican",
    "FR": "french",
    "GB": "uk|utd kdom gt britn and nthn irlnd",
    "GR": "hellenic",
    "HK": "hong kong|hong kong sar china|china p r hong kong",
    "HR": "croatb",
    "ID": "indon",
    "IE": "irelnd",
    "IS": "icelnd",
    "KG": "kyrgyz",
    "KR": "korea|corea|coreia",
    "LA": "lao pdr",
    "LB": "lebanese",
    "MA": "moroc",
    "MK": "macedonia fyr|macedonia",
    "MM": "myanmar|burma",
    "MX": "mex|utd mexican sts|united mexican states",
    "MY": "malays",
    "PH": "philip",
    "PS": "west bank and gaza",
    "PT": "portuguese",
    "RO": "romani",
    "RU": "russian",
    "SI": "sloven",
    "SK": "slovak",
    "SY": "syrian",
    "SZ": "swaziland",
    "TH": "thai",
    "TL": "east timor",
    "TN": "btun",
    "TT": "trinidad",
    "TW": "taiwan china",
    "UA": "ukrain",
    "US": "usa|us|u s|united states of america|utd sts amer",
    "VC": "st vincent and the grenadines",
    "VN": "vietnm|viet nam",
    "ZA": "repsou|soaf",
}
# What a state's full name adds to its country's.
_FORMAL_WORDS = """arab bolivarian bolivariana commonwealth de del do fed federal federation
federative fedn government govt hashemite islamic kdom kingdom of oriental people peoples rb rep
republic republica s socialist st state sts sultanate the united"""
FORMAL = frozenset(_FORMAL_WORDS.split())
_LONGEST = 7  # words in a name
_NOT_COUNTRIES = ("EU", "EZ", "UN", "QO", "ZZ", "XA", "XB")


def of_code(code: str) -> str:
    return _USUAL_NAMES.get(code) or Locale("en").territories[code]


@cache
def _codes() -> dict[str, str]:
    """Return the two-letter code for each known name of a country."""
    codes = {alias: code for code, aliases in _ALIASES.items() for alias in aliases.split("|")}
    codes |= {words(name): code for code, name in _USUAL_NAMES.items()}
    for language in ("pt", "es", "en"):
        territories = Locale(language).territories.items()
        codes |= {
            words(n.replace("&", sign)): c
            for c, n in territories
            for sign in ("and", "")
            if c.isalpha() and c not in _NOT_COUNTRIES
        }
    return codes


def code_of(text: str) -> str | None:
    """Return the two-letter code for a country's common name, formal name or three-letter code."""
    aliases = get_global("territory_aliases")
    if text.isupper() and len(text) == 3 and len(codes := aliases.get(text, ())) == 1:
        return codes[0] if codes[0] in _codes().values() else None
    named, rest = countries_in(words(text).split())
    return named[0] if len(set(named)) == 1 and FORMAL.issuperset(rest) else None


def country_named(text: str) -> str | None:
    return (code := code_of(text)) and of_code(code)


def countries_in(tokens: list[str]) -> tuple[list[str], list[str]]:
    """Return the codes of the countries named, preferring longer names, and the other words."""
    codes = []
    rest = []
    at = 0
    while at < len(tokens):
        names = ((n, _codes().get(" ".join(tokens[at : at + n]))) for n in range(_LONGEST, 0, -1))
        count, code = next((pair for pair in names if pair[1]), (1, None))
        codes += [code] if code else []
        rest += [] if code else [tokens[at]]
        at += count
    return codes, rest


def issuer_of(currency: str) -> str | None:
    """Return the currency's country, or None for the dollar and for obsolete currencies."""
    code = currency.upper()
    is_current = code != "USD" and code in get_territory_currencies(code[:2])
    return of_code(code[:2]) if is_current else None
