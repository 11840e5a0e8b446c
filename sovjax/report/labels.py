"""Words for what the tables call by a name."""

import re
from collections.abc import Collection
from contextlib import suppress

from sovjax.data.columns import parse_column
from sovjax.errors import InputError

_VOLS = "vol points"
# By kind of series: its words, after any tenor and delta, and its unit.
_BY_TENOR = {
    "atm": ("at-the-money vol", _VOLS),
    "rr": ("risk reversal", _VOLS),
    "bf": ("butterfly", _VOLS),
    "put": ("put vol", _VOLS),
    "call": ("call vol", _VOLS),
    "cds": ("CDS spread", "bp"),
    "spread": ("bond spread", "bp"),
    "usd": ("dollar rate", "percent"),
}
_PLAIN = {
    "spread_bp": ("index spread", "bp"),
    "fx": ("exchange rate", "local currency per dollar"),
    "reserves": ("reserves", "the panel's unit"),
    "model_spread_bp": ("fair spread", "bp"),
    "vol_pct": ("currency's vol", _VOLS),
    "revenue": ("stock index", "points, in dollars"),
    "stock_vol": ("stock index's vol", "decimals"),
    "treasury": ("Treasury yield", "decimals"),
    "vix": ("VIX", "decimals"),
}
_WITH_TENOR = re.compile(r"(atm|rr|bf|put|call|cds|spread|usd)(\d*)_(\d+[dwmy])_(?:pct|bp)")
_IN_TEXT = re.compile(rf"(\b(?:[Tt]he|last) )?\b({_WITH_TENOR.pattern}|spread_bp)\b")
_FACTORS = {"v": "the variance", "z": "the credit factor", "m": "the central tendency"}
_QUANTITIES = {
    name.format(x): words.format(factor)
    for x, factor in _FACTORS.items()
    for name, words in {
        "kappa_{}": "Mean reversion of {}, a year",
        "kappa_{}_physical": "Real-world mean reversion of {}, a year",
        "theta_{}": "Drift of {} at zero, a year",
        "sigma_{}": "Vol of {}",
        "gamma_{}": "Market price of risk of {}",
    }.items()
} | {
    "beta": "Default intensity per unit of variance",
    "rho": "Correlation of the currency with its variance",
    "jump_mean": "Mean fall of the currency on default, in logs",
    "jump_variance": "Variance of that fall",
    "cds_error_sd": "Noise in CDS, as a share of the spread",
    "option_error_sd": "Noise in vols, in decimals",
    "cds_error_half_life_days": "Half-life of CDS errors, days",
    "option_error_half_life_days": "Half-life of vol errors, days",
    "long_run_intensity": "Long-run default intensity, risk-neutral",
    "long_run_intensity_physical": "Long-run default intensity, real-world",
    "devaluation_on_default": "Fall of the currency on default",
    "barrier": "Default barrier, local currency per dollar",
    "distance": "Log distance to the barrier, over the vol",
    "hazard": "Intensity of a sudden default, a year",
    "hazard_share": "Share of the spread from a sudden default",
    "index_basis": "The index's gap to the curve, in decimals",
    "drift": "Drift of the exchange rate, a year",
    "kappa": "Mean reversion of the dollar short rate",
    "variance": "Variance of the dollar short rate",
    "risk_price": "Market price of rate risk",
    "reserves_drift": "Growth of reserves, a year",
    "rate_drift": "Drift of the dollar forward rate, a year",
    "rate_vol": "Vol of the dollar forward rate",
    "rate_loading": "Reserves' vol from rate shocks",
    "domestic_vol": "Reserves' vol from their own shocks",
    "debt_service": "Debt service, in index points",
    "debt_growth": "Growth of the debt service, a year",
    "growth": "Growth of revenue, risk-neutral",
    "vol": "Vol, a year",
    "rate": "Riskless rate",
    "sanction": "Growth that a default costs",
    "debt_benefit": "Benefit of a dollar borrowed",
    "bargaining_power": "The sovereign's bargaining power",
    "error_step_bp": "Daily step of the pricing error, bp",
    "error_half_life_days": "Half-life of the pricing error, days",
    "error_tails": "Degrees of freedom of its steps",
}


def _parts(series: str) -> tuple[str, str] | None:
    if found := _WITH_TENOR.fullmatch(series):
        kind, delta, tenor = found.groups()
        words, unit = _BY_TENOR[kind]
        return f"{tenor.upper()} {f'{delta}-delta ' * bool(delta)}{words}", unit
    return _PLAIN.get(series)


def series_name(series: str) -> str:
    """Such as "1M 25-delta risk reversal". A bond keeps its own name."""
    return capitalised(parts[0]) if (parts := _parts(series)) else series


def series_unit(series: str) -> str:
    return parts[1] if (parts := _parts(series)) else "bp"


def series_label(series: str) -> str:
    """Such as "1M 25-delta risk reversal, vol points"."""
    return f"{series_name(series)}, {series_unit(series)}" if _parts(series) else series


def tested_name(test: str, series: str) -> str:
    """In a backtest, a hedge's series stands for the position that is quoted by it."""
    name = series_name(series)
    return (
        name.replace("at-the-money vol", "call").removesuffix(" spread")
        if test == "hedge"
        else name
    )


def tested_label(test: str, series: str) -> str:
    return (
        f"{tested_name(test, series)}, bp of notional" if test == "hedge" else series_label(series)
    )


def series_kind(series: str) -> str:
    """A panel column's kind, or else "bond"."""
    with suppress(InputError):  # a bond may have any name
        if (column := parse_column(series)) and column.kind in (*_BY_TENOR, "spread_bp"):
            return column.kind
    return "bond"


def quantity_label(name: str) -> str:
    """Of a parameter, or of what is derived from them."""
    if found := re.fullmatch(r"hazard_(\d+[my])", name):
        return f"Default intensity up to {found[1].upper()}, a year"
    return _QUANTITIES.get(name, capitalised(name.replace("_", " ")))


def quantity_meaning(name: str) -> str:
    """For a sentence: without its unit."""
    words = quantity_label(name).partition(",")[0]
    return words[:1].lower() + words[1:]


def worded(text: str, series: Collection[str] | None = None) -> str:
    """With these series in words, or all. A sentence about columns keeps their names."""

    def words(found: re.Match[str]) -> str:
        parts = _parts(found[2]) if series is None or found[2] in series else None
        return (found[1] or "the ") + parts[0] if parts else found[0]

    sentences = text.split(". ")
    return ". ".join(x if "column" in x else _IN_TEXT.sub(words, x) for x in sentences)


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]
