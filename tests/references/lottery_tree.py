"""An independent solver: the event tree of a contract with a horizon, as one linear program.

A model is a dict of the keywords of `contract_model`. The program is in sequence form. A *node* is
a history of public states, reports, options (choices and an asked action) and signals. Its *mass*
is the chance that the principal's own lotteries allow it, and all that belongs to the node is
multiplied by that mass, which makes every condition linear:

    sum over options of mass(report, option) = mass of the node
    utility(type) = sum over options of worth(type, type, option, asked action)
    worth(type, type, option, asked action) >= worth(type, type, option, any action)
    utility(type) >= sum over options of max over actions of worth(type, report, option, action)

Here worth(true, report, option, action) is this period's expected utility and the discounted
utility of the truth from then on. Since these hold for every type at every node, no plan of many
deviations pays either.

A *block* is a report, an option and a signal at a node. It holds a lottery over outcomes, whose
atoms are the program's columns. The duals give each block a Lagrangian in its outcomes, whose local
maxima are the next columns. Their heights bound what any further column could add.

A lie that is impossible at some outcome is deterred by the least chance of that outcome, so the
best payoff may be a limit that no contract attains. Such a lie gets the utility `IMPOSSIBLE`, and
the error allows for that. An outcome that is as bad for the truthful agent is never used.
"""

import inspect
from collections import defaultdict
from functools import cache
from itertools import product
from typing import NamedTuple

import highspy
import numpy as np
from scipy import ndimage, sparse

KEYWORDS = {
    *("types", "transition", "lies", "neighbours", "public", "public_transition"),
    *("choices", "actions", "signals", "signal_chances", "outcomes", "utility", "payoff"),
    *("beta", "principal_discount", "horizon", "reservation_utility"),
    *("outside_option", "principal_option", "least_promise"),
}
POINTS = (1, 257, 41, 17)  # on each axis of the search, by the number of free outcomes
PEAKS = 3  # the local maxima of a block's Lagrangian that are climbed
IMPOSSIBLE = -1e6  # stands for a utility of minus infinity, in units of utility
FEASIBLE = 1e-9  # the most by which a row may fail, in units of utility or of payoff
MAGNIFY = 1e3  # the objective, so that rare histories stay above HiGHS's tolerance on duals


class Payoffs(NamedTuple):
    """Both are by (previous type, first public state)."""

    payoff: np.ndarray  # of a real contract, or minus infinity if there is none
    error: np.ndarray  # the most by which the best can be above it, unless a peak was missed


def best_payoffs(model, points=None, *, observed=False, tolerance=1e-7, rounds=200):
    """The principal's best payoff from each start.

    `points` is the size of each axis of the grid on which peaks are sought: it must resolve the
    humps of the utility, and does not otherwise limit the accuracy. `observed` makes types and
    actions public. `tolerance` is the error to stop at, as a share of the spread of one period's
    payoff over the limits. After `rounds` the result is returned with the error that it has.
    """
    rules = Rules(model, observed)
    boxes = Boxes(rules, points)
    payoff = np.full((len(rules.types), len(rules.publics)), -np.inf)
    error = np.zeros(payoff.shape)
    for start in np.ndindex(payoff.shape):
        value, gap = Program(Tree(rules, boxes, *start)).solve(tolerance, rounds)
        value, gap = value * boxes.payoff_unit, gap * boxes.payoff_unit
        floor = rules.floor("principal_option", 0, start[1])
        if value + gap + FEASIBLE * boxes.payoff_unit >= floor:
            payoff[start], error[start] = value, gap
    return Payoffs(payoff, error)


@cache
def parameters(function):
    return tuple(inspect.signature(function).parameters)


def call(given, **known):
    """A constant, or a function's value at those of the arguments that it names."""
    if not callable(given):
        return given
    return given(**{name: known[name] for name in parameters(given) if name in known})


def values(given):
    return list(given.values() if isinstance(given, dict) else given)


