"""A likelihood may price with a fixed quadrature. If that proves too coarse, the work is redone."""

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sovjax.errors import ConvergenceWarning
from sovjax.fitting.batch import Tables
from sovjax.fitting.tables import joined
from sovjax.notices import capture_notices, emit, warn

if TYPE_CHECKING:
    from sovjax.fitting.spec import ModelSpec

COARSE_QUADRATURE = "coarse_quadrature"  # the code of the notice that asks for more nodes
QUADRATURE_TOLERANCE = 0.05  # in deviations of the noise, which adds 0.25% to its variance


def run_with_refinement(
    spec: "ModelSpec",
    run: Callable[[Sequence[str], Any], tuple[Tables, dict[str, str]]],
    countries: Sequence[str],
    options: Any,
    *,
    jointly: bool = False,
) -> tuple[Tables, dict[str, str]]:
    """Return the tables and failures of `run(countries, options)`.

    The countries whose quadrature proves too coarse are run again with a finer one. If they are
    estimated `jointly`, all of them are.
    """
    with capture_notices() as notices:
        tables, failures = run(countries, options)
    coarse = {notice.country for notice in notices if notice.code == COARSE_QUADRATURE}
    if not coarse or (finer := spec.refine(options)) is None:
        emit(notices)
        return tables, failures
    if jointly or coarse >= set(countries):
        return run_with_refinement(spec, run, countries, finer, jointly=jointly)
    emit(notice for notice in notices if notice.country not in coarse)
    again = [country for country in countries if country in coarse]
    refined, more_failures = run_with_refinement(spec, run, again, finer)
    others = {name: table[~table["country"].isin(again)] for name, table in tables.items()}
    tables = joined([others, refined])
    return {name: _sorted(tables[name], countries) for name in tables}, failures | more_failures


def _sorted(table: pd.DataFrame, countries: Sequence[str]) -> pd.DataFrame:
    places = pd.Index(countries).get_indexer(pd.Index(table["country"]))
    return table.iloc[np.argsort(places, kind="stable")].reset_index(drop=True)


def warn_of_coarse_quadrature(countries: Iterable[str], errors: Iterable[float] | None) -> None:
    """Ask for more nodes where a lane's `Outputs.quadrature_error` is too large."""
    for country, error in () if errors is None else zip(countries, errors, strict=True):
        if error > QUADRATURE_TOLERANCE:
            message = f"the quadrature puts the prices off by {error:.0%} of the noise. Refine it."
            warn(COARSE_QUADRATURE, message, ConvergenceWarning, country=country)
