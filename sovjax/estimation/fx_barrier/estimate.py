"""Fit the FX barrier model to every week and day of every country, in batches."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sovjax.calibration.parameters import Parameter
from sovjax.data.panel import Panel
from sovjax.errors import FitError
from sovjax.estimation.barrier.history import BARRIER, VOL, dated_history
from sovjax.estimation.barrier.pricing import padding, quick_weights, slots
from sovjax.estimation.fx_barrier.daily import Days, whole_hazard
from sovjax.estimation.fx_barrier.inputs import Inputs, arrange
from sovjax.estimation.fx_barrier.tables import Solved, tabulate
from sovjax.estimation.fx_barrier.weekly import Rules, Week, fit_weeks, shaped_model
from sovjax.estimation.procedure import Request, Tables
from sovjax.jobs import map_rows, or_reason
from sovjax.jobs.progress import stage
from sovjax.numerics.least_squares import Minimum

_BEYOND_THE_PAPER = (
    Parameter("hazard_share", 0.0, 0.95, 0.3, (0.0, 0.999), (0.0, 0.9)),
    Parameter("index_basis", -0.05, 0.05, 0.005, prior=(-0.01, 0.01)),
)
PARAMETERS = (
    BARRIER,
    Parameter("distance", 0.1, 20.0, 0.1, (1e-3, 100.0), (1, 15)),
    *_BEYOND_THE_PAPER,
    VOL,
)
_STARTS = np.array([(1, 0.3, 0), (2, 0.8, 0), (0, 0.6, 0), (2.7, 0.2, 0), (-1, 0.1, 0)])
_WEEKS_AT_ONCE, _DAYS_AT_ONCE, _DAYS_IN_MEMORY = 16, 512, 50_000


def estimate(panel: Panel, request: Request) -> dict[str, Tables | str]:
    """Each country's tables, or why it has none."""
    limits = searched_limits(request)
    outcomes: dict[str, Tables | str] = {}
    countries = []
    with stage("Pricing the quotes", 1, shown=request.progress):
        for country, history in dated_history(panel, "fx-barrier").items():
            try:
                countries.append(
                    arrange(country, history, request, barrier_known=barrier_known(limits))
                )
            except FitError as error:
                outcomes[country] = str(error)
    for group in _groups(countries):
        for inputs, solved in zip(group, _solve(group, limits, request), strict=True):
            outcomes[inputs.country] = or_reason(tabulate, inputs, solved, limits, request.recovery)
    return outcomes


def _groups(countries: list[Inputs]) -> list[list[Inputs]]:
    """The countries in turn, with few enough days in a group to hold their weights at once."""
    numbers = np.cumsum([len(inputs.days) for inputs in countries]) // _DAYS_IN_MEMORY
    return [[countries[n] for n in np.flatnonzero(numbers == each)] for each in np.unique(numbers)]


def searched_limits(request: Request) -> dict[str, Parameter]:
    """The paper has no hazard and no basis, unless the user has said otherwise."""
    limits = dict(request.parameters)
    for usual in _BEYOND_THE_PAPER:
        if request.as_published and limits[usual.name] == usual:
            limits[usual.name] = usual._replace(lower=0.0, upper=0.0)
    return limits


def rules_of(limits: dict[str, Parameter], request: Request) -> Rules:
    floating = not request.as_published and limits["barrier"] == BARRIER
    settings = request.recovery, floating, limits["barrier"][1:3], not request.as_published
    return Rules(*jax.tree.map(jnp.asarray, settings))


def stack(countries: list[Inputs], recovery: float) -> Days:
    """Every country's days, end to end."""
    places = [slots(inputs.quotes.table, inputs.days.index) for inputs in countries]
    width = 1 + max(slot.max(initial=0) for _, slot in places)
    parts = []
    for inputs, place in zip(countries, places, strict=True):
        count = len(inputs.days)
        weights, quoted = padding(count, width), np.zeros((count, width))
        weights[place], quoted[place] = quick_weights(inputs.quotes, recovery, "face"), 1
        by_mean = np.full(count, inputs.benchmark is None and inputs.quotes.kind != "zero")
        market = inputs.days[["real_fx", "vol", "spread", "duration"]].to_numpy().T
        parts.append((*market, by_mean, weights, quoted))
    return jax.tree.map(lambda *fields: np.concatenate(fields), *map(Days._make, parts))