class Rules:
    """A model's keywords, with the defaults filled in. States and actions go by their indices."""

    def __init__(self, model, observed=False):
        if unknown := set(model) - KEYWORDS:
            raise ValueError(f"The event tree does not know {sorted(unknown)}.")
        if not model.get("horizon"):
            raise ValueError("The event tree needs a horizon.")
        self.model, self.observed, self.horizon = model, observed, model["horizon"]
        self.types, self.publics, self.actions, self.signals = (
            values(model.get(name, [None])) for name in ("types", "public", "actions", "signals")
        )
        choices = model.get("choices", {})
        self.choices = [
            dict(zip(choices, picked, strict=True))
            for picked in product(*map(values, choices.values()))
        ]

    def at(self, given, period, public, choice=None, **indices):
        """What a keyword is in a situation."""
        lists = {"action": self.actions, "signal": self.signals}
        known = {name: lists.get(name, self.types)[i] for name, i in indices.items()}
        picked = {} if choice is None else self.choices[choice]
        if not callable(given):
            return given
        return lambda **outcomes: call(
            given, period=period, public=self.publics[public], **picked, **known, **outcomes
        )

    def get(self, name, default, *situation, **indices):
        return call(self.at(self.model.get(name, default), *situation, **indices))

    def chain(self, period, public):
        return np.array(self.get("transition", [[1]], period, public), float)

    def signal_chances(self, period, public, choice, true, action):
        return self.get("signal_chances", [1], period, public, choice, true=true, action=action)

    def public_chances(self, period, public, choice, report, action, signal):
        known = {"report": report, "action": action, "signal": signal}
        chances = np.array(self.get("public_transition", [1], period, public, choice, **known))
        return chances[public] if chances.ndim == 2 else chances

    def discounts(self, period):
        """His and hers, from this period to the next."""
        beta = self.model["beta"]
        return [call(b, period=period) for b in (beta, self.model.get("principal_discount", beta))]

    def senders(self, period, public, report):
        """The types who can send a report, with the truthful one first."""
        lies = "none" if self.observed else self.model.get("lies", "all")
        others = [true for true in range(len(self.types)) if true != report]
        if callable(lies):
            possible = [
                self.get("lies", None, period, public, true=t, report=report) for t in others
            ]
            return [report, *(t for t, can in zip(others, possible, strict=True) if can)]
        above = [true for true in others if true > report]
        return [report, *{"all": others, "downward": above, "none": []}[lies]]

    def floor(self, name, period, public, true=0):
        """A reservation utility, an option or a least promise; minus infinity if there is none."""
        given = self.get(name, None, period, public, true=true)
        if isinstance(given, str):
            raise ValueError(f"The event tree needs numbers for {name}, not {given!r}.")
        if isinstance(given, dict):
            return given[list(self.model["types"])[true]]
        if given is None:
            return -np.inf
        return given[true] if np.ndim(given) else float(given)


