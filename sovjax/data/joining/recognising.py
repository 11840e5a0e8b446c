"""Recognise a column on positive evidence: every word of its header has to be accounted for.

The titles and the file's name, whose words are anyone's, may supply what the header leaves out.
"""

import re

from sovjax.data.files.words import words
from sovjax.data.joining.countries import UNITED_STATES
from sovjax.data.joining.header_tokens import OPTIONS, RATES, SPREADS, HeaderTokens, parse_header
from sovjax.data.joining.meanings import DISCOUNT, INVERTED, LOCAL, NEGATED, PAR, Meaning, Rejection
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
_FILE_NAME_WORD = re.compile(
    r"\d+|(?:sheet|plan|planilha|hoja|v)\d*|data\w*|dados|datos|hist\w+|investing|com|bloomberg|bbg"
    r"|markit|reuters|refinitiv|export|raw|final|copy|new|my|from|to|and|bond|series?|csv|dataframe"
)


def recognised(header: str, context: HeaderTokens) -> Meaning | Rejection:
    if meaning := of_ticker(header):
        return meaning
    text = words(header)
    if len(prices := OTHER_PRICE.findall(text)) == 1:
        itself = recognised(OTHER_PRICE.sub("", text), context)
        if isinstance(itself, Meaning):
            return Rejection(f"it is the {prices[0]}, and not the close", itself)
    if _ONE_STRIKE.search(text):
        return Rejection("it is of one strike. Give the risk reversal and the butterfly instead")
    tokens = parse_header(header)
    parsed = _meaning(tokens, context)
    if not tokens.rest:
        return parsed
    guess = None if any(map(_DERIVED.fullmatch, tokens.rest)) else parsed.guess
    if guess and guess.column.endswith("_bp"):
        # A word that is not known may be the name of a company in that country.
        guess = guess._replace(country=None)
    return Rejection(f"'{' '.join(tokens.rest):.60}' is not understood", guess)


def _kinds(tokens: HeaderTokens) -> set[str]:
    kinds = tokens.kinds - {vaguer for kind in tokens.kinds for vaguer in _COVERS.get(kind, ())}
    return kinds or ({"rate"} if tokens.bases else set())


def _meaning(header: HeaderTokens, context: HeaderTokens) -> Meaning | Rejection:
    kinds = _kinds(header)
    title_kinds = _kinds(context)
    # A title speaks for a column only if the two agree on what it is.
    agrees = not kinds or not title_kinds or any(_related(a, b) for a in kinds for b in title_kinds)
    if kinds in (set(), {"spread"}) and agrees and title_kinds:
        kinds = title_kinds
    fallback = context if agrees else HeaderTokens()
    pairs = header.pairs or (set() if header.countries else fallback.pairs)
    kinds = kinds or ({"fx"} if pairs else set())
    if len(kinds) != 1:
        options = " or ".join(sorted(kinds))
        return Rejection(f"it could be {options}" if kinds else "nothing says what it holds")
    (kind,) = kinds
    takes_tenor = kind not in ("fx", "cpi", "reserves", "equity", "vix_pct", "embi")
    uses_title_tenor = takes_tenor and bool(
        title_kinds or (kind in OPTIONS and "atm" in header.kinds)
    )
    merged = HeaderTokens(
        kinds=header.kinds | fallback.kinds,
        countries=header.countries or fallback.countries,
        tenors=header.tenors or (fallback.tenors if uses_title_tenor else set()),
        deltas=header.deltas or fallback.deltas,
        bases=header.bases or fallback.bases,
        units=header.units or fallback.units,
        pairs=pairs,
    )
    meaning = _of_kind(kind, merged)
    if isinstance(meaning, Rejection):
        return meaning
    if (header.tenors and not takes_tenor) or ((header.deltas or header.bases) and kind in _LEVELS):
        return Rejection(f"{kind} has no tenor or basis", meaning)
    if kind in _LEVELS and "pct" in header.units | context.units and "pct" in merged.units:
        return Rejection(f"{kind} is a level, and this is in percent", meaning)
    if word := _conflicting_word(kind, header, context):
        return Rejection(f"with '{word}', it may be something other than {meaning.column}", meaning)
    is_explicit = header.kinds and header.countries and header.pairs
    red_flags = list(filter(_DERIVED.fullmatch, context.rest))
    red_flags += (word for word in context.rest if re.fullmatch(_VARIETIES.get(kind, ""), word))
    if red_flags and not is_explicit:
        return Rejection(f"the title or the file's name says '{red_flags[0]}'", meaning)
    unknown_words = [word for word in context.rest if not _FILE_NAME_WORD.fullmatch(word)]
    if kind in ("cds", "government") and not header.countries and unknown_words:
        return Rejection(f"'{' '.join(unknown_words):.60}' may not be the sovereign", meaning)
    return meaning


