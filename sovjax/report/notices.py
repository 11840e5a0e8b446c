"""Warnings of one kind about several series or countries, said once."""

from collections.abc import Sequence
from typing import NamedTuple

from sovjax.data.labels import worded
from sovjax.fitting.result import Result
from sovjax.notices import Notice

_MOST_NAMED = 6


class NoticeGroup(NamedTuple):
    text: str  # the first of its kind, and then the countries and series of the others
    repeats: list[str]  # the others, in full


def grouped(result: Result, notices: Sequence[Notice]) -> list[NoticeGroup]:
    """Group these notices of the `result` by their code, in order of first appearance.

    A notice about none of the result's countries, such as the reason that one failed, stands alone.
    One from an old release has no code, and joins only those that have the very same message.
    """
    if not notices:
        return []
    countries = set(result._countries)
    groups: dict[tuple[str, str], list[Notice]] = {}
    for notice in notices:
        if notice.country not in countries:
            key = ("text", notice.text)
        elif notice.code:
            key = ("code", notice.code)
        else:
            key = ("message", _message(notice))
        groups.setdefault(key, []).append(notice)
    return [_said_once(result, group, countries) for group in groups.values()]


def _said_once(result: Result, notices: Sequence[Notice], countries: set[str]) -> NoticeGroup:
    text, *repeats = (_in_words(notice, result) for notice in notices)
    if not repeats:
        return NoticeGroup(text, [])
    first = notices[0]
    subjects = [
        worded(notice.series) if notice.country == first.country else notice.country
        for notice in notices
        if notice.country != first.country or notice.series not in ("", first.series)
    ]
    subjects = list(dict.fromkeys(subjects))
    if not subjects:
        return NoticeGroup(f"{text} And {len(repeats)} more like it.", repeats)
    if len(subjects) > _MOST_NAMED:
        if set(subjects) == countries - {first.country}:
            subjects = ["every other country"]
        else:
            subjects = [*subjects[:3], f"and {len(subjects) - 3} more"]
    are_alike = len({_message(notice).replace(notice.series, "") for notice in notices}) == 1
    likewise = "Likewise" if are_alike else "Likewise, with other figures,"
    return NoticeGroup(f"{text} {likewise} for {', '.join(subjects)}.", repeats)


def _message(notice: Notice) -> str:
    return notice.text.removeprefix(notice.country)


def _in_words(notice: Notice, result: Result) -> str:
    """Return the text with the panel's series in words. The country's name is left as it is."""
    message = _message(notice)
    return notice.text.removesuffix(message) + worded(message, result.panel.columns)
