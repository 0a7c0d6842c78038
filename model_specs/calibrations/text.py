"""The values of parameters as text: on the command line, or in a CSV file."""

import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from model_specs.errors import InputError
from model_specs.files.cells import DECIMAL, SEPARATORS, Row, probability, split
from model_specs.files.text import WESTERN, readings

MAX_STEPS = 100_000
NAME = re.compile(r"[^\W\d][\w.\[\]-]*")
RANGE = re.compile(f"({DECIMAL}):({DECIMAL}):({DECIMAL})", re.IGNORECASE)


def parse_grid(options: Iterable[str]) -> dict[str, list[Any]]:
    """From NAME=1,2,3 or NAME=FIRST:LAST:COUNT."""
    grid: dict[str, list[Any]] = {}
    for option in options:
        name, _, text = (part.strip() for part in option.partition("="))
        items = [item.strip() for item in _items(text)]
        if not name or not all(items):
            raise InputError(f"--vary: {option!r} lacks a name or a value. Write beta=0.6,0.85.")
        if name in grid:
            raise InputError(f"--vary: {name} is given twice. List its values with commas.")
        grid[name] = [value for item in items for value in _values(name, item)]
    return grid


def _items(text: str) -> list[str]:
    """Split at the commas that are outside brackets."""
    items, depth = [""], 0
    for character in text:
        depth += (character in "[{") - (character in "]}")
        if character == "," and not depth:
            items.append("")
        else:
            items[-1] += character
    return items


def _values(name: str, item: str) -> list[Any]:
    if not (match := RANGE.fullmatch(item)):
        return [value_of(item)]
    first, last, count = map(value_of, match.groups())
    if not isinstance(count, int) or not 2 <= count <= MAX_STEPS:
        raise InputError(f"--vary: in {name}={item}, write FIRST:LAST:COUNT, as in 0.5:0.9:5.")
    # Rounded, so that 0.7 can be looked up as 0.7.
    values = [float(f"{value:.12g}") for value in np.linspace(first, last, count).round(15)]
    is_whole = isinstance(first + last, int) and all(value.is_integer() for value in values)
    return list(map(int, values)) if is_whole else values


def value_of(text: str) -> Any:
    """A number, true or false, a list in brackets, or else the text itself."""
    if text.lower() in ("true", "false", "none"):
        return {"true": True, "false": False}.get(text.lower())
    if re.fullmatch(r"[+-]?[0-9]{1,18}", text):
        return int(text)
    if (number := probability(text)) is not None:
        return number
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text
    return value if isinstance(value, int | float | str | list | dict) else text


def read_table(path: Path) -> dict[str, list[Any]]:
    """A heading of parameters, and a row for each calibration. Titles above are passed over."""
    texts = readings(path)
    text = texts.get(WESTERN) or next(iter(texts.values()))
    # The right separator gives the most names above lines that are as long as theirs.
    tables = [_headed(split(text, separator).rows) for separator in SEPARATORS]
    rows = max(tables, key=_fit)
    if len(rows) < 2 or not _fit(rows)[0]:
        raise InputError(f"{path}: give a line of parameters' names, and one for each calibration.")
    heading, *body = rows
    columns: dict[str, list[Any]] = {}
    for column in range(max(len(row.cells) for row in rows)):
        if (name := heading.cell(column)) in columns:
            raise InputError(f"{path}: {name} heads two columns. Remove one.")
        if name:
            columns[name] = [_cell(path, row, column, name) for row in body]
        # pandas and R number the rows in a first column without a name.
        elif column and any(row.cell(column) for row in body):
            raise InputError(f"{path}: column {column + 1} has values but no name. Name it.")
    return columns


def _headed(rows: list[Row]) -> list[Row]:
    """From the heading on: it is the last line without a number above the first that has one."""
    first = next((number for number, row in enumerate(rows) if row.numbers), 1)
    widths = [len(row.filled) for row in rows[:first]]
    # Rows of words alone may come first. They are as wide as the heading, and a title is not.
    start = next((n for n in range(len(widths)) if set(widths[n:]) == {widths[-1]}), 0)
    return rows[start if widths and widths[-1] > 1 else max(first - 1, 0) :]


def _fit(rows: list[Row]) -> tuple[int, int]:
    names = [name for row in rows[:1] for name in row.filled if NAME.fullmatch(name)]
    return len(names), sum(len(row.cells) == len(rows[0].cells) for row in rows)


def _cell(path: Path, row: Row, column: int, name: str) -> Any:
    if not row.cell(column):
        raise InputError(f"{path}: line {row.line} has no value of {name}. Give one, or none.")
    return value_of(row.cell(column))