class Box:
    """The outcomes of all blocks that share a situation, and what they are worth to each side.

    A point has an angle for each free outcome, which is low + (high - low) sin^2(angle). So a
    search needs no limits, and looks closest near them, where roots and logarithms bend most.
    """

    def __init__(self, rules, points, period, public, choice, report, asked, signal):
        where, seen = (period, public, choice), {"report": report, "signal": signal}
        self.limits = {
            name: call(rules.at(limits, *where, **seen))
            for name, limits in rules.model.get("outcomes", {}).items()
        }
        self.free = [name for name, (low, high) in self.limits.items() if low < high]
        others = [] if rules.observed else [a for a in range(len(rules.actions)) if a != asked]
        self.conducts = list(product(rules.senders(period, public, report), [asked, *others]))
        self.functions = [
            rules.at(rules.model["payoff"], *where, **seen, true=report, action=asked),
            *(
                rules.at(rules.model["utility"], *where, **seen, true=true, action=action)
                for true, action in self.conducts
            ),
        ]
        size = points or POINTS[len(self.free)]
        self.shape, self.spacing = (size,) * len(self.free), np.pi / 2 / max(size - 1, 1)
        self.grid = self.lattice(np.linspace(0, np.pi / 2, size))
        self.units = np.ones(len(self.functions))

    def lattice(self, axis):
        return np.array(list(product(axis, repeat=len(self.free))))

    def evaluate(self, angles):
        """(..., free outcome) -> (..., function): the payoff, and the utility of each conduct."""
        outcomes = {name: np.float64(low) for name, (low, _) in self.limits.items()}
        for i, name in enumerate(self.free):
            low, high = self.limits[name]
            outcomes[name] = low + (high - low) * np.sin(angles[..., i]) ** 2
        result = np.empty((*angles.shape[:-1], len(self.functions)))
        with np.errstate(all="ignore"):
            for i, function in enumerate(self.functions):
                result[..., i] = function(**outcomes) if callable(function) else function
        return result

    def features(self, angles):
        """What an atom adds to its block: a mass of 1, and `evaluate` in the program's units.

        All are 0 at a point that the truthful agent or the principal cannot bear.
        """
        result = np.ones((*angles.shape[:-1], 1 + len(self.functions)))
        worth = self.evaluate(angles) / self.units
        result[..., 1:] = np.where((worth > IMPOSSIBLE) & (worth < np.inf), worth, IMPOSSIBLE)
        result[(result[..., 1] == IMPOSSIBLE) | (result[..., 2] == IMPOSSIBLE)] = 0
        return result

    def set_units(self, payoff_unit, utility_unit):
        self.units = np.array([payoff_unit, *[utility_unit] * len(self.conducts)])
        self.on_grid = self.features(self.grid)

    def peaks(self, weights, precision):
        """The highest local maxima of each row of weights @ features: rows, features, heights."""
        heights = np.where(self.on_grid[:, 0] > 0, weights @ self.on_grid.T, -np.inf)
        cube = heights.reshape(len(weights), *self.shape)
        around = ndimage.maximum_filter(cube, (1, *[3] * len(self.free)), mode="nearest")
        heights[(cube < around).reshape(heights.shape)] = -np.inf
        count = min(PEAKS, len(self.grid))
        best = np.argpartition(-heights, count - 1, axis=1)[:, :count]
        rows, ranks = np.nonzero(np.take_along_axis(heights, best, axis=1) > -np.inf)
        angles = self.climb(weights[rows], self.grid[best[rows, ranks]], precision)
        features = self.features(angles)
        return rows, features, np.sum(features * weights[rows], axis=1)

    def climb(self, weights, angles, precision):
        """A pattern search, until no point of the pattern is `precision` below its best."""
        if not self.free:
            return angles
        reach = (8, 3, 2)[len(self.free) - 1]
        pattern = self.lattice(np.arange(-reach, reach + 1) / reach)
        pattern = pattern[np.argsort(np.abs(pattern).max(axis=1), kind="stable")]  # ties stay put
        width, active = np.full(len(angles), self.spacing), np.arange(len(angles))
        for _ in range(60):
            trials = angles[active, None] + width[active, None, None] * pattern
            features = self.features(trials)
            heights = (features @ weights[active, :, None])[..., 0]
            heights[features[..., 0] == 0] = -np.inf
            best = heights.argmax(axis=1)
            angles[active] = trials[np.arange(len(active)), best]
            gain = heights.max(axis=1) - heights[:, 0]
            # At the pattern's edge the search may be on a ridge, which needs long steps.
            moving = (np.abs(pattern[best]).max(axis=1) == 1) & (gain > precision / 10)
            width[active] *= np.where(moving, 1.5, 1 / reach)
            rough = (np.ptp(heights, axis=1) > precision * reach**2) & (width[active] > 1e-9)
            active = active[moving | rough]
            if not len(active):
                break
        return angles


class Boxes(dict):
    """A box for each (period, public, choice, report, asked action, signal), in common units."""

    def __init__(self, rules, points):
        lists = (rules.publics, rules.choices, rules.types, rules.actions, rules.signals)
        for situation in np.ndindex(rules.horizon, *map(len, lists)):
            self[situation] = Box(rules, points, *situation)
        samples = [box.evaluate(box.grid)[:, :2] for box in self.values()]
        self.payoff_unit, self.utility_unit = map(spread, np.concatenate(samples).T)
        # Under generous limits a curved utility is nearly flat on most of the grid.
        for name in ("reservation_utility", "outside_option"):
            level = abs(rules.floor(name, 0, 0))
            if level < np.inf:
                self.utility_unit = max(self.utility_unit, level / 30 / rules.horizon)
        for box in self.values():
            box.set_units(self.payoff_unit, self.utility_unit)


