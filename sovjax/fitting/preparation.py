"""What every estimation starts from: the checked options, the screened panel, and their record."""

import inspect
import secrets
import sys
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sovjax.data.bond_panel import load_bond_panel
from sovjax.data.bonds import load_bonds
from sovjax.data.dollar_rates import check_dollar_curve
from sovjax.data.panel import Panel, PanelSource, load_panel
from sovjax.data.read import source_name
from sovjax.errors import InputError
from sovjax.fitting.contracts import recovery_of
from sovjax.fitting.groups import country_groups
from sovjax.fitting.options import PanelOptions, RecoveryOptions
from sovjax.fitting.parameters import with_users_limits
from sovjax.fitting.priors import (
    checked_range,
    chosen_priors,
    is_removed,
    priors_from_json,
    priors_to_json,
)
from sovjax.fitting.spec import ModelSpec
from sovjax.notices import emit
from sovjax.runner.jobs import checkpointed, map_jobs
from sovjax.screening.inputs import (
    CONFIRMING_COLUMN,
    flagged_quotes,
    names_in,
    screened_bonds,
    screened_panel,
)
from sovjax.screening.screen import Screen, notices_of_left_out, stacked_left_out


def prepare(
    spec: ModelSpec,
    source: PanelSource | None,
    given: Mapping[str, Any],
    *,
    sampling: bool = False,
    past_only: bool = False,
) -> tuple[Panel, Any]:
    """Return the screened panel and the resolved options, from the keywords that were `given`.

    With `past_only`, the screen never looks ahead.
    """
    options = spec.Options.checked(spec.name, given)
    limits = with_users_limits(spec.parameters, options.fixed, options.bounds)
    options = _with_priors(spec, replace(options, limits=limits), sampling)
    panel = _screened(spec, source, options, Screen(options.keep, past_only))
    for column, meaning in spec.requires.items():
        panel.require(column, spec.name, meaning)
    return panel, spec.resolve(options, panel)


def _with_priors(spec: ModelSpec, options: PanelOptions, sampling: bool) -> PanelOptions:
    """A sampler has a prior for every parameter, and a fit only if its model says so."""
    given = options.priors or {}
    names = list(options.limits)
    if sampling:
        names += [f"{name}_dispersion" for name in spec.pooled]
        market, priors = chosen_priors(
            given, () if options.as_published else spec.market_priors, names
        )
    elif options.as_published:
        if given and not is_removed(given):
            raise InputError("The papers use no priors. Leave out --prior or --as-published.")
        return replace(options, priors={})
    else:
        market, priors = chosen_priors(
            given, spec.market_priors, names if spec.fits_with_priors else []
        )
        priors = {
            name: prior if is_removed(prior) else checked_range(name, prior).tolist()
            for name, prior in priors.items()
        }
    return replace(options, priors=priors, market_priors=market if spec.market_priors else None)


def _loaded(
    spec: ModelSpec, source: PanelSource | None, options: PanelOptions
) -> tuple[Panel, Mapping[str, pd.DataFrame]]:
    """Return the panel and the bond quotes. The panel holds them only if its rows follow them."""
    kinds = (*spec.columns, CONFIRMING_COLUMN)
    choices = {"countries": options.countries, "start": options.from_date, "end": options.to_date}
    bond_source = getattr(options, "bonds", None)
    if options.fits_bonds_alone:
        panel = load_bond_panel(source, bond_source, kinds, every=options.every, **choices)
        if bond_source is not None:
            check_dollar_curve(panel, source_name(bond_source))
        return panel, panel.bonds
    panel = load_panel(source, kinds, **choices)
    if bond_source is None:
        return panel, {}
    return panel, load_bonds(
        bond_source,
        list(panel.countries),
        end=options.to_date,
        every=options.every,
        chosen=bool(options.countries),
    )


