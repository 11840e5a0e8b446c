"""How Carr & Wu's two models are fitted: by the filter, or date by date."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd

from sovjax.calibration.cdfx.variants import BASIC, CDS_NOISE, CENTRAL_TENDENCY, HALF_LIVES, Variant
from sovjax.calibration.problem import Problem
from sovjax.data.market_defaults import market_convention
from sovjax.data.panel import Panel
from sovjax.errors import InputError, suggestion
from sovjax.estimation.cdfx import by_date, history, posing, tables
from sovjax.estimation.cdfx.advice import warn_of_unadjusted_deltas, warn_of_weaknesses
from sovjax.estimation.cdfx.quotes import KINDS, Quotes, quotes_of
from sovjax.estimation.cdfx.subsets import UNIDENTIFIED, check_columns
from sovjax.estimation.cdfx.target import targets
from sovjax.estimation.options import EVERY_COUNTRY, OPTIONS
from sovjax.estimation.priors import is_removed
from sovjax.estimation.procedure import Procedure, Replay, Request, Sections, Tables
from sovjax.estimation.solving import Posed, Solved
from sovjax.estimation.tables import terms_of
from sovjax.estimation.warm import last_estimates
from sovjax.priors.estimated import ESTIMATED
from sovjax.priors.market import MarketPriors


def _settle(variant: Variant, panel: Panel, request: Request) -> Request:
    options, limits = dict(request.options), dict(request.parameters)
    check_columns(panel, variant.name, options["subset"])
    known = {EVERY_COUNTRY, *(country.casefold() for country in panel.present)}
    for country in options["convention"]:
        if country.casefold() not in known:
            hint = suggestion(country, panel.present)
            raise InputError(f"convention names '{country}', which the panel lacks. {hint}")
    if not request.as_published:
        options["convention"] = _with_market_conventions(options["convention"], panel)
    if options["by_date"] is None:
        options["by_date"] = not request.sampling and all(
            len(rows) == 1 for rows in panel.countries.values()
        )
    if options["by_date"] and request.as_published:
        raise InputError("The paper does not calibrate date by date. Leave out --as-published.")
    if options["by_date"] and request.priors:
        usual = ESTIMATED._replace(cds_curve=request.priors.market.cds_curve)
        changed = request.priors.market not in (usual, MarketPriors())
        if (
            changed
            or options["weight"]
            or not all(map(is_removed, request.priors.parameters.values()))
        ):
            raise InputError(
                "A fit by date is drawn to anchors of its own, and takes no weight and no prior "
                "but cds_curve. Use --bound or --fix."
            )
    if options["persistent_errors"] and (options["by_date"] or request.as_published):
        raise InputError(
            "Errors persist only in the default filter, over many dates. Leave out "
            "--persistent-errors, or else --by-date and --as-published."
        )
    for declared in () if options["persistent_errors"] else HALF_LIVES:
        if limits.pop(declared.name) is not declared:
            raise InputError(f"{declared.name} needs --persistent-errors. Add that.")
    options["starts"] = options["starts"] or (2 if options["by_date"] else 6)
    if request.as_published and limits[CDS_NOISE.name] is CDS_NOISE:
        limits[CDS_NOISE.name] = CDS_NOISE._replace(upper=2.0)
    for name, value in UNIDENTIFIED.get(options["subset"], {}).items():
        if limits[name].lower < limits[name].upper:
            limits[name] = limits[name]._replace(lower=value, upper=value)
    return request._replace(options=options, parameters=limits)


def _with_market_conventions(given: Mapping[str, Any], panel: Panel) -> dict[str, Any]:
    """Write out each country's default, so that a saved result keeps the one that it used."""
    named = {country.casefold() for country in given}
    usual = {
        country: convention
        for country, rows in panel.countries.items()
        if len(rows) and not named & {EVERY_COUNTRY, country.casefold()}
        if (convention := market_convention(country, rows["date"].iloc[-1]))
    }
    return {**given, **OPTIONS["convention"].check("convention", usual)}


def _read(country: str, panel: Panel, request: Request) -> Quotes:
    quotes = quotes_of(country, panel.countries[country], request)
    if not request.as_published:
        warn_of_unadjusted_deltas(quotes)
    if request.options["by_date"]:
        by_date.check_dates(quotes, request.options["subset"])
    return quotes


def _pose(variant: Variant, countries: Sequence[Quotes], request: Request) -> Posed:
    return (posing.days if request.options["by_date"] else posing.histories)(
        variant, countries, request
    )


def _tabulate(quotes: Quotes, solved: Solved, request: Request) -> Tables:
    tables_of = by_date.tables_of if request.options["by_date"] else history.tables_of
    found = tables_of(quotes, solved, request)
    warn_of_weaknesses(quotes.country, found)
    return found


def _rehearse(quotes: Quotes, lane: Problem, request: Request) -> None:
    if not request.options["by_date"]:
        history.rehearse(quotes, lane, request)


def _estimates(fitted: Tables) -> pd.DataFrame:
    return last_estimates(fitted) if "starts_agreed" in fitted["diagnostics"] else fitted["states"]


def _update(
    variant: Variant, country: str, panel: Panel, earlier: Tables, request: Request
) -> Tables:
    quotes = quotes_of(country, panel.countries[country], request)
    found = history.filter_further(variant, quotes, earlier, request)
    warn_of_weaknesses(country, found)
    return found


def _replay(
    past: Quotes, solved: Solved, panel: Panel, _: pd.Timestamp, request: Request
) -> Replay:
    """On every date, so that all origins share a compiled program."""
    quotes = quotes_of(past.country, panel.countries[past.country], request)
    return history.replay(past, solved, quotes, request)


def _describe(own: Tables) -> Sections:
    return tables.describe(own) if "starts_agreed" in own["diagnostics"] else by_date.describe(own)


def _pricer(variant: Variant, values: Mapping[str, Any], settings: Mapping[str, Any]) -> Any:
    fields = {name: values[name] for name in (*variant.factors, *(p.name for p in variant.pricing))}
    return variant.model(**fields, **terms_of(values, settings))


def _procedure(variant: Variant) -> Procedure:
    return Procedure(
        name=variant.name,
        kinds=KINDS,
        parameters=(*variant.parameters, *HALF_LIVES),
        options=(
            *("starts", "recovery", "cds_premium", "subset"),
            *("convention", "by_date", "persistent_errors", "weight"),
        ),
        priors=MarketPriors._fields,
        defaults={"recovery": 0.4},
        with_history=False,
        tables=tables.TABLES,
        settle=partial(_settle, variant),
        read=_read,
        pose=partial(_pose, variant),
        tabulate=_tabulate,
        rehearse=_rehearse,
        estimates=_estimates,
        rolling=lambda request: request.options["by_date"],
        replay=_replay,
        update=partial(_update, variant),
        describe=_describe,
        targets=partial(targets, variant),
        pricer=partial(_pricer, variant),
    )


CDFX, CDFX_CENTRAL_TENDENCY = _procedure(BASIC), _procedure(CENTRAL_TENDENCY)
