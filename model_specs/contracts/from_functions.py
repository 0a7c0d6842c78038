"""The user's own contract model, from plain functions."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from model_specs.chains.foreign import names_and_values
from model_specs.chains.markov import Chain, Matrix, check_count, check_names
from model_specs.chains.mixtures import Mixture
from model_specs.contracts.spec import ContractSpec
from model_specs.contracts.statement import Statement
from model_specs.errors import InputError
from model_specs.formulas.evaluation import Formula, evaluate
from model_specs.formulas.stand_ins import Traced
from model_specs.formulas.tracing import Function, call_by_name, trace
from model_specs.keywords import checks_keywords
from model_specs.schema import Number, Source

MAX_OUTCOMES = 6
Pairs = Literal["all", "downward"] | Callable[..., bool]


class CustomContract(ContractSpec, Chain):
    """What `contract_model` makes: the user's functions as formulas."""

    kind: Literal["custom-contract"] = "custom-contract"
    outcomes: dict[str, tuple[tuple[Number, Number], ...]] = Field(
        min_length=1, max_length=MAX_OUTCOMES
    )
    utility: tuple[tuple[int, int, Formula], ...]  # true type, report, formula
    payoff: tuple[Formula, ...]
    neighbours: tuple[tuple[int, int], ...]

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_count(self, "payoff")
        for name, limits in self.outcomes.items():
            if len(limits) != len(self.types) or not all(low < high for low, high in limits):
                raise ValueError(f"outcomes.{name}: give (lowest, highest) with lowest < highest.")
        varies = [self._try(f, "utility", report, true) for true, report, f in self.utility]
        if not any(varies):
            raise ValueError("utility: it does not depend on any outcome. Use one in it.")
        if not any([self._try(f, "payoff", report) for report, f in enumerate(self.payoff)]):  # noqa: C419 (try all)
            raise ValueError("payoff: it does not depend on any outcome. Use one in it.")
        return self

    def _try(self, formula: Formula, field: str, report: int, true: int | None = None) -> bool:
        """Check that it is finite on a grid of outcomes, and tell whether it varies there."""
        each = (0, 33, 9, 5, 3, 3, 3)[len(self.outcomes)]
        axes = [np.linspace(*limits[report], each) for limits in self.outcomes.values()]
        grid = dict(zip(self.outcomes, np.array(list(itertools.product(*axes))).T, strict=True))
        with np.errstate(all="ignore"):
            values = np.atleast_1d(evaluate(formula, grid))
        if not np.isfinite(values).all():
            worst = int(np.isfinite(values).argmin())
            at = ", ".join(f"{name} = {column[worst]:g}" for name, column in grid.items())
            lie = ", or rule that lie out" if true not in (None, report) else ""
            raise ValueError(
                f"{field}:{_where(self.types, report, true)} it is {values[worst]} at {at}. "
                f"Narrow the bounds in `outcomes`{lie}."
            )
        return bool(np.ptp(values) > 0)

    def _shown(self) -> dict[str, object]:
        names, shown = self.types, super()._shown()
        del shown["neighbours"]  # only speed depends on them
        return shown | {
            "outcomes": {
                name: limits[0] if len(set(limits)) == 1 else dict(zip(names, limits, strict=True))
                for name, limits in self.outcomes.items()
            },
            "utility": {f"{names[i]} reports {names[r]}": f for i, r, f in self.utility},
            "payoff": dict(zip(names, self.payoff, strict=True)),
        }

    def statement(self) -> Statement:
        return Statement(
            chain=self.chain(),
            outcomes=tuple(self.outcomes),
            outcome_bounds=np.array(list(self.outcomes.values())).transpose(1, 0, 2),
            utility={(true, report): formula for true, report, formula in self.utility},
            payoff=self.payoff,
            neighbours=frozenset(self.neighbours),
        )


