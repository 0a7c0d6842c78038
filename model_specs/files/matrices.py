"""A transition matrix from a CSV file, as spreadsheets and people save them.

Titles, notes, totals and empty rows and columns are passed over. Text that could be labels is
not, unless labels were found elsewhere: it might put the types in another order.
"""

import re
import warnings
from collections.abc import Sequence
from pathlib import Path

from model_specs.errors import InputError, InputNotice
from model_specs.files.cells import (
    Row,
    Sheet,
    are_numbered,
    folded,
    positions_by_name,
    probability,
    sheet_of,
)
from model_specs.files.text import UNREADABLE, readings

TOTAL_ROUNDING = 0.005  # of each entry that a total adds up
Order = list[int] | None  # where each type stands; None without labels


def read_matrix(path: Path, types: Sequence[str]) -> list[list[float]]:
    """Labels, if there are any, decide the order of rows and of columns, and the code page."""
    found, refusals = [], []
    for text in dict.fromkeys(readings(path).values()):
        try:
            found.append(_matrix(sheet_of(text), types))
        except InputError as error:
            refusals.append(str(error))
    if not found:
        # The cause is best told by a reading in which the labels are the types.
        cause = min(refusals, key=lambda refusal: "labels are" in refusal)
        advice = " The file is not UTF-8: if its names look wrong here, save it as UTF-8."
        raise InputError(f"{path}: {cause}{advice if UNREADABLE in cause else ''}")
    if any(other != found[0] for other in found):
        raise InputError(f"{path}: not UTF-8, and code pages disagree on it. Save it as UTF-8.")
    matrix, doubt = found[0]
    if doubt:
        warnings.warn(f"{path}: {doubt}", InputNotice, stacklevel=2)
    return matrix


def _matrix(sheet: Sheet, types: Sequence[str]) -> tuple[list[list[float]], str]:
    """The matrix, and what the user should know about its order."""
    body = _body(sheet.rows, types)
    columns, beside = _columns(body, types)
    matrix = [[_number(row, column) for column in columns] for row in body]
    down, across = _row_order(body, beside, types), _column_order(sheet, body, columns, types)
    as_given, doubt = list(range(len(types))), ""
    if (down is None) != (across is None) and (down or across) != as_given:
        labelled, bare = ("rows", "columns") if down else ("columns", "rows")
        doubt = (
            f"its {labelled} were reordered by their labels. Its {bare} have none, and were "
            f"taken in the order {list(types)!r:.200}. Label them too."
        )
    return [[matrix[i][j] for j in across or as_given] for i in down or as_given], doubt


def _body(rows: Sequence[Row], types: Sequence[str]) -> list[Row]:
    """The rows of the matrix, damaged ones included."""
    count = len(types)
    full = [row for row in rows if len(row.numbers) >= count]
    if len(full) > count:  # such as the years of a sample
        full = [row for row in full if _has_probability(row) or not _is_note(row, types)]

    def is_damaged(row: Row) -> bool:
        is_alike = len(full) < count or len(row.filled) == len(full[-1].filled)
        return is_alike and _has_probability(row)

    lines = {row.line for row in full}
    body = [row for row in rows if row.line in lines or is_damaged(row)]
    if len(body) > count and _is_total(body[-1], body[-count - 1 : -1]):
        body.pop()
    while len(body) > count and all(_is_label(cell, types) for cell in body[0].filled):
        body.pop(0)  # a heading of numbers
    if len(body) != count:
        where = f" (lines {', '.join(str(row.line) for row in body):.100})" if body else ""
        advice = "Remove the others, or start them with #." if len(body) > count else "Give each."
        raise InputError(
            f"has {len(body)} rows of numbers{where}, and {count} types need {count}. {advice}"
        )
    return body


def _has_probability(row: Row) -> bool:
    return any(0 <= number <= 1 for number in row.numbers)


def _is_note(row: Row, types: Sequence[str]) -> bool:
    return probability(row.filled[0]) is None and not _names_a_type(row.filled[:1], types)


def _is_label(cell: str, types: Sequence[str]) -> bool:
    return probability(cell) is None or cell in types or cell.isdigit()


def _names_a_type(cells: Sequence[str], types: Sequence[str]) -> bool:
    return not set(map(folded, cells)).isdisjoint(map(folded, types))


def _is_total(row: Row, above: Sequence[Row]) -> bool:
    """By its arithmetic, whatever it is called. A row of probabilities cannot pass for one."""
    if len({len(other.numbers) for other in above}) > 1:
        return False
    totals = {i: n for i, cell in enumerate(row.cells) if (n := probability(cell)) is not None}
    return sum(totals.values()) > 1.5 and all(
        abs(sum(probability(other.cell(i)) or 0 for other in above) - total)
        <= TOTAL_ROUNDING * len(above)
        for i, total in totals.items()
    )


