"""An independent solver: a short contract as one convex program over its whole event tree.

A node h is a history of reports, and r is its last. Each good k has a quantity q_k(h), and

    u(h, i) = Σ_k weight_k[i] f_k(q_k(h) + hidden_k[i, r])       type i's utility there
    W(h, i) = u(h, i) + β Σ_j π(j|i) U(h, j)                     and his lifetime utility
    U(h)    = W(h, r)
    U(h with i in place of r) ≥ W(h, i)                          for each lie open to type i

These hold at every node, also at those of probability zero. The variables are U and x_k = f_k(q_k),
in which the principal's payoff is concave and each W is convex.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from tests.references.interior_point import minimize


@dataclass(frozen=True)
class Power:
    """f(q) = factor q^exponent / exponent, or factor log q if the exponent is 0."""

    exponent: float
    factor: float = 1.0

    def __call__(self, q):
        return self.factor * (q**self.exponent / self.exponent if self.exponent else np.log(q))

    def inverse(self, x):
        x = x / self.factor
        return (self.exponent * x) ** (1 / self.exponent) if self.exponent else np.exp(x)

    def slope(self, q):
        return self.factor * q ** (self.exponent - 1)

    def aversion(self, q):
        """Absolute risk aversion, -f''/f'."""
        return (1 - self.exponent) / q

    def stake(self, q):
        """The utility of a large change in q: the unit in which errors of utility count."""
        return abs(self.factor) * q**self.exponent


@dataclass(frozen=True)
class Exponential:
    """f(q) = -exp(-risk_aversion q)."""

    risk_aversion: float

    def __call__(self, q):
        return -np.exp(-self.risk_aversion * q)

    def inverse(self, x):
        return -np.log(-x) / self.risk_aversion

    def slope(self, q):
        return -self.risk_aversion * self(q)

    def aversion(self, q):
        return self.risk_aversion

    def stake(self, q):
        return -self(q)


@dataclass(frozen=True)
class Good:
    """An outcome. Each array may be anything that broadcasts to the shape beside it."""

    curve: Power | Exponential
    price: float  # what the principal pays for a unit: -1 for output
    limits: object  # (period, 2). Equal limits fix the good.
    typical: float  # a quantity of the right size, to start from and to scale by
    weight: object = 1.0  # (period, true)
    hidden: object = 0.0  # (period, true, report): what a liar has beyond the quantity


@dataclass(frozen=True)
class Allocation:
    """What happens on path. Each array has an entry for each history, shorter ones first."""

    payoff: float
    histories: list  # tuples of reports
    probability: np.ndarray
    weight: np.ndarray  # the probability, discounted by the principal
    outcomes: dict
    fixed: dict  # by outcome, where its limits leave no choice


@dataclass(frozen=True)
class Optimum(Allocation):
    labour_wedge: np.ndarray  # the mean in each period, or NaN
    saving_wedge: np.ndarray
    residual: float  # the largest error in the first-order conditions


