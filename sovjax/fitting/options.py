"""The user's choices. One frozen dataclass a model drives Python, the flags and the saved settings.

This module and each model's `options.py` import neither JAX nor pandas, so `--help` is quick.
"""

import copy
import dataclasses
import difflib
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, Self, get_args, get_origin

from sovjax.errors import InputError
from sovjax.fitting.flags import parse_bounds, parse_fixed, parse_priors

if TYPE_CHECKING:
    import pandas as pd

    from sovjax.fitting.parameters import Parameter
    from sovjax.market.deltas import FXConvention
    from sovjax.priors.market import MarketPriors

Check = Callable[[str, Any], Any]  # from an option's name and value, to the value to use
_MOST_STARTS = 10_000


class Declaration(NamedTuple):
    """How an option is checked, and how it appears on the command line."""

    help: str = ""
    check: Check | None = None
    flag: str | None = None
    metavar: str | None = None
    flag_type: Any = None
    parse: Callable[[Any], Any] | None = None
    fit_only: bool = False


def option(
    default: Any,
    help: str,
    *,
    check: Check | None = None,
    flag: str | None = None,
    metavar: str | None = None,
    flag_type: Any = None,
    parse: Callable[[Any], Any] | None = None,
    fit_only: bool = False,
) -> Any:
    """Declare a field of a model's `Options`. Its value must be one that JSON can hold.

    Args:
        default: The value if the user gives none.
        help: The text for `--help`.
        check: A function of the name and the given value. It returns the value to use, or raises
            `InputError`.
        flag: The command's flag. By default it is the name, with hyphens.
        metavar: What stands for the value in `--help`.
        flag_type: The type of the flag's value, if it is not that of the field. A flag whose type
            is a list is repeatable.
        parse: A function from the flag's value to the option's.
        fit_only: Whether `sample` refuses the option.
    """
    declaration = Declaration(help, check, flag, metavar, flag_type, parse, fit_only)
    return dataclasses.field(
        default_factory=lambda: copy.copy(default), metadata={"option": declaration}
    )


def number(least: float, below: float, expected: str) -> Check:
    def check(name: str, value: Any) -> float:
        if not (isinstance(value, Real) and least <= float(value) < below):
            raise InputError(f"{name} is {value!r}. Give {expected}.")
        return float(value)

    return check


def whole_number(name: str, value: Any, least: int = 1, most: float = math.inf) -> int:
    if not (isinstance(value, Integral) and least <= int(value) <= most):
        limit = f", up to {most:,}" if most < math.inf else ""
        raise InputError(f"{name} is {value!r}. Give a whole number, {least} or more{limit}.")
    return int(value)


def one_of(*choices: Any) -> Check:
    def check(name: str, value: Any) -> Any:
        if value not in choices:
            raise InputError(f"{name} is {value!r}. Choose from: {', '.join(map(str, choices))}.")
        return choices[choices.index(value)]

    return check


def _check_of_literal(annotation: Any) -> Check | None:
    return one_of(*get_args(annotation)) if get_origin(annotation) is Literal else None


def list_of(check_item: Check) -> Check:
    def check(name: str, value: Any) -> list[Any]:
        is_list = isinstance(value, Iterable) and not isinstance(value, str)
        return sorted(check_item(name, item) for item in (value if is_list else [value]))

    return check


def range_of(check_end: Check) -> Check:
    def check(name: str, value: Any) -> list[float]:
        ends = list_of(check_end)(name, value)
        if len(ends) != 2 or list(value) != ends:
            raise InputError(f"{name} is {value!r}. Give two numbers, the lower first.")
        return ends

    return check


def switch(_: str, value: Any) -> bool:
    return bool(value)


def iso_date(role: str) -> Check:
    def check(_: str, value: Any) -> str:
        from sovjax.data.panel import parse_date

        return f"{parse_date(value, role):%Y-%m-%d}"

    return check