def _conflicting_word(kind: str, header: HeaderTokens, context: HeaderTokens) -> str | None:
    """Return a word of the header, or of the title in its place, that does not go with `kind`."""
    qualifiers = dict(header.qualifiers)
    if not header.kinds:
        # In a title it is how often, as on the World Bank's sheets.
        qualifiers |= {word: x for word, x in context.qualifiers.items() if word != "annual"}
    # "EMBI index" may be its level, which "spread" or "bp" rules out.
    stated = header.kinds | header.units | context.kinds | context.units
    if kind == "embi" and {"spread", "bp"} & stated:
        qualifiers = {word: x for word, x in qualifiers.items() if word not in ("index", "indice")}
    return next((word for word, kinds in qualifiers.items() if kind not in kinds), None)


def _related(first: str, second: str) -> bool:
    return any({first, second} <= set(family) for family in (OPTIONS, SPREADS, RATES, [first]))


def _of_kind(kind: str, tokens: HeaderTokens) -> Meaning | Rejection:
    if kind == "vix_pct":
        vix = Meaning(None, kind)
        return Rejection("it may not be Cboe's", vix) if tokens.countries - {UNITED_STATES} else vix
    country, tenor = (min(x) if len(x) == 1 else None for x in (tokens.countries, tokens.tenors))
    if kind in RATES:
        return _of_a_rate(kind, tokens, tenor)
    if kind == "cpi" and country == UNITED_STATES:
        return Meaning(None, "us_cpi")
    inverted = tokens.pairs == {True}
    delta = min(tokens.deltas, default="25")
    column, conversion = {
        "cds": (f"cds_{tenor or '5y'}_bp", ""),
        "embi": ("spread_bp", ""),
        "fx": ("fx", INVERTED if inverted else ""),
        "fwd": (f"fwd_{tenor or '1m'}", INVERTED if inverted else ""),
        "equity": ("equity", "" if "dollars" in tokens.units else LOCAL),
        **dict.fromkeys(("bond", "spread"), (f"spread_{tenor}_bp" if tenor else "spread_bp", "")),
        **dict.fromkeys(("atm", "vol"), (f"atm_{tenor or '1m'}_pct", "")),
        "rr": (f"rr{delta}_{tenor or '1m'}_pct", NEGATED if inverted else ""),
        "bf": (f"bf{delta}_{tenor or '1m'}_pct", ""),
    }.get(kind, (kind, ""))
    units = {"bp": 1, "pct": 100} if kind in SPREADS else {}
    factor = next((x for unit, x in units.items() if unit in tokens.units), None if units else 1)
    guess = Meaning(country, column, conversion, factor)
    objections = {
        "it names no one country or currency": not country or len(tokens.pairs) > 1,
        "it names no one tenor": not tenor
        and (kind in ("cds", "fwd", *OPTIONS) or bool(tokens.tenors)),
        "it names no one delta": kind in ("rr", "bf") and len(tokens.deltas) != 1,
        "it may be a bond's or a CDS's": kind == "spread" and bool(tenor),
        "it may not be the currency's": kind == "vol"
        and not tokens.pairs
        and "fx" not in tokens.kinds,
        "it may be the vol of past days": kind == "vol" and bool(re.match(r"\d\d+d", tenor or "")),
        "it may be the currency pair's own": kind == "spread" and bool(tokens.pairs),
        "it does not say against what, or which way up": kind in ("fx", "fwd") and not tokens.pairs,
        "it is not in dollars": kind in ("reserves", *SPREADS) and "local" in tokens.units,
        "it is in basis points": kind not in SPREADS and "bp" in tokens.units,
    }
    return next((Rejection(why, guess) for why, holds in objections.items() if holds), guess)


def _of_a_rate(kind: str, tokens: HeaderTokens, tenor: str | None) -> Meaning | Rejection:
    bases = tokens.bases or ({PAR} if kind in ("treasury", "government") else set())
    guess = Meaning(None, f"usd_{tenor or '3m'}_pct", min(bases, default=""))
    american = kind in ("bill", "treasury") or (kind == "rate" and "dollars" in tokens.units)
    if tokens.countries != {UNITED_STATES} and (tokens.countries or not american):
        return Rejection("it may not be a dollar rate", guess)
    if not tenor or len(bases) != 1:
        return Rejection("it does not say its tenor and how it is quoted", guess)
    if guess.conversion == DISCOUNT and tenor.endswith("y") and tenor != "1y":
        return Rejection("no bill is that long")
    return guess
