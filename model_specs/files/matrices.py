"""A transition matrix from a CSV file, as spreadsheets and people save them."""

import csv
import math
import re
from collections.abc import Sequence
from pathlib import Path

from model_specs.errors import InputError
from model_specs.files.text import read_text

DECIMAL = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"


def probability(text: str) -> float | None:
    """From 0.25, 0,25, 25% or 1/4. None if the text is no number."""
    plain = "".join(text.lower().split()).replace(",", ".").replace("\N{MINUS SIGN}", "-")
    match = re.fullmatch(f"({DECIMAL})(?:(%)|/({DECIMAL}))?", plain)
    if match is None:
        return None
    divisor = 100 if match[2] else float(match[3] or 1)
    return float(match[1]) / divisor if divisor and math.isfinite(float(match[1])) else None


def read_matrix(path: Path, types: Sequence[str]) -> list[list[float]]:
    """Labels, if there are any, decide the order of rows and of columns."""
    rows, count = _cells(path), len(types)
    heading = rows.pop(0)[1] if len(rows) == count + 1 and _is_heading(rows[0][1], types) else None
    if len(rows) != count:
        raise InputError(
            f"{path}: has {len(rows)} rows, and {count} types need {count}, below at most one "
            "heading. Remove any titles, notes and totals."
        )
    if (
        heading
        and len(heading) == count + 1
        and all(probability(cells[-1]) is None for _, cells in rows)
    ):
        for cells in (heading, *(cells for _, cells in rows)):  # the labels are in the last column
            cells.insert(0, cells.pop())
    has_labels = all(len(cells) == count + 1 and _is_label(cells[0], types) for _, cells in rows)
    matrix = [_numbers(path, line, cells[has_labels:], count) for line, cells in rows]
    if has_labels:
        matrix = [matrix[i] for i in _positions(path, "row", [c[0] for _, c in rows], types)]
    if heading is not None:
        order = _positions(path, "column", heading[-count:], types)
        matrix = [[row[j] for j in order] for row in matrix]
    return matrix


def _cells(path: Path) -> list[tuple[int, list[str]]]:
    """The lines that hold anything, with their numbers."""
    numbered = enumerate(read_text(path).replace("\ufeff", "").split("\n"), start=1)
    lines = [
        (n, line) for n, line in numbered if line.strip() and not re.match(r"\s*#|sep=.$", line)
    ]
    unquoted = re.sub(r'"[^"]*"', "", lines[-1][1] if lines else "")
    separator = next((mark for mark in ";\t|," if mark in unquoted.strip()), " ")
    rows = []
    for number, line in lines:
        try:
            cells = next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"{path}: line {number} is not CSV ({error}).") from None
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append((number, cells))
    used = {column for _, cells in rows for column, cell in enumerate(cells) if cell}
    return [(n, [cell for i, cell in enumerate(cells) if i in used]) for n, cells in rows]


def _is_label(cell: str, types: Sequence[str]) -> bool:
    return probability(cell) is None or cell in types or cell.isdigit()


def _is_heading(cells: list[str], types: Sequence[str]) -> bool:
    return all(_is_label(cell, types) for cell in cells)


def _numbers(path: Path, line: int, cells: list[str], count: int) -> list[float]:
    if len(cells) != count:
        advice = (
            "Remove other columns. Separate columns with semicolons if there are decimal commas."
        )
        raise InputError(
            f"{path}: line {line} has {len(cells)} entries, and {count} types need {count}. "
            + (advice if len(cells) > count else "Fill in each one, also a zero.")
        )
    numbers = [probability(cell) for cell in cells]
    if None in numbers:
        cell = cells[numbers.index(None)]
        raise InputError(
            f"{path}: line {line} has {cell!r:.40}. Write a number, such as 0.25 or 1/4."
        )
    return numbers  # type: ignore[return-value]


def _positions(path: Path, what: str, labels: list[str], types: Sequence[str]) -> list[int]:
    """Where each type stands among the labels."""
    for fold in (str, str.casefold):
        given, wanted = ([fold(name.strip()) for name in names] for names in (labels, types))
        if sorted(given) == sorted(set(wanted)):
            return [given.index(name) for name in wanted]
    # What pandas and R write when a table has no names.
    for pattern, first in (("{}", 0), ("{}", 1), ("V{}", 1)):
        if labels == [pattern.format(first + i) for i in range(len(types))]:
            return list(range(len(types)))
    raise InputError(
        f"{path}: its {what} labels are {labels!r:.200}, and the types are {list(types)!r:.200}. "
        "Use the same names, or no labels."
    )
