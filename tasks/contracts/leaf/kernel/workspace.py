"""The memory of a leaf: its layout, the certificate's scratch, and the interior point method's own.

Every inequality is a pair (gap, dual) of positive numbers, in two flat arrays. The limits of the
controls come first. Rows, planes and points get theirs as they join the leaf.

A block's *slots* are the senders that the leaf heeds so far, the truthful one first. A *term* is a
slot's worth as it enters one row. The rows see only the mean of a block's next states, so all its
branches have the same prices, and each is solved as if it were certain.
"""

from typing import NamedTuple

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.contracts.form.program import Program, Sizes
from tasks.contracts.leaf.kernel.simplex import Simplex, allocate_simplex
from tasks.contracts.leaf.problem import Future, Queries, side_row_count

PLANES, POINTS, SLOPES, GPS = range(4)  # the parts of a future
# Beside PLANES and POINTS, what `Workspace.counts` counts:
BLOCKS, ROWS, PAIRS, BRANCHES, VOICES, SUMMANDS = range(2, 8)
LIE, FLOOR, ASKED = range(3)  # the kinds of row
ENTRIES = 40  # room in a leaf, for each branch and each number in its state
# Up to this many blocks, or lies to each, the rows are factored as one matrix.
FEW_BLOCKS, FEW_LIES = 12, 4
NEIGHBOURS = 8  # of the local GP, unless the state is large


class Workspace(NamedTuple):
    counts: Ints  # (8,)
    stage: Ints  # (1,)
    has_future: Ints  # (1,): or else nothing follows, and no floor applies to that
    # The blocks:
    block_of: Ints  # (d,): -1 for a type without one
    report: Ints  # (B,)
    part: Ints  # of the first option and signal
    space: Ints  # of its first branch. The others have the same coordinates.
    size: Ints  # of its next states
    weight: Floats
    eased: Floats  # the weight, raised so that no block is left to the barrier alone
    least_weight: Floats  # (1,)
    is_relaxed: Ints  # (1,): as the query is
    price: Floats
    level: Floats  # (1,): the price of utility, for each unit of weight
    controls: Floats  # (B, k)
    mean_state: Floats  # (B, K)
    # The branches, and a spare one:
    branch_block: Ints  # (H + 1,)
    chance: Floats
    node: Ints
    dimension: Ints
    uses: Ints  # (H + 1, 4): whether it has each part of the future
    needs_hull: Ints  # the hull showed that its slopes cannot be trusted
    state: Floats  # (H + 1, K + 1): the next state, and right after it V, if planes cap that
    state_price: Floats  # (H + 1, K)
    value_price: Floats
    is_priced: Ints  # (H + 1, K): whether a row may depend on that entry of the state
    # One option's Lagrangian. See `pricing`.
    base_prices: Floats  # (S,)
    voice_places: Ints
    voice_actions: Ints
    voice_prices: Floats
    limit_prices: Floats  # (Y * W, 2): of each branch's floors
    summand_parts: Ints
    summand_formulas: Ints
    summand_prices: Floats
    lagrangian: Floats  # (1 + k + k * k,): its value, gradient and Hessian in the controls
    branch_prices: Floats  # (K + 1,)
    # For the certificate:
    atom: Floats  # (K + 1,)
    table: Floats  # (action, S + 1): a deal's worth to each sender, and then its payoff
    offered: Floats  # (B, S): each block's worths
    signal_totals: Floats  # (Y,)
    # The slots:
    slots: Ints  # (B,)
    slot_place: Ints  # (B, S): its place among the report's senders
    is_heeded: Ints  # (B, S): by that place
    worth: Floats  # (B, S)
    worth_price: Floats
    jacobian: Floats  # (B, S, k + K): of the worths
    # The rows:
    row_kind: Ints
    row_source: Ints  # the block, or the row of the query
    row_place: Ints  # the liar's
    row_pair: Ints  # that of the slack above; that of the slack below is the next; -1 if quadratic
    row_start: Ints  # the first entry of its row of `normal` that is not zero
    target: Floats
    softness: Floats  # the slack for each unit of the multiplier, if its penalty is quadratic
    row_ease: Floats  # the same at the present iterate, whatever its penalty
    multiplier: Floats
    multiplier_step: Floats
    row_residual: Floats
    terms: Ints  # (B,)
    term_row: Ints  # (B, term)
    term_slot: Ints
    term_factor: Floats
    # The pairs:
    gap: Floats
    dual: Floats
    gap_step: Floats
    dual_step: Floats
    pull: Floats  # the change that a step should make to gap * dual
    # The planes and the points that the leaf carries, each by PLANES or POINTS and then by entry:
    entry_branch: Ints
    entry_index: Ints  # in the future's table; -1 for the tangent of a GP
    entry_pair: Ints
    entry_vector: Floats  # (2, entry, K + 1): the normal; or the state and then the value
    entry_offset: Floats
    entry_residual: Floats
    entry_ease: Floats  # how readily a point's weight moves
    # What the local GP predicts near a branch's next price:
    next_price: Floats  # (H, K)
    anchor_price: Floats
    anchor_state: Floats
    anchor_value: Floats  # (H,)
    response: Floats  # (H, K, K)
    neighbours: Ints  # (H, link)
    neighbour_weights: Floats
    # Newton's equations. A *compliance* is how far some variables move when their prices rise.
    control_gradient: Floats  # (B, k): of the Lagrangian
    control_stiffness: Floats  # (B, k, k)
    control_compliance: Floats
    value_residual: Floats  # (H, K + 1): of the slopes or the planes
    value_factor: Floats  # (H, K + 1, K + 1): Cholesky's, of the planes' stiffness
    value_compliance: Floats
    dense: Ints  # zeros: no row of a small matrix starts late
    value_shift: Floats  # (H, K + 1): the step that they would take at unchanged prices
    centre: Floats  # (H, K): where the state started
    mixture: Floats  # (H, K + 1): of the points, and of their values
    hull_mean: Floats  # (H, K + 2): of the points, their residuals and ones, weighted by their ease
    hull_compliance: Floats  # (H, K, K)
    hull_shift: Floats  # (H, K + 1): like `value_shift`, and then the sum of the weights' steps
    hull_price: Floats  # (H, K): the part of the state's price that the points bear
    hull_price_step: Floats
    coupling: Floats  # (H, K, K): the inverse of the two compliances' sum, if a branch has both
    state_compliance: Floats  # (H, K, K)
    state_shift: Floats  # (H, K)
    state_step: Floats  # (H, K + 1)
    shift: Floats  # (B, k + K)
    reach: Floats  # (B, S, k + K): the step for a unit rise in the price of each worth
    step: Floats  # (B, k)
    price_step: Floats  # (B, S)
    state_price_step: Floats  # (H, K)
    normal: Floats  # (row, row): the compliance of the rows, and then its Cholesky factor
    # In place of that, in a leaf with many lies:
    lie_row: Ints  # (B, S): of each lie to the block
    lie_liar: Ints  # (B, S): his own block
    lie_factor: Floats  # (B, S, S)
    lie_coupling: Floats  # (B, S)
    lie_vector: Floats  # (B, S)
    row_unknown: Ints  # the place in the smaller system, of a row that is no lie
    unknowns: Ints  # (1,): that system's size
    pivots: Ints
    row_vector: Floats  # (3, row)
    # Scratch:
    registers: Floats
    gp: Floats  # (H, K + 1, K): the Hessian of a GP's mean, and lastly its gradient
    gp_level: Floats  # (H,)
    before: Floats  # (H, 2)
    small: Floats
    vector: Floats
    scores: Floats  # one for each entry of a table
    best: Ints
    best_scores: Floats
    guesses: Floats
    simplex: Simplex


