"""The priors that a fit uses: the estimated ones, as the user has replaced or removed them."""

from collections.abc import Mapping, Sequence
from typing import Any, get_args

import numpy as np

from sovjax.errors import InputError, suggestion
from sovjax.priors.cds_curve import CDSCurvePrior
from sovjax.priors.estimated import ESTIMATED
from sovjax.priors.market import MarketPriors, NormalPrior
from sovjax.priors.sinh_normal import NINETY
from sovjax.priors.vol_curve import VolCurvePrior

NONE = "none"  # in place of a range, or of all the priors


def chosen_priors(
    given: Any, observables: Sequence[str], parameters: Sequence[str]
) -> tuple[MarketPriors, dict[str, Any]]:
    """Check the user's priors. Return those on the `observables`, and any on the `parameters`."""
    known = [*observables, *parameters]
    if is_removed(given):
        given = dict.fromkeys(known, NONE)
    if not isinstance(given, Mapping):
        raise InputError(f"priors is {given!r}. Give a dict by name, or '{NONE}'.")
    for name in given:
        if name not in known:
            hint = suggestion(name, known) if known else "This model has none."
            raise InputError(f"There is no parameter or prior '{name}'. {hint}")
    market = MarketPriors(**{name: _replaced(name, given.get(name)) for name in observables})
    return market, {
        name: prior for name, prior in given.items() if name in parameters and prior is not None
    }


def is_removed(given: Any) -> bool:
    return isinstance(given, str) and given == NONE


def checked_range(name: str, given: Any, least: float = -np.inf, most: float = np.inf) -> Any:
    """Return the two ends of a prior's 90% range."""
    try:
        low, high = map(float, given)
    except (TypeError, ValueError):
        low = high = np.nan
    if not least < low < high < most:
        limits = f", above {least:g}" if least > -np.inf else ""
        limits += f", below {most:g}" if most < np.inf else ""
        raise InputError(
            f"The prior for {name} is {given!r}. Give two numbers that hold 90% of it{limits}, the "
            f"lower first, or '{NONE}'. Only sample takes a numpyro distribution, for a parameter."
        )
    return np.array([low, high])


def _replaced(name: str, given: Any) -> Any:
    usual = getattr(ESTIMATED, name)
    if given is None or isinstance(given, type(usual)):
        return given or usual
    if is_removed(given):
        return None
    if name == "devaluation":
        falls = checked_range(name, given, most=1)
        ends = falls / (1 - falls)
    else:
        ends = np.log(checked_range(name, given, least=0))
    mean = float(ends.mean())
    sd = float(np.ptp(ends) / (2 * NINETY))
    if isinstance(usual, CDSCurvePrior):
        # The range is for the ratio of the one-year spread to the five-year, at any level.
        noise = min(usual.noise, sd / 3)
        short_sd = float(np.sqrt(sd**2 - noise**2 * np.log(5)))
        return usual._replace(short=(-mean, 0.0), short_sd=(short_sd, 0.0), noise=noise)
    if isinstance(usual, VolCurvePrior):
        return usual._replace(premium=mean, reversion=0.0, sd=sd)
    return NormalPrior(mean, sd)


def priors_to_json(priors: MarketPriors) -> dict[str, Any]:
    """Return the priors as JSON's types, so that a saved result keeps the ones that it used."""
    return {
        name: {k: list(x) if isinstance(x, tuple) else x for k, x in prior._asdict().items()}
        for name, prior in priors._asdict().items()
        if prior is not None
    }


def priors_from_json(saved: Mapping[str, Any]) -> MarketPriors:
    classes = {name: get_args(hint)[0] for name, hint in MarketPriors.__annotations__.items()}
    return MarketPriors(
        **{
            name: classes[name](
                **{k: tuple(x) if isinstance(x, list) else x for k, x in fields.items()}
            )
            for name, fields in saved.items()
        }
    )
