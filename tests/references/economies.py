"""Short economies that both dyninc and the event tree can solve, and a way to compare the two."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

import dyninc
from tests.references.trees import Allocation, Exponential, Good, Power, Tree


@dataclass(frozen=True, eq=False)
class Economy:
    """With θ the type times the period's `profile`, and u CRRA or CARA, the agent's utility is

    skills   u(c) - unit u'(unit) (y / θ)^power / power    and he is retired where θ is 0
    tastes   θ u(c)
    income   u(c + θ - the θ that he reports)              CRRA is convex for downward lies only
    """

    hides: str  # "skills", "tastes" or "income"
    types: np.ndarray
    chains: np.ndarray  # (period, previous, type)
    beta: float
    consumption: tuple  # its limits
    unit: float = 1.0  # a typical consumption
    risk_aversion: float = 1.0
    cara: bool = False
    profile: object = 1.0  # by period
    output: tuple = (0.0, 0.0)  # its limits while he works
    power: float = 2.0
    lies: object = True  # (true, report)
    reservation_utility: float | None = None
    outside_option: np.ndarray | None = None  # (period, true)
    principal_discount: float | None = None

    @cached_property
    def levels(self):
        """θ, by period and type."""
        return np.outer(np.broadcast_to(self.profile, len(self.chains)), self.types)

    @cached_property
    def curve(self):
        return Exponential(self.risk_aversion) if self.cara else Power(1 - self.risk_aversion)

    @cached_property
    def tree(self):
        levels, income = self.levels, 0.0
        goods = {"c": Good(self.curve, 1.0, self.consumption, self.unit)}
        if self.hides == "tastes":
            goods["c"] = replace(goods["c"], weight=levels)
        elif self.hides == "income":
            income = levels
            goods["c"] = replace(goods["c"], hidden=levels[:, :, None] - levels[:, None, :])
        else:
            effort = Power(self.power, -self.curve.slope(self.unit) * self.unit ** (1 - self.power))
            weight = (self.unit / np.where(levels > 0, levels, np.inf)) ** self.power
            limits = np.outer(levels[:, 0] > 0, self.output)
            goods["y"] = Good(effort, -1.0, limits, self.unit, weight)
        terms = self.reservation_utility, self.outside_option, self.principal_discount
        return Tree(goods, self.chains, self.beta, self.lies, income, *terms)

    def solve(self, previous):
        return self.tree.solve(previous)

    def utility(self, period, true, report, c, y=0.0):
        """Types are positions. It does not use the tree's goods, so each checks the other."""
        level = self.levels[period, true]
        if self.hides == "tastes":
            return level * self.curve(c)
        if self.hides == "income":
            return self.curve(c + (level - self.levels[period, report]))
        effort = (y / level) ** self.power / self.power if level else 0.0
        return self.curve(c) - self.unit * self.curve.slope(self.unit) * effort

    def model(self):
        at = {float(value): position for position, value in enumerate(self.types)}
        outcomes, outside = {"c": self.consumption}, self.outside_option
        if self.hides == "skills":
            outcomes["y"] = lambda period: self.output if self.levels[period, 0] else (0, 0)

            def utility(c, y, true, period):
                return self.utility(period, at[true], None, c, y)

            def payoff(c, y):
                return y - c
        else:

            def utility(c, true, report, period):
                return self.utility(period, at[true], at[report], c)

            def payoff(c, report, period):
                return self.tree.income[period, at[report]] - c

        return dyninc.contract_model(
            types={f"t{position}": value for value, position in at.items()},
            transition=lambda period: self.chains[period],
            outcomes=outcomes,
            utility=utility,
            payoff=payoff,
            beta=self.beta,
            horizon=len(self.chains),
            lies=lambda true, report: bool(self.tree.lies[at[true], at[report]]),
            reservation_utility=self.reservation_utility,
            outside_option=None
            if outside is None
            else lambda true, period: outside[period][at[true]],
            principal_discount=self.principal_discount,
        )


