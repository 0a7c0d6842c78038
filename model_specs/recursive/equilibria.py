"""Equilibrium conditions from plain functions.

Each unknown has a condition, which is zero unless the unknown is at a limit: at its lower one
the condition may be positive, and at its upper one negative.
"""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from model_specs.chains.markov import Matrix
from model_specs.errors import InputError, suggestion
from model_specs.formulas.evaluation import Formula
from model_specs.formulas.stand_ins import Traced
from model_specs.formulas.tracing import Function, call_by_name, formulas_of
from model_specs.keywords import checks_keywords
from model_specs.recursive.scope import Scope, by_name
from model_specs.recursive.variables import (
    Limits,
    RecursiveSpec,
    Stated,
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


@checks_keywords
def equilibrium(
    *,
    states: Mapping[str, Limits],
    unknowns: Mapping[str, Limits],
    motion: Function,
    expectations: Mapping[str, Function],
    conditions: Function,
    guess: Function | None = None,
    headline: str | None = None,
    solver: Mapping[str, Any] | None = None,
    shocks: Mapping[str, ArrayLike] | ArrayLike | None = None,
    transition: Matrix | None = None,
    noise: ArrayLike | None = None,
    parameters: Mapping[str, Limits] | None = None,
    definitions: Mapping[str, Function] | None = None,
    start: ArrayLike | None = None,
) -> CustomEquilibrium:
    """Equilibrium conditions, such as Euler equations.

    Each function takes the variables that it needs by name, and is tried at once. `solve` uses time
    iteration, unless its `method` is "collocation" or "perturbation".

    Parameters
    ----------
    states, unknowns
        (lowest, highest) by name. Limits that are lists make a variable a vector.
    motion
        The next state. With several states, a dict by name.
    expectations
        Functions of the next period's variables, by name. `conditions` gets their means.
    conditions
        One for each unknown, and a dict by name if there are several. Each is zero, except that it
        may be positive where its unknown is at the lower limit, and negative at the upper one.
    guess
        A first guess of the unknowns, from the states and the shock. By default their middle.
        The search for a steady state begins with it, at `start`.
    headline
        The unknown that a run prints. By default the first.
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
    >>> import dyninc
    >>> model = dyninc.equilibrium(
    ...     states={"k": (0.05, 0.5)},
    ...     unknowns={"savings": (0.05, 0.5)},
    ...     definitions={"c": lambda k, savings: k**0.36 - savings},
    ...     motion=lambda savings: savings,
    ...     expectations={"marginal": lambda k, c: 0.36 * k**-0.64 / c},
    ...     conditions=lambda c, marginal: 1 - 0.95 * c * marginal,
    ...     guess=lambda k: 0.3 * k**0.36,
    ... )
    >>> model.headline
    'savings'
    """
    scope = Scope(
        states,
        ("unknowns", unknowns),
        motion,
        shocks=shocks,
        transition=transition,
        noise=noise,
        parameters=parameters,
        definitions=definitions,
        start=start,
    )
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
