"""Keeps a model's JSON small, since it goes into every store. The long form is read as well."""

import re
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import Any

from model_specs.formulas.evaluation import Formula

RUNS = re.compile(r"\d{1,3}(-\d{1,3})?(,\d{1,3}(-\d{1,3})?)*")


def as_runs(reports: Iterable[int]) -> str:
    """Such as "0-3,5" for 0, 1, 2, 3 and 5."""
    runs: list[list[int]] = []
    for report in reports:
        if runs and runs[-1][1] == report - 1:
            runs[-1][1] = report
        else:
            runs.append([report, report])
    return ",".join(f"{first}-{last}" if last > first else f"{first}" for first, last in runs)


def from_runs(value: Any) -> Any:
    """The reverse. Anything else is left for the schema."""
    if not isinstance(value, str) or not RUNS.fullmatch(value):
        return value
    runs = (run.split("-") for run in value.split(","))
    return [report for ends in runs for report in range(int(ends[0]), int(ends[-1]) + 1)]


def joined(utility: Sequence[tuple[int, int, Formula]]) -> list[list[Any]]:
    """With one entry for the reports in a row under which a type has the same formula."""
    entries = []
    for (true, formula), alike in groupby(utility, lambda entry: (entry[0], entry[2])):
        reports = [entry[1] for entry in alike]
        entries.append([true, as_runs(reports) if len(reports) > 1 else reports[0], formula])
    return entries


def separated(entries: Any) -> Any:
    """The reverse. Anything else is left for the schema."""
    if not isinstance(entries, list):
        return entries
    found: list[Any] = []
    for entry in entries:
        match entry:
            case [true, str(runs), formula] if RUNS.fullmatch(runs):
                found += [(true, report, formula) for report in from_runs(runs)]
            case _:
                found.append(entry)
    return found