def _period(_: str, value: Any) -> str:
    from sovjax.data.panel import PERIODS

    if value not in PERIODS:
        raise InputError(
            f"'every' is '{value}'. Choose 'week', 'month', or a day such as 'wednesday'."
        )
    return value


def _kept_quotes(_: str, value: Any) -> list[str]:
    from sovjax.screening.screen import checked_keep

    return checked_keep(value)


years = number(0.01, 100, "years, such as 7.5")
weight_check = number(1e-9, 1 + 1e-12, "one above 0 and up to 1")


def starts_option(default: int | None) -> Any:
    return option(
        default,
        "How many starting points each search tries.",
        check=lambda name, value: whole_number(name, value, most=_MOST_STARTS),
        metavar="N",
    )


def duration_option() -> Any:
    return option(None, "The duration of spread_bp, or of the debt.", check=years, metavar="YEARS")


def bonds_option() -> Any:
    return option(None, "A file of bond quotes.", metavar="FILE", flag_type=Path)


def shortest_bond_option(default: float) -> Any:
    return option(
        default,
        "Leave out bonds with fewer years to run. 1 by default, and 0.25 for hazard-curve.",
        check=number(0, 100, "years, such as 1"),
        metavar="YEARS",
    )


def persistent_errors_option() -> Any:
    return option(False, "Make each series' pricing error an AR(1).", check=switch)


@dataclass(frozen=True, kw_only=True)
class PanelOptions:
    """The options that every model takes. The last three fields follow from the others."""

    # Whether bonds and a file of dollar rates can stand in for a panel.
    fits_bonds_alone: ClassVar[bool] = False

    countries: Any = option(
        None, "Use only this one.", flag="--country", metavar="NAME", flag_type=list[str]
    )
    from_date: str | None = option(
        None,
        "The first date, YYYY-MM-DD.",
        check=iso_date("first date"),
        flag="--from",
        metavar="DATE",
    )
    to_date: str | None = option(
        None, "The last date, YYYY-MM-DD.", check=iso_date("last date"), flag="--to", metavar="DATE"
    )
    every: str | None = option(
        None,
        "Keep one row of each period, or of each wednesday, say.",
        check=_period,
        metavar="week|month|DAY",
    )
    keep: list[str] = option(
        [],
        "Use quotes that look mistyped or stale. Give any of the three parts, or 'all'.",
        check=_kept_quotes,
        metavar="COUNTRY:SERIES:DATE",
    )
    as_published: bool = option(False, "Follow the paper's own procedure.", check=switch)
    fixed: Mapping[str, float] = option(
        {},
        "Hold a parameter.",
        flag="--fix",
        metavar="NAME=VALUE",
        flag_type=list[str],
        parse=parse_fixed,
    )
    bounds: Mapping[str, tuple[float, float]] = option(
        {},
        "Change a parameter's range.",
        flag="--bound",
        metavar="NAME=LOW,HIGH",
        flag_type=list[str],
        parse=parse_bounds,
    )
    # Once resolved, it holds only the user's priors on single parameters.
    priors: Any = option(
        {},
        "Replace a prior with one that has 90% of its mass in this range. NAME=none removes it, "
        "and none alone removes them all.",
        flag="--prior",
        metavar="NAME=LOW,HIGH",
        flag_type=list[str],
        parse=parse_priors,
    )

    limits: "Mapping[str, Parameter]" = dataclasses.field(default_factory=dict)
    market_priors: "MarketPriors | None" = None  # None in the papers, and in results before 0.3
    extrapolate: bool = True  # whether a default curve levels off beyond the longest quote

    @classmethod
    def declarations(cls) -> dict[str, Declaration]:
        """Return the options that a user can give, by name."""
        return {
            field.name: field.metadata.get("option", Declaration())
            for field in dataclasses.fields(cls)
            if field.name not in ("limits", "market_priors", "extrapolate")
        }

    @classmethod
    def checked(cls, model: str, given: Mapping[str, Any]) -> Self:
        """Return the options from the user's keywords. None stands for a keyword not given."""
        declarations = cls.declarations()
        types = {field.name: field.type for field in dataclasses.fields(cls)}
        chosen = {}
        for name, value in given.items():
            if value is None:
                continue
            if name not in declarations:
                near = difflib.get_close_matches(name, declarations, n=1)
                remedy = f"Leave it out, or did you mean '{near[0]}'?" if near else "Leave it out."
                raise InputError(f"The {model} model does not use {name}. {remedy}")
            check = declarations[name].check or _check_of_literal(types[name])
            chosen[name] = check(name, value) if check else value
        published = cls.published_defaults() if chosen.get("as_published") else {}
        return cls(**published | chosen)

    @classmethod
    def published_defaults(cls) -> dict[str, Any]:
        """Return the defaults that `as_published` changes."""
        return {"extrapolate": False}

    @property
    def first_date(self) -> "pd.Timestamp | None":
        import pandas as pd

        return pd.Timestamp(self.from_date) if self.from_date else None

    @property
    def marks_to_quotes(self) -> bool:
        """Whether the reported default probabilities are marked to each date's quotes."""
        # A result from before 0.3 has no market priors, and reported the model's own.
        return self.market_priors is not None and not self.as_published

    @property
    def priors_in_use(self) -> "MarketPriors | None":
        return self.market_priors if self.marks_to_quotes else None

    @property
    def standard_cds(self) -> bool:
        """Whether CDS spreads are those of standard contracts, and not of a continuous premium."""
        # The papers and the first release, which alone extrapolate no curve, use the latter.
        return self.extrapolate

    @property
    def fits_cds(self) -> bool:
        return False

    @property
    def fits_options(self) -> bool:
        return False

    @property
    def fits_long_options(self) -> bool:
        return False

    def without_data(self) -> Self:
        """Return the options for one country's job, which should hold no other country's data."""
        return self

    def fx_convention(self, country: str) -> "FXConvention":
        """Return what the country's option quotes mean."""
        from sovjax.market.deltas import FXConvention

        return FXConvention()


