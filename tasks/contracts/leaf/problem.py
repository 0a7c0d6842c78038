"""The leaf problem, as arrays that every back end reads.

With d types, k controls and a state of K numbers, a leaf chooses for each report r the
controls x[r] within their limits and the next state s[r], and each type's utility U, to

    maximize  sum_r weight[r] (payoff_r(x[r]) + discount V_r(s[r])) + price . U - penalty
    s.t.      U[r]  = utility_rr(x[r]) + beta next_loadings[r] . s[r]
              U[i] >= utility_ir(x[r]) + beta next_loadings[i] . s[r]    if type i may report r
              U[i] >= floors[i]
              rows U = target + slack

The penalty is on the slack. `Continuation` describes V and the states that are allowed.
"""

from typing import NamedTuple

import numpy as np

from tasks.arrays import Flags, Floats, Ints
from tasks.tapes.machine import Tape

SOLVED, RESCUED, FAILED = 0, 1, 2  # RESCUED: by the fallback solver
# In units of utility: the most by which an accepted menu may reward a lie.
VIOLATION_TOLERANCE = 2e-8


class Program(NamedTuple):
    """A model in the solver's units.

    A `range` holds all that the model allows. A `box` is the part of it in which leaves are
    solved, which is less only if the model's limits are very wide.
    """

    tape: Tape
    controls: int
    limits: Floats  # (report, k, 2): the box of the controls
    full_limits: Floats  # (report, k, 2): their range
    centre: Floats  # (report, k): where a solve starts
    beta: float
    discount: float  # the principal's
    transition: Floats  # (d, d), equal to loadings @ basis
    loadings: Floats  # (d, K): promise = loadings @ state
    next_loadings: Floats  # the same, of the next period
    basis: Floats  # (K, d): state = basis @ U
    senders: Ints  # (report, d): the types that may send a report, the truthful one first
    sender_count: Ints  # (report,)
    neighbour_count: Ints  # (report,): how many of the senders, from the first, are neighbours
    utility_range: Floats  # (2,): holds every lifetime utility, and so every state
    value_range: Floats  # (2,): holds every lifetime payoff
    utility_box: Floats
    value_box: Floats
    optimality: float  # the duality gap to which leaves are solved
    typical_state: float
    typical_value: float
    typical_distance: float  # between states
    # (d,): types with the same row of the chain have the same future, so they share a value
    # function. This is the first type of each one's group.
    leaders: Ints
    starts: Floats  # (start, d): laws of the type before the first period, each type's own first
    reservation: float  # the least that the agent accepts at the start; minus infinity if any
    floors: Floats  # (d,): what each type can leave for; minus infinity if he cannot
    # Only if the model is not known to be convex: controls (g, k) spread over their box, and
    # at those each type's utility and then the payoff, (report, g, d + 1).
    grid: Floats
    grid_flows: Floats


class Continuation(NamedTuple):
    """V for each report, from up to three parts, padded to a common length.

    Planes cap V and cut off states: normal . (s, V) <= offset. The GP mean is one more
    cap. Points confine s to their convex hull, and the hull of their values is added to V.
    """

    normals: Floats  # (d, K + 1, plane)
    offsets: Floats  # (d, plane)
    plane_count: Ints  # (d,)
    points: Floats  # (d, K, point)
    values: Floats  # (d, point)
    point_count: Ints  # (d,)
    gp_inputs: Floats  # (d, K, input), divided by the length scales
    gp_weights: Floats  # (d, input)
    gp_count: Ints  # (d,)
    gp_scales: Floats  # (d, K): inverse length scales
    gp_mean: Floats  # (d,)
    gp_kernel: int


class Queries(NamedTuple):
    """A batch of n leaves."""

    weight: Floats  # (n, d)
    price: Floats  # (n, d)
    rows: Floats  # (n, m, d); m is zero when the state is free
    target: Floats  # (n, m)
    penalty: Floats  # (n, m, 2): for each unit delivered above, and below, the target
    quadratic: bool  # the first penalty is on the squared slack instead
    guess: Floats  # (n, d, k) or (n, d, k + K), or with no rows: where to start