def spread(sample):
    """A typical difference, which a pole at a limit does not distort."""
    sample = sample[np.isfinite(sample)]
    if not len(sample):
        return 1.0
    return np.ptp(np.quantile(sample, [0.3, 0.7])) or np.ptp(sample) or 1.0


class Node(NamedTuple):
    utilities: list  # a variable for each type, once he has seen it
    payoff: int  # a variable
    menu: list  # by report and option: the blocks and the nodes that follow


class Tree:
    """The rows of one start. A row is a list of (variable, coefficient).

    Each block has a run of variables for its features, which its atoms later stand in for.
    """

    def __init__(self, rules, boxes, previous, public):
        self.rules, self.boxes = rules, boxes
        self.limits, self.rows, self.is_equation, self.blocks = [], [], [], []
        mass = self.variable(1, 1)
        self.root = self.node(0, public, previous, mass)
        expected = self.expected(self.root, rules.chain(0, public)[previous])
        floor = rules.floor("reservation_utility", 0, public, previous)
        self.at_least(expected, floor / boxes.utility_unit, mass)

    def variable(self, low=-np.inf, high=np.inf):
        self.limits.append((low, high))
        return len(self.limits) - 1

    def require(self, left, right, *, equal=False):
        """left >= right."""
        self.rows.append([*left, *((variable, -factor) for variable, factor in right)])
        self.is_equation.append(equal)

    def at_least(self, terms, floor, mass):
        if floor > -np.inf:
            self.require(terms, [(mass, floor)])

    def define(self, terms):
        variable = self.variable()
        self.require([(variable, 1)], terms, equal=True)
        return variable

    @staticmethod
    def expected(node, chances, factor=1):
        return list(zip(node.utilities, factor * chances, strict=True))

    def node(self, period, public, last, mass):
        rules, boxes = self.rules, self.boxes
        beliefs = rules.chain(period, public)[last]
        utilities, payoff, menu, lies = [], [], [], defaultdict(list)
        for report, belief in enumerate(beliefs):
            masses, truth, options = [], [], []
            for choice, asked in np.ndindex(len(rules.choices), len(rules.actions)):
                share = self.variable(0)
                worth, earned, parts = self.option(period, public, choice, report, asked, share)
                obedient = worth[report].pop(asked)
                for disobedient in worth.pop(report).values():
                    self.require(obedient, disobedient)
                for liar, by_action in worth.items():
                    lies[liar, report] += self.maximum(list(by_action.values()))
                masses.append((share, 1))
                truth += obedient
                payoff += [(variable, belief * factor) for variable, factor in earned]
                options.append(parts)
            self.require(masses, [(mass, 1)], equal=True)
            utilities.append(self.define(truth))
            menu.append(options)
        node = Node(utilities, self.define(payoff), menu)
        for (liar, _), terms in lies.items():
            self.require([(utilities[liar], 1)], terms)
        for true, utility in enumerate(utilities):
            floor = rules.floor("outside_option", period, public, true)
            self.at_least([(utility, 1)], floor / boxes.utility_unit, mass)
        if period:
            floor = rules.floor("least_promise", period, public)
            self.at_least(self.expected(node, beliefs), floor / boxes.utility_unit, mass)
            floor = rules.floor("principal_option", period, public)
            self.at_least([(node.payoff, 1)], floor / boxes.payoff_unit, mass)
        return node

    def maximum(self, candidates):
        if len(candidates) == 1:
            return candidates[0]
        bound = [(self.variable(), 1)]
        for terms in candidates:
            self.require(bound, terms)
        return bound

    def option(self, period, public, choice, report, asked, mass):
        """Its worth by type and action, its payoff, and the blocks and nodes that it leads to."""
        rules, where = self.rules, (period, public, choice)
        beta, discount = rules.discounts(period)
        worth, payoff, blocks, nodes = defaultdict(lambda: defaultdict(list)), [], [], {}
        for signal in range(len(rules.signals)):
            box = self.boxes[*where, report, asked, signal]
            chances = [rules.signal_chances(*where, *conduct)[signal] for conduct in box.conducts]
            if not any(chances):
                continue
            features = [self.variable(0, 0) for _ in range(2 + len(box.conducts))]
            blocks.append(len(self.blocks))
            self.blocks.append((box, features))
            self.require([(features[0], 1)], [(mass, 1)], equal=True)
            payoff.append((features[1], chances[0]))
            for i, ((true, action), chance) in enumerate(zip(box.conducts, chances, strict=True)):
                worth[true][action].append((features[2 + i], chance))
                if period + 1 == rules.horizon:
                    continue
                reach = chance * rules.public_chances(*where, report, action, signal)
                for then in np.flatnonzero(reach):
                    if (signal, then) not in nodes:
                        nodes[signal, then] = self.node(period + 1, then, report, mass)
                    node, law = nodes[signal, then], rules.chain(period + 1, then)[true]
                    worth[true][action] += self.expected(node, law, beta * reach[then])
                    if i == 0:
                        payoff.append((node.payoff, discount * reach[then]))
        return worth, payoff, (blocks, list(nodes.values()))

    def most_gained(self, gains, node):
        """The most that any masses collect, if each block gains so much on a unit of its own."""
        return sum(
            max(
                gains[blocks].sum() + sum(self.most_gained(gains, child) for child in nodes)
                for blocks, nodes in options
            )
            for options in node.menu
        )