class Tree:
    """Nodes are numbered by period, and in the order of their histories within a period.

    `goods` is by name. Wedges take the first for consumption, and one with a negative price for
    output. `chains[period]` draws that period's type, `lies[true, report]` says which are open,
    `income[period, report]` goes to the principal, and `outside[period, true]` may be -inf.
    """

    def __init__(
        self, goods, chains, beta, lies, income=0.0, reservation=None, outside=None, discount=None
    ):
        self.goods, self.chains, self.beta = goods, np.array(chains, float), beta
        self.discount, self.reservation = discount or beta, reservation
        periods, types = self.shape = self.chains.shape[:2]
        self.lies = np.broadcast_to(lies, (types, types)) & ~np.eye(types, dtype=bool)
        self.income = np.broadcast_to(income, self.shape)
        self.outside = np.broadcast_to(-np.inf if outside is None else outside, self.shape)
        self.period = np.repeat(np.arange(periods), types ** np.arange(1, periods + 1))
        self.nodes = np.arange(len(self.period))
        self.parent, self.report = self.nodes // types - 1, self.nodes % types
        first = next(iter(goods.values()))
        self.utility_unit = first.curve.stake(first.typical)
        self.payoff_unit = self.utility_unit / first.curve.slope(first.typical) * first.price

    def limits(self, good):
        """The lowest and the highest quantity at each node."""
        return np.broadcast_to(good.limits, (self.shape[0], 2)).astype(float)[self.period].T

    def terms(self, good, node, true):
        """A good's weight and hidden amount, for these types at these nodes."""
        period, types = self.period[node], self.shape[1]
        hidden = np.broadcast_to(good.hidden, (*self.shape, types))[period, true, self.report[node]]
        return np.broadcast_to(good.weight, self.shape)[period, true], hidden

    def expectation(self, node, true):
        """The matrix that takes next period's mean after each node, for the type beside it."""
        types = self.shape[1]
        (row,) = np.nonzero(self.period[node] < self.shape[0] - 1)
        chances = self.chains[self.period[node[row]] + 1, true[row]]
        children = types * (node[row, None] + 1) + np.arange(types)
        entries = chances.ravel(), (row.repeat(types), children.ravel())
        return sparse.csr_array(entries, shape=(len(node), len(self.nodes)))

    def probability(self, previous):
        levels = [self.chains[0, previous]]
        for chain in self.chains[1:]:
            levels.append((levels[-1].reshape(-1, len(chain), 1) * chain).ravel())
        return np.concatenate(levels)

    def history(self, node):
        return (*self.history(self.parent[node]), int(self.report[node])) if node >= 0 else ()

    def allocation(self, previous, quantities):
        """The fields of an `Allocation`, from each good's quantity at each node on path."""
        probability = self.probability(previous)
        (path,) = np.nonzero(probability)
        weight = (probability * self.discount**self.period)[path]
        cost = sum(good.price * quantities[name] for name, good in self.goods.items())
        return {
            "payoff": weight @ (self.income[self.period, self.report] - cost)[path],
            "histories": [self.history(node) for node in path],
            "probability": probability[path],
            "weight": weight,
            "outcomes": {name: q[path] for name, q in quantities.items()},
            "fixed": {name: np.equal(*self.limits(g))[path] for name, g in self.goods.items()},
        }

    def mean_wedges(self, previous, quantities):
        """The labour and the saving wedge in each period."""
        probability, periods = self.probability(previous), self.shape[0]
        (path,) = np.nonzero(probability)

        def marginal_utility(name):  # of a unit of the principal's money
            good, values = self.goods[name], np.zeros(len(self.nodes))
            weight = self.terms(good, path, self.report[path])[0]
            free = np.where(np.equal(*self.limits(good)), np.nan, quantities[name])[path]
            values[path] = weight * good.curve.slope(free) / good.price
            return values

        def mean(wedge):
            return np.bincount(self.period[path], probability[path] * wedge, periods)

        now = marginal_utility(next(iter(self.goods)))
        later = self.expectation(path, self.report[path]) @ now
        later[self.period[path] == periods - 1] = np.nan
        saving = mean(1 - now[path] / (self.beta / self.discount * later))
        for name, good in self.goods.items():
            if good.price < 0:
                return mean(1 - marginal_utility(name)[path] / now[path]), saving
        return np.full(periods, np.nan), saving

    def solve(self, previous):
        """The best contract for an agent who was of this type before the first period."""
        program = Program(self, previous)
        x, residual = minimize(program, program.start())
        quantities = program.quantities(x)
        labour, saving = self.mean_wedges(previous, quantities)
        return Optimum(
            **self.allocation(previous, quantities),
            labour_wedge=labour,
            saving_wedge=saving,
            residual=residual,
        )


