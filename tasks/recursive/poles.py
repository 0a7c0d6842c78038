"""Where formulas are infinite. Beyond a pole, as at negative consumption, lie false solutions."""

from collections.abc import Iterable

from model_specs.formulas.evaluation import Formula, parts


def denominators(formulas: Iterable[Formula]) -> list[Formula]:
    """All that is divided by, or raised to a negative power, once each."""
    powers = (
        part
        for formula in formulas
        for part in parts(formula)
        if isinstance(part, list) and part[0] == "pow"
    )
    return list(
        {
            repr(base): base for _, base, power in powers if isinstance(power, float) and power < 0
        }.values()
    )
