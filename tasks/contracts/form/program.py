"""A contract as nodes, blocks and rows: the arrays that every back end reads.

A *node* is a period and a last report. Its *members* are the types who can be there: the truthful
one, and those who could have sent that report. Its *state* is the promise to each member, or fewer
numbers if their rows of the chain have a low rank. Nodes with the same members have the same kind
of state, and form a *space*.

A *leaf* chooses one period's menu. It has a *block* for each report in its *layout*, with controls
x and the state s of the node that follows. To a type i who sends it, a block is worth

    worth[i, block] = utility(x, i, report) + beta * loadings[i] . s

*Rows* are linear conditions on those worths: truth telling, promise keeping and participation.

There are d types and k controls. A state has at most K numbers, and a report at most S senders.
"""

from typing import NamedTuple

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.tapes.machine import Tape

# In units of utility. A stray multiplier on a lie with more envy than this would ruin a dual bound.
COSTLY = 10.0


class Program(NamedTuple):
    """In the solver's units. An infinite horizon has one period, which follows itself."""

    # A *part* is one report's formulas. The tape's outputs (part, S + 1, 1 + k + k * k) are each
    # sender's utility, and lastly the payoff.
    tape: Tape
    first_part: Ints  # (period,): that of the period's first report
    limits: Floats  # (part, k, 2): the box within which leaves choose the controls
    full_limits: Floats  # (part, k, 2): the model's own limits, which may be wider
    centre: Floats  # (part, k): where a solve starts
    senders: Ints  # (part, S): the truthful type, then his neighbours, then the other liars
    sender_count: Ints  # (part,)
    neighbour_count: Ints  # (part,): the truthful type and his neighbours
    # (part, S): the most that the truthful type can get from it in one period, above that sender
    envy: Floats
    heeded: Ints  # (part, S): the lies that an upper bound heeds. Leaving any out is valid.
    floors: Floats  # (period, d): what each type can leave for; minus infinity if he cannot
    beta: float
    discount: float  # the principal's

    next_nodes: Ints  # (period, report). After the last period comes a node without a state.
    spaces: Ints  # (node,)
    columns: Ints  # (node,): its place among the nodes of its space
    # (node, K): whether an entry of the state is a promise to liars alone. Giving them less than
    # that does no harm.
    is_ceiling: Ints
    dimensions: Ints  # (space,)
    loadings: Floats  # (space, d, K): a member's promise is his row of these, times the state

    layout_periods: Ints  # (layout,)
    # (layout, d): the report whose block each type gets, which is mostly his own. Types whom
    # nothing tells apart share a block. It is -1 for a type who cannot occur.
    stand_ins: Ints

    utility_range: Floats  # (2,): holds every lifetime utility, and so every state
    value_range: Floats  # (2,): holds every lifetime payoff
    typical: Floats  # (period, 2): a lifetime utility and payoff to follow each period
    lifetime: float  # the discounted number of periods, which is how far apart states can be
    convex: bool


def block_count(program: Program, layouts: Ints) -> int:
    stand_ins = program.stand_ins[np.unique(layouts)]
    return int((stand_ins == np.arange(stand_ins.shape[1])).sum(axis=1).max(initial=1))
