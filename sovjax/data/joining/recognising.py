"""A column's meaning, on positive evidence: every word of its header has to be accounted for.

The titles and the file's name, whose words are anyone's, may supply what the header leaves out.
"""

import re

from sovjax.data.files.words import words
from sovjax.data.joining.countries import UNITED_STATES
from sovjax.data.joining.header_tokens import OPTIONS, RATES, SPREADS, Clues, clues_in
from sovjax.data.joining.meanings import DISCOUNT, INVERTED, LOCAL, NEGATED, PAR, Doubt, Meaning
from sovjax.data.joining.tickers import OTHER_PRICE, of_ticker

# A kind, and the vaguer ones that may stand beside it.
_COVERS = {
    "cds": {"spread"},
    "embi": {"spread", "bond"},
    "bond": {"spread"},
    "atm": {"vol", "fx"},
    "rr": {"vol", "atm", "fx"},
    "bf": {"vol", "atm", "fx"},
    "vol": {"fx"},
    "fwd": {"fx"},
    "bill": {"treasury"},
    "treasury": {"government"},
}
_LEVELS = ("fx", "fwd", "cpi", "reserves", "equity")
# These say that the figures are not the thing itself.
_DERIVED = re.compile(
    r"growth|changes?|chg|[ymq]o[ymq]|inflation|returns?|var|variacao|variacion|months|imports?|cover"
    r"|ratio|share|gdp|capita|logs?|diff\w*|reer|neer|effective|reali[sz]ed|interest|policy|points"
    r"|forecasts?|volume|turnover|capitali[sz]ation|cap|required|oil|gas"
)
# And these, in a title, that they are another of its kind.
_VARIETIES = {
    "cds": r"corp\w*|banks?|quanto|sub|subordinated|eur|euros?|upfronts?|conventional",
    "reserves": r"gold|net",
    "cpi": r"core|food|energy",
    "vol": r"historical|historic|garch",
}
_ONE_STRIKE = re.compile(r"\b(?:(?:[1-4]\d|5) ?d? ?[cp]|calls?|puts?)\b")
_OF_A_FILE = re.compile(
    r"\d+|(?:sheet|plan|planilha|hoja|v)\d*|data\w*|dados|datos|hist\w+|investing|com|bloomberg|bbg"
    r"|markit|reuters|refinitiv|export|raw|final|copy|new|my|from|to|and|bond|series?|csv|dataframe"
)


def recognised(header: str, context: Clues) -> Meaning | Doubt:
    if meaning := of_ticker(header):
        return meaning
    text = words(header)
    if len(prices := OTHER_PRICE.findall(text)) == 1:
        itself = recognised(OTHER_PRICE.sub("", text), context)
        if isinstance(itself, Meaning):
            return Doubt(f"it is the {prices[0]}, and not the close", itself)
    if _ONE_STRIKE.search(text):
        return Doubt("it is of one strike. Give the risk reversal and the butterfly instead")
    own = clues_in(header)
    found = _meaning(own, context)
    if not own.rest:
        return found
    guess = None if any(map(_DERIVED.fullmatch, own.rest)) else found.guess
    if guess and guess.column.endswith("_bp"):
        # A word that is not known may be the name of a company in that country.
        guess = guess._replace(country=None)
    return Doubt(f"'{' '.join(own.rest):.60}' is not understood", guess)


def _kinds(clues: Clues) -> set[str]:
    kinds = clues.kinds - {vaguer for kind in clues.kinds for vaguer in _COVERS.get(kind, ())}
    return kinds or ({"rate"} if clues.bases else set())


def _meaning(own: Clues, context: Clues) -> Meaning | Doubt:
    kinds, around = _kinds(own), _kinds(context)
    # A title speaks for a column only if the two agree on what it is.
    agrees = not kinds or not around or any(_related(a, b) for a in kinds for b in around)
    if kinds in (set(), {"spread"}) and agrees and around:
        kinds = around
    borrowed = context if agrees else Clues()
    pairs = own.pairs or (set() if own.countries else borrowed.pairs)
    kinds = kinds or ({"fx"} if pairs else set())
    if len(kinds) != 1:
        options = " or ".join(sorted(kinds))
        return Doubt(f"it could be {options}" if kinds else "nothing says what it holds")
    (kind,) = kinds
    takes_tenor = kind not in ("fx", "cpi", "reserves", "equity", "vix_pct", "embi")
    lends_tenor = takes_tenor and bool(around or (kind in OPTIONS and "atm" in own.kinds))
    merged = Clues(
        kinds=own.kinds | borrowed.kinds,
        countries=own.countries or borrowed.countries,
        tenors=own.tenors or (borrowed.tenors if lends_tenor else set()),
        deltas=own.deltas or borrowed.deltas,
        bases=own.bases or borrowed.bases,
        units=own.units or borrowed.units,
        pairs=pairs,
    )
    found = _of_kind(kind, merged)
    if isinstance(found, Doubt):
        return found
    if (own.tenors and not takes_tenor) or ((own.deltas or own.bases) and kind in _LEVELS):
        return Doubt(f"{kind} has no tenor or basis", found)
    if kind in _LEVELS and "pct" in own.units | context.units and "pct" in merged.units:
        return Doubt(f"{kind} is a level, and this is in percent", found)
    if word := _unsuited(kind, own, context):
        return Doubt(f"with '{word}', it may be something other than {found.column}", found)
    said = own.kinds and own.countries and own.pairs
    signs = list(filter(_DERIVED.fullmatch, context.rest))
    signs += (word for word in context.rest if re.fullmatch(_VARIETIES.get(kind, ""), word))
    if signs and not said:
        return Doubt(f"the title or the file's name says '{signs[0]}'", found)
    strangers = [word for word in context.rest if not _OF_A_FILE.fullmatch(word)]
    if kind in ("cds", "government") and not own.countries and strangers:
        return Doubt(f"'{' '.join(strangers):.60}' may not be the sovereign", found)
    return found


