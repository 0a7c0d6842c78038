"""The user's own contract model, from plain functions."""

import numbers
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal

from numpy.typing import ArrayLike

from model_specs.chains.foreign import names_and_values
from model_specs.chains.markov import Matrix, check_names
from model_specs.chains.mixtures import Mixture
from model_specs.contracts.calling import Functions, call_in
from model_specs.contracts.custom import CustomContract
from model_specs.contracts.spec import MAX_HORIZON
from model_specs.errors import InputError
from model_specs.formulas.tracing import Function
from model_specs.keywords import checks_keywords
from model_specs.schema import Source

Pairs = Literal["all", "downward", "none"] | Callable[..., bool]


@checks_keywords
def contract_model(
    *,
    types: Mapping[str, Any] | Iterable[Any],
    outcomes: Mapping[str, Any],
    utility: Function,
    payoff: Function,
    beta: float,
    transition: Matrix | Mixture | Function | None = None,
    lies: Pairs = "all",
    reservation_utility: float | None = None,
    principal_discount: float | None = None,
    horizon: int | None = None,
    outside_option: Function | Mapping[str, float] | ArrayLike | None = None,
    definitions: Mapping[str, Function] | None = None,
    order: int | None = None,
    mixture: Mixture | Mapping[str, Any] | None = None,
    neighbours: Pairs | None = None,
    solver: Mapping[str, Any] | None = None,
    kind: Literal["custom-contract"] = "custom-contract",
    source: Source | None = None,
) -> CustomContract:
    """A contract between a principal and an agent whose type only he can see.

    Each period the agent learns his type and reports one. The principal answers the report with
    outcomes, such as consumption, and with promises of later utility. She maximizes her expected
    discounted payoff among the contracts under which he tells the truth.

    Each function takes the arguments that it needs by name, and is tried at once. On outcomes it
    may use arithmetic, powers, NumPy's sqrt, exp, log and tanh, and `crra` and `cara`. Types are
    plain values, on which it may do anything. With a horizon, every function may also take
    `period`, a plain number that counts from 0.

    Parameters
    ----------
    types
        Names with values, from low to high, or the values alone. Functions get these values as
        `true` and `report`. A pandas Series or a NumPy array will do.
    outcomes
        (lowest, highest) by name, or a function of `report` that gives them. At most six.
        Equal limits fix an outcome, as (0, 0) does for a retired agent's output.
    utility
        The agent's utility in one period: a function of the outcomes, `true` and `report`.
    payoff
        The principal's payoff in one period: a function of the outcomes and `report`.
    beta
        The agent's discount factor, between 0 and 1.
    transition
        The probabilities of the next type, in a row for each previous type. Or the path of a CSV
        file of them, a `Mixture`, a pandas DataFrame, a sparse matrix or a `MarkovChain`. With a
        horizon, also a function of `period` that gives the matrix which draws that period's type.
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
    functions = Functions(
        *_named(types), outcomes, utility, payoff, lies, neighbours, definitions or {}
    )
    is_whole = isinstance(horizon, numbers.Integral) and not isinstance(horizon, bool)
    if horizon is not None and not (is_whole and 1 <= horizon <= MAX_HORIZON):
        raise InputError(f"model.horizon: give a whole number from 1 to {MAX_HORIZON}.")
    periods = range(horizon or 0)
    if isinstance(transition, Mixture):
        if mixture is not None:
            raise InputError("model.mixture: transition is a mixture already. Give only one.")
        transition, mixture = None, transition
    elif callable(transition):
        chains = [call_in(period, transition, "transition", {}) for period in periods or [None]]
        transition = chains if periods else chains[0]
    stages = functions.stages(periods)
    fields: dict[str, Any] = {  # as they were given: the model checks and converts them
        **stages[0],
        "stages": stages if len(stages) > 1 else None,
        "types": tuple(functions.names),
        "beta": beta,
        "transition": transition,
        "reservation_utility": reservation_utility,
        "principal_discount": principal_discount,
        "horizon": len(periods) or None,
        "outside_option": functions.outside_option(outside_option, periods),
        "order": order,
        "mixture": mixture,
        "solver": {} if solver is None else solver,
        "kind": kind,
        "source": source,
    }
    return CustomContract(**fields)


def _named(types: Any) -> tuple[list[str], list[Any]]:
    try:
        names, values = names_and_values(types)
        check_names(names)
    except TypeError:
        raise InputError(
            'model.types: give names with values, as in {"L": 0.1, "H": 0.35}.'
        ) from None
    except ValueError as error:
        raise InputError(f"model.types: {error}") from None
    return names, values
