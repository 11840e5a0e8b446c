"""Sort the words of a header or a title into known tokens and unknown words."""

import re
from dataclasses import dataclass, field

from sovjax.data.files.words import words
from sovjax.data.joining.countries import FORMAL, countries_in, issuer_of, of_code
from sovjax.data.joining.meanings import DEPOSIT, DISCOUNT, PAR
from sovjax.data.joining.tickers import PRICE, tenor_of

_STOCK_INDICES = {"ibov": "BR", "bvsp": "BR", "ibovespa": "BR", "bovespa": "BR", "mexbol": "MX"}
_STOCK_INDICES |= {"mxx": "MX", "xu100": "TR", "kospi": "KR", "ks11": "KR", "colcap": "CO"}
_STOCK_INDICES |= {"ipsa": "CL", "merval": "AR", "merv": "AR", "jalsh": "ZA", "imoex": "RU"}
_STOCK_INDICES |= {"jci": "ID", "rtsi": "RU"}
_DOLLAR = r"(?:u ?s? usd|u s dollars?|us dollars?|usd|dollars?|dolar(?:es)?)"
_LOCAL = r"(?:lcu|(?:local|national|domestic) currency)"
_PAIRS = [
    (f"{{}} per {_DOLLAR}", False),
    (f"{_DOLLAR} per {{}}", True),
    ("usd ?{}", False),
    ("{} ?usd", True),
]
_TENOR = r"0?([1-9]\d?) ?(d|days?|w|wk|weeks?|m|mo|mth|months?|mes|meses|y|yrs?|years?|anos?)"
_LONGEST = 2000  # characters
_WINGS = {"rr": "rr|risk reversals?", "bf": "bf|fly|butterfly|butterflies"}
_DELTA = r"([1-4]\d|5) ?(?:delta|d)?"
# The phrases that say each thing. The longer of two comes first.
_KINDS = {
    "vix_pct": r"(?:cboe )?(?:volatility index )?vix(?: volatility index)?",
    "cds": r"credit default swaps?|cds",
    "embi": r"(?:jpm\d+ )?embi\w*(?: global)?(?: diversified| plus)?|riesgo pais|risco pais|risco",
    "bond": r"(?:bond|z|yield) spreads?",
    "spread": r"spreads?",
    "reserves": r"(?:(?:total|gross|official|international|foreign|exchange|fx) )*reserves?"
    r"(?: assets)?|reservas(?: internacionais| internacionales)?",
    "cpi": r"consumer prices?(?: index)?|cpi",
    "equity": r"stock markets?|stocks?|stx|equity|equities|share prices?",
    "atm": r"at the money|atm|implied(?: volatility| volatilities| ?vols?)?",
    "vol": r"volatility|volatilities|vols?",
    "fwd": r"outrights?|forwards?|fwd|ndf",
    "fx": r"(?:official |nominal |foreign )?exchange ?rates?|spot|fx|tipo de cambio|cambio",
    "bill": r"(?:treasury |t ?)?bills?",
    "treasury": r"(?:us)?treasury|treasuries|ust",
    "government": r"(?:government )?bond yields?",
}
_BASES = {
    DISCOUNT: r"(?:bank )?discount(?: basis)?",
    DEPOSIT: r"libor|deposits?|depo|term sofr|eurodollar",
    "": r"zero(?: coupon)?",
    PAR: r"constant maturity|cmt|par|(?:bond|coupon) equivalent",
}
_UNITS = {
    "bp": r"basis points?|bps?|pbs?",
    "pct": r"per cent|percent|pct",
    "local": _LOCAL,
    "dollars": _DOLLAR,
}
_STOP_WORDS = (
    r"end of period|historical data|daily|weekly|monthly|quarterly|current|in|per|level|quotes?"
    r"|sovereign|j ?p morgan|jpm|curncy"
)
OPTIONS = ("atm", "vol", "rr", "bf")
SPREADS = ("cds", "embi", "bond", "spread")
RATES = ("bill", "treasury", "government", "rate")
_STATISTICS = ("cpi", "reserves", "equity")
# Words that add nothing to these kinds, and make any other a different thing: "EMBI yield".
_QUALIFIERS = {
    r"not seas adj|(?:not )?seasonally adjusted|n?sa|seas adj": _STATISTICS,
    r"all items": ("cpi",),
    r"(?:19|20)\d\d 100": ("cpi", "equity"),
    r"(?:includes|including|minus|excluding) gold|millions?|billions?|mn|bn": ("reserves",),
    r"index|indice": ("cpi", "equity", "vix_pct"),
    r"annual": ("fx", "reserves", "equity", *OPTIONS, *SPREADS, *RATES),
    r"rates?": ("fx", "fwd", "cds", *RATES),
    r"yields?": RATES,
    r"senior|sn?r|snrfor|d14|cr(?:14)?|prem|stripped": SPREADS,
    r"curve": ("fwd", *OPTIONS, *SPREADS, *RATES),
    r"options?": OPTIONS,
}


