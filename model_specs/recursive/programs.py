"""A general dynamic program from plain functions.

V(state, shock) = max over controls of reward + beta E V(motion, next shock), subject to
constraints >= 0 and equalities = 0.
"""

import functools
import math
import numbers
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from model_specs.chains.markov import Matrix
from model_specs.errors import InputError
from model_specs.formulas.cases import index_of
from model_specs.formulas.evaluation import Formula, kinks, replaced, variables
from model_specs.formulas.stand_ins import Comparison, Logical, Unsupported
from model_specs.formulas.tracing import Function, formulas_of
from model_specs.keywords import checks_keywords
from model_specs.recursive.scope import Scope
from model_specs.recursive.variables import Box, Limits, RecursiveSpec, Stated, limits_of, names_of
from model_specs.schema import Number

MAX_HORIZON = 500
MAX_OPTIONS = 1000  # combinations of the discrete choices


class ProgramSpec(RecursiveSpec):
    """A model that can be stated as a dynamic program."""

    @abstractmethod
    def program(self) -> "CustomProgram": ...


class CustomProgram(Stated, ProgramSpec):
    """What `dynamic_program` makes."""

    kind: Literal["custom-program"] = "custom-program"
    beta: Number = Field(gt=0, le=1)
    reward: Formula
    equalities: tuple[Formula, ...]
    constraints: tuple[Formula, ...]

    horizon: int | None = Field(default=None, strict=True, ge=1, le=MAX_HORIZON)
    discrete: dict[str, tuple[int | float | str, ...]] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check_discounting(self) -> Self:
        if self.beta == 1 and self.horizon is None:
            raise ValueError(
                "beta: without discounting the value is infinite. Give less than 1, or a horizon."
            )
        return self

    def program(self) -> "CustomProgram":
        return self

    def _shown(self) -> dict[str, object]:
        """Under the names of the builder's arguments."""
        names = {"choices": "controls", "discrete": "choices"}
        return {names.get(key, key): value for key, value in super()._shown().items()}

    def walls(self) -> list["Wall"]:
        """The last of the constraints, if the program is confined."""
        found = list(
            _walls(
                self.states, self.motion, {*names_of(self.choices), *map(index_of, self.discrete)}
            )
        )
        last = list(self.constraints[len(self.constraints) - len(found) :])
        return found if last == [wall.margin for wall in found] else []


class Wall(NamedTuple):
    margin: Formula
    state: int
    side: int  # 0 for the lower limit, and 1 for the upper