class Candidate(NamedTuple):
    """A back end's answer to one leaf, before it is checked."""

    controls: Floats  # (d, k)
    states: Floats  # (d, K)
    mixture: Floats  # (d, point): weights on the points
    sender_duals: Floats  # (report, type): multipliers of the rows that involve U
    row_duals: Floats  # (m,)
    plane_duals: Floats  # (d, plane)


class Menus(NamedTuple):
    """The checked answers to a batch. Only `status` means anything where a solve failed."""

    status: Ints  # (n,)
    steps: Ints  # (n,)
    controls: Floats  # (n, d, k)
    states: Floats  # (n, d, K)
    utility: Floats  # (n, d): what each type really gets
    flow: Floats  # (n, d): the principal's payoff now, by report
    continuation: Floats  # (n, d): V at the next states
    value: Floats  # (n,): the weighted payoff, without price or penalty
    objective: Floats  # (n,)
    slack: Floats  # (n, m)
    violation: Floats  # (n,): of incentive compatibility or a cut, at worst
    row_price: Floats  # (n, m): minus the objective's gradient in the target
    state_price: Floats  # (n, d, K): what a unit of each next state is worth to the constraints
    # (n,): against planes alone, no menu has value + (price + row_price @ rows) . U above this.
    dual_bound: Floats
    unlinked: Floats  # (n,): that bound, less the offsets of the linked planes times their weights
    sender_duals: Floats  # (n, report, type)
    control_terms: Floats  # (n, report): the part of that bound which needs a convex model
    # (n, d, link): the points with the largest weights or, without points, the planes with the
    # largest multipliers.
    links: Ints
    link_weights: Floats

    @property
    def solved(self) -> Flags:
        return np.asarray(self.status != FAILED)


def empty_menus(program: Program, count: int, rows: int) -> Menus:
    d, dimension = program.loadings.shape
    links = (count, d, dimension + 2)
    return Menus(
        status=np.full(count, FAILED),
        steps=np.zeros(count, dtype=np.int64),
        controls=np.zeros((count, d, program.controls)),
        states=np.zeros((count, d, dimension)),
        utility=np.zeros((count, d)),
        flow=np.zeros((count, d)),
        continuation=np.zeros((count, d)),
        value=np.zeros(count),
        objective=np.zeros(count),
        slack=np.zeros((count, rows)),
        violation=np.zeros(count),
        row_price=np.zeros((count, rows)),
        state_price=np.zeros((count, d, dimension)),
        dual_bound=np.zeros(count),
        unlinked=np.zeros(count),
        sender_duals=np.zeros((count, d, d)),
        control_terms=np.zeros((count, d)),
        links=np.zeros(links, dtype=np.int64),
        link_weights=np.zeros(links),
    )


def empty_candidate(program: Program, continuation: Continuation, rows: int) -> Candidate:
    d, dimension = program.loadings.shape
    return Candidate(
        controls=np.zeros((d, program.controls)),
        states=np.zeros((d, dimension)),
        mixture=np.zeros(continuation.values.shape),
        sender_duals=np.zeros((d, d)),
        row_duals=np.zeros(rows),
        plane_duals=np.zeros(continuation.offsets.shape),
    )


def overwrite(menus: Menus, rows: Ints, others: Menus, chosen: Flags) -> None:
    """Put the chosen ones of `others`, which answer `rows`, in place of those rows."""
    for field, replacement in zip(menus, others, strict=True):
        field[rows[chosen]] = replacement[chosen]


def keep_better(menus: Menus, others: Menus, margin: float = 1e-7) -> None:
    """Take the other answer to a leaf where ours failed, or is worse by more than `margin`."""
    better = others.solved & (~menus.solved | (others.objective > menus.objective + margin))
    overwrite(menus, np.arange(len(better)), others, better)
