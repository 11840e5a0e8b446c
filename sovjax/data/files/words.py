"""Normalise text by removing the differences that do not matter."""

import re
import unicodedata

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))


def trimmed(text: object) -> str:
    return " ".join(str(text).translate(_INVISIBLE).split())


def snake_case(label: object) -> str:
    return re.sub(r"[ -]", "_", trimmed(label).lower())


def words(text: object) -> str:
    """Return the text in lower case, with no accents or punctuation: "Perú, Rep." is "peru rep"."""
    letters = unicodedata.normalize("NFKD", str(text).casefold())
    return " ".join(
        re.findall(r"[^\W_]+", "".join(c for c in letters if not unicodedata.combining(c)))
    )


def is_tenor(text: str) -> bool:
    """Return whether the text is a tenor such as "1M", which as a number would be a million."""
    return bool(re.fullmatch(r"\d{1,3} ?(?:[dwmy]|mo|yr)", text, re.I))


def and_more(count: int) -> str:
    return f" and {count} more" if count > 0 else ""
