"""Recognise Bloomberg's, FRED's and Yahoo's tickers, when one is the whole of a header."""

import re

from sovjax.data.files.words import words
from sovjax.data.joining.countries import country_named, issuer_of, of_code
from sovjax.data.joining.meanings import DEPOSIT, DISCOUNT, INVERTED, NEGATED, PAR, Meaning

QUOTED_IN_DOLLARS = ("eur", "gbp", "aud", "nzd")
INVESTING_PRICES = ("price", "ultimo", "simdi", "zuletzt", "dernier", "ostatnio", "цена")
# What a header may call its price, the best first.
PRICES = (
    *("close", "cierre", "fechamento", "adj close", "px last", "last price", *INVESTING_PRICES),
    *("last", "px mid", "mid price", "mid", "yld ytm mid", "obs value", "valor", "value", "curs"),
)
PRICE = re.compile(rf"\b(?:{'|'.join(sorted(PRICES, key=len, reverse=True))})\b")
OTHER_PRICE = re.compile(r"\b(?:px )?(bid|ask|offer|open|high|low)(?: price)?\b")
_SOURCE = re.compile(r" (?:bgn[lte]?|cmp[nlt]|regn|cbi[nl]|cbgn|cma[nl]|bfix|wmco|bval|msg1)\b")
_FRED_FX = {"bz": "BR", "mx": "MX", "ko": "KR", "sf": "ZA", "in": "IN", "ch": "CN", "th": "TH"}
_FRED_FX |= {"ma": "MY", "si": "SG", "ta": "TW", "hk": "HK", "sl": "LK", "vz": "VE", "jp": "JP"}
_FRED_FX |= {"ca": "CA", "sz": "CH", "sd": "SE", "no": "NO", "dn": "DK", "uk": "GB", "al": "AU"}
_FRED_FX |= {"nz": "NZ", "eu": "EU", "ja": "JP"}
# Each dollar rate: its count and unit of time, and how it is quoted. The more riskless come first.
_RATES = [
    (r"sveny(\d\d)()", ""),
    (r"(?:[dw]?gs|usgg|gt|h15t)(\d\d?)(mo?|yr?)?(?: index| govt)?", PAR),
    (r"[dw]?tb(?:(4)(wk)|(1)(yr)|([36])(ms)?)|[cg]b0?([1-46]|12)(m)? govt", DISCOUNT),
    (r"(?:us00|tsfr)(\d\d?)([wm]) index|usd(\d\d?)(m)td156n|ded([136])()", DEPOSIT),
]
_OVERNIGHT_SWAP = re.compile(r"(?:usso|usosfr)(?:([a-k])|([1-3])z|(1)) curncy")


def of_ticker(label: str) -> Meaning | None:
    text = _SOURCE.sub("", " ".join(PRICE.sub("", words(label)).split()))
    if m := re.fullmatch(r"(.+) cds usd sr (\d+)([my])(?: d14| d03)?(?: corp| curncy)?", text):
        return _of(country_named(m[1]), f"cds_{int(m[2])}{m[3]}_bp")
    pair = r"usd([a-z]{3})|([a-z]{3})usd"
    option = rf"(?:{pair})(?:v|([1-4]\d|5)([rb]))([1-9]\d?[dwmy]|on)(?: curncy)?"
    if m := re.fullmatch(option, text):
        kind = {"r": f"rr{m[3]}", "b": f"bf{m[3]}"}.get(m[4], "atm")
        conversion = NEGATED if m[2] and m[4] == "r" else ""
        return _of(issuer_of(m[1] or m[2]), f"{kind}_{m[5].replace('on', '1d')}_pct", conversion)
    if m := re.fullmatch(rf"(?:{pair}|(\w\w\w)) (curncy|x)", text):
        # Yahoo's lone currency is always per dollar.
        inverted = m[2] or (m[3] in QUOTED_IN_DOLLARS and m[4] == "curncy")
        return _of(issuer_of(m[1] or m[2] or m[3]), "fx", INVERTED if inverted else "")
    # FRED's ids, and those of the Federal Reserve's release H.10.
    if m := re.fullmatch(r"d?ex(?:(\w\w)us|us(\w\w))|rxi (?:n [bm] (\w\w)|us n [bm] (\w\w))", text):
        code = _FRED_FX.get(m[1] or m[2] or m[3] or m[4])
        return _of(code and of_code(code), "fx", INVERTED if m[2] or m[4] else "")
    if re.fullmatch(r"cpiauc(?:sl|ns)|cpurnsa(?: index)?", text):
        return Meaning(None, "us_cpi")
    if re.fullmatch(r"vixcls|vix index", text):
        return Meaning(None, "vix_pct")
    if m := re.fullmatch(r"(sofr|effr|dff)(?: rate)?", text):
        return Meaning(None, "usd_1d_pct", DEPOSIT, rank=int(m[1] != "sofr"))
    return _of_a_rate(text)


def _of_a_rate(text: str) -> Meaning | None:
    if m := _OVERNIGHT_SWAP.fullmatch(text):
        tenor = f"{ord(m[1]) - ord('a') + 1}m" if m[1] else f"{m[2]}w" if m[2] else "1y"
        return Meaning(None, f"usd_{tenor}_pct", DEPOSIT, rank=len(_RATES) - 1)
    for rank, (pattern, conversion) in enumerate(_RATES):
        if m := re.fullmatch(pattern, text):
            count, unit = [*filter(None, m.groups()), "y" if conversion in ("", PAR) else "m"][:2]
            if int(count):
                column = f"usd_{tenor_of(int(count), unit[0])}_pct"
                return Meaning(None, column, conversion, rank=rank + (conversion == DEPOSIT))
    return None


def tenor_of(count: int, unit: str) -> str:
    """Return the standard name of a tenor, so that 12m and 1y are the same."""
    return f"{count // 12}y" if unit == "m" and count % 12 == 0 else f"{count}{unit}"


def _of(country: str | None, column: str, conversion: str = "") -> Meaning | None:
    return Meaning(country, column, conversion) if country else None
