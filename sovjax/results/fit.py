"""The result of a fit."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import jax
import pandas as pd

from sovjax.data.panel import DateLike
from sovjax.data.read import Source
from sovjax.desk.snapshot import snapshot_of_fit, values_of_fit
from sovjax.errors import InputError
from sovjax.fitting.spec import ModelSpec
from sovjax.fitting.update import updated_fields
from sovjax.report.monitor import MONITOR, monitor_of
from sovjax.report.verdict import VERDICTS, verdict_table
from sovjax.results import saved
from sovjax.results.base import Presentable

if TYPE_CHECKING:
    from sovjax.desk.risk import Risk


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Presentable):
    """What `sovjax.fit` and `sovjax.load` return. Every table has a `country` column."""

    _format: ClassVar = saved.FIT
    _kind: ClassVar = "Fit"
    _table_of_countries: ClassVar = "diagnostics"

    def __post_init__(self) -> None:
        super().__post_init__()
        # They are made from the other tables, so a fit that was saved without them gains them.
        if MONITOR not in self.tables or VERDICTS not in self.tables:
            monitor = monitor_of(self)
            derived = {MONITOR: monitor, VERDICTS: verdict_table(self, list(monitor["country"]))}
            object.__setattr__(self, "tables", self.tables | derived)

    @property
    def monitor(self) -> pd.DataFrame:
        """Each country's spread, its changes, default probabilities and age, riskiest first."""
        return self.tables[MONITOR]

    @property
    def parameters(self) -> pd.DataFrame:
        """The estimates. Only those whose `status` is "ok" have a `std_error`."""
        return self.tables["parameters"]

    @property
    def fitted(self) -> pd.DataFrame:
        """Each quote beside the model's value for it, in the panel's units."""
        return self.tables["fitted"]

    @property
    def nowcast(self) -> pd.DataFrame:
        """The likely value of each empty cell of a fitted series, and its deviation."""
        if "nowcast" not in self.tables:
            raise InputError("This fit has no nowcast. Fit a model of spreads, with this release.")
        return self.tables["nowcast"]

    @property
    def states(self) -> pd.DataFrame:
        """The model's factors by date."""
        return self.tables["states"]

    @property
    def default_probabilities(self) -> pd.DataFrame:
        """The risk-neutral chance of default within 1 to 10 years, by date.

        It is marked to each date's quotes. Its 90% interval and the fair model's are beside it.
        """
        return self.tables["default_probabilities"]

    @property
    def errors(self) -> pd.DataFrame:
        """Statistics of market less model, for each series."""
        return self.tables["errors"]

    @property
    def diagnostics(self) -> pd.DataFrame:
        """How each country's search ended, and how well it fits."""
        return self.tables["diagnostics"]

    def pricer(
        self, country: str | None = None, date: DateLike | None = None, marked: bool = False
    ) -> Any:
        """Return the pricing model at the estimates.

        Args:
            country: It may be left out if the fit has only one.
            date: The model is that of the last priced date up to this one. A date that is more
                than a week and one of the fit's steps after its last is refused.
            marked: Whether to shift the fair model so that it reprices the date's quotes.
        """
        if not marked:
            return self._spec.pricer(values_of_fit(self, country, date), self._options)
        from sovjax.desk.marked_model import marked_model

        with jax.enable_x64(True):
            return marked_model(snapshot_of_fit(self, country, date))

    def price(
        self,
        positions: Source | None = None,
        *,
        date: DateLike | None = None,
        shocks: Mapping[str, float] | None = None,
        overrides: Mapping[str, float] | None = None,
        linked: bool = False,
        marked: bool = True,
    ) -> pd.DataFrame:
        """Return the quote and the dollar value of each position.

        Args:
            positions: A file or table of positions. The default is a curve of standard CDS.
            date: The date to price on, as in `pricer`. The default is the last.
            shocks: Moves of "fx" as a share, and of "rate", "vol" and "spread" in decimals.
                A name such as "Turkey:fx" moves that country alone.
            overrides: New values for fields of the pricing model.
            linked: Whether other quotes and countries follow a shock, by their slopes in the panel.
            marked: Whether a shock starts from the marked values, or else from the fair ones.
                Overrides with no shock always start from the fair ones.

        Returns:
            A row for each position, and for given `positions` a last one named "total". `quote`
            and `value` are the model's fair ones, and the `marked_` ones are the market's. Shocks
            or overrides add the `shocked_` columns, the `change` in value, and what `moved`.
        """
        from sovjax.desk.holdings import each_warning_once, holdings_by_country
        from sovjax.desk.pricing import price_positions
        from sovjax.desk.shocks import scenario_of

        with jax.enable_x64(True), each_warning_once():
            holdings = holdings_by_country(self, positions, date, snapshot_of_fit)
            scenario = scenario_of(self, shocks, overrides, date, linked=linked, marked=marked)
            return price_positions(holdings, scenario, total=positions is not None)

    def risk(self, positions: Source, *, date: DateLike | None = None) -> "Risk":
        """Return each position's sensitivities and jump to default, and the book's hedges.

        `positions` and `date` are as in `price`. The figures are in dollars.
        """
        from sovjax.desk.holdings import each_warning_once, holdings_by_country
        from sovjax.desk.risk import risk_of

        with jax.enable_x64(True), each_warning_once():
            return risk_of(holdings_by_country(self, positions, date, snapshot_of_fit))

    def var(
        self,
        positions: Source,
        horizon: str = "1w",
        level: float = 0.99,
        *,
        date: DateLike | None = None,
    ) -> pd.DataFrame:
        """Return a book's value at risk and expected shortfall, by filtered historical simulation.

        Args:
            positions: A file or table of positions, as in `price`.
            horizon: The time over which the market moves, such as "1d", "10d", "1w" or "1m".
            level: The chance that the loss is no more than the value at risk.
            date: The date to price on, as in `pricer`. No later quote is used.

        Returns:
            A row for each position, and a last one named "total" that is their sum. `var` and
            `expected_shortfall` are contributions in dollars, and a loss is positive. Each
            `default_loss_<country>` is the loss if that country defaults at once.
        """
        from sovjax.desk.holdings import each_warning_once, holdings_by_country
        from sovjax.desk.value_at_risk import value_at_risk

        with jax.enable_x64(True), each_warning_once():
            holdings = holdings_by_country(self, positions, date, snapshot_of_fit)
            return value_at_risk(holdings, horizon, level)

    def update(
        self,
        panel: Source | Sequence[Source] | None = None,
        *,
        bonds: Source | None = None,
        keep: str | Sequence[str] | None = None,
    ) -> "Fit":
        """Return this fit, extended through the later dates of `panel` and any `bonds`.

        A quote that differs from the fit's is a correction, and the results are revised from its
        date on. Earlier dates keep their values. The estimates stay, unless each date or week has
        its own. `keep` is as in `sovjax.fit`.
        """
        fields = updated_fields(self, panel, bonds, keep)
        del fields["tables"][MONITOR], fields["tables"][VERDICTS]
        return replace(self, **fields)

    def joint_default(
        self, countries: Sequence[str], t: float, *, date: DateLike | None = None
    ) -> float:
        """Return the risk-neutral chance that all these `countries` default within `t` years.

        It needs a fit of global-factor. Each country's own chance is marked to its quotes, and a
        Gaussian copula links them. Its correlations are those of the spreads' changes, which are
        only a proxy for those of defaults. `date` is as in `pricer`.
        """
        from sovjax.desk.defaults import joint_default

        with jax.enable_x64(True):
            return joint_default(self, countries, t, date)

    def default_losses(
        self, positions: Source, t: float = 1.0, *, date: DateLike | None = None
    ) -> pd.DataFrame:
        """Return the distribution of a book's loss from defaults within `t` years.

        Defaults are linked as in `joint_default`. Each costs what it would today, which is minus
        the `jump_to_default` of `risk`. `positions` and `date` are as in `price`.

        Returns:
            A row for each outcome, from the least `loss` in dollars to the greatest, with its
            risk-neutral `probability` and the `probability_of_at_least` that loss.
        """
        from sovjax.desk.defaults import default_losses

        with jax.enable_x64(True):
            return default_losses(self, positions, t, date)

    def __repr__(self) -> str:
        return f"<Fit of {self.model} to {', '.join(self._countries)}>"


def load(path: str | os.PathLike[str], model: ModelSpec | None = None) -> Fit:
    """Return a fit that was saved.

    Args:
        path: Its directory, or its `fit.json`.
        model: Your own `ModelSpec`. It is needed only if the fit's model is neither built in nor
            installed through an entry point, because opening a file never imports code it names.
    """
    return Fit(**saved.read(Path(path), saved.FIT, model))
