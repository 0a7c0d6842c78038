"""The rows and cells of a CSV file, and the numbers and names in them."""

import csv
import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from model_specs.errors import InputError

DECIMAL = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
# The decimal comma, the minus sign, and the full-width signs of East Asian keyboards.
PLAIN_SIGNS = str.maketrans(",\u2212\uff0e\uff0c\uff05\uff0f", ".-..%/")
SEPARATORS = ";\t|, "  # the first wins a tie, since commas may be decimal
# A spreadsheet's errors start with # too.
COMMENT = re.compile(r"\s*#(?!DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!)#*")


def probability(text: str) -> float | None:
    """From 0.25, 0,25, 25% or 1/4. None if the text is no number."""
    plain = "".join(text.lower().split()).translate(PLAIN_SIGNS)
    match = re.fullmatch(f"({DECIMAL})(?:(%)|/({DECIMAL}))?", plain)
    if match is None:
        return None
    divisor = 100 if match[2] else float(match[3] or 1)
    return float(match[1]) / divisor if divisor and math.isfinite(float(match[1])) else None


@dataclass(frozen=True)
class Row:
    line: int
    cells: tuple[str, ...]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @cached_property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @cached_property
    def numbers(self) -> list[float]:
        return [number for number in map(probability, self.filled) if number is not None]


@dataclass(frozen=True)
class Sheet:
    """The rows that hold anything."""

    rows: list[Row]
    comments: list[Row]  # without their #
    separator: str


def sheet_of(text: str) -> Sheet:
    """With the separator that gives the most rows of numbers. Titles and notes have no say."""
    sheets = [split(text, separator) for separator in SEPARATORS]
    fewest = 2 if any(len(row.numbers) >= 2 for sheet in sheets for row in sheet.rows) else 1
    return max(sheets, key=lambda sheet: sum(len(row.numbers) >= fewest for row in sheet.rows))


def split(text: str, separator: str) -> Sheet:
    lines = ["" if re.fullmatch("sep=.", line) else line for line in text.split("\n")]
    plain = ["" if COMMENT.match(line) else line for line in lines]
    comments = [COMMENT.sub("", line, count=1) if COMMENT.match(line) else "" for line in lines]
    unquoted = [comment.replace('"', "") for comment in comments]
    return Sheet(_rows(plain, separator), _rows(unquoted, separator), separator)


def _rows(lines: Sequence[str], separator: str) -> list[Row]:
    ended = (line.strip(" ") + "\n" for line in lines)
    reader = csv.reader(ended, delimiter=separator, skipinitialspace=True)
    try:
        rows = [Row(reader.line_num, tuple(cell.strip() for cell in cells)) for cells in reader]
    except csv.Error as error:
        raise InputError(f"line {reader.line_num} is not CSV ({error}).") from None
    return [row for row in rows if row.filled]


def folded(name: str) -> str:
    """The same for names that differ only in case, in spacing or in how accents are stored."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def positions_by_name(labels: Sequence[str], types: Sequence[str]) -> list[int] | None:
    """Where each type stands among the labels, if they are the types."""
    for fold in (str.strip, folded):
        given, wanted = list(map(fold, labels)), list(map(fold, types))
        if sorted(given) == sorted(set(wanted)) and len(given) == len(wanted):
            return [given.index(name) for name in wanted]
    return None


def are_numbered(labels: Sequence[str]) -> bool:
    """As pandas and R label a table that has no names."""
    styles = (("{}", 0), ("{}", 1), ("V{}", 1), ("X{}", 1))
    return any(
        list(labels) == [style.format(first + i) for i in range(len(labels))]
        for style, first in styles
    )