class Program:
    """The tree for `minimize`, in its units. The variables are U, and then each good's free x.

    The inequalities are the lies, then participation, and then the limits.
    """

    def __init__(self, tree, previous):
        self.tree, nodes, unit = tree, tree.nodes, tree.utility_unit
        self.weight = tree.probability(previous) * tree.discount**tree.period
        self.free, self.column, ends, self.size = {}, {}, [], len(nodes)
        for name, good in tree.goods.items():
            limits = tree.limits(good)
            self.free[name] = free = np.flatnonzero(limits[0] < limits[1])
            self.column[name] = np.full(len(nodes), -1)
            self.column[name][free] = self.size + np.arange(len(free))
            self.size += len(free)
            ends.append(np.sort(good.curve(limits[:, free]) / unit, axis=0))
        self.low, self.high = np.hstack(ends)
        identity = sparse.eye_array(self.size, format="csr")
        own, goods = identity[: len(nodes)], identity[len(nodes) :]

        self.true, self.node = np.nonzero(tree.lies[:, tree.report])
        truthful = own[self.node - tree.report[self.node] + self.true]
        self.lies = tree.beta * tree.expectation(self.node, self.true) @ own - truthful

        floors = tree.outside[tree.period, tree.report]
        rows, floors = [own[floors > -np.inf]], floors[floors > -np.inf]
        if tree.reservation is not None:
            rows.append(sparse.csr_array(tree.chains[0, [previous]]) @ own[: tree.shape[1]])
            floors = np.r_[floors, tree.reservation]
        self.linear = -sparse.vstack([*rows, goods, -goods], format="csr")
        self.floors = np.r_[floors / unit, self.low, -self.high]
        self.is_limit = np.repeat([False, True], [len(self.node) + len(floors), 2 * len(self.low)])

        # A truthful agent's utility is linear in x, since he hides nothing.
        flow = self.utility(self.quantities(self.start()), nodes, tree.report)[1]
        self.equations = flow + tree.beta * tree.expectation(nodes, tree.report) @ own - own

    def start(self):
        tree, x = self.tree, []
        for name, good in tree.goods.items():
            low, high = tree.limits(good)[:, self.free[name]]
            margin = 0.1 * np.minimum(high - low, good.typical)
            x.append(good.curve(np.clip(good.typical, low + margin, high - margin)))
        return np.concatenate([0 * tree.nodes, *x]) / tree.utility_unit

    def quantities(self, x):
        tree, quantities = self.tree, {}
        # Rounding must not put a quantity at zero, where a slope can be infinite.
        x = np.r_[x[tree.nodes], np.clip(x[len(tree.nodes) :], self.low + 1e-40, self.high - 1e-40)]
        for name, good in tree.goods.items():
            quantities[name], free = tree.limits(good)[0], self.free[name]
            chosen = x[self.column[name][free]] * tree.utility_unit
            quantities[name][free] = good.curve.inverse(chosen)
        return quantities

    def utility(self, quantities, node, true):
        """This period's utility of these types at these nodes, and its two derivatives in x."""
        unit, value, entries = self.tree.utility_unit, np.zeros(len(node)), []
        for name, good in self.tree.goods.items():
            (row,) = np.nonzero(self.column[name][node] >= 0)
            f, q = good.curve, quantities[name][node[row]]
            weight, hidden = self.tree.terms(good, node[row], true[row])
            value[row] += weight * f(q + hidden) / unit
            first = weight * f.slope(q + hidden) / f.slope(q)
            second = first * (f.aversion(q) - f.aversion(q + hidden)) * unit / f.slope(q)
            entries.append((first, second, row, self.column[name][node[row]]))
        first, second, *places = map(np.concatenate, zip(*entries, strict=True))
        shape = len(node), self.size
        return value, *(sparse.csr_array((each, places), shape=shape) for each in (first, second))

    def linearize(self, x, multipliers):
        tree, quantities = self.tree, self.quantities(x)
        gradient, hessian = np.zeros((2, self.size))
        for name, good in tree.goods.items():
            free, f = self.free[name], good.curve
            q, column = quantities[name][free], self.column[name][free]
            change = tree.utility_unit / f.slope(q)  # of q with x
            gradient[column] = self.weight[free] * good.price * change / tree.payoff_unit
            hessian[column] = gradient[column] * f.aversion(q) * change
        value, first, second = self.utility(quantities, self.node, self.true)
        hessian += second.T @ np.broadcast_to(multipliers, self.is_limit.shape)[: len(value)]
        g = np.r_[value + self.lies @ x, self.floors + self.linear @ x]
        return gradient, g, sparse.vstack([first + self.lies, self.linear]), hessian