def random_chain(rng, count):
    stay = rng.choice([0.0, 0.3, 0.6, 0.9])
    chain = stay * np.eye(count) + (1 - stay) * rng.dirichlet(np.full(count, 2.0), count)
    if rng.random() < 0.35:
        chain *= (rng.random((count, count)) < 0.6) | np.eye(count, dtype=bool)
    if rng.random() < 0.2:
        absorbing = rng.integers(count)
        chain[absorbing] = np.eye(count)[absorbing]
    chain /= chain.sum(axis=1, keepdims=True)
    if rng.random() < 0.35:  # two rows that are equal, or nearly
        one, other = rng.choice(count, 2, replace=False)
        chain[one] = chain[other] + rng.choice([0, 0, 1e-2, 1e-4]) * (chain[one] - chain[other])
    return np.tile(chain[0], (count, 1)) if rng.random() < 0.1 else chain


def random_lies(rng, count):
    step = np.subtract.outer(np.arange(count), np.arange(count))  # true less report
    sets = [step != 0, step > 0, abs(step) == 1, step == count, rng.random(step.shape) < 0.5]
    return sets[rng.choice(5, p=[0.4, 0.2, 0.15, 0.1, 0.15])]


def random_economy(seed):
    """A small economy with awkward features, which is feasible after every previous type."""
    rng = np.random.default_rng(seed)
    count = rng.integers(2, 8)
    periods = rng.choice([t for t in range(2, 6) if sum(count ** np.arange(1, t + 1)) < 1600])
    unit, tight = rng.choice([1.0, 1.0, 1e-3, 50.0, 4e4]), rng.random() < 0.3
    spread = np.cumsum(rng.uniform(0.2, 1, count))
    spread = np.exp(rng.uniform(0.2, 1.2) * (spread - spread.mean()) / np.ptp(spread))
    profile = rng.uniform(0.8, 1.25, periods) if rng.random() < 0.5 else np.ones(periods)
    varies = rng.random() < 0.3
    chains = [random_chain(rng, count) for _ in range(periods if varies else 1)]
    terms = {
        "hides": ["skills", "tastes", "income", "skills", "income"][seed % 5],
        "types": unit * spread,
        "consumption": (0.85 * unit, 1.15 * unit) if tight else (1e-3 * unit, 1e3 * unit),
        "risk_aversion": rng.choice([0.5, 1.0, 1.0, 2.0, 3.0]),
        "lies": random_lies(rng, count),
    }
    if terms["hides"] == "tastes":
        terms["types"] = spread
    elif terms["hides"] == "skills":
        profile[periods - rng.integers(min(periods, 3)) :] = 0
        terms["output"] = (0.0, (1.2 if tight else 100) * unit)
        terms["power"] = rng.choice([1.5, 2.0, 3.0, 4.0])
    else:  # the limits must leave room for autarky
        least, most = unit * profile.min() * spread[0], unit * profile.max() * spread[-1]
        if seed % 5 == 2:
            terms |= {"cara": True, "risk_aversion": rng.uniform(0.5, 3) / unit}
            terms["consumption"] = (least - 4 * unit, most + 4 * unit)
        else:
            terms |= {"risk_aversion": 0.5, "consumption": (0.0, 1e3 * unit)}
            terms["lies"] = np.tril(terms["lies"])
        if tight:
            terms["consumption"] = (0.95 * least, 1.02 * most)
    beta = rng.choice([0.5, 0.8, 0.95, 0.99])
    economy = Economy(
        chains=np.array(chains if varies else chains * periods),
        beta=beta,
        unit=unit,
        profile=profile,
        principal_discount=rng.uniform(0.8 * beta, 0.995) if rng.random() < 0.3 else None,
        **terms,
    )

    # Nobody gains by lying if reports change nothing, so less than that contract gives is feasible.
    worth, promise = np.zeros((periods, count)), 0.0
    for t in reversed(range(periods)):
        c = economy.levels[t] if economy.hides == "income" else np.full(count, unit)
        flow = [economy.utility(t, i, i, c[i], 0.7 * economy.levels[t, 0]) for i in range(count)]
        worth[t] = flow + beta * np.asarray(promise)
        promise = economy.chains[t] @ worth[t]
    stake = economy.curve.stake(unit)
    outside = worth - stake * rng.uniform(0.02, 0.3, worth.shape) if rng.random() < 0.3 else None
    reservation = promise.min() - 0.02 * stake if outside is None or rng.random() < 0.5 else None
    return replace(economy, reservation_utility=reservation, outside_option=outside)


