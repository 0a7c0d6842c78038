"""Equilibrium conditions from plain functions, for time iteration.

Each unknown has a condition, which is zero unless the unknown is at a limit: at its lower one
the condition may be positive, and at its upper one negative.
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, Literal

import numpy as np

from model_specs.errors import InputError, suggestion
from model_specs.formulas.tracing import Formula, Traced, call_by_name, formulas_of
from model_specs.recursive.variables import (
    RecursiveSpec,
    Scope,
    Stated,
    by_name,
    elements,
    limits_of,
    names_of,
)


class EquilibriumSpec(RecursiveSpec):
    """A model that can be stated as equilibrium conditions."""

    @abstractmethod
    def equilibrium(self) -> "CustomEquilibrium": ...


class CustomEquilibrium(Stated, EquilibriumSpec):
    """What `equilibrium` makes."""

    kind: Literal["custom-equilibrium"] = "custom-equilibrium"
    expectations: dict[str, Formula]  # of the next period's variables, by element
    conditions: tuple[Formula, ...]
    guess: tuple[Formula, ...]
    headline: str  # the unknown that a run prints

    def equilibrium(self) -> "CustomEquilibrium":
        return self


def equilibrium(
    *,
    states: Mapping[str, Any],
    unknowns: Mapping[str, Any],
    motion: Callable[..., Any],
    expectations: Mapping[str, Callable[..., Any]],
    conditions: Callable[..., Any],
    guess: Callable[..., Any] | None = None,
    headline: str | None = None,
    solver: Mapping[str, Any] | None = None,
    **options: Any,
) -> CustomEquilibrium:
    """The functions are tried at once. docs/equilibria.md describes the options."""
    scope = Scope.of(states, ("unknowns", unknowns), motion, options)
    boxes, tomorrow = scope.fields["choices"], scope.variables | scope.noise
    expected: dict[str, Formula] = {}
    if not isinstance(expectations, Mapping):
        raise InputError("model.expectations: give a dict from names to functions of next period.")
    for name, function in expectations.items():
        formulas = formulas_of(call_by_name(function, f"expectations.{name}", tomorrow), name)
        names = elements(name, len(formulas), is_vector=len(formulas) > 1)
        expected |= dict(zip(names, formulas, strict=True))
        stand_ins = np.array([Traced(element) for element in names], dtype=object)
        scope.add(name, stand_ins if len(names) > 1 else stand_ins[0], "expectations")
    if headline is not None and headline not in names_of(boxes):
        raise InputError(
            f"model.headline: no such unknown. {suggestion(headline, names_of(boxes))}"
        )
    first = (
        limits_of(boxes).mean(axis=0)
        if guess is None
        else call_by_name(guess, "guess", scope.given)
    )
    return CustomEquilibrium(
        expectations=expected,
        conditions=by_name(
            call_by_name(conditions, "conditions", scope.variables), boxes, "conditions"
        ),
        guess=by_name(first, boxes, "guess"),
        headline=headline or names_of(boxes)[0],
        solver=dict(solver or {}),
        **scope.fields,
    )
