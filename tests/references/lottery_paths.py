"""What a solved contract with a horizon really gives, from its draws and the model's own functions.

It goes through every history, and finds the agent's best plan of lies and actions by backward
induction. Promises serve only to ask for the next menu.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from tests.references.lottery_tree import Rules, call


class Followed(NamedTuple):
    """From one history on. The first three are by this period's type."""

    payoff: np.ndarray
    obeying: np.ndarray  # his utility if he always tells the truth and obeys
    at_best: np.ndarray
    his_shortfall: float  # the most by which he is below an option or a least promise, anywhere
    her_shortfall: float


def follow(model, solution, previous, public):
    """The certified contract from a start. The first three fields are then numbers."""
    rules = Rules(model)
    promise = solution.start(previous, public=public or None, certified=True)
    found = _from(rules, solution, 0, public, previous, promise)
    chances = rules.chain(0, public)[previous]
    return Followed(*(chances @ own for own in found[:3]), *found[3:])


def _from(rules, solution, period, public, previous, promise):
    draws = solution.at(period).lottery(promise, previous, public=public or None, certified=True)
    count, deals = len(rules.types), defaultdict(list)
    for row in range(draws.sizes["draw"]):
        draw = {name: own.values[row] for name, own in draws.data_vars.items()}
        picked = {name: draw[name] for name in rules.choices[0]}
        report, asked = solution.types.index(draw["report"]), _index(rules, "action", draw)
        deals[report, rules.choices.index(picked), asked].append(draw)

    payoff, obeying, best = np.zeros(count), np.zeros(count), np.zeros((count, count))
    his = hers = -np.inf
    for (report, choice, asked), own in deals.items():
        chance = sum(draw["chance"] for draw in own)
        found = _deal(rules, solution, (period, public, choice), report, asked, own)
        payoff[report] += chance * found.payoff
        obeying[report] += chance * found.obeying
        best[:, report] += chance * found.at_best
        his, hers = max(his, found.his_shortfall), max(hers, found.her_shortfall)

    chances = rules.chain(period, public)[previous]
    options = [rules.floor("outside_option", period, public, true) for true in range(count)]
    least = rules.floor("least_promise", period, public) if period else -np.inf
    his = max(his, *(options - obeying), least - chances @ obeying)
    hers = max(hers, rules.floor("principal_option", period, public) - chances @ payoff)
    return Followed(payoff, obeying, best.max(axis=1), his, hers)


def _deal(rules, solution, where, report, asked, draws):
    """After one report and option. Only `at_best` is by type, and is -inf if he cannot send it."""
    (period, public, _), (beta, discount) = where, rules.discounts(where[0])
    senders, actions = rules.senders(period, public, report), range(len(rules.actions))
    worths = np.full((len(rules.types), len(actions)), -np.inf)
    worths[senders], payoff, obeying, his, hers = 0.0, 0.0, 0.0, -np.inf, -np.inf
    signals = np.array([_index(rules, "signal", draw) for draw in draws])
    for signal in np.unique(signals):
        own = [draw for draw, its in zip(draws, signals, strict=True) if its == signal]
        weights = np.array([draw["chance"] for draw in own])
        weights /= weights.sum()
        outcomes = {n: np.array([draw[n] for draw in own]) for n in rules.model.get("outcomes", {})}

        def mean(name, true, action, own=weights, at=outcomes, signal=signal):
            known = {"true": true, "report": report, "action": action, "signal": signal}
            function = rules.at(rules.model[name], *where, **known)
            return np.sum(own * (function(**at) if callable(function) else call(function)))

        later = np.zeros((3, len(rules.publics), len(rules.types)))  # by this period's type
        promises = own[0]["promise"].reshape(len(rules.publics), -1)
        for state, promise in enumerate(promises if period + 1 < rules.horizon else []):
            if not np.isnan(promise).all():
                found = _from(rules, solution, period + 1, state, report, promise)
                later[:, state] = np.array(found[:3]) @ rules.chain(period + 1, state).T
                his, hers = max(his, found.his_shortfall), max(hers, found.her_shortfall)
        for true in senders:
            for action in actions:
                chance = rules.signal_chances(*where, true, action)[signal]
                ahead = rules.public_chances(*where, report, action, signal) @ later[..., true].T
                now = mean("utility", true, action)
                worths[true, action] += chance * (now + beta * ahead[2])
                if (true, action) == (report, asked):
                    obeying += chance * (now + beta * ahead[1])
                    payoff += chance * (mean("payoff", true, action) + discount * ahead[0])
    return Followed(payoff, obeying, worths.max(axis=1), his, hers)


def _index(rules, name, draw):
    given = rules.model.get(f"{name}s", [None])
    return [str(own) for own in given].index(draw[name]) if name in draw else 0
