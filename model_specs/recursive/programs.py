"""A general dynamic program from plain functions.

V(state, shock) = max over controls of reward + beta E V(motion, next shock), subject to
constraints >= 0 and equalities = 0.
"""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any, Literal

from numpy.typing import ArrayLike
from pydantic import Field

from model_specs.chains.markov import Matrix
from model_specs.formulas.tracing import Formula, Function, trace
from model_specs.keywords import checks_keywords
from model_specs.recursive.variables import (
    Limits,
    RecursiveSpec,
    Scope,
    Stated,
    limits_of,
    names_of,
)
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


@checks_keywords
def dynamic_program(
    *,
    states: Mapping[str, Limits],
    controls: Mapping[str, Limits],
    reward: Function,
    motion: Function,
    beta: float,
    constraints: Function | None = None,
    equalities: Function | None = None,
    confined: bool = True,
    solver: Mapping[str, Any] | None = None,
    shocks: Mapping[str, ArrayLike] | ArrayLike | None = None,
    transition: Matrix | None = None,
    noise: ArrayLike | None = None,
    parameters: Mapping[str, Limits] | None = None,
    definitions: Mapping[str, Function] | None = None,
    start: ArrayLike | None = None,
) -> CustomProgram:
    """A dynamic program: choose controls to maximize the expected discounted sum of rewards.

    Each function takes the variables that it needs by name, and is tried at once.

    Parameters
    ----------
    states, controls
        (lowest, highest) by name. Limits that are lists make a variable a vector.
    reward
        The reward of one period.
    motion
        The next state. With several states, a dict by name.
    beta
        The discount factor.
    constraints, equalities
        A number or a list, each of which must be at least zero, or zero.
    confined
        Whether the next state, before noise, must stay within the limits of the states.
    shocks, transition
        A Markov chain: its levels, as a list or by name, and a row of probabilities for each.
        Functions get the current level as `shock`.
    noise
        Standard deviations of independent normal shocks, which `motion` gets as `noise`.
    parameters
        Limits by name. Each becomes a state that never moves, so one run solves for all its values.
    definitions
        Functions by name. Later functions may use them, and `policy` reports them.
    start
        The state at which simulated paths begin. By default the middle of the limits.
    solver
        Settings that go with the model. Those given to `solve` override them.

    Examples
    --------
    >>> import numpy as np, dyninc
    >>> model = dyninc.dynamic_program(
    ...     states={"capital": (0.05, 0.5)},
    ...     controls={"consumption": (0.01, 1)},
    ...     reward=lambda consumption: np.log(consumption),
    ...     motion=lambda capital, consumption: capital**0.36 - consumption,
    ...     beta=0.95,
    ... )
    >>> list(model.states)
    ['capital']
    """
    scope = Scope(
        states,
        ("controls", controls),
        motion,
        shocks=shocks,
        transition=transition,
        noise=noise,
        parameters=parameters,
        definitions=definitions,
        start=start,
    )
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
