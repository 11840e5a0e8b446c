"""Several countries' defaults together, linked by the correlation of their spreads."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from sovjax.data.panel import DateLike
from sovjax.data.read import Source
from sovjax.desk.holdings import each_warning_once, holdings_by_country
from sovjax.desk.marked_model import marked_model
from sovjax.desk.risk import risks_under
from sovjax.desk.snapshot import Snapshot, snapshot_of_fit
from sovjax.errors import InputError
from sovjax.fitting.joint import JointSpec
from sovjax.fitting.result import Result
from sovjax.models import copula
from sovjax.runner.programs import Effort


@each_warning_once()
def joint_default(fit: Result, countries: Sequence[str], t: Any, date: DateLike | None) -> float:
    """Return `Fit.joint_default`."""
    correlations = _correlations(fit)
    names = list(dict.fromkeys([countries] if isinstance(countries, str) else countries))
    if not names:
        raise InputError(f"No country is given. Choose from: {', '.join(fit._countries)}.")
    date = date or _last_date(fit)
    snapshots = [snapshot_of_fit(fit, name, date) for name in names]
    probabilities = _marked_probabilities(snapshots, t)
    return float(copula.joint_default(probabilities, correlations[names].to_numpy()))


@each_warning_once()
def default_losses(fit: Result, positions: Source, t: Any, date: DateLike | None) -> pd.DataFrame:
    """Return `Fit.default_losses`."""
    correlations = _correlations(fit)
    holdings = holdings_by_country(fit, positions, date or _last_date(fit), snapshot_of_fit)
    snapshots = [holding.snapshot for holding in holdings]
    probabilities = _marked_probabilities(snapshots, t)
    risks = risks_under(holdings, [[snapshot.model] for snapshot in snapshots], Effort.QUICK)
    losses = np.array([-risk.positions.figures["jump_to_default"].sum() for risk in risks])
    names = [snapshot.country for snapshot in snapshots]
    outcomes = copula.loss_distribution(probabilities, correlations[names].to_numpy(), losses)
    table = pd.DataFrame(np.transpose(outcomes), columns=["loss", "probability"])
    table = table[table["probability"] > 0].sort_values("loss", ignore_index=True)
    return table.assign(probability_of_at_least=table["probability"][::-1].cumsum().clip(upper=1))


def _correlations(fit: Result) -> pd.Series:
    if not isinstance(fit._spec, JointSpec):
        raise InputError(
            f"The {fit.model} model fits each country alone, so it cannot link their defaults. Fit "
            "global-factor to the same panel."
        )
    return fit._spec.factor_correlations(fit.tables)


def _last_date(fit: Result) -> pd.Timestamp:
    """Return the date that every country must reach, so that none is priced as of long ago."""
    return fit.tables["states"]["date"].max()


def _marked_probabilities(snapshots: Sequence[Snapshot], t: Any) -> np.ndarray:
    if not (isinstance(t, Real) and 0 <= float(t) <= 100):
        raise InputError(f"t is {t!r}. Give a number of years from 0 to 100, such as 5.")
    return np.array([marked_model(x).default_probability(float(t)) for x in snapshots])
