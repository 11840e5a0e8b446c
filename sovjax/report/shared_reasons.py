"""The reasons for several countries' verdicts, with each one that they share said once."""

from collections.abc import Mapping
from typing import NamedTuple

from sovjax.fitting.uses import Use
from sovjax.report.reasons.reason import Reason
from sovjax.report.verdict import Verdicts, gravest_first


class SharedReason(NamedTuple):
    title: str
    advice: str
    by_country: dict[str, Reason]  # the gravest first

    @property
    def bearing(self) -> str:
        """The countries' `Reason.bearing` if they all have the same, and otherwise nothing."""
        bearing, *others = {reason.bearing for reason in self.by_country.values()}
        return "" if others else bearing

    def lines(self, country_count: int) -> list[str]:
        """Return each country's evidence. Those whose evidence is the same share a line."""
        is_mixed = not self.bearing
        alike: dict[str, list[str]] = {}
        for country, reason in self.by_country.items():
            text = f"{reason.evidence} {reason.bearing}" if is_mixed else reason.evidence
            alike.setdefault(text.strip(), []).append(country)
        if country_count == 1:
            return [text for text in alike if text]
        lines = []
        for text, countries in alike.items():
            names = "Every country" if len(countries) == country_count else ", ".join(countries)
            lines.append(f"{names}: {text}" if text else f"{names}.")
        return lines


def shared_reasons(verdicts: Mapping[str, Verdicts]) -> list[SharedReason]:
    """Gather the reasons of these countries' `verdicts`, the gravest first."""
    found = [(reason, country) for country, x in verdicts.items() for reason in x.reasons]
    gathered: dict[tuple[str, str], dict[str, Reason]] = {}
    for reason, country in sorted(found, key=lambda pair: gravest_first(pair[0])):
        by_country = gathered.setdefault((reason.title, reason.advice), {})
        by_country[country] = (
            _joined(by_country[country], reason) if country in by_country else reason
        )
    return [SharedReason(*words, by_country) for words, by_country in gathered.items()]


def _joined(gravest: Reason, other: Reason) -> Reason:
    """Join two of one country's reasons that differ only in their series or uses."""
    uses = tuple(use for use in Use if use in gravest.uses + other.uses)
    return gravest._replace(uses=uses, evidence=f"{gravest.evidence} {other.evidence}".strip())