def _solve(countries: list[Inputs], limits: dict[str, Parameter], request: Request) -> list[Solved]:
    days, rules = stack(countries, request.recovery), rules_of(limits, request)
    hazards, reachable = map_rows(whole_hazard, days, rules.recovery, size=_DAYS_AT_ONCE)
    day_ends = np.cumsum([0, *(len(inputs.days) for inputs in countries)])
    lane_ends = np.cumsum([0, *(len(inputs.lanes) for inputs in countries)])
    lanes = [lane + day_ends[n] for n, inputs in enumerate(countries) for lane in inputs.lanes]
    boxes = np.array(
        [shape_box(c, points, limits) for c in countries for points in c.points(c.lanes)]
    )
    usable = days._replace(quoted=days.quoted * (reachable == 0)[:, None])
    found, barriers = _fit_lanes(usable, hazards, lanes, boxes, rules, request)

    source = np.concatenate([c.lane_of_day + lane_ends[n] for n, c in enumerate(countries)])
    by_day = days, hazards, found.point[source], barriers[source]
    fields, status = map_rows(_daily_fields, by_day, rules, size=_DAYS_AT_ONCE)
    status = np.where(reachable == 0, status, reachable)
    solved = []
    for n in range(len(countries)):
        own, weeks = slice(*day_ends[n : n + 2]), slice(*lane_ends[n : n + 2])
        shapes = Minimum(*(field[weeks] for field in found))
        solved.append(
            Solved(
                fields[own],
                status[own],
                shapes,
                barriers[weeks],
                boxes[weeks],
                bool(rules.floating),
                days.quoted.shape[1],
            )
        )
    return solved


def _daily_fields(rows: tuple[Days, Array, Array, Array], rules: Rules) -> tuple[Array, Array]:
    model, status = shaped_model(*rows, rules)
    return jnp.stack([model.barrier, model.drift, model.hazard], axis=1), status


def shape_box(inputs: Inputs, points: int, limits: dict[str, Parameter]) -> np.ndarray:
    """(lower, upper) x shape. The drift, barrier, hazard and basis each need one spread."""
    distance, share, basis = (
        np.array(limits[name][1:3]) for name in ("distance", "hazard_share", "index_basis")
    )
    spare = points - 2 + barrier_known(limits)
    share = share if spare > 0 else np.full(2, share[0])
    basis = basis if spare > 1 else np.full(2, np.clip(0, *basis))
    return np.column_stack([np.log(distance), share, 100 * basis * (inputs.benchmark is not None)])


def barrier_known(limits: dict[str, Parameter]) -> bool:
    return any(limits[name].lower == limits[name].upper for name in ("barrier", "distance"))


def _fit_lanes(
    days: Days,
    hazards: np.ndarray,
    lanes: list[np.ndarray],
    boxes: np.ndarray,
    rules: Rules,
    request: Request,
) -> tuple[Minimum, np.ndarray]:
    length = max(map(len, lanes))
    rows = np.array([np.pad(lane, (0, length - len(lane)), "edge") for lane in lanes])
    real = np.arange(length) < np.array([[len(lane)] for lane in lanes])
    jitter = 0.3 * np.random.default_rng(0).normal(size=(request.starts, 3))
    starts = (
        np.resize(_STARTS, jitter.shape)
        + jitter * (np.arange(request.starts) >= len(_STARTS))[:, None]
    )
    by_week = Days(*(field[rows] for field in days))
    quoted = by_week.quoted * real[..., None]
    by_week = by_week._replace(quoted=quoted, by_mean=by_week.by_mean & quoted.any(axis=-1))
    return map_rows(
        fit_weeks,
        Week._make((by_week, hazards[rows], boxes[:, 0], boxes[:, 1])),
        starts,
        rules,
        size=_WEEKS_AT_ONCE,
        description="Fitting the weeks",
        progress=request.progress,
    )
