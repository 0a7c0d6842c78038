"""Small contracts with a horizon, drawn at random, for comparison with `lottery_tree`.

A model is drawn as Python source, so that each function names just the arguments that it needs, and
so that `print(source(seed))` gives a failing case to paste. Every type has a positive chance after
every other, and types are in rising order.
"""

import re
from itertools import product
from typing import NamedTuple

import numpy as np

from tests.references.lottery_tree import Box, Rules

ARGUMENTS = (
    *("consumption", "output", "care", "policy"),
    *("true", "report", "public", "work", "action", "signal", "period"),
)
MOST_BLOCKS = {1: 1600, 2: 1200, 3: 400}  # in the trees of all starts, by the number of outcomes
FLOORS = {  # the chance of each
    "reservation_utility": 0.8,
    "outside_option": 0.4,
    "principal_option": 0.4,
    "least_promise": 0.35,
}


class Taste(NamedTuple):
    """Formulas in c, y, h and x, the outcomes over the unit of money, and in s, his skill."""

    utility: str
    payoff: str
    limits: dict


OUTCOMES = {"c": "consumption", "y": "output", "h": "care", "x": "policy"}
TASTES = {
    "log": Taste("np.log({c}) - ({y} / {s}) ** 2 / 2", "{y} - {c}", {"c": (0.2, 3), "y": (0, 3)}),
    "crra": Taste("-{s} * {c} ** -2 / 2", "1 - {c}", {"c": (0.4, 2.5)}),
    "cobb-douglas": Taste(
        "-1 / ({c} ** 0.5 * (1 - {y} / (2.4 * {s})) ** 0.5)",
        "{y} - {c}",
        {"c": (0.2, 2.5), "y": (0, 1.5)},
    ),
    "ghh": Taste(
        "np.log(1.2 + {c} - ({y} / {s}) ** 2 / 3)", "{y} - {c}", {"c": (0.4, 3), "y": (0, 1.4)}
    ),
    "s-shaped": Taste("2 * {s} / (1 + np.exp(4 * (1.2 - {c})))", "1 - {c}", {"c": (0, 3)}),
    "quadratic": Taste("-({x} - 2 * {s} - 0.5) ** 2", "-({x} - 2 * {s}) ** 2", {"x": (0, 5)}),
    "endowment": Taste("np.log({c} + {s} - {claimed})", "{claimed} - {c}", {"c": (1.3, 3.5)}),
    "roots": Taste("2 * {s} * np.sqrt({c})", "2 * np.sqrt(3 - {c})", {"c": (0, 3)}),
    "three-goods": Taste(
        "np.log({c}) + np.sqrt({h}) / {s} - ({y} / {s}) ** 2 / 2",
        "{y} - {c} - {h}",
        {"c": (0.2, 3), "y": (0, 3), "h": (0, 1)},
    ),
    "linear": Taste("{c} - {y} / {s}", "2 * np.sqrt({y}) - {c}", {"c": (0, 3), "y": (0, 2.5)}),
}
MOVERS = (None, "exogenous", "work", None, "action", "signal", "report")  # of the public state


def random_model(seed):
    """The keywords of `contract_model`."""
    return build(Draw(seed).keywords)


def source(seed):
    lines = (f"    {name}={text},\n" for name, text in Draw(seed).keywords.items())
    return f"dict(\n{''.join(lines)})"


def features(seed):
    """The names of what a seed's model has, out of `FEATURES`."""
    return Draw(seed).features


FEATURES = {
    *TASTES,
    *FLOORS,
    *(f"public: {mover}" for mover in MOVERS if mover),
    *("types: 1", "types: 2", "types: 3", "lies: all", "lies: downward", "choices", "actions"),
    *("signals without actions", "signals by type", "transition by public", "limits by report"),
    *("principal_discount", "period", "dollars", "horizon: 2", "horizon: 3"),
}


def build(keywords):
    return {name: eval(text, {"np": np}) for name, text in keywords.items()}


def function(formula):
    """The source of a function of the arguments that a formula names, or the constant itself."""
    names = [name for name in ARGUMENTS if re.search(rf"\b{name}\b", formula)]
    return f"lambda {', '.join(names)}: {formula}" if names else formula


