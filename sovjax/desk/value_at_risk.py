"""A book's value at risk and expected shortfall, and each position's contribution to them."""

import re
from collections.abc import Sequence
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from sovjax.data.columns import CREDIT_KINDS, columns_of
from sovjax.data.dated import STALE
from sovjax.desk import historical_simulation as simulation
from sovjax.desk.book import position_labels
from sovjax.desk.historical_simulation import FEWEST_CHANGES, SHARED, Step
from sovjax.desk.holdings import Holding, by_curve
from sovjax.desk.pricing import BookValuer, valuers_of
from sovjax.desk.revaluation import Today, scenario_losses, value_today
from sovjax.desk.risk_factors import currency_history, dollar_history, market_moves, spread_history
from sovjax.desk.totals import TOTAL
from sovjax.errors import ConvergenceWarning, InputError
from sovjax.fitting.tables import ALL
from sovjax.notices import warn

DEFAULT_LOSS = "default_loss_"  # and then a country
_UNITS = {
    x.name[0]: x for x in (simulation.DAY, simulation.WEEK, simulation.MONTH, simulation.YEAR)
}
_MOST_FILLED = 0.25  # of a series' scenarios, without a warning


class Scenarios(NamedTuple):
    """The moves over the horizon, at today's volatility."""

    moves: pd.DataFrame  # by the date on which each ended, with a column for each (country, series)
    step: Step
    steps: int  # that each past change spans
    scale: float  # from that span to the horizon


def value_at_risk(holdings: Sequence[Holding], horizon: str, level: float) -> pd.DataFrame:
    """Return the table of `Fit.var`. Its `attrs` say how the scenarios were made."""
    days = _days_in(horizon)
    if not (isinstance(level, Real) and 0.5 <= level < 1):
        raise InputError(f"level is {level!r}. Give a share from 0.5 to under 1, such as 0.99.")
    parts, order = by_curve(holdings)
    valuers, held = _distinct_instruments(parts)
    held = held[order]
    scenarios = scenarios_of(valuers, days, level)
    today = list(map(value_today, valuers))
    losses = _losses(valuers, today, scenarios.moves, level)
    labels = pd.concat([position_labels(*holding) for holding in holdings], ignore_index=True)
    notionals = labels["notional"].to_numpy()
    worst_first = np.argsort(-losses @ np.bincount(held, notionals), kind="stable")

    def contributions(weights: np.ndarray) -> np.ndarray:
        return notionals * (weights @ losses[worst_first[: len(weights)]])[held]

    default_losses = notionals * np.concatenate([x.default_losses for x in today])[held]
    columns = {
        "name": labels["name"],
        "var": contributions(simulation.quantile_weights(len(losses), level)),
        "expected_shortfall": contributions(simulation.shortfall_weights(len(losses), level)),
        "country": labels["country"],
        "date": labels["date"],
        "value": notionals * np.concatenate([x.values for x in today])[held],
    }
    for country in labels["country"].unique():
        columns[DEFAULT_LOSS + country] = np.where(labels["country"] == country, default_losses, 0)
    table = pd.DataFrame(columns)
    total = {"name": TOTAL, "country": ALL, "date": labels["date"].max()}
    total |= table.select_dtypes("number").sum(skipna=False).to_dict()
    table = pd.concat([table, pd.DataFrame([total]).astype(table.dtypes)], ignore_index=True)
    table.attrs = {
        "horizon": horizon,
        "level": level,
        "scenarios": len(losses),
        "first": f"{scenarios.moves.index[0]:%Y-%m-%d}",
        "last": f"{scenarios.moves.index[-1]:%Y-%m-%d}",
        "step": scenarios.step.name,
        "steps": scenarios.steps,
        "scale": scenarios.scale,
    }
    return table