def _columns(body: Sequence[Row], types: Sequence[str]) -> tuple[list[int], list[int]]:
    """The columns of the matrix, and those beside it that may hold its labels."""
    count = len(types)
    columns: list[int] = []
    beside: list[int] = []
    for column in range(max(len(row.cells) for row in body)):
        if cells := [row.cell(column) for row in body if row.cell(column)]:
            numbers = sum(probability(cell) is not None for cell in cells)
            (columns if 2 * numbers >= len(cells) else beside).append(column)

    def sum_to_one(chosen: Sequence[int]) -> bool:
        sums = (sum(probability(row.cell(column)) or 0 for column in chosen) for row in body)
        return all(abs(total - 1) <= TOTAL_ROUNDING * len(chosen) for total in sums)

    if len(columns) > count and sum_to_one(columns[-1:]) and sum_to_one(columns[-count - 1 : -1]):
        columns.pop()  # totals
    if len(columns) == count + 1 and all(_is_label(row.cell(columns[0]), types) for row in body):
        beside.append(columns.pop(0))
    if len(columns) != count:
        row = max(body, key=lambda row: abs(len(row.numbers) - count))
        advice = (
            "Remove other columns. Separate columns with semicolons if there are decimal commas."
            if len(columns) > count
            else "Fill in each one, also a zero."
        )
        if len(row.numbers) == count:
            raise InputError("its numbers are not in the same columns in each row. Line them up.")
        raise InputError(
            f"line {row.line} has {len(row.numbers)} entries that are numbers, and {count} types "
            f"need {count}. {advice}"
        )
    return columns, beside


def _number(row: Row, column: int) -> float:
    cell = row.cell(column)
    if (number := probability(cell)) is None:
        found = f"{cell!r:.40}" if cell else f"nothing in column {column + 1}"
        raise InputError(f"line {row.line} has {found}. Write a number, such as 0, 0.25 or 1/4.")
    return number


def _row_order(body: Sequence[Row], beside: Sequence[int], types: Sequence[str]) -> Order:
    candidates = [[row.cell(column) for row in body] for column in beside]
    for labels in candidates:
        if order := positions_by_name(labels, types):
            return order
    for labels in candidates:
        are_distinct = len(set(labels) - {""}) == len(types)
        if not are_numbered(labels) and (are_distinct or _names_a_type(labels, types)):
            raise InputError(_mismatch("row", labels, types))
    return None


def _column_order(
    sheet: Sheet, body: Sequence[Row], columns: Sequence[int], types: Sequence[str]
) -> Order:
    count, first = len(types), body[0].line

    def labels_of(row: Row) -> list[list[str]]:
        """Above the columns; or shifted, as when R leaves out the corner."""
        shifted = [row.filled[-count:]] if len(row.filled) in (count, count + 1) else []
        return [[row.cell(column) for column in columns], *shifted]

    above = [row for row in reversed(sheet.rows) if row.line < first]
    # NumPy writes a heading as a comment.
    comments = [row for row in reversed(sheet.comments) if row.line < first and not row.numbers]
    for row in above + [row for row in comments if len(row.filled) <= count + 1]:
        for labels in labels_of(row):
            if order := positions_by_name(labels, types):
                return order

    lines = {row.line for row in body}
    is_numbered = False
    for row in above:
        if any(map(are_numbered, labels_of(row))):
            is_numbered = True
        elif not is_numbered and _may_be_heading(row, sheet, body, columns, types):
            mismatch = _mismatch("column", row.filled, types)
            raise InputError(f"{mismatch} If line {row.line} is a title, start it with #.")
    for row in sheet.rows:
        if row.line not in lines and _reorders(row, types):
            raise InputError(
                f"line {row.line} names the types in another order than {list(types)!r:.200}. "
                "Put each name above its column, or start that line with #."
            )
    return None


def _may_be_heading(
    row: Row, sheet: Sheet, body: Sequence[Row], columns: Sequence[int], types: Sequence[str]
) -> bool:
    labels = [row.cell(column) for column in columns]
    if sheet.separator == " ":  # each word of a title is a cell
        return len(types) <= len(row.cells) <= len(body[0].cells)
    return all(labels) or len(row.filled) == len(types) or _names_a_type(labels, types)


def _reorders(row: Row, types: Sequence[str]) -> bool:
    """Whether its text names all the types, and not in their order."""
    text = folded(" ".join(row.filled))
    names = [name for name in types if probability(name) is None]
    matches = [re.search(rf"(?<!\w){re.escape(folded(name))}(?!\w)", text) for name in names]
    starts = [match.start() for match in matches if match]
    return len(starts) == len(types) and starts != sorted(starts)


def _mismatch(what: str, labels: Sequence[str], types: Sequence[str]) -> str:
    return (
        f"its {what} labels are {list(labels)!r:.200}, and the types are {list(types)!r:.200}. "
        "Use the same names, or no labels."
    )