class Draw:
    """The source of each keyword. The taste and the public state go round with the seed."""

    def __init__(self, seed):
        self.random = np.random.default_rng(seed)
        self.taste = list(TASTES)[seed % len(TASTES)]
        self.mover = MOVERS[seed % len(MOVERS)]
        while not self.draw_sizes():
            pass
        self.keywords = {"horizon": str(self.horizon), "beta": str(self.between(0.7, 0.98))}
        self.features = {self.taste, f"types: {self.types}", f"horizon: {self.horizon}"}
        if self.sometimes("principal_discount", 0.3):
            self.keywords["principal_discount"] = str(self.between(0.7, 0.98))
        self.ages = self.sometimes("period", 0.35)
        self.money = int(self.random.choice([500, 40_000])) if self.sometimes("dollars", 0.3) else 1
        self.draw_types()
        self.draw_public()
        self.draw_signals()
        self.draw_preferences()
        self.draw_floors()

    def chance(self, chance):
        return bool(self.random.random() < chance)

    def sometimes(self, feature, chance):
        if happens := self.chance(chance):
            self.features.add(feature)
        return happens

    def between(self, low, high):
        return round(float(self.random.uniform(low, high)), 2)

    def chain(self, size):
        """Positive chances in whole percent, usually with some persistence."""
        weights = 2 + 3 * self.random.integers(3) * np.eye(size)
        counts = [
            self.random.multinomial(100 - 5 * size, self.random.dirichlet(w)) for w in weights
        ]
        return ((np.array(counts) + 5) / 100).tolist()

    def draw_sizes(self):
        """Whether the sizes drawn give an incentive problem with a small tree."""
        self.types = int(self.random.choice([1, 2, 3], p=[0.2, 0.5, 0.3]))
        self.choices = self.mover == "work" or self.chance(0.25)
        acts = self.mover == "action" or self.chance(0.35)
        self.actions = int(self.random.choice([2, 3], p=[0.7, 0.3])) if acts else 1
        needed = self.mover == "signal" or (acts and self.mover != "action")
        self.signals = 2 if needed or self.chance(0.25) else 1
        publics = 2 if self.mover else 1
        blocks = self.types * (1 + self.choices) * self.actions * self.signals
        totals = self.types * np.cumsum((blocks * publics) ** np.arange(1, 4))
        most = MOST_BLOCKS[len(TASTES[self.taste].limits)]
        fits = [horizon for horizon in (2, 3) if totals[horizon - 1] <= most]
        self.horizon = max(fits, default=None)
        return fits and (self.types > 1 or (acts and self.mover != "report"))

    def draw_types(self):
        if self.types == 1:
            return
        step = self.between(0.15, 0.6 / (self.types - 1))
        names = ("low", "high") if self.types == 2 else ("low", "middle", "high")
        self.keywords["types"] = str({n: round(1 + step * i, 2) for i, n in enumerate(names)})
        chain = str(self.chain(self.types))
        if self.mover and self.sometimes("transition by public", 0.4):
            chain = f"({chain} if public < 1 else {self.chain(self.types)})"
        if self.ages and self.chance(0.6):
            chain = f"{chain} if period == 1 else {self.chain(self.types)}"
        self.keywords["transition"] = function(chain)
        lies = "downward" if self.chance(0.4) else "all"
        self.keywords["lies"] = repr(lies)
        self.features.add(f"lies: {lies}")

    def draw_public(self):
        if not self.mover:
            return
        self.features.add(f"public: {self.mover}")
        self.keywords["public"] = str({"bust": self.between(0.8, 0.95), "boom": 1.15})
        if self.mover == "exogenous":
            self.keywords["public_transition"] = str(self.chain(2))
            return
        push = {"report": "(report > 1)", "signal": "(signal > 0)"}.get(self.mover, self.mover)
        boom = (
            f"{self.between(0.05, 0.25)} + 0.2 * (public > 1) + {self.between(0.2, 0.5)} * {push}"
        )
        if self.mover in ("work", "signal") and self.chance(0.4):
            boom = push  # so that some states cannot follow
        self.keywords["public_transition"] = function(f"[1 - ({boom}), 1.0 * ({boom})]")

    def draw_signals(self):
        if self.choices:
            self.features.add("choices")
            self.keywords["choices"] = str({"work": [0, 1]})
        if self.actions > 1:
            self.features.add("actions")
            self.keywords["actions"] = str(np.linspace(0, 1, self.actions).tolist())
        if self.signals == 1:
            return
        self.keywords["signals"] = str({"bad": 0.0, "good": self.between(0.4, 1.2)})
        good = str(self.between(0.1, 0.25))
        if self.actions > 1:
            good += f" + {self.between(0.25, 0.4)} * action"
        else:
            self.features.add("signals without actions")
        if self.types > 1 and self.sometimes("signals by type", 0.7):
            good += f" + {self.between(0.2, 0.4)} * (true - 1)"
        if self.choices and self.chance(0.5):
            good += " + 0.05 * work"
        self.keywords["signal_chances"] = function(f"[1 - ({good}), {good}]")

    def skill(self, whose):
        factors = [whose] * (self.types > 1) + ["public"] * bool(self.mover)
        factors += ["(1 + 0.04 * period)"] * self.ages
        return f"({' * '.join(factors)})" if len(factors) > 1 else "".join(factors) or "1"

    def draw_preferences(self):
        taste, money = TASTES[self.taste], self.money
        scaled = {k: name if money == 1 else f"({name} / {money})" for k, name in OUTCOMES.items()}
        utility = taste.utility.format(**scaled, s=self.skill("true"), claimed=self.skill("report"))
        payoff = taste.payoff.format(**scaled, s=self.skill("report"), claimed=self.skill("report"))
        if self.choices:
            utility += f" - {self.between(0.2, 0.6)} * work" + " / true" * (self.types > 1)
            payoff += f" + {self.between(0.1, 0.6)} * work"
        if self.actions > 1:
            utility += f" - {self.between(0.03, 0.15)} * action**2"
        if self.signals > 1:
            payoff += " + signal"
            utility += " + 0.1 * signal" * self.chance(0.3)
        if self.mover not in (None, "exogenous"):
            payoff += f" + {self.between(0.5, 2.5)} * (public - 1)"
        if money != 1:
            # Utility is in the units that a power of dollars would give it.
            power = {"crra": -2, "cobb-douglas": -0.5, "quadratic": 2, "roots": 0.5, "linear": 1}
            unit = money ** power.get(self.taste, 0)
            utility = utility if unit == 1 else f"{unit:.4g} * ({utility})"
            payoff = f"{money} * ({payoff})"
        limits = {
            OUTCOMES[letter]: f"({low * money:g}, {high * money:g})"
            for letter, (low, high) in taste.limits.items()
        }
        if self.types > 1 and self.sometimes("limits by report", 0.2):
            name = next(iter(limits))
            limits[name] = function(limits[name].replace(")", " * report / 1.7)"))
        entries = ", ".join(f"{name!r}: {text}" for name, text in limits.items())
        self.keywords |= {"outcomes": f"{{{entries}}}"}
        self.keywords |= {"utility": function(utility), "payoff": function(payoff)}

    def draw_floors(self):
        """Floors near what a simple contract gives, so that they often bind and are often met."""
        wanted = [name for name, chance in FLOORS.items() if self.chance(chance)]
        if not {"reservation_utility", "outside_option"} & set(wanted):
            wanted.insert(0, "reservation_utility")
        self.features |= set(wanted)
        simple = simple_contract(Rules(build(self.keywords)))
        by_type, expected, payoff = simple.by_type, simple.expected, simple.payoff
        if "reservation_utility" in wanted:
            level = expected[0].mean() + self.between(-0.3, 0.2) * simple.utility_unit
            if "principal_option" in wanted:
                level = min(level, expected[0].min())
            self.keywords["reservation_utility"] = f"{level:.5g}"
        if "outside_option" in wanted:
            levels = by_type - self.between(0.02, 0.3) * simple.utility_unit
            if self.types > 1 and "principal_option" not in wanted and self.chance(0.3):
                self.keywords["outside_option"] = self.table(levels.min(axis=(0, 1)))
            else:
                self.keywords["outside_option"] = self.lookup(levels)
        if "least_promise" in wanted:
            levels = expected.min(axis=2) + self.between(-0.1, 0.05) * simple.utility_unit
            self.keywords["least_promise"] = self.lookup(levels)
        if "principal_option" in wanted:
            levels = payoff.mean(axis=2) + self.between(-0.1, 0.05) * self.money
            levels[0] = payoff[0].min(axis=1) - 0.1 * self.money
            self.keywords["principal_option"] = self.lookup(levels)

    def table(self, levels):
        if not np.ndim(levels):
            return f"{levels:.5g}"
        return f"[{', '.join(map(self.table, levels))}]"

    def lookup(self, levels):
        """A function from a table by period, public state and perhaps type."""
        indices = ["[period]", "[int(public > 1)]" * bool(self.mover)]
        if levels.ndim == 3 and self.types > 1:
            indices.append(f"[{list(eval(self.keywords['types']).values())}.index(true)]")
        return function(self.table(np.squeeze(levels)) + "".join(indices))


