"""Countries, from their names in English, Spanish or Portuguese, and from their currencies."""

from functools import cache

from babel import Locale
from babel.numbers import get_territory_currencies

from sovjax.data.files.words import words

UNITED_STATES = "United States"
_USUAL_NAMES = {"TR": "Turkey", "HK": "Hong Kong", "CZ": "Czech Republic"}
# Bloomberg's tickers, the World Bank's forms, and older names.
_ALIASES = {
    "AR": "argent",
    "BG": "bgaria",
    "CD": "congo dem rep",
    "CG": "congo rep",
    "CO": "colom",
    "CZ": "czech",
    "DO": "rep dom|domrep",
    "HR": "croatb",
    "ID": "indon",
    "IE": "irelnd",
    "IS": "icelnd",
    "KG": "kyrgyz republic",
    "KR": "korea|korea rep|corea|coreia",
    "MA": "moroc",
    "MX": "mex",
    "MY": "malays",
    "PH": "philip",
    "RO": "romani",
    "RU": "russian federation",
    "SI": "sloven",
    "SK": "slovak|slovak republic",
    "TH": "thai",
    "TN": "btun",
    "UA": "ukrain",
    "US": "usa",
    "VN": "vietnm|viet nam",
    "ZA": "repsou|soaf",
}
_NOT_COUNTRIES = ("EU", "EZ", "UN", "QO", "ZZ", "XA", "XB")


def of_code(code: str) -> str:
    return _USUAL_NAMES.get(code) or Locale("en").territories[code]


@cache
def _codes() -> dict[str, str]:
    """By name."""
    codes = {alias: code for code, each in _ALIASES.items() for alias in each.split("|")}
    codes |= {words(name): code for code, name in _USUAL_NAMES.items()}
    for language in ("pt", "es", "en"):
        territories = Locale(language).territories.items()
        codes |= {
            words(n.replace("&", "and")): c
            for c, n in territories
            if c.isalpha() and c not in _NOT_COUNTRIES
        }
    return codes


def code_of(text: str) -> str | None:
    """Of the country whose whole name this is. What follows a comma may be a formality."""
    return _codes().get(words(text)) or _codes().get(words(text.partition(",")[0]))


def country_named(text: str) -> str | None:
    return (code := code_of(text)) and of_code(code)


def country_in(text: str) -> str | None:
    """The only country that the text mentions."""
    padded = f" {words(text)} "
    found = [name for name in _codes() if f" {name} " in padded]
    longest = {_codes()[a] for a in found if not any(a != b and a in b for b in found)}
    return of_code(longest.pop()) if len(longest) == 1 else None


def issuer_of(currency: str) -> str | None:
    """None for the dollar, the euro, and currencies that are no longer used."""
    code = currency.upper()
    own = code != "USD" and code in get_territory_currencies(code[:2])
    return of_code(code[:2]) if own else None
