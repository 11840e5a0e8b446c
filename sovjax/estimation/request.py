"""Check the user's choices, and fill in a model's defaults."""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

from sovjax.data.panel import parse_date
from sovjax.errors import InputError
from sovjax.estimation.parameters import constrained
from sovjax.estimation.procedure import Procedure, Request

_DRIFTS = ("fitted", "zero", "parity")


def checked_request(
    model: str,
    procedure: Procedure,
    options: Mapping[str, Any],
    *,
    fixed: Mapping[str, float],
    bounds: Mapping[str, tuple[float, float]],
    starts: int | None,
    recovery: float | None,
) -> Request:
    """`options` are those that only some models take; each is None unless it was given."""
    for name, value in options.items():
        if value is not None and name not in procedure.options:
            raise InputError(f"The {model} model does not use {name}. Leave it out.")
    if starts is not None and not (isinstance(starts, Integral) and starts >= 1):
        raise InputError(f"starts is {starts!r}. Give a whole number, 1 or more.")
    if options["drift"] not in (None, *_DRIFTS):
        raise InputError(f"drift is {options['drift']!r}. Choose from: {', '.join(_DRIFTS)}.")
    recovery = _number("recovery", recovery, 0, 1, "a decimal from 0 to below 1: 0.4 for 40%")
    shortest = _number("shortest_bond", options["shortest_bond"], 0, 100, "years, such as 1")
    splits = [options["splits"]] if isinstance(options["splits"], str) else options["splits"]
    return Request(
        parameters=constrained(procedure.parameters, fixed, bounds),
        as_published=False,
        starts=int(starts or procedure.starts),
        recovery=procedure.recovery if recovery is None else recovery,
        progress=False,
        first_date=None,
        every=None,
        bonds={},
        duration=_number("duration", options["duration"], 0.01, 100, "years, such as 7.5"),
        shortest_bond=1.0 if shortest is None else shortest,
        splits=None if splits is None else sorted(parse_date(date, "split") for date in splits),
        drift=options["drift"],
    )


def _number(name: str, value: Any, least: float, below: float, expected: str) -> float | None:
    if value is not None and not (isinstance(value, Real) and least <= float(value) < below):
        raise InputError(f"{name} is {value!r}. Give {expected}.")
    return None if value is None else float(value)
