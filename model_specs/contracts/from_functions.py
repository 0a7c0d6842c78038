"""The user's own contract model, from plain functions."""

import numbers
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from typing import Any, Literal

from numpy.typing import ArrayLike

from model_specs.chains.markov import Matrix, is_by_period
from model_specs.chains.mixtures import Mixture
from model_specs.contracts.calling import Functions, check_names
from model_specs.contracts.chances import limit_on_leaving, public_by, signals_by
from model_specs.contracts.custom import CustomContract
from model_specs.contracts.events import EventsTable, Scene
from model_specs.contracts.scenes import Scenes, listed_choices, named
from model_specs.contracts.spec import MAX_HORIZON
from model_specs.contracts.statement import NO_OUTCOME
from model_specs.errors import InputError
from model_specs.formulas.tracing import Function
from model_specs.keywords import checks_keywords
from model_specs.schema import Source

Pairs = Literal["all", "downward", "none"] | Callable[..., bool]
Values = Mapping[str, Any] | Iterable[Any]
Limit = Function | Mapping[str, float] | ArrayLike
ONLY_TYPE = "agent"  # the name of the type, in a model without any


@checks_keywords
def contract_model(
    *,
    types: Values | None = None,
    outcomes: Mapping[str, Any] | None = None,
    utility: Function,
    payoff: Function,
    beta: float,
    transition: Matrix | Mixture | Function | None = None,
    lies: Pairs = "all",
    reservation_utility: float | None = None,
    principal_discount: float | None = None,
    horizon: int | None = None,
    outside_option: Limit | None = None,
    principal_option: Limit | None = None,
    least_promise: Limit | None = None,
    public: Values | None = None,
    public_transition: Matrix | Function | None = None,
    choices: Mapping[str, Iterable[Any]] | None = None,
    actions: Values | None = None,
    signals: Values | None = None,
    signal_chances: ArrayLike | Function | None = None,
    definitions: Mapping[str, Function] | None = None,
    order: int | None = None,
    mixture: Mixture | Mapping[str, Any] | None = None,
    neighbours: Pairs | None = None,
    solver: Mapping[str, Any] | None = None,
    kind: Literal["custom-contract"] = "custom-contract",
    source: Source | None = None,
) -> CustomContract:
    """A contract between a principal and an agent whose type, or action, only he can see.

    Each period the agent learns his type and reports one. The principal makes her discrete choices
    and asks for an action, he takes one, and both see a signal. She then sets the outcomes, such as
    consumption, and promises later utility. She maximizes her expected discounted payoff among the
    contracts under which he tells the truth and obeys. She may use lotteries.

    Each function takes the arguments that it needs by name, and is tried at once. On outcomes it
    may use arithmetic, powers, NumPy's sqrt, exp, log and tanh, and `crra` and `cara`. All else
    is a plain value, on which it may do anything. Every function may take `public` if the model has
    public states, and `period`, which counts from 0, if it has a horizon.

    Parameters
    ----------
    types
        Names with values, from low to high, or the values alone. Functions get these values as
        `true` and `report`. A pandas Series or a NumPy array will do. By default there is one type.
    outcomes
        (lowest, highest) by name, or a function of `report`, the choices and `signal` that gives
        them. At most six. Equal limits fix an outcome, as (0, 0) does for a retired agent's output.
        A model with `choices` may have none.
    utility
        The agent's utility in one period: a function of the outcomes, the choices, `true`,
        `report`, `action` and `signal`. A lie is impossible where its utility is not a number.
    payoff
        The principal's payoff in one period: a function of the outcomes, the choices, `report`,
        `action` and `signal`.
    beta
        The agent's discount factor, between 0 and 1.
    transition
        The probabilities of the next type, in a row for each previous type. Or the path of a CSV
        file of them, a `Mixture`, a pandas DataFrame, a sparse matrix or a `MarkovChain`. Or a
        function of `period` and `public` that gives the matrix which draws that period's type.
    lies
        The false reports that are open to the agent: "all", "downward" for those of a lower type,
        "none" for full information, or a function of `true` and `report` that tells whether one is.
    reservation_utility
        The least lifetime utility that the agent accepts at the start. By default there is none.
    principal_discount
        The principal's own discount factor. By default `beta`.
    horizon
        The number of periods. By default there is no end.
    outside_option
        The lifetime utility that the agent can leave for in any period, once he has seen his type:
        a function of `true`, or a value for each type. "autarky" is what he would get if the
        principal broke even in every period. By default he cannot leave.
    principal_option
        The lifetime payoff that she can leave for in any period, once she has seen the public
        state: a number, one for each public state, or a function. By default she cannot leave.
    least_promise
        The least lifetime utility that he may be promised from any period on but the first, once he
        has seen the public state and before he sees his type. It is given as `principal_option` is.
    public
        The states that both see, given as `types` are.
    public_transition
        The chances of the next public state: a matrix, or a function that gives one row. That may
        take `report`, the choices, `action` and `signal`.
    choices
        Discrete outcomes that both see, by name, each with the values that it may have.
    actions
        What the agent may do unseen, given as `types` are. Functions get the value as `action`.
    signals
        What both see after his action, given as `types` are. Functions get the value as `signal`.
    signal_chances
        The chance of each signal: a list, or a function of `action`, `true` and the choices.
    definitions
        Functions by name, which `policy` and `simulate` report beside the outcomes. Later
        definitions, the utility and the payoff may take them as arguments.
    order
        Fit a mixture of this many densities to `transition`, and solve with that. A contract then
        needs only so many promises, however many types there are.
    mixture
        A `Mixture` in place of `transition`.
    neighbours
        Like `lies`: those that are most likely to tempt. By default those of an adjacent type.
        Only speed depends on it.
    solver
        Settings that go with the model. Those given to `solve` override them.
    kind, source
        What a store records: the kind of model, and the file that defined it. Leave them out.

    Examples
    --------
    Insurance for an agent who can hide a part of his income:

    >>> import numpy as np, dyninc
    >>> model = dyninc.contract_model(
    ...     types={"L": 0.1, "H": 0.35},
    ...     transition=[[0.9, 0.1], [0.1, 0.9]],
    ...     outcomes={"consumption": (0, 1)},
    ...     utility=lambda consumption, true, report: np.sqrt(consumption + true - report),
    ...     payoff=lambda consumption, report: report - consumption,
    ...     lies="downward",
    ...     beta=0.9,
    ... )
    >>> model.types
    ('L', 'H')
    """
    is_whole = isinstance(horizon, numbers.Integral) and not isinstance(horizon, bool)
    if horizon is not None and not (is_whole and 1 <= horizon <= MAX_HORIZON):
        raise InputError(f"model.horizon: give a whole number from 1 to {MAX_HORIZON}.")
    given = {"types": types, "public": public, "actions": actions, "signals": signals}
    lists = {field: named(field, own) for field, own in given.items()}
    lists["choices"], definitions = listed_choices(choices), definitions or {}
    if types is None and (transition is not None or mixture is not None):
        raise InputError("model.types: missing. Add it, or remove the chain of the types.")
    kinds = lists.pop("types") or {ONLY_TYPE: 0}
    if outcomes is None or (isinstance(outcomes, Mapping) and not outcomes and choices):
        if not choices:
            raise InputError("model.outcomes: missing. Add it.")
        outcomes = {NO_OUTCOME: (0, 0)}
    check_names(outcomes, definitions, lists["choices"], any(lists.values()))
    scenes = Scenes(range(horizon or 0), kinds, outcomes=[*outcomes, *definitions], **lists)
    functions = Functions(scenes, outcomes, utility, payoff, lies, neighbours, definitions)
    chances = signals_by(scenes, signal_chances), public_by(scenes, public_transition)

    if isinstance(transition, Mixture):
        if mixture is not None:
            raise InputError("model.mixture: transition is a mixture already. Give only one.")
        transition, mixture = None, transition
    elif transition is None and mixture is None and len(kinds) == 1:
        transition = [[1.0]]
    axes, happenings = functions.reads(), None
    if any(lists.values()):
        transition = _by_scene(scenes, transition)
        axes |= {"action"} | scenes.reads("transition", transition)
        happenings = EventsTable(
            **dict(scenes.names),
            statements=scenes.shape(Scene._fields, axes),
            signal_chances=chances[0],
            public_transition=chances[1],
        )
    stages = functions.stages(axes)
    if callable(transition):
        reads = scenes.reads("transition", transition)
        chain = cache(lambda *at: scenes.call("transition", transition, dict(at)))
        every = scenes.positions(Scene._fields, axes if happenings else reads)
        chains = [chain(*(own for own in at.items() if own[0] in reads)) for at in every]
    fields: dict[str, Any] = {  # as they were given: the model checks and converts them
        **stages[0],
        "stages": stages if len(stages) > 1 else None,
        "happenings": happenings,
        "types": tuple(kinds),
        "beta": beta,
        "transition": (chains if reads else chains[0]) if callable(transition) else transition,
        "reservation_utility": reservation_utility,
        "principal_discount": principal_discount,
        "horizon": len(scenes.periods) or None,
        "outside_option": limit_on_leaving(scenes, "outside_option", outside_option),
        "principal_option": limit_on_leaving(scenes, "principal_option", principal_option),
        "least_promise": limit_on_leaving(scenes, "least_promise", least_promise),
        "order": order,
        "mixture": mixture,
        "solver": {} if solver is None else solver,
        "kind": kind,
        "source": source,
    }
    return CustomContract(**fields)


def _by_scene(scenes: Scenes, transition: Any) -> Any:
    """A matrix for each period, as a function: with events, a model keeps one for each scene."""
    if not is_by_period(transition):
        return transition
    if not 0 < len(scenes.periods) <= len(transition):
        raise InputError(
            f"model.transition: it has a matrix for each of {len(transition)} periods. Give a "
            "horizon of at most that many."
        )
    return lambda period: transition[period]