def allocate(program: Program, future: Future, queries: Queries, blocks: int) -> Workspace:
    (_, asked, d), k = queries.rows.shape, program.centre.shape[1]
    senders, width = program.senders.shape[1], program.loadings.shape[2]
    links = max(width + 2, min(2 * width + 2, NEIGHBOURS))
    rows = blocks * min(senders, blocks) + asked  # a block has its lies and a floor
    factored = min(rows, max(FEW_BLOCKS**2, (FEW_LIES + 1) * blocks) + asked)
    branches, fan = Sizes.of(program, blocks).branches + 1, program.next_nodes.shape[3]
    voices = senders + (side_row_count(program) if program.lotteries else 0) + 1
    entries, terms = ENTRIES * (branches - 1) * (width + 2), senders + blocks + asked + 1
    pairs, free, side = 2 * (blocks * k + rows + entries), k + width, max(width + 1, links + 1, k)
    longest = max(
        len(future.planes.offsets), future.points.costs.shape[1], len(future.slopes.values), blocks
    )
    shapes = {
        "counts": 8,
        "stage has_future level least_weight is_relaxed unknowns": 1,
        "block_of": d,
        "report part space size slots terms weight eased price": blocks,
        "branch_block chance node dimension needs_hull": branches,
        "value_price anchor_value gp_level": branches,
        "uses": (branches, 4),
        "before": (branches, 2),
        "controls control_gradient step": (blocks, k),
        "control_stiffness control_compliance": (blocks, k, k),
        "mean_state": (blocks, width),
        "state value_residual value_shift mixture hull_shift state_step": (branches, width + 1),
        "state_price is_priced next_price anchor_price anchor_state centre": (branches, width),
        "hull_price hull_price_step state_price_step state_shift": (branches, width),
        "hull_mean": (branches, width + 2),
        "response hull_compliance coupling state_compliance": (branches, width, width),
        "value_factor value_compliance": (branches, width + 1, width + 1),
        "gp": (branches, width + 1, width),
        "base_prices": senders,
        "voice_places voice_actions voice_prices": voices,
        "summand_parts summand_formulas summand_prices": voices,
        "limit_prices": (fan, 2),
        "lagrangian": 1 + k + k * k,
        "branch_prices atom": width + 1,
        "table": (program.actions, senders + 1),
        "signal_totals": program.signal_chances.shape[3],
        "slot_place is_heeded worth worth_price price_step offered": (blocks, senders),
        "jacobian reach": (blocks, senders, free),
        "shift": (blocks, free),
        "row_kind row_source row_place row_pair row_start row_unknown pivots": rows,
        "target softness row_ease multiplier multiplier_step row_residual": rows,
        "normal": (factored, factored),
        "lie_row lie_liar lie_coupling lie_vector": (blocks, senders),
        "lie_factor": (blocks, senders, senders),
        "row_vector": (3, max(rows, free)),
        "term_row term_slot term_factor": (blocks, terms),
        "gap dual gap_step dual_step pull": pairs,
        "entry_branch entry_index entry_pair entry_offset entry_residual entry_ease": (2, entries),
        "entry_vector": (2, entries, width + 1),
        "neighbours neighbour_weights": (branches, links),
        "registers": len(program.tape.code),
        "dense": max(side, senders),
        "small": (side, side),
        "vector": (3, side),
        "scores": longest,
        "best best_scores guesses": ENTRIES * (width + 2),
    }
    kinds = {Ints: np.int64, Floats: np.float64}
    arrays = {
        name: np.zeros(shape, kinds[Workspace.__annotations__[name]])
        for names, shape in shapes.items()
        for name in names.split()
    }
    return Workspace(**arrays, simplex=allocate_simplex(width + 1, longest))
