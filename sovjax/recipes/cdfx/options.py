"""The options of the CDFX models."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from sovjax.errors import InputError, suggestion
from sovjax.fitting.options import (
    Options,
    one_of,
    option,
    persistent_errors_option,
    starts_option,
    switch,
    weight_check,
)

if TYPE_CHECKING:
    from sovjax.market.deltas import FXConvention
    from sovjax.priors.market import MarketPriors

EVERY_COUNTRY = "*"
NODES = 32  # of the filter's quadrature, by default


def conventions_to_json(name: str, value: Any) -> dict[str, dict[str, Any]]:
    """Check one convention, or a dict of them by country, and return them as JSON's types."""
    from sovjax.market.deltas import CHOICES, FXConvention

    def as_json(convention: FXConvention) -> dict[str, Any]:
        fields = {rule: getattr(convention, rule) for rule in CHOICES}
        if convention.after:
            fields["after"] = [convention.after[0], as_json(convention.after[1])]
        return fields

    by_country = value if isinstance(value, Mapping) else {EVERY_COUNTRY: value}
    if not all(isinstance(convention, FXConvention) for convention in by_country.values()):
        raise InputError(
            f"{name} is {value!r}. Give an FXConvention, or a dict of them by country."
        )
    return {str(country): as_json(convention) for country, convention in by_country.items()}


def _convention_from_json(fields: Mapping[str, Any]) -> "FXConvention":
    from sovjax.market.deltas import FXConvention

    after = fields.get("after")
    return FXConvention(
        **{**fields, "after": after and (after[0], _convention_from_json(after[1]))}
    )


def parse_conventions(texts: list[str]) -> dict[str, Any]:
    """Return an `FXConvention` by country, from values such as "Brazil=spot_pa,broker"."""
    parsed = {}
    for text in texts:
        country, _, rules = map(str.strip, text.rpartition("="))
        if (country or EVERY_COUNTRY) in parsed:
            raise InputError(f"--convention {text} sets something twice. Keep one.")
        words = [word.strip().lower().replace("-", "_") for word in rules.split(",")]
        parsed[country or EVERY_COUNTRY] = _convention_from_words(text, words, {})
    return parsed


def _convention_from_words(text: str, words: list[str], inherited: dict[str, Any]) -> Any:
    """Return the convention. Rules that follow a word such as after_1y are for longer tenors."""
    from sovjax.market.deltas import CHOICES, FXConvention

    rules = {word: (name, word) for name in ("delta", "strangle") for word in CHOICES[name]}
    rules |= {f"atm_{word}": ("atm", word) for word in CHOICES["atm"]}
    fields: dict[str, Any] = {}
    for n, word in enumerate(words):
        if (tenor := re.fullmatch(r"after_([1-9]\d?)([my])", word)) and words[n + 1 :]:
            years = int(tenor[1]) / (12 if tenor[2] == "m" else 1)
            fields["after"] = (
                years,
                _convention_from_words(text, words[n + 1 :], inherited | fields),
            )
            break
        if word not in rules:
            hint = "Follow it with rules." if tenor else suggestion(word, [*rules, "after_1y"])
            raise InputError(f"--convention has no rule '{word}'. {hint}")
        name, choice = rules[word]
        if name in fields:
            raise InputError(f"--convention {text} sets something twice. Keep one.")
        fields[name] = choice
    return FXConvention(**inherited | fields)


@dataclass(frozen=True, kw_only=True)
class CDFXOptions(Options):
    """The options of both CDFX models. `convention` is held as JSON's types, by country."""

    starts: int = starts_option(None)  # None tries two, and four more if those disagree
    subset: str | None = option(
        None,
        "Fit only these quotes.",
        check=one_of("short", "options", "cds"),
        metavar="short|options|cds",
    )
    convention: Mapping[str, Any] = option(
        {},
        "What the option quotes mean, as in Brazil=spot_pa,broker. The rules are spot, spot_pa, "
        "forward_pa, atm_forward and broker. Those that follow after_1y are for longer tenors.",
        check=conventions_to_json,
        metavar="[COUNTRY=]RULES",
        flag_type=list[str],
        parse=parse_conventions,
    )
    by_date: bool | None = option(
        None, "Calibrate each date on its own.", check=switch, fit_only=True
    )
    persistent_errors: bool = persistent_errors_option()
    weight: float | None = option(
        None,
        "The power of the likelihood, estimated by default. sample takes it for any model.",
        check=weight_check,
        metavar="POWER",
    )
    nodes: int = option(
        NODES,
        "The nodes of the filter's quadrature. 32 by default.",
        check=one_of(32, 64, 128),
        metavar="32|64|128",
    )

    @property
    def priors_in_use(self) -> "MarketPriors | None":
        priors = super().priors_in_use
        return type(priors)(priors.cds_curve) if priors and self.by_date else priors

    @property
    def fits_cds(self) -> bool:
        return self.subset != "options"

    @property
    def fits_options(self) -> bool:
        return self.subset != "cds"

    @property
    def fits_long_options(self) -> bool:
        return self.subset in (None, "options")

    def fx_convention(self, country: str) -> "FXConvention":
        given = {name.casefold(): fields for name, fields in self.convention.items()}
        return _convention_from_json(given.get(country.casefold(), given.get(EVERY_COUNTRY, {})))
