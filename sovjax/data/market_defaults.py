"""Look up the recovery and option conventions that the market assumes for a country."""

import datetime

from babel.numbers import get_territory_currencies

from sovjax.data.files.words import words
from sovjax.data.joining.countries import code_of
from sovjax.market.deltas import FXConvention

# The ISDA converter's standard recoveries for sovereigns, with each region's ISO codes.
_REGIONS = {
    ("Latin America", 0.25): "AG AI AR AW BB BL BM BO BQ BR BS BZ CL CO CR CU CW DM DO EC FK GD GF "
    "GP GS GT GY HN HT JM KN KY LC MF MQ MS MX NI PA PE PR PY SR SV SX TC TT UY VC VE VG VI",
    ("emerging Europe", 0.25): "AL AM AZ BA BG BY CZ EE GE HR HU KG KZ LT LV MD ME MK PL RO RS RU "
    "SI SK TJ TM TR UA UZ XK",
    ("the Middle East", 0.25): "AE BH IL IQ IR JO KW LB OM PS QA SA SY YE",
    ("Africa", 0.25): "AO BF BI BJ BW CD CF CG CI CM CV DJ DZ EG EH ER ET GA GH GM GN GQ GW KE KM "
    "LR LS LY MA MG ML MR MU MW MZ NA NE NG RE RW SC SD SH SL SN SO SS ST SZ TD TG TN TZ UG YT ZA "
    "ZM ZW",
    ("Asia", 0.4): "AF BD BN BT CN HK ID IN IO KH KP KR LA LK MM MN MO MV MY NP PH PK SG TH TL TW "
    "VN",
    ("Japan", 0.35): "JP",
    ("western Europe", 0.4): "AD AT AX BE BV CH CY DE DK ES FI FO FR GB GG GI GL GR IE IM IS IT JE "
    "LI LU MC MT NL NO PT SE SJ SM VA",
    ("North America", 0.4): "CA PM US",
    ("Australasia", 0.4): "AQ AS AU CC CK CX FJ FM GU HM KI MH MP NC NF NR NU NZ PF PG PN PW SB TF "
    "TK TO TV UM VU WF WS",
}
_EMIRATES = ("abu dhabi", "dubai", "sharjah", "ras al khaimah")  # which each have their own CDS
# These are quoted in dollars a unit, so the premium is not in the pair's first currency.
_UNADJUSTED = {"EUR", "GBP", "AUD", "NZD"}
_MAJORS = _UNADJUSTED | {"JPY", "CAD", "CHF", "NOK", "SEK", "DKK"}


def _code(country: str) -> str | None:
    return "AE" if words(country) in _EMIRATES else code_of(country)


def standard_recovery(country: str) -> tuple[str, float] | None:
    """Return the country's region and its recovery, or None if the name is not known."""
    code = _code(country)
    return next((region for region, codes in _REGIONS.items() if code in codes.split()), None)


def market_convention(country: str, date: datetime.date) -> FXConvention | None:
    """Return how the country's currency options are quoted, if it has a known currency then.

    Only the major currencies have spot deltas, and only up to a year (Reiswich & Wystup 2010).
    """
    currencies = get_territory_currencies(_code(country) or "", date)
    if not currencies or "USD" in currencies:
        return None
    premium = "" if currencies[0] in _UNADJUSTED else "_pa"
    forward = FXConvention(delta=f"forward{premium}")
    if currencies[0] in _MAJORS:
        return FXConvention(delta=f"spot{premium}", after=(1, forward))
    return forward