def _unsuited(kind: str, own: Clues, context: Clues) -> str | None:
    """A word of the header, or of the title that stands in for it, that does not go with `kind`."""
    qualifiers = dict(own.qualifiers)
    if not own.kinds:
        # In a title it is how often, as on the World Bank's sheets.
        qualifiers |= {word: x for word, x in context.qualifiers.items() if word != "annual"}
    # "EMBI index" may be its level, which "spread" or "bp" rules out.
    said = own.kinds | own.units | context.kinds | context.units
    if kind == "embi" and {"spread", "bp"} & said:
        qualifiers = {word: x for word, x in qualifiers.items() if word not in ("index", "indice")}
    return next((word for word, kinds in qualifiers.items() if kind not in kinds), None)


def _related(first: str, second: str) -> bool:
    return any({first, second} <= set(family) for family in (OPTIONS, SPREADS, RATES, [first]))


def _of_kind(kind: str, clues: Clues) -> Meaning | Doubt:
    if kind == "vix_pct":
        vix = Meaning(None, kind)
        return Doubt("it may not be Cboe's", vix) if clues.countries - {UNITED_STATES} else vix
    country, tenor = (min(x) if len(x) == 1 else None for x in (clues.countries, clues.tenors))
    if kind in RATES:
        return _of_a_rate(kind, clues, tenor)
    if kind == "cpi" and country == UNITED_STATES:
        return Meaning(None, "us_cpi")
    inverted, delta = clues.pairs == {True}, min(clues.deltas, default="25")
    column, how = {
        "cds": (f"cds_{tenor or '5y'}_bp", ""),
        "embi": ("spread_bp", ""),
        "fx": ("fx", INVERTED * inverted),
        "fwd": (f"fwd_{tenor or '1m'}", INVERTED * inverted),
        "equity": ("equity", LOCAL * ("dollars" not in clues.units)),
        **dict.fromkeys(("bond", "spread"), (f"spread_{tenor}_bp" if tenor else "spread_bp", "")),
        **dict.fromkeys(("atm", "vol"), (f"atm_{tenor or '1m'}_pct", "")),
        "rr": (f"rr{delta}_{tenor or '1m'}_pct", NEGATED * inverted),
        "bf": (f"bf{delta}_{tenor or '1m'}_pct", ""),
    }.get(kind, (kind, ""))
    units = {"bp": 1, "pct": 100} if kind in SPREADS else {}
    factor = next((x for unit, x in units.items() if unit in clues.units), None if units else 1)
    guess = Meaning(country, column, how, factor)
    lacks = {
        "it names no one country or currency": not country or len(clues.pairs) > 1,
        "it names no one tenor": not tenor
        and (kind in ("cds", "fwd", *OPTIONS) or bool(clues.tenors)),
        "it names no one delta": kind in ("rr", "bf") and len(clues.deltas) != 1,
        "it may be a bond's or a CDS's": kind == "spread" and bool(tenor),
        "it may not be the currency's": kind == "vol"
        and not clues.pairs
        and "fx" not in clues.kinds,
        "it may be the vol of past days": kind == "vol" and bool(re.match(r"\d\d+d", tenor or "")),
        "it may be the currency pair's own": kind == "spread" and bool(clues.pairs),
        "it does not say against what, or which way up": kind in ("fx", "fwd") and not clues.pairs,
        "it is not in dollars": kind in ("reserves", *SPREADS) and "local" in clues.units,
        "it is in basis points": kind not in SPREADS and "bp" in clues.units,
    }
    return next((Doubt(why, guess) for why, holds in lacks.items() if holds), guess)


def _of_a_rate(kind: str, clues: Clues, tenor: str | None) -> Meaning | Doubt:
    bases = clues.bases or ({PAR} if kind in ("treasury", "government") else set())
    guess = Meaning(None, f"usd_{tenor or '3m'}_pct", min(bases, default=""))
    american = kind in ("bill", "treasury") or (kind == "rate" and "dollars" in clues.units)
    if clues.countries != {UNITED_STATES} and (clues.countries or not american):
        return Doubt("it may not be a dollar rate", guess)
    if not tenor or len(bases) != 1:
        return Doubt("it does not say its tenor and how it is quoted", guess)
    if guess.how == DISCOUNT and tenor.endswith("y") and tenor != "1y":
        return Doubt("no bill is that long")
    return guess
