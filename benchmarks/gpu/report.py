"""Compare the two devices' results, and write the table."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.gpu.records import Comparison, Measurement
from benchmarks.results import markdown, number


class Agreement(NamedTuple):
    gap: float  # the largest, which is infinite if either device gave a NaN
    countries: int  # how many were compared
    disagreeing: int


def agreement(row: Comparison, rows: list[Comparison]) -> Agreement | None:
    """Compare a row with the CPU's largest run of its kind, on the countries that they share."""
    runs = [other.cpu for other in rows if other.work.name == row.work.name]
    finished = [run for run in runs if run.values is not None]
    if row.device.values is None or not finished:
        return None
    cpu = row.cpu if row.cpu.values is not None else finished[-1]
    shared = min(len(row.device.values), len(cpu.values))

    def first(run: Measurement) -> tuple[np.ndarray, np.ndarray]:
        return run.values[:shared], np.broadcast_to(run.scales, run.values.shape)[:shared]

    (ours, our_scales), (theirs, their_scales) = first(row.device), first(cpu)
    with np.errstate(invalid="ignore", divide="ignore"):
        differences = np.abs(ours - theirs)
        gaps = np.where(differences == 0, 0, differences / np.maximum(our_scales, their_scales))
    gaps = np.where(np.isnan(gaps), np.inf, gaps).reshape(shared, -1).max(axis=1)
    return Agreement(float(gaps.max()), shared, int(np.sum(gaps > row.work.tolerance)))


def faults(rows: list[Comparison], device: str) -> list[str]:
    """Return a sentence for each error, each disagreement and each kind of work not compared."""
    sentences = []
    unchecked = dict.fromkeys(row.work.name for row in rows)
    for row in rows:
        for side, run in (device, row.device), ("CPU", row.cpu):
            if run.failed:
                sentences.append(f"{_title(row)} failed on the {side}: {run.skipped}.")
        if result := agreement(row, rows):
            unchecked.pop(row.work.name, None)
            if result.disagreeing:
                sentences.append(
                    f"{_title(row)}: the devices disagree on {result.disagreeing:,} of "
                    f"{result.countries:,}, by up to {result.gap:.2g} {row.work.gap_unit}."
                )
    return sentences + [f"{name}: no size ran on both devices." for name in unchecked]


def as_text(rows: list[Comparison], device: str, machine: Mapping[str, object]) -> str:
    """Return the table in Markdown, with the reason for each empty cell, and the profiles."""
    heads = ["Work", "Countries", f"{device}, s", "CPU, s", "Ratio", "Target"]
    heads += ["Largest gap", "Agree", f"Compiling: {device}, s", "CPU, s"]
    remarks = [
        f"- {_title(row)} on the {side}: {remark}.\n"
        for row in rows
        for side, run in [(device, row.device), ("CPU", row.cpu)]
        for remark in (run.note, run.skipped)
        if remark
    ]
    parts = [
        ", ".join(f"{name} {value}" for name, value in machine.items()) + "\n",
        "All quotes are simulated, and times are after compiling.\n",
        markdown(heads, (_cells(row, rows) for row in rows)),
        "".join(remarks),
        *(
            f"{_title(row)} on the {device}: {row.device.profile}"
            for row in rows
            if row.device.profile
        ),
    ]
    return "\n".join(filter(None, parts))


def save(folder: Path, device: str, machine: Mapping[str, object], rows: list[Comparison]) -> None:
    def side(run: Measurement) -> dict[str, object]:
        return {name: x for name, x in vars(run).items() if name not in ("values", "scales")}

    def record(row: Comparison) -> dict[str, object]:
        result = agreement(row, rows)
        return {
            "work": row.work.name,
            "countries": row.work.countries,
            "device": side(row.device),
            "cpu": side(row.cpu),
            "tolerance": row.work.tolerance,
            "gap": result.gap if result and np.isfinite(result.gap) else None,
            "compared": result.countries if result else 0,
            "disagreeing": result.disagreeing if result else None,
        }

    saved = {"hardware": machine, "rows": list(map(record, rows))}
    (folder / "results.json").write_text(json.dumps(saved, indent=1))
    (folder / "results.md").write_text(as_text(rows, device, machine))


def _title(row: Comparison) -> str:
    count = row.work.countries
    return f"{row.work.name} for {count:,} {'country' if count == 1 else 'countries'}"


def _cells(row: Comparison, rows: list[Comparison]) -> list[str]:
    work, device, cpu = row
    ratio = cpu.seconds / device.seconds if cpu.seconds and device.seconds else None
    target = number(work.limit, " s or less")
    if work.limit and device.seconds:
        target += ": met" if device.seconds <= work.limit else ": MISSED"
    gap = verdict = ""
    if result := agreement(row, rows):
        gap = f"{result.gap:.1g} {work.gap_unit}; at most {work.tolerance:g}"
        verdict = "NO" if result.disagreeing else "yes"
        if result.countries < work.countries:
            verdict += f", on the first {result.countries:,}"
    return [
        work.name,
        f"{work.countries:,}",
        number(device.seconds),
        number(cpu.seconds),
        number(ratio, "x"),
        target,
        gap,
        verdict,
        number(device.compile_seconds),
        number(cpu.compile_seconds),
    ]