def _screened(
    spec: ModelSpec, source: PanelSource | None, options: PanelOptions, screen: Screen
) -> Panel:
    panel, bonds = _loaded(spec, source, options)
    screen.check_names(names_in(panel, bonds))
    job = partial(
        flagged_quotes, kinds=spec.columns, screen=screen, with_history=spec.reads_history
    )
    parts = [panel.only(group) for group in country_groups(panel)]
    # One at a time here, as threads would only wait for one another in pandas.
    flagged = map_jobs(job, parts, "Screening", at_once=1) if len(parts) > 1 else [job(panel)]
    panel = screened_panel(
        panel,
        spec.columns,
        stacked_left_out(flagged),
        every=options.every,
        with_history=spec.reads_history,
    )
    bonds, prices_left_out = screened_bonds(bonds, screen)
    if options.fits_bonds_alone and (
        first := options.first_date
    ):  # only the screen looks further back
        later = {country: quotes[quotes["date"] >= first] for country, quotes in bonds.items()}
        bonds = {country: quotes for country, quotes in later.items() if len(quotes)}
        prices_left_out = prices_left_out[prices_left_out["date"] >= first]
    left_out = stacked_left_out([panel.left_out, prices_left_out])
    emit(notices_of_left_out(left_out))
    return panel._replace(bonds=bonds, left_out=left_out)


def settings_of(options: Any, panel: Panel) -> dict[str, Any]:
    """Return the options as a result saves them, with every default written out."""
    settings: dict[str, Any] = {"source": panel.source}
    settings |= {name: getattr(options, name) for name in options.declarations()}
    ranges = {name: [limit.lower, limit.upper] for name, limit in options.limits.items()}
    settings |= {
        "countries": list(panel.countries),
        "fixed": {name: ranges[name][0] for name in options.fixed},
        "bounds": {name: pair for name, pair in ranges.items() if name not in options.fixed},
    }
    if settings.get("bonds") is not None:
        settings["bonds"] = source_name(options.bonds)
    if not options.priors:
        del settings["priors"]
    if options.marks_to_quotes:
        settings["market_priors"] = priors_to_json(options.market_priors)
    settings["levelled"] = options.extrapolate  # the name that saved results give it
    if isinstance(options, RecoveryOptions) and options.recovery is None:
        used = {
            recovery
            for country, rows in panel.history.items()
            for recovery in np.unique(recovery_of(country, rows, options).by_row).tolist()
        }
        settings |= {"recovery": used.pop() if len(used) == 1 else None, "recovery_given": False}
    return settings


def options_from_settings(spec: ModelSpec, settings: Mapping[str, Any]) -> Any:
    """Return the options behind a saved result of any release."""
    # The first release read a spread as a continuous premium's, and extrapolated no curve.
    saved = {"cds_premium": "standard" if settings.get("levelled") else "continuous", **settings}
    if not saved.get("recovery_given", True):
        saved["recovery"] = None
    market_priors = settings.get("market_priors")
    return spec.Options(
        **{name: saved[name] for name in spec.Options.declarations() if name in saved},
        limits=with_users_limits(spec.parameters, settings["fixed"], settings["bounds"]),
        market_priors=None if market_priors is None else priors_from_json(market_priors),
        extrapolate=settings.get("levelled", False),
    )


def resumable_run(
    spec: ModelSpec, panel: Panel, settings: Mapping[str, Any], *others: Any
) -> AbstractContextManager[None]:
    """Return a context in which the estimation is checkpointed.

    `others` are any further choices on which its results depend.
    """
    choices = {name: value for name, value in settings.items() if name != "source"}
    parts = panel.countries, panel.history, panel.bonds
    data = [pd.concat(part.values(), ignore_index=True) if part else None for part in parts]
    return checkpointed(spec.name, _users_code(spec), choices, data, others)


def _users_code(spec: ModelSpec) -> Sequence[str]:
    """Return the source of a user's own model, so that an edit to it outdates its checkpoints."""
    package = type(spec).__module__.partition(".")[0]
    if package == "sovjax":
        return []
    modules = [
        module for name, module in sys.modules.copy().items() if name.partition(".")[0] == package
    ]
    try:
        return sorted(map(inspect.getsource, modules)) or [secrets.token_hex()]
    except (OSError, TypeError):  # as in a notebook, where no earlier run can be known to be alike
        return [secrets.token_hex()]
