"""Five incentive problems from the literature, each with an answer by a method of its own.

For each, one function gives the keywords of `contract_model`, and one that ends in `_answer` takes
the same arguments and gives an `Answer`. The calibrations are in natural units, but are not those
of the papers. Nothing here is shared with dyninc or with the event tree.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, isotonic_regression


class Answer(NamedTuple):
    payoff: np.ndarray  # by (previous type, first public state)
    error: float  # how far the truth may be, on either side; an estimate where a grid is used
    contract: dict  # features of the first period


def with_grid_error(solve, points):
    """The answer on a grid, with twice its distance from two coarser ones as its error.

    `solve(points)` gives the payoff and the features. One coarser grid could agree by chance.
    """
    payoff, contract = solve(points)
    finite = np.isfinite(payoff)
    changes = [solve(points // n + 1)[0][finite] - payoff[finite] for n in (2, 3)]
    return Answer(payoff, float(2 * np.abs(changes).max() + 1e-8), contract)


# A chief executive with exponential utility and a cost of effort in money (Fudenberg, Holmstrom and
# Milgrom 1990, but without saving). Money is in thousands of dollars a year.

EFFORTS = np.linspace(0, 0.99, 100)
PROFITS, SALARY, MOST_PAY = (1800.0, 3300.0), 2000.0, 4500.0
AVERSION, CEO_BETA = 0.002, 0.9


def success(effort):
    return 0.2 + 0.6 * effort


def toil(effort):
    return 600 * effort**2


def executive():
    """He can earn SALARY for ever elsewhere, without effort."""
    return {
        "actions": EFFORTS.tolist(),
        "signals": {"failure": PROFITS[0], "success": PROFITS[1]},
        "signal_chances": lambda action: [1 - success(action), success(action)],
        "outcomes": {"pay": (0, MOST_PAY)},
        "utility": lambda pay, action: -np.exp(-AVERSION * (pay - toil(action))),
        "payoff": lambda pay, signal: signal - pay,
        "beta": CEO_BETA,
        "reservation_utility": -np.exp(-AVERSION * SALARY) / (1 - CEO_BETA),
    }


def executive_terms(level):
    """The cheapest way to deter the next lower effort: by signal, pay and the change in salary.

    A *salary* is the constant pay, without effort, that is worth a promise. Without limits on pay
    the payoff is linear in it, and pay is given here as the excess over it. With r the ratio of the
    signal's chances after the lower and the asked effort, and m the multiplier, the conditions are

        exp(a change) = 1 + m - m r,    exp(a pay) = (1 + m) exp(a toil) - m r exp(a lower toil).
    """
    efforts = EFFORTS[[level, max(level - 1, 0)]]
    asked, lower = np.column_stack([1 - success(efforts), success(efforts)])
    pain, less_pain = np.exp(AVERSION * toil(efforts))
    ratio = lower / asked

    def terms(m):
        return (1 + m) * pain - m * ratio * less_pain, 1 + m - m * ratio

    def temptation(m):
        now, later = terms(m)
        return 1 - lower @ ((1 - CEO_BETA) * less_pain / now + CEO_BETA / later)

    multiplier = brentq(temptation, 0, (1 - 1e-9) / (ratio[0] - 1), xtol=1e-13) if level else 0.0
    pay, change = np.log(terms(multiplier)) / AVERSION
    flow = asked @ (PROFITS - pay - CEO_BETA / (1 - CEO_BETA) * change)
    return flow, pay, change


def executive_answer():
    """A closed recursion gives an upper bound, since it leaves out the limits and distant efforts.

    The lower bound follows that contract until pay or salary would leave the limits, and then pays
    the salary for no effort.
    """
    terms = [executive_terms(level) for level in range(len(EFFORTS))]
    level = int(np.argmax([flow for flow, _, _ in terms]))
    (flow, pay, change), chance = terms[level], success(EFFORTS[level])
    now = np.exp(AVERSION * (toil(EFFORTS)[:, None] - pay))
    losses = (1 - CEO_BETA) * now + CEO_BETA * np.exp(-AVERSION * change)
    losses = losses[:, 0] + success(EFFORTS) * (losses[:, 1] - losses[:, 0])
    assert losses.min() > 1 - 1e-12, "a distant effort pays"
    going, error = np.ones(1), 0.0  # the chance that it still runs, by the number of successes
    for period in range(400):
        wins = np.arange(period + 1)
        salary = SALARY + wins * change[1] + (period - wins) * change[0]
        stops = (salary + min(*pay, *change) < 0) | (salary + max(*pay, *change) > MOST_PAY)
        error += CEO_BETA**period * going[stops].sum() * (flow - terms[0][0]) / (1 - CEO_BETA)
        going = np.convolve(np.where(stops, 0, going), [1 - chance, chance])
    contract = {"action": EFFORTS[level], "pay": SALARY + pay}
    return Answer(np.array([[(flow - SALARY) / (1 - CEO_BETA)]]), float(error) + 1e-9, contract)


# The next two recurse on S(weight) = max over contracts of payoff + weight * utility, which is
# convex, and holds all lotteries. With log utility, consumption is the weight, within its limits.


def weight_grid(points):
    """Even near 0 and geometric far from it. A type who must be deterred has a negative weight."""
    return 10 * np.sinh(np.linspace(-3, 5, points))


def interpolate(at, weights, values):
    """Linear beyond the grid too, where the limits of the outcomes bind."""
    first, last = np.diff(values[[0, 1, -2, -1]])[::2] / np.diff(weights[[0, 1, -2, -1]])[::2]
    beyond = first * np.minimum(at - weights[0], 0) + last * np.maximum(at - weights[-1], 0)
    return np.interp(at, weights, values) + beyond


def least(function, unit, size, steps=38):
    """The minimum of convex functions of a multiplier >= 0, and where it is, by golden section."""
    low, width, golden = np.zeros(size), 12.0, (np.sqrt(5) - 1) / 2
    left, right = (function(unit * np.sinh(low + width * share)) for share in (1 - golden, golden))
    for _ in range(steps):
        rising = left <= right
        low, width = np.where(rising, low, low + (1 - golden) * width), golden * width
        new = function(unit * np.sinh(low + width * np.where(rising, 1 - golden, golden)))
        left, right = np.where(rising, new, right), np.where(rising, left, new)
    at_zero, inside = function(np.zeros(size)), np.minimum(left, right)
    best = np.where(at_zero <= inside, 0, unit * np.sinh(low + width / 2))
    return np.minimum(at_zero, inside), best


def consuming(weight, limits):
    consumption = np.clip(weight, *limits)
    return weight * np.log(consumption) - consumption


# Unemployment insurance with hidden job offers and a floor on promises (Atkeson and Lucas 1995).
# The insurer is the more patient. Money is in thousands of dollars a year, and hours in full jobs.

OFFER, WAGE, STRAIN, BUDGET, MOST_HOURS = 0.8, 50.0, 1.2, (5.0, 150.0), 1.5
WORKER_BETA, INSURER_DISCOUNT = 0.8, 0.85
ENTITLEMENT, FLOOR = np.log(23.0), np.log(21.0)  # utilities for a year


def annuity(periods):
    return (1 - (WORKER_BETA**periods if periods else 0)) / (1 - WORKER_BETA)


def job_offers(horizon=None):
    model = {
        "types": {"no offer": 0, "offer": 1},
        "transition": [[1 - OFFER, OFFER]] * 2,
        "lies": "downward",
        "outcomes": {"consumption": BUDGET, "hours": lambda report: (0, MOST_HOURS * report)},
        "utility": lambda consumption, hours: np.log(consumption) - STRAIN * hours**2 / 2,
        "payoff": lambda consumption, hours: WAGE * hours - consumption,
        "beta": WORKER_BETA,
        "principal_discount": INSURER_DISCOUNT,
        "reservation_utility": ENTITLEMENT * annuity(horizon),
        "least_promise": FLOOR * annuity(None),
    }
    if horizon:
        model["horizon"] = horizon
        model["least_promise"] = lambda period: FLOOR * annuity(horizon - period)
    return model


def job_offers_answer(horizon=None, points=6001):
    """The multiplier on hiding an offer moves weight from the unemployed to the employed."""

    def solve(points):
        weights = weight_grid(points)

        def lagrangian(weight, multiplier, later):
            idle, busy = weight - multiplier / (1 - OFFER), weight + multiplier / OFFER
            hours = WAGE / np.maximum(STRAIN * busy, WAGE / MOST_HOURS)
            total = OFFER * (WAGE * hours - busy * STRAIN * hours**2 / 2)
            for chance, own in ((1 - OFFER, idle), (OFFER, busy)):
                future = interpolate(own * WORKER_BETA / INSURER_DISCOUNT, weights, later)
                total += chance * (consuming(own, BUDGET) + INSURER_DISCOUNT * future)
            return total

        def step(later):
            return least(lambda m: lagrangian(weights, m, later), 1.0, points, steps=30)

        later = np.zeros(points) if horizon else FLOOR * annuity(None) * weights
        for left in range(1, horizon or 145):  # the discount to that power is 6e-11
            floor = FLOOR * annuity(horizon and left)
            # The floor's multiplier may raise the weight, and never lowers it.
            net = step(later)[0] - floor * weights
            later = np.minimum.accumulate(net[::-1])[::-1] + floor * weights
        values, multipliers = step(later)
        net = np.where(weights >= 0, values - ENTITLEMENT * annuity(horizon) * weights, np.inf)
        best = net.argmin()
        consumption = weights[best] + multipliers[best] * np.array([-1 / (1 - OFFER), 1 / OFFER])
        return np.full((2, 1), net[best]), {"consumption": consumption}

    return with_grid_error(solve, points)


# Prevention: hidden exercise makes good health likelier next year. Both sides see his health, and
# the insurer pays for his care. Money is in thousands of dollars a year.

HEALTHY_NEXT = np.array([[0.25, 0.45], [0.8, 0.92]])  # by health and exercise
INCOME, EXERTION, MEANS, PATIENT_BETA = (5.0, 45.0), 0.2, (8.0, 120.0), 0.96


def prevention(horizon=20):
    years = (1 - PATIENT_BETA**horizon) / (1 - PATIENT_BETA)
    return {
        "public": {"ill": 0, "healthy": 1},
        "actions": {"rest": 0, "exercise": 1},
        "public_transition": lambda public, action: [
            1 - HEALTHY_NEXT[int(public), int(action)],
            HEALTHY_NEXT[int(public), int(action)],
        ],
        "outcomes": {"consumption": MEANS},
        "utility": lambda consumption, action: np.log(consumption) - EXERTION * action,
        "payoff": lambda consumption, public: INCOME[int(public)] - consumption,
        "beta": PATIENT_BETA,
        "horizon": horizon,
        "reservation_utility": np.log(32.0) * years,
    }


def prevention_answer(horizon=20, points=20001):
    """The multiplier on the other action moves weight between next year's states of health."""

    def solve(points):
        weights, reservation = weight_grid(points), prevention(horizon)["reservation_utility"]

        def asking(health, action, later):
            asked, other = ([1 - p, p] for p in HEALTHY_NEXT[health, [action, 1 - action]])

            def lagrangian(multiplier):
                total = EXERTION * (multiplier * (1 - 2 * action) - weights * action)
                for chance, instead, values in zip(asked, other, later, strict=True):
                    weight = weights + multiplier * (1 - instead / chance)
                    total += PATIENT_BETA * chance * interpolate(weight, weights, values)
                return total

            return INCOME[health] + consuming(weights, MEANS) + least(lagrangian, 10.0, points)[0]

        values = np.zeros((2, points))
        for _ in range(horizon):
            by_action = np.array([[asking(h, a, values) for a in (0, 1)] for h in (0, 1)])
            values = by_action.max(axis=1)
        net = np.where(weights >= 0, values - reservation * weights, np.inf)
        best = net.argmin(axis=1)
        actions = by_action[[0, 1], :, best].argmax(axis=1)
        return net.min(axis=1)[None], {"consumption": weights[best], "action": actions}

    return with_grid_error(solve, points)


