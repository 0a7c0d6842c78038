"""A general dynamic program from plain functions.

V(state, shock) = max over controls of reward + beta E V(motion, next shock), subject to
constraints >= 0 and equalities = 0.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Literal

from pydantic import Field

from model_specs.formulas.tracing import Formula, trace
from model_specs.recursive.variables import RecursiveSpec, Scope, Stated, limits_of, names_of
from model_specs.schema import Number


class ProgramSpec(RecursiveSpec):
    """A model that can be stated as a dynamic program."""

    @abstractmethod
    def program(self) -> "CustomProgram": ...


class CustomProgram(Stated, ProgramSpec):
    """What `dynamic_program` makes."""

    kind: Literal["custom-program"] = "custom-program"
    beta: Number = Field(gt=0, lt=1)
    reward: Formula
    equalities: tuple[Formula, ...]
    constraints: tuple[Formula, ...]

    def program(self) -> "CustomProgram":
        return self


def dynamic_program(
    *,
    states: Mapping[str, Any],
    controls: Mapping[str, Any],
    reward: Callable[..., Any],
    motion: Callable[..., Any],
    beta: float,
    constraints: Callable[..., Any] | None = None,
    equalities: Callable[..., Any] | None = None,
    confined: bool = True,
    solver: Mapping[str, Any] | None = None,
    **options: Any,
) -> CustomProgram:
    """The functions are tried at once. docs/programs.md describes the options."""
    scope = Scope.of(states, ("controls", controls), motion, options)
    return CustomProgram(
        beta=beta,
        reward=trace(reward, "reward", scope.variables),
        equalities=scope.trace(equalities, "equalities"),
        constraints=(
            *scope.trace(constraints, "constraints"),
            *(_walls(scope) if confined else ()),
        ),
        solver=dict(solver or {}),
        **scope.fields,
    )


def _walls(scope: Scope) -> Iterator[Formula]:
    """Constraints that keep the next state in its box before noise, if controls steer it."""
    controls = set(names_of(scope.fields["choices"]))

    def is_steered(formula: Formula) -> bool:
        if isinstance(formula, list):
            return any(map(is_steered, formula[1:]))
        return formula in controls

    def calm(formula: Formula) -> Formula:
        if isinstance(formula, list):
            return [formula[0], *map(calm, formula[1:])]
        return 0.0 if str(formula).startswith("noise[") else formula

    for formula, low, high in zip(
        scope.fields["motion"], *limits_of(scope.fields["states"]).tolist(), strict=True
    ):
        if is_steered(formula):
            yield ["add", calm(formula), -low]
            yield ["add", ["mul", calm(formula), -1.0], high]
