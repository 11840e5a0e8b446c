"""How Carr & Wu's two models are fitted, updated and shocked."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd

from sovjax.data.market_defaults import market_convention
from sovjax.data.panel import Panel
from sovjax.errors import InputError, suggestion
from sovjax.fitting.batch import Batch, SolvedBatch, Tables
from sovjax.fitting.priors import NONE, is_removed
from sovjax.fitting.spec import ModelSpec, SpreadDriver
from sovjax.fitting.tables import COMMON_TABLES, tail_and_recovery
from sovjax.models.domains import replaced
from sovjax.priors.estimated import ESTIMATED
from sovjax.priors.market import MarketPriors
from sovjax.recipes.cdfx.charts import CDFXPresentation
from sovjax.recipes.cdfx.inputs import (
    CDFXInputs,
    check_columns,
    problem_by_date,
    problem_by_history,
    read_inputs,
)
from sovjax.recipes.cdfx.options import EVERY_COUNTRY, CDFXOptions, conventions_to_json
from sovjax.recipes.cdfx.tables import (
    devaluation_interval,
    tabulate_dates,
    tabulate_histories,
    warn_of_weaknesses,
)
from sovjax.recipes.cdfx.variants import (
    BASIC,
    CDS_NOISE,
    CENTRAL_TENDENCY,
    HALF_LIVES,
    STARTS,
    UNIDENTIFIED,
    Variant,
)

_MOST_NODES = 128


class CDFXSpec(ModelSpec):
    """The model of two factors: the currency's variance v, and a credit factor z."""

    variant: Variant = BASIC
    name = "cdfx"
    parameters = (*BASIC.parameters, *HALF_LIVES)
    Options = CDFXOptions
    columns = ("atm", "rr", "bf", "cds", "usd", "local", "fx", "fwd", "recovery_pct")
    tables = (*COMMON_TABLES, "statistics", "correlations", "derived", "loadings", "nowcast")
    presentation = CDFXPresentation()
    market_priors = MarketPriors._fields
    fits_with_priors = True
    pooled = ("jump_mean", "rho")
    rows_per_batch = 50_000
    tabulates_outputs = True

    def resolve(self, options: CDFXOptions, panel: Panel) -> CDFXOptions:
        check_columns(panel, self.name, options.subset)
        options = _with_one_prior_on_the_jump(_with_conventions(options, panel))
        if options.by_date is None:
            is_one_date = all(len(rows) == 1 for rows in panel.countries.values())
            options = replace(options, by_date=is_one_date)
        _check_combination(options)
        starts: Any = options.starts or self._default_starts(options)
        return replace(options, starts=starts, limits=_limits(options))

    def read(self, country: str, panel: Panel, options: CDFXOptions) -> CDFXInputs:
        return read_inputs(country, panel, options)

    def build_problem(self, inputs: Sequence[CDFXInputs], options: CDFXOptions) -> Batch:
        build = problem_by_date if options.by_date else problem_by_history
        return build(self.variant, inputs, options)

    def tabulate(self, solved: SolvedBatch, options: CDFXOptions) -> Tables:
        tabulate = tabulate_dates if options.by_date else tabulate_histories
        tables = tabulate(solved, options)
        warn_of_weaknesses(tables)
        return tables

    def refine(self, options: CDFXOptions) -> CDFXOptions | None:
        return replace(options, nodes=2 * options.nodes) if options.nodes < _MOST_NODES else None

    def pricer(self, values: Mapping[str, Any], options: CDFXOptions) -> Any:
        names = (*self.variant.factors, *(parameter.name for parameter in self.variant.pricing))
        fields = {name: values[name] for name in names}
        return self.variant.model(**fields, **tail_and_recovery(values, options))

    def is_rolling(self, options: CDFXOptions) -> bool:
        return bool(options.by_date)

    def extend(self, past: CDFXInputs, panel: Panel, end: pd.Timestamp, options: Any) -> CDFXInputs:
        """Return every date, so that all origins share a compiled program."""
        return self.read(past.country, panel, options)._replace(sample_size=len(past.quotes))

    def resume(self, country: str, panel: Panel, earlier: Tables, options: Any) -> tuple[Any, Any]:
        inputs, values = super().resume(country, panel, earlier, options)
        row = earlier["diagnostics"].iloc[0]
        return inputs._replace(
            sample_size=int(row.get("dates_estimated", row["dates"])),
            nodes=int(row["nodes"]),
            unscented=row.get("filter", "unscented") == "unscented",
        ), values

    def estimates(self, tables: Tables) -> pd.DataFrame:
        is_filtered = "starts_agreed" in tables["diagnostics"]
        return super().estimates(tables) if is_filtered else tables["states"]

    def read_for_posterior(self, country: str, panel: Panel, options: CDFXOptions) -> CDFXInputs:
        return self.read(country, panel, replace(options, by_date=False))

    def shock(self, model: Any, fx: Any, rate: Any, vol: Any) -> Any:
        # The square is expanded so that a zero shock leaves v as it was, to the last bit.
        return replaced(model, v=model.v + vol * (2 * jnp.sqrt(model.v) + vol))

    def spread_drivers(self, model: Any, options: Any) -> Iterator[SpreadDriver]:
        yield lambda z: replaced(model, z=z), (0.0, 20.0)

    def devaluation_scenarios(self, model: Any, tables: Tables, values: Any) -> list[Any]:
        return [
            replaced(model, jump_mean=np.asarray(model.jump_variance / 2 - np.log1p(-fall)))
            for fall in devaluation_interval(tables, values) or ()
        ]

    def _default_starts(self, options: CDFXOptions) -> int | None:
        """Return None, for as many as are needed, where the priors leave few maxima."""
        if options.by_date:
            return 2
        if options.subset == "cds":
            return 3 * STARTS  # either factor can play either part, so there are many maxima
        has_priors = options.market_priors is not None and None not in options.market_priors
        is_weighted = not (options.weight or options.persistent_errors)
        is_usual = self.variant is BASIC and not options.subset
        return None if has_priors and is_weighted and is_usual else STARTS