def scenarios_of(valuers: Sequence[BookValuer], days: float, level: float) -> Scenarios:
    """Return a scenario for each period in which a spread of any of the book's countries moved."""
    # Of a country's two parts the later has its CDS, and so the histories of both.
    spreads = {x.snapshot.country: spread_history(x.snapshot) for x in valuers}
    histories = {
        x.snapshot.country: spreads[x.snapshot.country].join(currency_history(x), how="outer")
        for x in valuers
    }
    histories[SHARED] = dollar_history(x.snapshot for x in valuers)
    step = simulation.step_of(spreads.values())
    levels = simulation.by_period(pd.concat(histories, axis="columns", sort=True), step)
    levels = levels.loc[:, levels.count() > FEWEST_CHANGES]
    countries = list(levels.columns.get_level_values(0))
    is_spread = np.array(list(map(_is_spread, levels.columns.get_level_values(1))), np.bool_)
    vols = simulation.volatilities(levels)

    def has_moved(moves: np.ndarray) -> pd.DataFrame:
        by_series = pd.DataFrame(np.isfinite(moves).T & is_spread[:, None], countries)
        return by_series.groupby(level=0).any().reindex(list(spreads), fill_value=False).T

    single_steps = has_moved(simulation.standardised(levels, vols, 1))
    count = _checked_count(single_steps, step, level)
    # Overlapping changes are not new evidence, so the history must hold enough that do not overlap.
    steps = int(np.clip(round(days / step.days), 1, count // simulation.fewest_scenarios(level)))
    moves = simulation.standardised(levels, vols, steps)
    is_used = has_moved(moves).any(axis="columns").to_numpy()
    is_known = np.isfinite(moves[is_used])
    filled = simulation.with_proxies(moves[is_used], countries, is_spread)
    rescaled = filled * vols[-1] * np.sqrt(days / step.days)
    table = pd.DataFrame(rescaled, levels.index[is_used], levels.columns)
    _warn_of_gaps(valuers, pd.Series(1 - is_known.mean(axis=0), levels.columns), step)
    scale = float(np.sqrt(days / (steps * step.days)))
    return Scenarios(table.dropna(axis="columns"), step, steps, scale)


def _distinct_instruments(holdings: Sequence[Holding]) -> tuple[list[BookValuer], np.ndarray]:
    """Return a unit of each instrument that is held, and which of them all each position is."""
    units: list[Holding] = []
    held: list[int] = []
    for snapshot, positions in holdings:
        terms = list(positions.columns.difference(["name", "country", "notional", "tenor"]))
        instruments = positions.groupby(terms, sort=False, dropna=False).ngroup()
        held.extend(instruments + sum(len(unit.positions) for unit in units))
        units.append(Holding(snapshot, positions[~instruments.duplicated()].assign(notional=1.0)))
    return valuers_of(units), np.array(held)


def _is_spread(series: str) -> bool:
    return bool(columns_of([series], *CREDIT_KINDS))


def _days_in(horizon: str) -> float:
    match = re.fullmatch(r"([1-9]\d{0,2})([dwmy])", str(horizon).strip().lower())
    days = int(match[1]) * _UNITS[match[2]].days if match else np.inf
    if days > simulation.YEAR.days + 1e-9:
        raise InputError(f"horizon is {horizon!r}. Give one up to a year, such as 1d, 10d or 1m.")
    return days


def _checked_count(has_moved: pd.DataFrame, step: Step, level: float) -> int:
    """Return the number of periods with a change, or raise if the history cannot serve."""
    count = int(has_moved.any(axis="columns").sum())
    shared = has_moved.T.astype(float) @ has_moved.astype(float)
    change = f"changes in spreads from one {step.name} to the next"
    for country in has_moved:
        if has_moved[country].sum() < FEWEST_CHANGES:
            raise InputError(
                f"{country}'s history is too short for value at risk: it needs {FEWEST_CHANGES} "
                f"{change}, and the book needs {simulation.fewest_scenarios(level)} at this level. "
                "Fit a longer history."
            )
    if (fewest := shared.to_numpy().min()) < FEWEST_CHANGES:
        first, second = shared.index[np.argwhere(shared.to_numpy() == fewest)[0]]
        raise InputError(
            f"{first} and {second} have {'too few' if fewest else 'no'} dates in common to tell "
            f"how they move together: it takes {FEWEST_CHANGES} {change}. Fit a period in which "
            "both are quoted, or leave one out of the book."
        )
    if count < (needed := simulation.fewest_scenarios(level)):
        raise InputError(
            f"The history is too short for a level of {100 * level:g}%: it has {count} {change}, "
            f"and needs {needed}. Fit a longer history, or give a level of "
            f"{np.floor(1000 - 1000 / count) / 1000:g} or less."
        )
    return count


def _warn_of_gaps(valuers: Sequence[BookValuer], filled: pd.Series, step: Step) -> None:
    """Warn of each country that is out of date, and of series that rest much on their proxies."""
    latest = max(valuer.snapshot.date for valuer in valuers)
    for snapshot in (valuer.snapshot for valuer in valuers):
        if latest - snapshot.date > STALE + pd.Timedelta(days=step.days / 2):
            message = (
                f"its marks and volatility are those of {snapshot.date:%Y-%m-%d}, and the book's "
                f"date is {latest:%Y-%m-%d}. Add its later quotes, or give an earlier date."
            )
            warn("out_of_date", message, country=snapshot.country)
    marked = {(x.snapshot.country, name) for x in valuers for name in x.marks.quotes}
    is_proxy = [_is_spread(key[1]) and key not in marked for key in filled.index]
    filled = filled[~np.array(is_proxy) & (filled > _MOST_FILLED)]
    for country, shares in filled.groupby(level=0, sort=False):
        listed = ", ".join(f"{name} in {share:.0%}" for name, share in shares.droplevel(0).items())
        message = f"for lack of quotes, a proxy moves {listed} of the scenarios."
        warn("moved_by_proxy", message if country else message.capitalize(), country=str(country))


def _losses(
    valuers: Sequence[BookValuer], today: Sequence[Today], moves: pd.DataFrame, level: float
) -> np.ndarray:
    """Return scenarios x instruments of losses."""
    parts = []
    for valuer, marked in zip(valuers, today, strict=True):
        country = valuer.snapshot.country
        losses, is_repriced = scenario_losses(
            valuer, marked, market_moves(valuer, marked.spreads, moves)
        )
        if not (is_defined := np.isfinite(losses).all(axis=0)).all():
            raise InputError(
                f"{country}: {', '.join(valuer.labels['name'][~is_defined])} cannot be valued in "
                "every scenario. Check the strikes and the quotes, or give a shorter horizon."
            )
        # So few could not move the quantile by much.
        if (missed := np.sum(~is_repriced)) > (1 - level) * len(moves) / 2:
            message = (
                f"in {missed:,} of {len(moves):,} scenarios the tenors move so far apart that no "
                "curve reprices them all, and it misses some. A shorter horizon has fewer."
            )
            warn("scenarios_not_repriced", message, ConvergenceWarning, country=country)
        parts.append(losses)
    return np.hstack(parts)
