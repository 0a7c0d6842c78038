"""A model's fields as text for a terminal, and as HTML for a notebook."""

import math
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

from pydantic import BaseModel

MAX_LINES, MAX_WIDTH = 8, 100  # of one field
MAX_DEPTH = 16  # of a formula
CUT = "..."
SUM, PRODUCT, POWER, ATOM = range(4)  # how tightly an expression binds


def as_text(title: str, fields: Mapping[str, object]) -> str:
    rows = _rows(fields)
    width = max(map(len, rows), default=0)
    lines = [
        f"  {'' if number else name:{width}}  {line}"
        for name, shown in rows.items()
        for number, line in enumerate(shown)
    ]
    return "\n".join([title, *lines])


def as_html(title: str, fields: Mapping[str, object]) -> str:
    style = 'style="text-align: left; vertical-align: top"'
    rows = [
        f"<tr><th {style}>{escape(name)}</th><td {style}>"
        + "<br>".join(f"<code>{escape(line)}</code>" for line in shown)
        + "</td></tr>"
        for name, shown in _rows(fields).items()
    ]
    return "\n".join([f"<div><b>{escape(title)}</b><table>", *rows, "</table></div>"])


def arithmetic(formula: Any) -> str:
    """A formula such as ["pow", "c", 0.5] as Python would write it, with six digits."""
    return _operand(formula, SUM, 0)


def _rows(fields: Mapping[str, object]) -> dict[str, list[str]]:
    return {name: _lines(value) for name, value in fields.items() if not _is_empty(value)}


def _is_empty(value: object) -> bool:
    return value is None or value == {} or (isinstance(value, tuple) and all(map(_is_empty, value)))


def _lines(value: object) -> list[str]:
    """A line for each entry of a table, each row of a matrix and each formula."""
    if isinstance(value, BaseModel):
        value = dict(value)
    if isinstance(value, Mapping):
        lines = [f"{key}: {_inline(item)}" for key, item in value.items()]
    elif isinstance(value, tuple) and not all(isinstance(v, str | int | float) for v in value):
        lines = [_inline(item) for item in value]
    else:
        lines = [_inline(value)]
    if len(lines) > MAX_LINES:
        lines[MAX_LINES - 1 :] = [f"{CUT} and {len(lines) - MAX_LINES + 1} more"]
    return [
        line if len(line) <= MAX_WIDTH else line[: MAX_WIDTH - len(CUT)] + CUT for line in lines
    ]


def _inline(value: object, *, nested: bool = False) -> str:
    if isinstance(value, BaseModel):
        fields = type(value).model_fields
        required_first = sorted(value, key=lambda pair: not fields[pair[0]].is_required())
        value = {key: item for key, item in required_first if not _is_empty(item)}
    if isinstance(value, Mapping) and {"low", "high"} <= value.keys():
        return f"{_inline(value['low'], nested=True)} to {_inline(value['high'], nested=True)}"
    if isinstance(value, Mapping):
        return ", ".join(f"{key}={_inline(item, nested=True)}" for key, item in value.items())
    # A model holds its sequences as tuples, and only its formulas as lists.
    if isinstance(value, list) and value and isinstance(value[0], str):
        return arithmetic(value)
    if isinstance(value, tuple) and len(value) > 3 and value.count(value[0]) == len(value):
        return f"{_inline(value[0], nested=True)} ({len(value)} times)"
    if isinstance(value, tuple | list):
        text = ", ".join(_inline(item, nested=True) for item in value[:MAX_WIDTH])
        return f"({text})" if nested and len(value) != 1 else text
    return f"{value:g}" if isinstance(value, float) else str(value)


def _operand(formula: Any, binding: int, depth: int) -> str:
    """In brackets if it binds less tightly than its place needs."""
    text, own = _expression(formula, depth + 1)
    return text if own >= binding else f"({text})"


def _expression(formula: Any, depth: int) -> tuple[str, int]:
    if not isinstance(formula, list):
        text = _inline(formula)
        return text, PRODUCT if text.startswith("-") else ATOM
    if depth > MAX_DEPTH:
        return CUT, ATOM
    operation, *operands = formula
    if operation == "add":
        return _sum([term for term in operands if term != 0] or [0], depth)
    if operation == "mul":
        return _product(_factors(formula), depth)
    if operation == "pow":
        return "**".join(_operand(operand, ATOM, depth) for operand in operands), POWER
    return f"{operation}({', '.join(_operand(o, SUM, depth) for o in operands)})", ATOM


def _sum(terms: Sequence[Any], depth: int) -> tuple[str, int]:
    if len(terms) == 1:
        return _expression(terms[0], depth + 1)
    text = " + ".join(_operand(term, SUM, depth) for term in terms)
    return text.replace(" + -", " - "), SUM


def _factors(formula: Any) -> list[Any]:
    factors, waiting = [], [formula]
    while waiting:
        item = waiting.pop()
        if isinstance(item, list) and item[0] == "mul":
            waiting += reversed(item[1:])
        else:
            factors.append(item)
    return factors


def _product(factors: Sequence[Any], depth: int) -> tuple[str, int]:
    """A minus sign and a division are kept as factors of -1 and powers of -1."""
    scale = math.prod(factor for factor in factors if isinstance(factor, int | float))
    above, below = [] if abs(scale) == 1 else [f"{abs(scale):g}"], []
    for factor in factors:
        if isinstance(factor, list) and factor[0] == "pow" and factor[2] == -1:
            below.append(_operand(factor[1], POWER, depth))
        elif not isinstance(factor, int | float):
            above.append(_operand(factor, POWER, depth))
    return "-" * (scale < 0) + " / ".join([" * ".join(above) or "1", *below]), PRODUCT