# Wages when the worker and the firm can both leave for a persistent spot market (Thomas and Worrall
# 1988). Money is in thousands of dollars a year. With a beta of 0.7 only autarky can be sustained.

SPOT, PAY_SCALE = np.array([30.0, 40.0, 55.0]), (25.0, 60.0)
MARKET = np.array([[0.7, 0.25, 0.05], [0.15, 0.7, 0.15], [0.05, 0.25, 0.7]])


def spot_utility(beta, periods):
    future = np.linalg.matrix_power(beta * MARKET, periods) if periods else 0
    return np.linalg.solve(np.eye(3) - beta * MARKET, (np.eye(3) - future) @ (-1 / SPOT))


def wage_contract(beta=0.95, horizon=None, severance=0.0):
    """The firm loses `severance` by leaving. Without it, a contract with a horizon unravels."""

    def leaving(public, periods):
        return spot_utility(beta, periods)[SPOT.tolist().index(public)]

    model = {
        "public": dict(zip(("slump", "normal", "boom"), SPOT.tolist(), strict=True)),
        "public_transition": MARKET.tolist(),
        "outcomes": {"wage": PAY_SCALE},
        "utility": lambda wage: -1 / wage,
        "payoff": lambda wage, public: public - wage,
        "beta": beta,
        "outside_option": lambda public: leaving(public, None),
        "principal_option": 0.0 - severance,
    }
    if horizon:
        model["horizon"] = horizon
        model["outside_option"] = lambda public, period: leaving(public, horizon - period)
    return model