class CentralTendencySpec(CDFXSpec):
    """The model with a third factor m, the central tendency to which z reverts."""

    variant = CENTRAL_TENDENCY
    name = "cdfx-central-tendency"
    parameters = (*CENTRAL_TENDENCY.parameters, *HALF_LIVES)


def _with_conventions(options: CDFXOptions, panel: Panel) -> CDFXOptions:
    """Write out each country's default, so that a saved result keeps the one that it used."""
    known = {EVERY_COUNTRY, *(country.casefold() for country in panel.present)}
    for country in options.convention:
        if country.casefold() not in known:
            hint = suggestion(country, panel.present)
            raise InputError(f"convention names '{country}', which the panel lacks. {hint}")
    named = {country.casefold() for country in options.convention}
    defaults = {
        country: convention
        for country, rows in panel.countries.items()
        if len(rows) and not (options.as_published or named & {EVERY_COUNTRY, country.casefold()})
        if (convention := market_convention(country, rows["date"].iloc[-1]))
    }
    return replace(options, convention={**options.convention, **conventions_to_json("", defaults)})


def _with_one_prior_on_the_jump(options: CDFXOptions) -> CDFXOptions:
    """Let a prior on `devaluation` or on `jump_mean` replace the other, which is equivalent."""
    market = options.market_priors
    if market is None or options.as_published:
        return options
    if market.devaluation is None:
        return replace(
            options, priors={**options.priors, "jump_mean": options.priors.get("jump_mean", NONE)}
        )
    if "jump_mean" not in options.priors:
        return options
    if market.devaluation != ESTIMATED.devaluation:
        raise InputError("jump_mean and devaluation are priors on one thing. Give one of them.")
    return replace(options, market_priors=market._replace(devaluation=None))


def _check_combination(options: CDFXOptions) -> None:
    if options.by_date and options.as_published:
        raise InputError("The paper does not calibrate date by date. Leave out --as-published.")
    if options.by_date and (market := options.market_priors):
        is_usual = market in (ESTIMATED._replace(cds_curve=market.cds_curve), MarketPriors())
        if not is_usual or options.weight or not all(map(is_removed, options.priors.values())):
            raise InputError(
                "A fit by date is drawn to anchors of its own, and takes no weight and no prior "
                "but cds_curve. Use --bound or --fix."
            )
    if options.persistent_errors and (options.by_date or options.as_published):
        raise InputError(
            "Errors persist only in the default filter, over many dates. Leave out "
            "--persistent-errors, or else --by-date and --as-published."
        )


def _limits(options: CDFXOptions) -> dict[str, Any]:
    """Return the parameters that these options use. Any that the subset cannot show is held."""
    limits = dict(options.limits)
    if not options.persistent_errors:
        for declared in HALF_LIVES:
            if limits.pop(declared.name) is not declared:
                raise InputError(f"{declared.name} needs --persistent-errors. Add that.")
    if options.as_published and limits[CDS_NOISE.name] is CDS_NOISE:
        limits[CDS_NOISE.name] = CDS_NOISE._replace(upper=2.0)
    for name, value in UNIDENTIFIED.get(options.subset or "", {}).items():
        if limits[name].is_free:
            limits[name] = limits[name].held_at(value)
    return limits
