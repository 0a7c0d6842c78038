"""Numbers as text. Bounds are rounded outward, so that what is printed is a bound too."""

from collections.abc import Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal

DIGITS = 6
TINY = 1e-3  # as utility is in dollars, which decimals would show as zero
ROUNDINGS = {"estimate": ROUND_HALF_EVEN, "lower": ROUND_FLOOR, "upper": ROUND_CEILING}


def rounded(value: float | None, rounding: str, beside: float = 0.0) -> str:
    """`beside` is the largest number in the same table."""
    if value is None:
        return "none"
    if value and max(abs(value), beside) < TINY:
        return f"{Context(DIGITS, rounding).create_decimal(value):.{DIGITS - 1}e}"
    return f"{Decimal(value).quantize(Decimal(10) ** -DIGITS, rounding, Context(400)):zf}"


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [" " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def percent(share: float) -> str:
    """To two digits, and without an exponent."""
    return f"{Context(2).create_decimal(100 * share).normalize():f}%"