def wage_contract_answer(beta=0.95, horizon=None, severance=0.0, points=28001):
    """The wage moves as little as keeps it in an interval for each state.

    Each side's gain over the spot market is a function of the state and the wage, and an interval
    ends where one side would leave. Without a horizon the iteration starts from full commitment, so
    that it falls to the best contract that can be sustained, and does not stay at autarky.
    """

    def solve(points):
        wages = np.union1d(np.linspace(*PAY_SCALE, points), SPOT)
        flows = np.array([1 / SPOT[:, None] - 1 / wages, SPOT[:, None] - wages])
        later = 0 * flows if horizon else np.linalg.inv(np.eye(3) - beta * MARKET) @ flows
        for _ in range(horizon or int(np.log(1e-13) / np.log(beta)) + 200):
            ends = []
            for state, gains in enumerate(zip(*(flows + beta * MARKET @ later), strict=True)):
                his, hers = gains
                ends.append([np.interp(0, his, wages), np.interp(severance, -hers, wages)])
                later[0, state] = np.clip(his, 0, np.interp(ends[-1][1], wages, his))
                later[1, state] = np.clip(hers, -severance, np.interp(ends[-1][0], wages, hers))
        low, high = np.transpose(ends)
        return later[1, :, 0][None], {"wage": low, "highest wage": high}

    return with_grid_error(solve, points)