@checks_keywords
def contract_model(
    *,
    types: Mapping[str, Any] | Iterable[Any],
    outcomes: Mapping[str, Any],
    utility: Function,
    payoff: Function,
    beta: float,
    transition: Matrix | Mixture | None = None,
    lies: Pairs = "all",
    reservation_utility: float | None = None,
    principal_discount: float | None = None,
    horizon: int | None = None,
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
    plain values, on which it may do anything.

    Parameters
    ----------
    types
        Names with values, from low to high, or the values alone. Functions get these values as
        `true` and `report`. A pandas Series or a NumPy array will do.
    outcomes
        (lowest, highest) by name, or a function of `report` that gives them. At most six.
    utility
        The agent's utility in one period: a function of the outcomes, `true` and `report`.
    payoff
        The principal's payoff in one period: a function of the outcomes and `report`.
    beta
        The agent's discount factor, between 0 and 1.
    transition
        The probabilities of the next type, in a row for each previous type. Or the path of a CSV
        file of them, a `Mixture`, a pandas DataFrame, a sparse matrix or a `MarkovChain`.
    lies
        The false reports that are open to the agent: "all", "downward" for those of a lower type,
        or a function of `true` and `report` that tells whether one is.
    reservation_utility
        The least lifetime utility that the agent accepts at the start. By default there is none.
    principal_discount
        The principal's own discount factor. By default `beta`.
    horizon
        The number of periods. By default there is no end.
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
    names, values = _named(types)
    if not isinstance(outcomes, Mapping) or not all(
        isinstance(n, str) and n.isidentifier() for n in outcomes
    ):
        raise InputError('model.outcomes: give names with bounds, as in {"consumption": (0, 1)}.')
    if taken := RESERVED & set(outcomes):
        raise InputError(f"model.outcomes: the name {min(taken)!r} has another meaning. Rename it.")
    variables, kinds = {name: Traced(name) for name in outcomes}, range(len(names))

    def holds(test: Any, field: str, true: int, report: int) -> bool:
        if isinstance(test, str) and test.lower() in ("all", "downward"):
            return test.lower() == "all" or report < true
        if not callable(test):
            raise InputError(
                f'model.{field}: give "all", "downward", or a function of true and report.'
            )
        return bool(call_by_name(test, field, {"true": values[true], "report": values[report]}))

    def formula(function: Any, field: str, report: int, true: int | None = None) -> Formula:
        known = {"report": values[report], "true": values[report if true is None else true]}
        return trace(function, field, {**variables, **known}, _where(names, report, true))

    def limits(name: str, report: int) -> object:
        if callable(outcomes[name]):
            return call_by_name(outcomes[name], f"outcomes.{name}", {"report": values[report]})
        return outcomes[name]

    pairs = [(i, r) for i in kinds for r in kinds if i == r or holds(lies, "lies", i, r)]
    if isinstance(transition, Mixture):
        if mixture is not None:
            raise InputError("model.mixture: transition is a mixture already. Give only one.")
        transition, mixture = None, transition
    near = [
        p
        for p in pairs
        if (holds(neighbours, "neighbours", *p) if neighbours else abs(p[0] - p[1]) == 1)
    ]
    fields: dict[str, Any] = {  # as they were given: the model checks and converts them
        "types": tuple(names),
        "outcomes": {name: tuple(limits(name, r) for r in kinds) for name in outcomes},
        "utility": tuple((i, r, formula(utility, "utility", r, i)) for i, r in pairs),
        "payoff": tuple(formula(payoff, "payoff", r) for r in kinds),
        "neighbours": tuple(near),
        "beta": beta,
        "transition": transition,
        "reservation_utility": reservation_utility,
        "principal_discount": principal_discount,
        "horizon": horizon,
        "order": order,
        "mixture": mixture,
        "solver": {} if solver is None else solver,
        "kind": kind,
        "source": source,
    }
    return CustomContract(**fields)


# Arguments of the functions, and what `policy` and `simulate` put beside the outcomes.
RESERVED = {
    "true",
    "report",
    "type",
    "previous",
    "promise",
    "slack",
    "payoff",
    "value",
    "step",
    "path",
    "state",
}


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


def _where(names: Sequence[str], report: int, true: int | None) -> str:
    who = "" if true is None else f"true type {names[true]!r} and "
    return f" for {who}report {names[report]!r},"
