"""Three contracts unlike the built-in ones. Each gives its model and an independent answer."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

import dyninc
from tests.references.trees import Good, Power, Tree


class Monopolist:
    """She sells for ever to a buyer whose taste θ is persistent, and who can always walk away.

    He gets θ quantity - price, and she price - quantity² / 2. Prices are not unique, since both
    are neutral to risk. A low taste gets no rent. A high one gets what he would by posing as low,
    which is Δθ Σ_t (β persistence)^t q_t, with q_t the quantity after t + 1 low reports. So only
    those quantities are distorted, and by less and less. The setting is that of Battaglini's
    "Long-Term Contracting with Markovian Consumers".
    """

    tastes, beta = np.array([3.0, 4.0]), 0.9
    chain = np.array([[0.8, 0.2], [0.3, 0.7]])
    limits = (0, 8), (-100, 100)  # of the quantity and the price; neither binds

    def model(self):
        return dyninc.contract_model(
            types=dict(zip(["low", "high"], self.tastes, strict=True)),
            transition=self.chain,
            outcomes=dict(zip(["quantity", "price"], self.limits, strict=True)),
            utility=lambda quantity, price, true: true * quantity - price,
            payoff=lambda quantity, price: price - quantity**2 / 2,
            beta=self.beta,
            outside_option=[0.0, 0.0],
        )

    def low_quantities(self, previous, periods):
        """While he has only reported a low taste. After any high report the quantity is θ."""
        (low, high), persistence = self.chain[previous], self.chain[1, 1] - self.chain[0, 1]
        decay = (persistence / self.chain[0, 0]) ** np.arange(periods)
        return self.tastes[0] - np.ptp(self.tastes) * high / low * decay

    def payoff(self, previous, periods=1000):
        """The surplus of efficient trade, less what distortions destroy and his rent."""
        t, quantities = np.arange(periods), self.low_quantities(previous, periods)
        (low, high), persistence = self.chain[previous], self.chain[1, 1] - self.chain[0, 1]
        laws = np.array([np.linalg.matrix_power(self.chain, k + 1)[previous] for k in t])
        destroyed = low * self.chain[0, 0] ** t * (self.tastes[0] - quantities) ** 2 / 2
        rent = high * np.ptp(self.tastes) * persistence**t * quantities
        return self.beta**t @ (laws @ self.tastes**2 / 2 - destroyed - rent)


class SkillAndHousing:
    """A worker hides both his skill and his need for housing, in each of two periods.

    The 16 types have no order, and some lies bind that are to no neighbour in either respect. The
    answer is that of the event tree.
    """

    skill = np.repeat([0.7, 0.9, 1.2, 1.6], 4)
    need = np.tile([0.2, 0.3, 0.4, 0.5], 4)
    beta, reservation_utility = 0.7, -1.5
    limits = (0.05, 10), (0.01, 10), (0, 10)  # of consumption, housing and output

    @cached_property
    def chain(self):
        steps = abs(np.subtract.outer(range(4), range(4)))
        chances = np.kron(0.3**steps, 0.5**steps)  # skill is the more persistent
        return chances / chances.sum(axis=1, keepdims=True)

    def model(self):
        def utility(c, housing, y, true):
            skill, need = self.skill[int(true)], self.need[int(true)]
            return np.log(c) + need * np.log(housing) - (y / skill) ** 3 / 3

        return dyninc.contract_model(
            types=list(range(len(self.skill))),
            transition=self.chain,
            outcomes=dict(zip(["c", "housing", "y"], self.limits, strict=True)),
            utility=utility,
            payoff=lambda c, housing, y: y - c - housing,
            beta=self.beta,
            horizon=2,
            reservation_utility=self.reservation_utility,
        )

    def solve(self, previous):
        goods = {
            "c": Good(Power(0), 1.0, self.limits[0], 1.0),
            "housing": Good(Power(0), 1.0, self.limits[1], 0.3, self.need),
            "y": Good(Power(3, -1.0), -1.0, self.limits[2], 1.0, self.skill**-3),
        }
        tree = Tree(goods, [self.chain] * 2, self.beta, True, reservation=self.reservation_utility)
        return tree.solve(previous)


@dataclass(frozen=True)
class Year:
    """The cheapest menu, by report, for a promise of -1."""

    cost: float  # of this year and the rest
    c: np.ndarray
    care: np.ndarray
    growth: np.ndarray  # the next promise over this one


class LongTermCare:
    """An annuity from 65 to 99, in dollars, for a retiree who hides his need for care.

    His utility is -1 / c - need / care. Needs are independent over time, and grow with age. To
    scale every outcome by k scales utility by 1 / k, so a promise v costs A_t / -v. That leaves one
    static problem for each year, in which next year's promise is a third good, priced by next A.
    """

    needs = np.array([0.01, 0.09, 0.49])  # with full information, care is 10%, 30% or 70% of c
    years, beta, principal_discount = 35, 0.96, 1 / 1.03
    limits = (100.0, 1e7)  # no history comes near them, as the scaling requires
    promise = -(1 - beta**years) / (1 - beta) / 30_000

    def chances(self, period):
        frail = 0.02 * 1.09**period
        return np.array([0.8 * (1 - frail), 0.2 * (1 - frail), frail])

    def model(self):
        return dyninc.contract_model(
            types=dict(zip(["well", "ailing", "frail"], self.needs, strict=True)),
            transition=lambda period: [self.chances(period)] * 3,
            outcomes={"c": self.limits, "care": self.limits},
            utility=lambda c, care, true: -1 / c - true / care,
            payoff=lambda c, care: -c - care,
            beta=self.beta,
            principal_discount=self.principal_discount,
            horizon=self.years,
            reservation_utility=self.promise,
        )

    @cached_property
    def menus(self):
        menus, curve, wide = [], Power(-1), (1e-2, 1e4)
        for period in reversed(range(self.years)):
            size = self.years - period
            goods = {
                "c": Good(curve, 1.0, wide, size),
                "care": Good(curve, 1.0, wide, size, self.needs),
            }
            if menus:  # a quantity q of this good is a promise of -1 / q
                price = self.principal_discount * menus[0].cost
                goods["later"] = Good(curve, price, wide, 1.0, self.beta)
            chain = [self.chances(period)] * 3
            best = Tree(goods, [chain], self.beta, True, reservation=-1.0).solve(0)
            growth = 1 / best.outcomes["later"] if menus else np.zeros(3)
            menus.insert(0, Year(-best.payoff, best.outcomes["c"], best.outcomes["care"], growth))
        return menus

    def payoff(self):
        return self.menus[0].cost / self.promise

    def path(self, reports):
        """Consumption and care in each year of a life with these reports."""
        promise, outcomes = self.promise, []
        for menu, report in zip(self.menus, reports, strict=True):
            outcomes.append([menu.c[report] / -promise, menu.care[report] / -promise])
            promise *= menu.growth[report]
        return np.array(outcomes)

    def saving_wedge(self, period):
        """Its mean, which is the same after every history."""
        now, then = self.menus[period : period + 2]
        marginal_utility = now.growth**2 * (self.chances(period + 1) @ then.c**-2)
        wedge = 1 - now.c**-2 / (self.beta / self.principal_discount * marginal_utility)
        return self.chances(period) @ wedge
