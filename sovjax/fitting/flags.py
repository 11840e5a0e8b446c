"""Read the values of flags that have the form NAME=VALUE or LOW,HIGH."""

from typing import Any

from sovjax.errors import InputError


def parse_fixed(texts: list[str]) -> dict[str, float]:
    """Return each parameter's value, from texts of the form NAME=VALUE."""
    parsed = parse_assignments(texts, "--fix", "jump_variance=0")
    return {name: value for name, (value,) in parsed.items()}


def parse_bounds(texts: list[str]) -> dict[str, tuple[float, float]]:
    """Return each parameter's bounds, from texts of the form NAME=LOW,HIGH."""
    parsed = parse_assignments(texts, "--bound", "beta=-1,5")
    return {name: (lower, upper) for name, (lower, upper) in parsed.items()}


def parse_priors(texts: list[str]) -> dict[str, Any] | str:
    """Return each prior's range or "none", or else "none" alone, which removes them all."""
    if texts == ["none"]:
        return "none"
    removals = [text for text in texts if text.partition("=")[2].strip() == "none"]
    others = [text for text in texts if text not in removals]
    ranges = parse_assignments(others, "--prior", "devaluation=0.2,0.6")
    removed = [text.partition("=")[0].strip() for text in removals]
    if twice := [name for name in removed if name in ranges]:
        raise InputError(f"--prior names {twice[0]} twice. Keep one.")
    return {**ranges, **dict.fromkeys(removed, "none")}


def parse_range(flag: str, example: str, text: str) -> list[float]:
    """Return the numbers in `text`. There must be as many as the `example` has."""
    return _numbers(text, f"{flag} {text}", f"{flag} {example}")


def parse_assignments(texts: list[str], flag: str, example: str) -> dict[str, list[float]]:
    """Return each name's numbers. There must be as many as the `example` has."""
    parsed: dict[str, list[float]] = {}
    for text in texts:
        name, _, value = map(str.strip, text.partition("="))
        numbers = _numbers(value, f"{flag} {text}", f"{flag} {example}")
        if name in parsed:
            raise InputError(f"{flag} names {name} twice. Keep one.")
        parsed[name] = numbers
    return parsed


def _numbers(text: str, given: str, example: str) -> list[float]:
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) != example.count(",") + 1:
        raise InputError(f"{given} cannot be read. Write it like {example}")
    return numbers
