"""Where formulas are infinite. Beyond a pole, as at negative consumption, lie false solutions."""

from collections.abc import Iterable, Iterator

from model_specs.formulas.tracing import Formula


def denominators(formulas: Iterable[Formula]) -> list[Formula]:
    """All that is divided by, or raised to a negative power, once each."""
    return list({repr(base): base for formula in formulas for base in _bases(formula)}.values())


def _bases(formula: Formula) -> Iterator[Formula]:
    if not isinstance(formula, list | tuple):
        return
    operation, *operands = formula
    if operation == "pow" and isinstance(operands[1], int | float) and operands[1] < 0:
        yield operands[0]
    for operand in operands:
        yield from _bases(operand)
