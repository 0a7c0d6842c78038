"""What a deal is worth to each sender, under each action.

A deal is made of *pieces*: its Y signals, and then its branches. An *atom* fills one: the controls
after a signal, or the state and then V after a branch. Worths are linear in lotteries of atoms.
"""

from tasks.arrays import Floats
from tasks.compiled import never_inline, step
from tasks.compiled.linalg import dot
from tasks.contracts.form.program import Program
from tasks.contracts.leaf.kernel.workspace import Workspace
from tasks.tapes.machine import run_tape

# The utility of a lie that its outcomes make impossible. The true one is lower, so whatever deters
# a lie at this utility does deter it.
IMPOSSIBLE = -1e6


@step
def add_worths(
    program: Program,
    block: int,
    option: int,
    piece: int,
    atom: Floats,
    weight: float,
    into: Floats,
    work: Workspace,
) -> None:
    """For each sender who takes the option's own action, and lastly for the principal."""
    never_inline()
    stage, report, last = work.stage[0], work.report[block], len(into) - 1
    chances, senders = program.signal_chances[stage, option], program.senders[work.part[block]]
    count, signals = program.sender_count[work.part[block]], chances.shape[1]
    if piece < signals:
        part = program.first_part[stage, option // program.actions, piece] + report
        part += option % program.actions * len(chances)
        run_tape(program.tape, part, atom, work.registers)
        outputs = program.tape.outputs[part]
        for place in range(count):
            utility = work.registers[outputs[place, 0]]
            if not utility > IMPOSSIBLE and program.is_limited[part, place]:
                utility = IMPOSSIBLE
            into[place] += weight * chances[senders[place], piece] * utility
        into[last] += weight * chances[report, piece] * work.registers[outputs[last, 0]]
        return
    branch, width = piece - signals, program.loadings.shape[2]
    node = program.next_nodes[stage, report, option // program.actions, branch]
    if node >= 0:
        signal = branch // (program.next_nodes.shape[3] // signals)
        weight *= program.public_chances[stage, report, option, branch]
        loadings = program.loadings[program.spaces[node]]
        for place in range(count):
            odds = weight * chances[senders[place], signal]
            into[place] += odds * program.beta * dot(loadings[senders[place]], atom)
        into[last] += weight * chances[report, signal] * program.discount * atom[width]


@step
def tabulate(
    program: Program,
    block: int,
    option: int,
    piece: int,
    atom: Floats,
    weight: float,
    work: Workspace,
) -> None:
    """Adds to `work.table`. The registers are left with the option's own action."""
    never_inline()
    first = option - option % program.actions
    for turn in range(program.actions):
        action = (option + 1 + turn) % program.actions
        add_worths(program, block, first + action, piece, atom, weight, work.table[action], work)


@step
def best_action(place: int, work: Workspace) -> int:
    never_inline()
    best = 0
    for action in range(1, len(work.table)):
        best = best if work.table[action, place] <= work.table[best, place] else action
    return best


@step
def best_worth(place: int, work: Workspace) -> float:
    return float(work.table[best_action(place, work), place])


@step
def shortfall(program: Program, report: int, node: int, kind: int, atom: Floats) -> float:
    """Below the node's floor on the truthful promise (kind 0) or on V (kind 1)."""
    never_inline()
    loadings = program.loadings[program.spaces[node], report]
    level = atom[len(loadings)] if kind else dot(loadings, atom)
    return float(program.node_floors[node, kind] - level)