class Simple(NamedTuple):
    """Lifetime values, by (period, public state, type)."""

    by_type: np.ndarray  # his, once he has seen his type
    expected: np.ndarray  # his, by the previous type
    payoff: np.ndarray  # hers, by the previous type
    utility_unit: float  # about what a unit of money is worth to him


def simple_contract(rules):
    """The same outcomes for all types, with the first choices and the first action.

    They maximize the sum of the payoff and the utility, each over its spread.
    """
    shape = (rules.horizon + 1, len(rules.publics), len(rules.types))
    by_type, expected, payoff = np.zeros(shape), np.zeros(shape), np.zeros(shape)
    types, signals, units = range(len(rules.types)), range(len(rules.signals)), None
    for period, public in product(reversed(range(rules.horizon)), range(len(rules.publics))):
        beta, discount = rules.discounts(period)
        earned = np.zeros(len(types))
        for signal in signals:
            boxes = [Box(rules, 13, period, public, 0, true, 0, signal) for true in types]
            worth = np.array([box.evaluate(box.grid)[:, :2] for box in boxes])
            units = worth.mean(axis=0).std(axis=0) if units is None else units
            best = np.argmax((worth.mean(axis=0) / units).sum(axis=1))
            for true in types:
                chance = rules.signal_chances(period, public, 0, true, 0)[signal]
                law = rules.public_chances(period, public, 0, true, 0, signal)
                hers, his = worth[true, best]
                by_type[period, public, true] += chance * (
                    his + beta * law @ expected[period + 1, :, true]
                )
                earned[true] += chance * (hers + discount * law @ payoff[period + 1, :, true])
        chain = rules.chain(period, public)
        expected[period, public] = chain @ by_type[period, public]
        payoff[period, public] = chain @ earned
    return Simple(by_type[:-1], expected[:-1], payoff[:-1], units[1])
