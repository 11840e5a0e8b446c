"""A CDFX model marked to one day's quotes, and how the marks move with each quote."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sovjax.calibration.cdfx.variants import VARIANTS, Variant
from sovjax.calibration.parameters import Space, as_saved
from sovjax.data.columns import columns_of
from sovjax.desk.snapshot import Snapshot
from sovjax.errors import ConvergenceWarning, FitError, InputError, warn
from sovjax.estimation.cdfx import surface
from sovjax.estimation.cdfx.by_date import start_offsets
from sovjax.estimation.cdfx.quotes import quotes_of
from sovjax.estimation.cdfx.surface import Day, Layout, Setting
from sovjax.numerics.least_squares import Minimum

_STEP = 1e-5


class Marks(NamedTuple):
    variant: Variant
    layout: Layout
    names: list[str]  # of the quotes
    day: Day
    setting: Setting
    found: Minimum

    def model(self, point: Array) -> Any:
        return surface.model_at(self.variant, point, self.setting)

    def slopes(self) -> np.ndarray:
        """Coordinates x quotes. The cost stays flat at its minimum, however the quotes move."""
        point = self.found.point
        # Differences of the exact gradient: its own derivative takes a minute to compile.
        ups, downs = (
            np.array([self._pulled(point + step) for step in side * _STEP * np.eye(len(point))])
            for side in (1, -1)
        )
        own, cross = np.hsplit((ups - downs) / (2 * _STEP), [len(point)])
        lower, upper = self.setting.space.box
        free = (lower + 1e-12 < point) & (point < upper - 1e-12)
        slopes = np.zeros(cross.shape)
        slopes[free] = -np.linalg.solve(own[free][:, free], cross[free])
        return slopes

    def quote_moves(self) -> np.ndarray:
        """Quotes x factors: how the quotes move with each factor, at these parameters."""
        point, count = self.found.point, len(self.names)
        rows = np.array([self._pulled(point, n) for n in range(count)])
        on_point, on_quotes = np.hsplit(rows, [len(point)])
        on_factors = (on_point / self.setting.space.stretch(point))[:, : len(self.variant.factors)]
        return -np.linalg.lstsq(on_quotes[:, :count], on_factors)[0]

    def _pulled(self, point: np.ndarray, residual: int = -1) -> np.ndarray:
        problem = self.day, self.setting, self.variant, self.layout
        return np.asarray(_gradient(point, residual, *problem))


def mark(snapshot: Snapshot) -> Marks:
    """A filtered fit is the anchor. A fit by date is made again, just as it was."""
    variant, settings = VARIANTS[snapshot.name], snapshot.settings
    rates, row = snapshot.latest("usd"), snapshot.rows.tail(1)
    usd = [column.name for column in columns_of(row.columns, "usd")]
    row = row.assign(**dict(rates[usd].iloc[0])) if len(rates) else row
    options = {"convention": {}, "subset": None, **settings, "by_date": True}
    try:
        layout, names, days = surface.arrange_days(quotes_of(snapshot.country, row, options))
    except FitError:
        raise InputError(
            f"{snapshot.country} lacks an option or a CDS quote on {snapshot.date:%Y-%m-%d}. "
            "Choose a date that has both (--date)."
        ) from None
    limits = surface.unknowns(variant, as_saved(variant.parameters, settings))
    anchor, offsets = (
        np.array([snapshot.values[p.name] for p in limits]),
        np.zeros((1, len(limits))),
    )
    if settings.get("by_date"):
        anchor, offsets = (
            anchor * np.nan,
            start_offsets([p.name for p in limits], settings["starts"]),
        )
    times = snapshot.market().usd.times
    setting = Setting(times, settings["recovery"], Space.of(limits), anchor)
    day, found = jax.tree.map(
        lambda field: np.asarray(field)[0],
        (days, surface.calibrate(days, offsets, setting, variant, layout)),
    )
    if not found.converged:
        warn(
            f"{snapshot.country}: the calibration to {snapshot.date:%Y-%m-%d} did not converge, so "
            "its sensitivities are rough. Check that date's quotes.",
            ConvergenceWarning,
        )
    return Marks(variant, layout, names, day, setting, found)


@partial(jax.jit, static_argnames=("variant", "layout"))
def _gradient(
    point: Array, residual: Array, day: Day, setting: Setting, variant: Variant, layout: Layout
) -> Array:
    """In the coordinates and then the quotes: of one residual, or of the cost if that is -1."""

    def chosen(point: Array, quotes: Array) -> Array:
        targets = surface.targets_of(variant, layout, day._replace(quotes=quotes), setting)
        errors = surface.residuals(variant, layout, point, targets, setting)
        return jnp.where(residual < 0, errors @ errors / 2, errors[residual])

    return jnp.hstack(jax.grad(chosen, (0, 1))(point, day.quotes))
