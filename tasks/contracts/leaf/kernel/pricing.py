"""One option's part of the Lagrangian, at given multipliers.

A *voice* is a sender who takes some action, with the price of his worth. The truthful type who
obeys has a positive price, and everyone who is to be deterred a negative one. After a signal, the
voices give *summands*: prices times formulas in the controls. After a branch they give a price for
the state and for V.
"""

from tasks.arrays import Floats
from tasks.compiled import never_inline, step
from tasks.compiled.linalg import add_multiple, clear, fill
from tasks.contracts.form.program import Program
from tasks.contracts.leaf.kernel.workspace import SUMMANDS, VOICES, Workspace
from tasks.contracts.leaf.kernel.worths import IMPOSSIBLE
from tasks.contracts.leaf.problem import Answer
from tasks.tapes.machine import run_tape


@step
def price_option(
    program: Program,
    block: int,
    option: int,
    prices: Floats,
    side_prices: Floats,
    answer: Answer,
    work: Workspace,
) -> float:
    """From the block's prices (S,) and those of the side rows. Returns the constant term.

    A liar's best action is worth at least any mixture of his actions. So the price of his lie may
    be shared out among them in any way, and what is left goes to the action that was asked for.
    """
    never_inline()
    base, count, constant = work.base_prices, 0, 0.0
    nodes = program.next_nodes[work.stage[0], work.report[block], option // program.actions]
    for place in range(len(base)):
        base[place] = -prices[place] if place else prices[0]
    clear(work.limit_prices)
    for row in range(answer.side_counts[block, option]):
        place, index = (
            answer.side_places[block, option, row],
            answer.side_indices[block, option, row],
        )
        price = min(side_prices[row], -base[place]) if place > 0 else side_prices[row]
        if price > 0 and place < 0:
            work.limit_prices[index, -1 - place] += price
            constant -= price * program.node_floors[nodes[index], -1 - place]
        elif price > 0:
            base[place] += price
            count = _add_voice(count, place, index, -price, work)
    for place in range(len(base)):
        if base[place]:
            count = _add_voice(count, place, option % program.actions, base[place], work)
    work.counts[VOICES] = count
    return constant


@step
def _add_voice(count: int, place: int, action: int, price: float, work: Workspace) -> int:
    work.voice_places[count], work.voice_actions[count] = place, action
    work.voice_prices[count] = price
    return count + 1


@step
def price_signal(
    program: Program, block: int, option: int, signal: int, weight: float, work: Workspace
) -> None:
    """Fills the summands. The payoff is the last."""
    never_inline()
    stage, report, d = work.stage[0], work.report[block], program.floors.shape[1]
    choice, asked = divmod(option, program.actions)
    first, count = program.first_part[stage, choice, signal] + report, work.counts[VOICES]
    for voice in range(count + 1):
        is_payoff = voice == count
        place = 0 if is_payoff else work.voice_places[voice]
        action = asked if is_payoff else work.voice_actions[voice]
        sender = program.senders[work.part[block], place]
        chance = program.signal_chances[stage, option - asked + action, sender, signal]
        work.summand_parts[voice] = first + action * d
        work.summand_formulas[voice] = len(work.base_prices) if is_payoff else place
        work.summand_prices[voice] = chance * (weight if is_payoff else work.voice_prices[voice])
    work.counts[SUMMANDS] = count + 1


@step
def evaluate_summands(program: Program, controls: Floats, work: Workspace) -> Floats:
    """Their sum's value, gradient and Hessian."""
    never_inline()
    total, last_part = work.lagrangian, -1
    fill(total, 0.0)
    for i in range(work.counts[SUMMANDS]):
        part, formula, price = (
            work.summand_parts[i],
            work.summand_formulas[i],
            work.summand_prices[i],
        )
        if price:
            if part != last_part:
                run_tape(program.tape, part, controls, work.registers)
            where, last_part = program.tape.outputs[part, formula], part
            if not work.registers[where[0]] > IMPOSSIBLE and is_limited(program, i, work):
                total[0] += price * IMPOSSIBLE
                continue
            for j in range(len(total)):
                total[j] += price * work.registers[where[j]]
    return total


@step
def is_limited(program: Program, summand: int, work: Workspace) -> bool:
    formula, flags = work.summand_formulas[summand], program.is_limited[work.summand_parts[summand]]
    return bool(formula < len(flags) and flags[formula])


@step
def price_branch(
    program: Program, block: int, option: int, branch: int, weight: float, work: Workspace
) -> Floats:
    """(K + 1,): of the state, and then of V."""
    never_inline()
    stage, report, prices = work.stage[0], work.report[block], work.branch_prices
    choice, asked = divmod(option, program.actions)
    node, width = program.next_nodes[stage, report, choice, branch], len(prices) - 1
    fill(prices, 0.0)
    if node < 0:
        return prices
    signal = branch // (program.next_nodes.shape[3] // program.signal_chances.shape[3])
    loadings, moves = program.loadings[program.spaces[node]], program.public_chances[stage, report]
    for voice in range(work.counts[VOICES]):
        sender = program.senders[work.part[block], work.voice_places[voice]]
        taken = option - asked + work.voice_actions[voice]
        chance = program.signal_chances[stage, taken, sender, signal] * moves[taken, branch]
        price = program.beta * chance * work.voice_prices[voice]
        add_multiple(prices[:width], price, loadings[sender])
    if work.limit_prices[branch, 0]:
        add_multiple(prices[:width], work.limit_prices[branch, 0], loadings[report])
    chance = program.signal_chances[stage, option, report, signal] * moves[option, branch]
    prices[width] = program.discount * weight * chance + work.limit_prices[branch, 1]
    return prices
