"""The class that a model subclasses, to be fitted, sampled, backtested, reported and priced."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar

import pandas as pd

from sovjax.data.panel import Panel
from sovjax.fitting import histories
from sovjax.fitting import options as choices
from sovjax.fitting.batch import Batch, SolvedBatch, Tables
from sovjax.fitting.likelihood import Likelihood
from sovjax.fitting.parameters import Parameter
from sovjax.fitting.presentation import Presentation
from sovjax.fitting.tables import COMMON_TABLES, estimates_by_country
from sovjax.market.standard_cds import HIGHEST_HAZARD
from sovjax.models.default_curve import ShiftedCurve

# A model as a function of one number that moves its spreads, and the range of that number.
SpreadDriver = tuple[Callable[[Any], Any], Sequence[float]]


class ModelSpec(ABC):
    """A model, as `fit`, `sample`, `backtest`, the report, `price` and `risk` use it.

    A model that is fitted to each country's history of CDS sets `name`, `parameters` and
    `likelihood`, and writes `pricer`. Everything else has a default that suits such a model.

    Attributes:
        name: What results and the command line call it.
        parameters: Those that a user can fix or bound.
        likelihood: What the default `build_problem` computes for each country.
        Options: The frozen dataclass of its options.
        columns: The kinds of panel column that it reads, such as "cds" for every `cds_<tenor>_bp`.
        requires: The columns that it cannot do without, each with its meaning for the error.
        tables: The names of a fit's tables, in order.
        presentation: What its summary and report say beyond what every model's do.
    """

    name: str
    parameters: Sequence[Parameter]
    likelihood: Likelihood
    Options: ClassVar[type[choices.PanelOptions]] = choices.Options
    columns: tuple[str, ...] = ("cds", "usd", "recovery_pct")
    requires: Mapping[str, str] = {}
    tables: tuple[str, ...] = (*COMMON_TABLES, "nowcast")
    presentation: Presentation = Presentation()

    reads_history = False  # whether it reads the rows before the first date
    reprices_quotes = False  # whether its own default curve is already the marked one
    fitted_uses_own_quote = True  # whether its value for a quote depends on that quote
    recovery_of = "face"  # or "treasury": what a bond recovers a share of
    market_priors: tuple[str, ...] = ("cds_curve",)  # the fields of `MarketPriors` that it uses
    fits_with_priors = False  # whether a fit, and not only a sample, has priors on its parameters
    pooled: tuple[str, ...] = ()  # the parameters that countries share in a pooled posterior
    tabulates_outputs = False  # whether to compile `solved.outputs()` early, beside the search
    rows_per_batch = 200_000  # of the panel. More countries take turns, which bounds the memory

    @abstractmethod
    def pricer(self, values: Mapping[str, Any], options: Any) -> Any:
        """Return the pricing model from the parameters and one date's states, by name.

        The values may also be arrays, by date or by draw.
        """

    # A fit calls the next five in turn.

    def resolve(self, options: Any, panel: Panel) -> Any:
        """Return the options with any default that depends on the panel, or raise `InputError`."""
        return options

    def read(self, country: str, panel: Panel, options: Any) -> Any:
        """Return one country's inputs, as a named tuple with a field `country`.

        A `FitError` leaves that country out, and the others go on. Countries whose inputs are of
        different types are fitted apart, each type as one problem.
        """
        return histories.read_history(country, panel, options, self.requires)

    def build_problem(self, inputs: Sequence[Any], options: Any) -> Batch:
        """Return these countries' lanes as one problem. By default each has one, its history."""
        return histories.build_histories(self.likelihood_for(options), inputs, options)

    def tabulate(self, solved: SolvedBatch, options: Any) -> Tables:
        """Return the `tables` of all the batch's countries, from `solved.outputs()`.

        Two more may be among them, which are not saved. `modelled` has the model's value in empty
        cells too, and `predictions` are a rolling model's own for a backtest. A `nowcast` among
        them takes the place of the usual one, and default probabilities that have an
        `extrapolated_before` are not marked again.
        """
        tables = histories.tabulate_histories(solved)
        histories.check_pricer(self.pricer, tables, options)
        return tables

    def tabulate_against_panel(self, tables: Tables, panel: Panel, options: Any) -> Tables:
        """Return the tables that set a fit's `tables` against quotes that it was not fitted to."""
        return {}

    def own_predictions(
        self, inputs: Sequence[Any], options: Any
    ) -> Mapping[str, pd.DataFrame | str]:
        """Return a backtest's predictions for those of the countries that get no usual test.

        Each has a table like `Backtest.predictions`, or else the reason that it cannot be tested.
        """
        return {}

    def tabulate_pooled(self, tables: Tables, options: Any) -> Tables:
        """Return the tables that need every country, from the others."""
        return {}

    def likelihood_for(self, options: Any) -> Likelihood:
        """Return the likelihood that the default `build_problem` uses with these options."""
        return self.likelihood

    def refine(self, options: Any) -> Any:
        """Return the options with a finer quadrature, or None if there is none to be had."""
        return None

    # These carry estimates over to other dates.

    def is_rolling(self, options: Any) -> bool:
        """Return whether each date is priced by estimates from no later one.

        `update` and `backtest` are then plain fits. Otherwise they use the next three methods.
        """
        return False

    def latest(self, inputs: Any) -> Any:
        """Return the inputs of only those lanes whose estimates price the dates that follow."""
        return inputs

    def extend(self, past: Any, panel: Panel, end: pd.Timestamp, options: Any) -> Any:
        """Return inputs up to `end` at least, which keep whatever was measured on the `past`."""
        return self.read(past.country, panel, options)

    def resume(self, country: str, panel: Panel, earlier: Tables, options: Any) -> tuple[Any, Any]:
        """Return the inputs of a longer panel, and each lane's values from the `earlier` fit."""
        return self.read(country, panel, options), earlier["parameters"]["estimate"].to_numpy()[
            None
        ]

    def priced_states(self, states: pd.DataFrame) -> pd.DataFrame:
        """Return the rows of one country's states from which `pricer` can build a model."""
        return states.dropna()

    def estimates(self, tables: Tables) -> pd.DataFrame:
        """Return a fit's estimates to start a search from: `country`, `date` and the parameters."""
        last_dates = tables["states"].groupby("country")["date"].max()
        return estimates_by_country(tables).join(last_dates).reset_index()

    def read_for_posterior(self, country: str, panel: Panel, options: Any) -> Any:
        """Return the inputs of the one lane that is sampled, which prices the last date."""
        return self.read(country, panel, options)

    # These move a pricing model, for `price` and `risk`.

    def shock(self, model: Any, fx: Any, rate: Any, vol: Any) -> Any:
        """Return the model after a relative move in fx, and absolute ones in rates and the vol."""
        return model

    def spread_drivers(self, model: Any, options: Any) -> Iterator[SpreadDriver]:
        """Yield the ways in which the model can explain a move in spreads, the best first."""
        yield partial(ShiftedCurve, model), (-0.5, HIGHEST_HAZARD)

    def devaluation_scenarios(
        self, model: Any, tables: Tables, values: Mapping[str, Any]
    ) -> list[Any]:
        """Return the model at both ends of the 90% interval of the currency's fall on default."""
        return []

    def label(self, name: str) -> str:
        """Return the words for a parameter, or for a quantity that is derived from them."""
        labels = {parameter.name: parameter.label for parameter in self.parameters}
        return labels.get(name) or self.presentation.label(name)

    # A spec holds no state, so equal ones can share a compiled program.

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __hash__(self) -> int:
        return hash((type(self), self.name))

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name}>"