class Program:
    """A tree in HiGHS, which keeps its basis as the columns come and go."""

    def __init__(self, tree):
        self.tree = tree
        entries = [(i, *term) for i, row in enumerate(tree.rows) for term in row]
        rows, variables, factors = zip(*entries, strict=True)
        self.matrix = sparse.csc_array((factors, (rows, variables)))
        self.groups = defaultdict(list)
        for block, (box, _) in enumerate(tree.blocks):
            self.groups[box].append(block)
        self.groups = {
            box: (np.array(blocks), np.array([tree.blocks[block][1] for block in blocks]))
            for box, blocks in self.groups.items()
        }
        self.highs = highspy.Highs()
        for name, value in {
            "output_flag": False,
            "threads": 1,
            "primal_feasibility_tolerance": FEASIBLE,
            "dual_feasibility_tolerance": 1e-8,
            "small_matrix_value": 1e-12,
            "simplex_strategy": 4,  # primal, since new columns leave the basis feasible
        }.items():
            self.highs.setOptionValue(name, value)
        slack = ~np.array(tree.is_equation)
        self.highs.addRows(len(slack), 0 * slack, np.where(slack, np.inf, 0), 0, [], [], [])
        self.columns = sparse.csc_array((len(slack), 0))
        self.add(self.matrix, *np.transpose(tree.limits))
        # One variable eases every inequality, until there are atoms enough to do without it.
        self.easing = len(tree.limits)
        self.add(sparse.csc_array(slack[:, None].astype(float)))
        self.atoms = sparse.csc_array((len(tree.limits), 0))  # (feature, atom)
        self.idle = np.zeros(0, int)
        self.add_atoms([self.first_atoms(box) for box in self.groups])

    def first_atoms(self, box):
        features = box.features(box.lattice(np.linspace(0, np.pi / 2, 3)))
        variables = self.groups[box][1]
        # The best for the agent is there in case he can bear none of the others.
        bearable = box.on_grid[box.on_grid[:, 0] > 0]
        features = np.vstack([features, bearable[np.argsort(bearable[:, 2])[-1:]]])
        features = np.unique(features[features[:, 0] > 0], axis=0)
        return np.repeat(variables, len(features), axis=0), np.tile(features, (len(variables), 1))

    def add(self, columns, low=0.0, high=np.inf):
        count = columns.shape[1]
        zeros, data = np.zeros(count), (columns.indptr[:-1], columns.indices, columns.data)
        self.highs.addCols(count, zeros, zeros + low, zeros + high, columns.nnz, *data)
        self.columns = sparse.hstack([self.columns, columns], format="csc")

    def add_atoms(self, batches):
        """A batch is (variables, features), both by (atom, feature)."""
        variables, features = (np.concatenate([b[i].ravel() for b in batches]) for i in (0, 1))
        ends = np.cumsum([0, *(len(atom) for batch, _ in batches for atom in batch)])
        atoms = sparse.csc_array((features, variables, ends), (self.easing, len(ends) - 1))
        self.add(sparse.csc_array(self.matrix @ atoms))
        self.atoms = sparse.hstack([self.atoms, atoms], format="csc")
        self.idle = np.append(self.idle, np.zeros(atoms.shape[1], int))

    def drop_idle_atoms(self, reduced_costs):
        first = self.easing + 1
        self.idle = np.where(reduced_costs[first:] > 1e-7, self.idle + 1, 0)
        keep = self.idle < 20  # any sooner, and the duals of unused branches go in circles
        self.highs.deleteCols(int(np.sum(~keep)), first + np.flatnonzero(~keep))
        self.columns = self.columns[:, np.append(np.ones(first, bool), keep)]
        self.atoms, self.idle = self.atoms[:, keep], self.idle[keep]

    def run(self):
        """The solution, with its rows checked apart from HiGHS."""
        for strategy, solver in ((4, "simplex"), (1, "simplex"), (1, "ipm")):
            self.highs.setOptionValue("simplex_strategy", strategy)
            self.highs.setOptionValue("solver", solver)
            self.highs.run()
            solution = self.highs.getSolution()
            if self.highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                rows = self.columns @ np.array(solution.col_value)
                if np.where(self.tree.is_equation, np.abs(rows), -rows).max() < 30 * FEASIBLE:
                    return solution
            self.highs.clearSolver()
        raise RuntimeError(f"HiGHS found no accurate solution: {self.highs.getModelStatus()}.")

    def price(self, prices, precision):
        """New atoms, and the most that all atoms could add to the objective."""
        gains, batches = np.zeros(len(self.tree.blocks)), []
        for box, (blocks, variables) in self.groups.items():
            rows, features, heights = box.peaks(prices[variables], precision)
            np.maximum.at(gains, blocks[rows], heights)
            good = heights > precision
            batches.append((variables[rows[good]], features[good]))
        return batches, self.tree.most_gained(gains + precision, self.tree.root)

    def improve(self, variable, sign, tolerance, rounds):
        """Maximize sign * variable. Yields each round's value and error."""
        self.highs.changeColCost(variable, -sign * MAGNIFY)
        paths, gap = self.tree.most_gained(np.ones(len(self.tree.blocks)), self.tree.root), 1.0
        for _ in range(rounds):
            solution = self.run()
            levels = np.array(solution.col_value)
            prices = self.matrix.T @ np.array(solution.row_dual) / MAGNIFY
            batches, gap = self.price(prices, max(tolerance / 10, min(gap, 1) / 300) / paths)
            # The stand-in for minus infinity costs about its shadow price times its size.
            floored = (self.atoms == IMPOSSIBLE) @ levels[self.easing + 1 :]
            yield sign * levels[variable], gap, abs(IMPOSSIBLE * prices @ floored)
            self.drop_idle_atoms(np.array(solution.col_dual))
            self.add_atoms(batches)

    def solve(self, tolerance, rounds):
        """The best payoff and its error, in the program's units."""
        for value, gap, floored in self.improve(self.easing, -1, FEASIBLE, rounds):
            if value > -FEASIBLE / 2:
                break
            if value + gap + floored < -FEASIBLE / 2:
                return -np.inf, 0.0
        else:
            raise RuntimeError("The event tree cannot tell whether any contract exists.")
        self.highs.changeColBounds(self.easing, 0, max(-value, 0))
        self.highs.changeColCost(self.easing, 0)
        upper = np.inf
        for value, gap, floored in self.improve(self.tree.root.payoff, 1, tolerance, rounds):
            upper = min(upper, value + gap)
            error = max(upper - value, 0) + floored
            if upper - value < tolerance:
                break
        return value, error
