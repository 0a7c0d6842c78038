"""A contract as nodes, blocks and rows: the arrays that every back end reads.

A *stage* is a period and a public state. A *node* is a stage and a last report. Its *members* are
the types who can be there: the truthful one, and those who could have sent that report. Its *state*
is the promise to each member, or fewer numbers if their rows of the chain have a low rank. Nodes of
one stage with the same members have the same kind of state, and form a *space*.

A *leaf* chooses one stage's menu. It has a *block* for each report in its *layout*. In a block the
principal picks an *option*: her discrete choices, and the action that she asks for. A *deal* is an
option with its terms. Those are controls x after each signal, and a state s after each *branch*,
which is a signal and a next public state. To a type i who takes the action a, a deal is worth

    sum over signals  chance(signal | i, a) * utility(x, i, report, a)
    + beta * sum over branches  chance(branch | i, a) * loadings[i] . s

A block's *worth* to its truthful type is the mean of that over her lottery of deals, if he obeys.
To a liar it is the same with his best action. *Rows* are linear conditions on these: truth telling,
obedience, promise keeping and participation. With hidden types alone, a block has one deal, and
that has one branch.

There are d types and k controls. A state has at most K numbers, and a report at most S senders. A
block has O options and Y signals, and each of those leads to at most W public states.
"""

from typing import NamedTuple

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.tapes.machine import Tape

# In units of utility. A stray multiplier on a lie with more envy than this would ruin a dual bound.
COSTLY = 10.0


class Program(NamedTuple):
    """In the solver's units. An infinite horizon has one period, which follows itself."""

    # A *part* is the formulas of one report and action in one scene. The tape's outputs
    # (part, S + 1, 1 + k + k * k) are each sender's utility, and lastly the payoff.
    tape: Tape
    first_part: Ints  # (stage, choice, signal): to which action * d + report is added
    limits: Floats  # (part, k, 2): the box within which leaves choose the controls
    full_limits: Floats  # (part, k, 2): the model's own limits, which may be wider
    centre: Floats  # (part, k): where a solve starts
    senders: Ints  # (part, S): the truthful type, then his neighbours, then the other liars
    sender_count: Ints  # (part,)
    neighbour_count: Ints  # (part,): the truthful type and his neighbours
    # (part, S): the most that the truthful type can get from it in one period, above that sender
    envy: Floats
    heeded: Ints  # (part, S): the lies that an upper bound heeds. Leaving any out is valid.
    is_limited: Ints  # (part, S): whether some outcomes make the lie impossible
    floors: Floats  # (stage, d): what each type can leave for; minus infinity if he cannot
    beta: float
    discount: float  # the principal's

    actions: int  # an option is choice * actions + action
    signal_chances: Floats  # (stage, O, d, Y): by the true type
    # A branch is signal * W + the place of its public state among those that may follow.
    public_chances: Floats  # (stage, report, O, Y * W): given the signal
    # (stage, report, choice, Y * W), or -1 if there is no such branch. After the last period comes
    # a node without a state.
    next_nodes: Ints
    spaces: Ints  # (node,)
    columns: Ints  # (node,): its place among the nodes of its space
    # (node, K): whether an entry of the state is a promise to liars alone. Giving them less than
    # that does no harm.
    is_ceiling: Ints
    node_floors: Floats  # (node, 2): on the truthful promise and on the value; or minus infinity
    dimensions: Ints  # (space,)
    loadings: Floats  # (space, d, K): a member's promise is his row of these, times the state

    layout_stages: Ints  # (layout,)
    # (layout, d): the report whose block each type gets, which is mostly his own. Types whom
    # nothing tells apart share a block. It is -1 for a type who cannot occur.
    stand_ins: Ints

    utility_range: Floats  # (2,): holds every lifetime utility, and so every state
    value_range: Floats  # (2,): holds every lifetime payoff
    typical: Floats  # (stage, 2): a lifetime utility and payoff to follow each
    lifetime: float  # the discounted number of periods, which is how far apart states can be
    is_endless: bool
    convex: bool  # at any prices of the worths, a block's terms are concave in its controls
    lotteries: bool  # its leaves are linear programs over lotteries, and not smooth ones


class Sizes(NamedTuple):
    """Of the arrays of a menu with so many blocks."""

    blocks: int
    deals: int
    draws: int  # controls after a signal, with their chance
    branches: int  # deal * Y * W + its branch

    @classmethod
    def of(cls, program: Program, blocks: int) -> "Sizes":
        """Few rows bind in a leaf, and each adds at most one deal or draw."""
        _, options, _, signals = program.signal_chances.shape
        most = 3 * blocks + program.loadings.shape[2] + 1
        deals = min(blocks * options, most)
        draws = deals * signals if program.convex or not program.lotteries else most * signals
        if not program.convex and (program.actions > 1 or signals > 1):
            draws += 2 * most
        return cls(blocks, deals, draws, deals * program.next_nodes.shape[3])


def block_count(program: Program, layouts: Ints) -> int:
    stand_ins = program.stand_ins[np.unique(layouts)]
    return int((stand_ins == np.arange(stand_ins.shape[1])).sum(axis=1).max(initial=1))
