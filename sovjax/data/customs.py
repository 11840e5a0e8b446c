"""What the market assumes of a country unless it is told otherwise."""

from babel.numbers import get_territory_currencies

from sovjax.data.joining.countries import code_of

# The ISDA converter's standard recoveries for sovereigns, with each region's ISO codes.
_REGIONS = {
    ("Latin America", 0.25): "AR BB BO BR BS BZ CL CO CR CU DO EC GT GY HN JM MX NI PA PE PY SR SV "
    "TT UY VE",
    ("emerging Europe", 0.25): "AL AM AZ BA BG BY CZ EE GE HR HU KZ LT LV MD ME MK PL RO RS RU SI "
    "SK TR UA UZ",
    ("the Middle East", 0.25): "AE BH IL IQ JO KW LB OM QA SA",
    ("Africa", 0.25): "AO CI CM DZ EG ET GA GH KE MA MZ NA NG RW SN TN ZA ZM",
    ("Asia", 0.4): "BD CN HK ID IN KR LK MN MY PH PK SG TH TW VN",
    ("Japan", 0.35): "JP",
    ("western Europe", 0.4): "AT BE CH CY DE DK ES FI FR GB GR IE IS IT LU MT NL NO PT SE",
    ("Australasia", 0.4): "AU NZ",
}
# Quoted in dollars a unit, so the premium is not in the pair's first currency.
_UNADJUSTED = {"EUR", "GBP", "AUD", "NZD", "USD"}


def standard_recovery(country: str) -> tuple[str, float] | None:
    """The country's region and its recovery, if the name is known."""
    code = code_of(country)
    return next((region for region, codes in _REGIONS.items() if code in codes.split()), None)


def adjusted_pair(country: str) -> str | None:
    """The country's currency pair, if its deltas are normally premium-adjusted."""
    currencies = get_territory_currencies(code_of(country) or "")
    return f"USD{currencies[0]}" if currencies and not _UNADJUSTED & set(currencies) else None