# Lending to a firm that can divert its revenue (Clementi and Hopenhayn 2006). Each year the lender
# advances next year's working capital, or sells the firm. Money is in thousands of dollars.

CAPITALS, SALE, SCRAP, EQUITY, LENDER_BETA = [0.0, 25.0, 60.0, 100.0], 0.6, 300.0, 300.0, 0.9


def revenue(capital):
    return 36 * capital**0.5


def lending(horizon=None):
    """A capital of 0 is a firm that has been sold. No contract can start there."""
    model = {
        "types": {"no sale": 0, "sale": 1},
        "transition": [[1 - SALE, SALE]] * 2,
        "lies": "downward",
        "public": CAPITALS,
        "choices": {"advance": CAPITALS},
        "public_transition": lambda public, advance: [
            float(capital == (advance if public else 0)) for capital in CAPITALS
        ],
        "outcomes": {"dividend": lambda public: (0, 1000 if public else 0)},
        "utility": lambda dividend, true, report, public: (
            dividend + (true - report) * revenue(public)
        ),
        "payoff": lambda dividend, report, public, advance: (
            report * revenue(public) - dividend + (public > 0) * (-advance if advance else SCRAP)
        ),
        "beta": LENDER_BETA,
        "reservation_utility": EQUITY,
    }
    return model | {"horizon": horizon} if horizon else model


def lending_answer(horizon=None, points=20001):
    """Value iteration on the joint surplus, which is concave and rising in the firm's equity.

    A sale adds its revenue to his equity, which just deters diversion. Dividends wait until more
    equity adds no surplus. Lotteries over next year's capital give the concave envelope.
    """
    capitals = np.array(CAPITALS[1:])
    expected = SALE * revenue(capitals)  # also the least equity with which each can operate

    def solve(points):
        top = 1.1 * expected.max() / (1 - LENDER_BETA)
        equity = np.union1d(np.linspace(0, top, points), expected)
        steps = np.diff(equity)

        def surplus(at, mean, later):
            bad = np.interp((at - mean) / LENDER_BETA, equity, later)
            good = np.interp((at - mean + mean / SALE) / LENDER_BETA, equity, later)
            return np.where(at >= mean, mean + (1 - SALE) * bad + SALE * good, -np.inf)

        later = np.full(len(equity), SCRAP)  # by next year's equity, in this year's money
        for _ in range((horizon or 280) - 1):  # beta to that power is 2e-13
            best = np.full(len(equity), SCRAP)
            for capital, mean in zip(capitals, expected, strict=True):
                best = np.maximum(best, LENDER_BETA * surplus(equity, mean, later) - capital)
            slopes = isotonic_regression(np.diff(best) / steps, weights=steps, increasing=False).x
            later = SCRAP + np.append(0, np.cumsum(slopes * steps))
        starts = np.append(EQUITY, equity[equity > EQUITY])
        net = np.array([surplus(starts, mean, later) - starts for mean in expected])
        payoff = np.tile(np.append(-np.inf, net.max(axis=1)), (2, 1))
        return payoff, {"utility": np.append(np.nan, starts[net.argmax(axis=1)])}

    return with_grid_error(solve, points)