@checks_keywords
def dynamic_program(
    *,
    states: Mapping[str, Limits],
    controls: Mapping[str, Limits | Function] | None = None,
    reward: Function,
    motion: Function,
    beta: float,
    constraints: Function | None = None,
    equalities: Function | None = None,
    confined: bool = True,
    choices: Mapping[str, Iterable[float | str]] | None = None,
    horizon: int | None = None,
    solver: Mapping[str, Any] | None = None,
    shocks: Mapping[str, ArrayLike] | ArrayLike | None = None,
    transition: Matrix | None = None,
    noise: ArrayLike | None = None,
    parameters: Mapping[str, Limits | float] | None = None,
    definitions: Mapping[str, Function] | None = None,
    start: ArrayLike | None = None,
) -> CustomProgram:
    """A dynamic program: choose controls to maximize the expected discounted sum of rewards.

    Each function takes the variables that it needs by name, and is tried at once.

    Parameters
    ----------
    states, controls
        (lowest, highest) by name. Limits that are lists make a variable a vector. A control's
        limit may be a function of the states, as in `{"c": (0, lambda wealth: wealth)}`.
    choices
        Discrete controls, beside continuous ones or alone: their values by name, as in
        `{"work": [0, 1]}`. Functions get a plain value, so they can use `if` on it.
    horizon
        The number of periods, if it is finite. Functions may then take `period`, a plain number
        that counts from 0.
    reward
        The reward of one period.
    motion
        The next state. With several states, a dict by name.
    beta
        The discount factor.
    constraints, equalities
        A number or a list, each of which must be at least zero, or zero. Comparisons such as
        `c <= wealth` work too.
    confined
        Whether the next state, before noise, must stay within the limits of the states.
    shocks, transition
        A Markov chain: its levels, as a list or by name, and a row of probabilities for each.
        Functions get the current level as `shock`.
    noise
        Standard deviations of independent normal shocks, which `motion` gets as `noise`.
    parameters
        Limits by name. Each becomes a state that never moves, so one run solves for all its values.
        One number in place of the limits is a constant.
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
    discrete = _discrete({} if choices is None else choices)
    periods = {} if horizon is None else {"period": _periods(horizon)}
    if any(
        isinstance(own, Mapping) and "period" in own
        for own in (states, controls, parameters, definitions, discrete)
    ):
        periods = {}  # the user's own variable keeps the name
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
        plain={**discrete, **periods},
    )
    rewards = formulas_of(scope.call(reward, "reward"), "reward")
    if len(rewards) != 1:
        raise InputError(f"model.reward: it gives {len(rewards)} numbers. Return one.")
    stated = {
        "reward": rewards,
        "motion": scope.fields["motion"],
        "equalities": _margins(scope, equalities, "equalities"),
        "constraints": (*_margins(scope, constraints, "constraints"), *scope.limits),
    }
    continuous = set(names_of(scope.fields["choices"]))
    _refuse_kinks(stated, continuous)
    walls = _walls(
        scope.fields["states"], stated["motion"], {*continuous, *map(index_of, discrete)}
    )
    return CustomProgram(
        beta=beta,
        horizon=horizon if horizon is None else int(horizon),
        discrete=discrete,
        reward=rewards[0],
        equalities=stated["equalities"],
        constraints=(*stated["constraints"], *(wall.margin for wall in walls if confined)),
        solver=dict(solver or {}),
        **scope.fields,
    )


def _periods(horizon: Any) -> range:
    if not isinstance(horizon, numbers.Integral) or not 1 <= int(horizon) <= MAX_HORIZON:
        raise InputError(f"model.horizon: give a whole number from 1 to {MAX_HORIZON}.")
    return range(int(horizon))


def _discrete(choices: Any) -> dict[str, tuple[Any, ...]]:
    advice = 'give names with lists of numbers or of words, as in {"work": [0, 1]}.'
    try:
        found = {
            name: tuple(np.array(list(own), dtype=object).tolist()) for name, own in choices.items()
        }
    except (AttributeError, TypeError):
        raise InputError(f"model.choices: {advice}") from None
    for name, given in found.items():
        found[name] = values = tuple(v.item() if isinstance(v, np.generic) else v for v in given)
        are_numbers = all(isinstance(v, int | float) and math.isfinite(v) for v in values)
        are_words = all(isinstance(v, str) for v in values) and not isinstance(choices[name], str)
        if not (values and (are_numbers or are_words)):
            raise InputError(f"model.choices.{name}: {advice}")
    if (count := math.prod(map(len, found.values()))) > MAX_OPTIONS:
        raise InputError(
            f"model.choices: they have {count:,} combinations, and the limit is {MAX_OPTIONS:,}. "
            "Make one of them a continuous control, or use finite_program."
        )
    return found


def _margins(scope: Scope, function: Function | None, field: str) -> tuple[Formula, ...]:
    """What must be zero, or at least zero. A comparison stands for the difference of its sides."""
    if function is None or not callable(function):
        return () if function is None else formulas_of(scope.call(function, field), field)
    is_equation = field == "equalities"

    def margin(result: Any) -> object:
        if isinstance(result, list | tuple) or (isinstance(result, np.ndarray) and result.ndim):
            return [margin(part) for part in result]
        if isinstance(result, bool | np.bool_):
            return 0.0 if result else -1.0
        if isinstance(result, Comparison):
            if result.is_equation != is_equation:
                raise Unsupported(
                    "mixes the two kinds. Put == in equalities, and <= or >= in constraints"
                )
            return result.margin
        if isinstance(result, Logical):
            raise Unsupported("joins comparisons. Return a list of them, all of which must hold")
        return result

    margins = functools.wraps(function)(lambda **arguments: margin(function(**arguments)))
    return formulas_of(scope.call(margins, field, filler=0.0), field)


def _refuse_kinks(stated: Mapping[str, Sequence[Formula]], controls: set[str]) -> None:
    for field, formulas in stated.items():
        if names := sorted(set().union(*map(kinks, formulas)) & controls):
            raise InputError(
                f"model.{field}: it has a kink or a jump in the control {names[0]!r}, as from "
                "np.maximum, np.where or abs. Put a floor or a ceiling in the control's limits or "
                "in constraints; write |x| as the sum of two controls that are at least zero, with "
                "x as their difference; and make a jump one of the discrete `choices`."
            )


def _walls(
    states: Mapping[str, Box], motion: Sequence[Formula], chosen: set[str]
) -> Iterator[Wall]:
    """Constraints that keep the next state in its box before noise, if choices steer it."""
    for state, (formula, low, high) in enumerate(
        zip(motion, *limits_of(states).tolist(), strict=True)
    ):
        if variables(formula) & chosen:
            calm = replaced(
                formula,
                lambda part: 0.0 if isinstance(part, str) and part.startswith("noise[") else None,
            )
            yield Wall(["add", calm, -low], state, 0)
            yield Wall(["add", ["mul", calm, -1.0], high], state, 1)