@dataclass
class HeaderTokens:
    kinds: set[str] = field(default_factory=set)
    countries: set[str] = field(default_factory=set)
    tenors: set[str] = field(default_factory=set)
    deltas: set[str] = field(default_factory=set)
    bases: set[str] = field(default_factory=set)  # how a rate is quoted
    units: set[str] = field(default_factory=set)
    pairs: set[bool] = field(default_factory=set)  # for each: whether it is in dollars a unit
    qualifiers: dict[str, tuple[str, ...]] = field(default_factory=dict)  # with the kinds they suit
    rest: list[str] = field(default_factory=list)


class _Reader:
    """A reader replaces each phrase that it takes with a bar, which no later phrase can span."""

    def __init__(self, label: str) -> None:
        self.text = words(label.replace("%", " pct ").replace("$", " usd "))

    def take(self, pattern: str) -> list[re.Match[str]]:
        matches = list(re.finditer(rf"\b(?:{pattern})\b", self.text))
        self.text = re.sub(rf"\b(?:{pattern})\b", "|", self.text)
        return matches


def parse_header(label: str) -> HeaderTokens:
    reader = _Reader(label[:_LONGEST])
    tokens = HeaderTokens()
    for match in reader.take("|".join(_STOCK_INDICES)):
        tokens.countries.add(of_code(_STOCK_INDICES[match[0]]))
        tokens.kinds.add("equity")
        tokens.units.add("dollars" if match[0] == "rtsi" else "local")
    for pattern, inverted in _PAIRS:
        for currency in re.findall(rf"(?=\b{pattern.format('([a-z]{3})')}\b)", reader.text):
            if (country := issuer_of(currency)) and reader.take(pattern.format(currency)):
                tokens.countries.add(country)
                tokens.pairs.add(inverted)
    tokens.pairs |= {False for _ in reader.take(f"{_LOCAL} per {_DOLLAR}")}
    reader.text = re.sub(r"\b(spread|cds|atm|vol|rr|bf|fwd|usd)(?=\d)", r"\1 ", reader.text)
    # Before the tenors, which "25d" would pass for.
    for kind, names in _WINGS.items():
        wings = reader.take(f"{_DELTA} ?(?:{names})|(?:{names}) {_DELTA}") + reader.take(names)
        tokens.kinds |= {kind for _ in wings}
        tokens.deltas |= {delta for match in wings for delta in match.groups() if delta}
    tokens.tenors |= {tenor_of(int(m[1]), m[2][0].replace("a", "y")) for m in reader.take(_TENOR)}
    tokens.tenors |= {"1d" for _ in reader.take("o n|^on|on$|overnight")}
    for values, phrases in [(tokens.kinds, _KINDS), (tokens.bases, _BASES), (tokens.units, _UNITS)]:
        values.update(value for value, pattern in phrases.items() if reader.take(pattern))
    for pattern, kinds in _QUALIFIERS.items():
        tokens.qualifiers |= {match[0]: kinds for match in reader.take(pattern)}
    reader.take(_STOP_WORDS)
    reader.take(PRICE.pattern)
    for part in reader.text.split("|"):
        codes, rest = countries_in(part.split())
        tokens.countries |= set(map(of_code, codes))
        tokens.rest += [word for word in rest if word not in FORMAL]
    if len(label) > _LONGEST:
        tokens.rest.append("...")
    return tokens