@dataclass(frozen=True)
class Followed(Allocation):
    """The faults are the worst on path, as shares of the utility at stake in their menu."""

    broken_promise: float  # also a shortfall from the reservation utility or the outside option
    gain_from_lie: float


def follow(economy, solution, previous, certified):
    """Walk a solution's contract through every history on path, and audit each menu."""
    tree, count = economy.tree, len(economy.types)
    quantities = {name: np.zeros(len(tree.nodes)) for name in tree.goods}
    start = np.asarray(solution.start(previous, certified=certified))
    broken, gain = [0.0], [0.0]
    if economy.reservation_utility is not None:
        broken.append((economy.reservation_utility - start[previous]) / tree.utility_unit)
    promises = np.zeros((len(tree.nodes) + 1, count))  # after each node; the last is the start
    promises[-1] = start
    probability = tree.probability(previous)
    for period, chain in enumerate(tree.chains):
        states = np.unique(tree.parent[(tree.period == period) & (probability > 0)])
        lasts = tree.report[states] if period else np.array([previous])
        for last in np.unique(lasts):
            state = states[lasts == last]
            menu = solution.at(period).policy(promises[state], int(last), certified=certified)
            nodes = count * (state[:, None] + 1) + np.arange(count)  # (state, report)
            for name in quantities:
                quantities[name][nodes] = menu[name].values
            if period < len(tree.chains) - 1:
                promises[nodes] = menu.promise.values

            def worth(true, report, nodes=nodes, period=period):
                node = nodes[:, report]
                outcomes = {name: q[node] for name, q in quantities.items()}
                now = economy.utility(period, true, report, **outcomes)
                return now + economy.beta * promises[node, true]

            truthful = np.array([worth(true, true) for true in range(count)])  # (true, state)
            stake = np.maximum(economy.curve.stake(menu.c.values).max(axis=1), tree.utility_unit)
            broken.append(np.max(abs(chain @ truthful - promises[state].T) / stake))
            broken.append(np.max((tree.outside[period][:, None] - truthful) / stake))
            gain += [np.max((worth(i, r) - truthful[i]) / stake) for i, r in np.argwhere(tree.lies)]
    allocation = tree.allocation(previous, quantities)
    return Followed(**allocation, broken_promise=np.max(broken), gain_from_lie=np.max(gain))


def outcome_error(found, truth):
    """The root mean square relative error on path. Lists of allocations are pooled as equals.

    An error is relative to the true outcome, or to that outcome's mean size if that is more.
    """
    found, truth = ([each] if isinstance(each, Allocation) else each for each in (found, truth))
    squares, total = 0.0, 0.0
    for name in truth[0].outcomes:
        free = ~np.concatenate([each.fixed[name] for each in truth])
        weight = np.concatenate([each.weight for each in truth])[free]
        ours, true = (
            np.concatenate([a.outcomes[name] for a in side])[free] for side in (found, truth)
        )
        size = np.maximum(abs(true), np.average(abs(true), weights=weight))
        squares, total = squares + weight @ ((ours - true) / size) ** 2, total + weight.sum()
    return np.sqrt(squares / total)
