"""The hidden-endowment economy of Fernandes and Phelan (2000), for one agent or several.

The principal collects the reported endowment and pays out consumption. A type who reports
another consumes that type's consumption plus the endowment he hid.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from model_specs.chains.markov import MAX_TYPES, Chain, Names, Transition, check_count, check_names
from model_specs.contracts.limited_lies import with_limited_lies
from model_specs.contracts.spec import Aging, ContractSpec
from model_specs.contracts.statement import Statement
from model_specs.errors import InputError
from model_specs.formulas.stand_ins import Traced, formula_of
from model_specs.formulas.utilities import cara, crra
from model_specs.schema import AnyCase, Number, Table

POOLING_MENUS = 9
Lies = Annotated[Literal["downward", "all", "none"], AnyCase]
Limits = tuple[Number, Number]


class Preferences(Table):
    utility: Annotated[Literal["crra", "log", "cara"], AnyCase] = "crra"
    risk_aversion: Number = Field(default=0.5, ge=0, le=20)

    @model_validator(mode="after")
    def _check_risk_aversion(self) -> Self:
        if self.utility == "cara" and not self.risk_aversion:
            raise ValueError("risk_aversion: CARA utility is constant at 0. Give more.")
        if self.utility == "log" and self.risk_aversion not in (0.5, 1):  # the default, or its own
            raise ValueError('risk_aversion: log utility has 1. Remove the key, or use "crra".')
        return self

    @property
    def shape(self) -> tuple[bool, float]:
        """Whether it is CARA, and the risk aversion."""
        return self.utility == "cara", 1.0 if self.utility == "log" else self.risk_aversion

    def enjoy(self, consumption: Any) -> Any:
        is_cara, risk_aversion = self.shape
        return (cara if is_cara else crra)(consumption, risk_aversion)

    def check_consumption(self, limits: tuple[float, float]) -> None:
        is_cara, risk_aversion = self.shape
        if not limits[0] < limits[1] or not (is_cara or limits[0] >= 0):
            raise ValueError("consumption: give [lowest, highest] with 0 <= lowest < highest.")
        if not is_cara and risk_aversion >= 1 and not limits[0]:
            raise ValueError(
                "consumption: with risk_aversion of 1 or more, utility is not finite at 0. Raise "
                "the lower limit above 0."
            )
        with np.errstate(all="ignore"):
            if not 0 < np.diff(self.enjoy(np.array(limits)))[0] < np.inf:
                raise ValueError("consumption: utility overflows or is flat there. Rescale it.")


class HiddenEndowment(ContractSpec, Chain, Preferences, Aging):
    """A risk-neutral principal insures an agent whose endowment only he can see.

    She collects the reported endowment and pays out consumption. A liar consumes what the reported
    type does, plus what he hid. The arguments are the keys of a model file of this kind.

    Parameters
    ----------
    types
        The names of the types.
    endowments
        One for each type.
    transition
        The probabilities of the next type, in a row for each previous type. Or the path of a CSV
        file of them.
    beta
        The agent's discount factor, between 0 and 1.
    consumption
        (lowest, highest). The range must be wider than that of the endowments.
    utility, risk_aversion
        "crra" (see `crra`), "log" or "cara", and its coefficient. By default the square root.
    lies
        "downward" if the agent can only report an endowment that is not higher, "all", or "none"
        for full information.
    reservation_utility
        The least lifetime utility that the agent accepts at the start. By default there is none.
    principal_discount
        The principal's own discount factor. By default `beta`.
    horizon
        The number of periods. By default there is no end.
    outside_option
        The lifetime utility that each type can leave for in any period, or "autarky" for that of
        living on his endowments. By default he cannot leave.
    principal_option, least_promise
        As for `contract_model`: a number, or a row with one for each period.
    age_profile, transitions
        With a horizon: for each period, a factor on the endowments; and in place of `transition`,
        the matrix that draws the period's type.
    order
        Fit a mixture of this many densities to `transition`, and solve with that. A contract then
        needs only so many promises, however many types there are.
    mixture
        A `Mixture` in place of `transition`.
    solver
        Settings that go with the model. Those given to `solve` override them.
    kind, source
        What a store records: the kind of model, and the file that defined it. Leave them out.

    Examples
    --------
    >>> import dyninc
    >>> model = dyninc.HiddenEndowment(
    ...     types=["L", "H"],
    ...     endowments=[0.1, 0.35],
    ...     transition=[[0.9, 0.1], [0.1, 0.9]],
    ...     beta=0.9,
    ...     consumption=(0, 1),
    ... )
    >>> model.endowments
    (0.1, 0.35)
    """

    kind: Literal["hidden-endowment"] = "hidden-endowment"
    endowments: tuple[Number, ...]
    consumption: Limits
    lies: Lies = "downward"

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_count(self, "endowments")
        for period in range(len((self.age_profile or [1])[: self.horizon])):
            _check_consumption(
                self.consumption, self.aged(self.endowments, period), [self], self.lies
            )
        return self

    def statement(self, period: int = 0) -> Statement:
        return _statement(self, self.chain(period), [(self, self.aged(self.endowments, period))])


class Agent(Preferences):
    name: str
    types: Names
    endowments: tuple[Number, ...]
    transition: Transition
    share: Number | None = Field(default=None, gt=0, le=1)  # of the population

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_count(self, "endowments")
        return self


class HeterogeneousAgents(ContractSpec):
    """Agents with hidden endowments who never turn into each other, but may pose as each other.

    The model's types are named "agent/type". The arguments are the keys of a model file of this
    kind.

    Parameters
    ----------
    agents
        A dict for each. It has a `name`, and `types`, `endowments`, `transition` and optionally
        `utility` and `risk_aversion` as in `HiddenEndowment`. If each has a `share` of the
        population, a run also bounds the cost of not knowing which agent is which.
    beta
        The agents' discount factor, between 0 and 1.
    consumption
        (lowest, highest). The range must be wider than that of the endowments.
    lies
        "downward" if the agent can only report an endowment that is not higher, "all", or "none"
        for full information.
    reservation_utility
        The least lifetime utility that the agent accepts at the start. By default there is none.
    principal_discount
        The principal's own discount factor. By default `beta`.
    horizon
        The number of periods. By default there is no end.
    outside_option
        The lifetime utility that each type can leave for in any period, or "autarky" for that of
        living on his endowments. By default he cannot leave.
    principal_option, least_promise
        As for `contract_model`: a number, or a row with one for each period.
    solver
        Settings that go with the model. Those given to `solve` override them.
    kind, source
        What a store records: the kind of model, and the file that defined it. Leave them out.

    Examples
    --------
    >>> import dyninc
    >>> both = {"types": ["L", "H"], "endowments": [0.1, 0.35], "share": 0.5}
    >>> model = dyninc.HeterogeneousAgents(
    ...     agents=[
    ...         {"name": "risky", "transition": [[0.9, 0.1], [0.1, 0.9]], **both},
    ...         {"name": "safe", "transition": [[0.9, 0.1], [0.05, 0.95]], **both},
    ...     ],
    ...     beta=0.9,
    ...     consumption=(0, 1),
    ... )
    >>> model.types
    ('risky/L', 'risky/H', 'safe/L', 'safe/H')
    """

    kind: Literal["heterogeneous-agents"] = "heterogeneous-agents"
    agents: tuple[Agent, ...] = Field(min_length=1, max_length=MAX_TYPES // 2)
    consumption: Limits
    lies: Lies = "downward"

    @property
    def types(self) -> tuple[str, ...]:
        return tuple(f"{agent.name}/{name}" for agent in self.agents for name in agent.types)

    @property
    def endowments(self) -> tuple[float, ...]:
        return tuple(held for agent in self.agents for held in agent.endowments)

    @property
    def transition(self) -> np.ndarray:
        from scipy.linalg import block_diag

        return np.asarray(block_diag(*(agent.transition for agent in self.agents)))

    @model_validator(mode="after")
    def _check(self) -> Self:
        try:
            check_names([agent.name for agent in self.agents], fewest=1)
            check_names(self.types)
        except ValueError as error:
            raise ValueError(f"agents: of their names and types, {error}") from None
        shares = [agent.share for agent in self.agents if agent.share is not None]
        if shares and (len(shares) < len(self.agents) or abs(sum(shares) - 1) > 1e-3):
            raise ValueError(
                "agents: give every agent a share, and make them sum to 1; or give none."
            )
        _check_consumption(self.consumption, self.endowments, self.agents, self.lies)
        return self

    def statement(self, period: int = 0) -> Statement:
        stated = _statement(self, self.transition, [(a, a.endowments) for a in self.agents])
        shares = [agent.share for agent in self.agents if agent.share is not None]
        return replace(stated, pools=self.pools(shares) if shares else {})

    def checked_shares(self, shares: Mapping[str, float] | None) -> list[float]:
        """In the order of the agents; by default their own."""
        names = [agent.name for agent in self.agents]
        given = {a.name: a.share for a in self.agents} if shares is None else shares
        try:
            values = np.array([given[name] for name in names], dtype=float)
        except (KeyError, TypeError, ValueError, IndexError):
            values = np.zeros(1)
        if not (values.min() >= 0 and abs(values.sum() - 1) <= 1e-3 and len(given) == len(names)):
            raise InputError(f"shares: map each of {names} to a share, and make them sum to 1.")
        return values.tolist()  # type: ignore[no-any-return]

    def pools(self, shares: Sequence[float]) -> dict[str, np.ndarray]:
        """For each name of a type, the law of the previous type if only that name is known."""
        names = np.array([name for agent in self.agents for name in agent.types])
        weights = np.repeat(shares, [len(agent.types) for agent in self.agents])
        laws = {name: weights * (names == name) for name in dict.fromkeys(names.tolist())}
        return {name: law / law.sum() for name, law in laws.items() if law.any()}


def _check_consumption(
    limits: tuple[float, float],
    endowments: Sequence[float],
    tastes: Sequence[Preferences],
    lies: str,
) -> None:
    spread = 0.0 if lies == "none" else max(endowments) - min(endowments)
    for taste in tastes:
        taste.check_consumption(limits)
    if limits[0] + spread >= limits[1]:
        raise ValueError(
            f"consumption: the richest type consumes at least {limits[0] + spread:g} by lying, "
            "which leaves no room to reward the truth. Raise the upper limit above that."
        )


def _statement(
    model: HiddenEndowment | HeterogeneousAgents,
    chain: Any,
    agents: Sequence[tuple[Preferences, Sequence[float]]],
) -> Statement:
    held, consumption = np.concatenate([own for _, own in agents]), Traced("consumption")
    tastes = [taste for taste, endowments in agents for _ in endowments]
    utility = {
        (true, report): formula_of(taste.enjoy(consumption + float(held[true] - held[report])))
        for true, taste in enumerate(tastes)
        for report in range(len(held))
        if model.lies == "all"
        or true == report
        or (model.lies == "downward" and held[report] <= held[true])
    }
    neighbours, first = set(), 0
    for _, endowments in agents:
        for pair in pairwise((first + np.argsort(endowments)).tolist()):
            neighbours |= {pair, pair[::-1]}
        first += len(endowments)
    low, high = model.consumption
    poorest = np.linspace(low, high - np.ptp(held), POOLING_MENUS)
    stated = Statement(
        chain=chain,
        outcomes=("consumption",),
        outcome_bounds=np.tile(model.consumption, (len(held), 1, 1)),
        utility=utility,
        payoff=tuple(formula_of(endowment - consumption) for endowment in held.tolist()),
        neighbours=frozenset(neighbours),
        pooling=None
        if model.lies == "none"
        else (poorest[:, None] + held - held.min())[:, :, None],
        # Absolute risk aversion never rises with consumption, so the utility of hiding some
        # is convex in that of the type who is posed as.
        known_convex=model.lies == "downward" and len({taste.shape for taste in tastes}) == 1,
    )
    return with_limited_lies(stated) if model.lies == "all" else stated