@dataclass(frozen=True, kw_only=True)
class RecoveryOptions(PanelOptions):
    """The options of a model that takes the recovery as given."""

    published_recovery: ClassVar[float] = 0.4

    recovery: float | None = option(
        None,
        "The share that is recovered on default. By default recovery_pct, or the region's.",
        check=number(0, 1, "a decimal from 0 to below 1: 0.4 for 40%"),
        metavar="SHARE",
    )

    @classmethod
    def published_defaults(cls) -> dict[str, Any]:
        return super().published_defaults() | {"recovery": cls.published_recovery}

    @property
    def fits_cds(self) -> bool:
        return True


@dataclass(frozen=True, kw_only=True)
class Options(RecoveryOptions):
    """The options of a model that is fitted to CDS by a search.

    It has those that every model takes, and `recovery`, `starts` and `cds_premium`. To add more,
    subclass it as a frozen dataclass, and declare each field with `sovjax.option`.
    """

    starts: int = starts_option(2)
    cds_premium: str = option(
        "standard",
        "What a CDS spread means.",
        check=one_of("standard", "continuous"),
        metavar="standard|continuous",
    )

    @classmethod
    def published_defaults(cls) -> dict[str, Any]:
        return super().published_defaults() | {"cds_premium": "continuous"}

    @property
    def standard_cds(self) -> bool:
        return self.cds_premium == "standard"


@dataclass(frozen=True, kw_only=True)
class BondOptions(Options):
    """The options of a model that is fitted to bonds or an index as well."""

    bonds: Any = bonds_option()  # noqa: RUF009
    duration: float | None = duration_option()
    shortest_bond: float = shortest_bond_option(1.0)
    persistent_errors: bool = persistent_errors_option()

    def without_data(self) -> Self:
        return dataclasses.replace(self, bonds=None)
