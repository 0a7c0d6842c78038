"""Solves against long tables on a few of their entries, adding others as they turn out to matter.

A solve ends only when no entry outside the screen would change it, so the answer is that for the
whole table. Looking at an entry costs a few operations, and carrying it through a solve a thousand.
"""

from typing import NamedTuple

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.bellman.kernel.linalg import add_multiple, copy, fill
from tasks.bellman.kernel.workspace import Workspace
from tasks.bellman.problem import Candidate, Continuation, Program, Queries, empty_candidate
from tasks.compiled import step

PLANE_TABLE, POINT_TABLE = 0, 1
# For each dimension of the state: the length from which screening pays (for each sender too),
# the entries to start with, and the most that one look adds.
LONG, FIRST, ADDED = 30, 16, 12
LEADING = 16  # always taken, beside the box: the frame, and the pooling contracts
NEGLIGIBLE = 1e-10


class Screen(NamedTuple):
    future: Continuation  # the chosen entries, first in arrays as long as the whole tables
    answer: Candidate  # in terms of those
    entries: Ints  # (table, d, longest): their places in the whole tables
    counts: Ints  # (table, d): with those marked since the last solve began
    barred: Floats  # (table, d, longest): infinite for those, and otherwise zero
    sizes: Ints  # (3,)


def allocate_screen(program: Program, whole: Continuation, rows: int) -> Screen:
    d, dimension = program.loadings.shape
    tables = ("normals", "offsets", "plane_count", "points", "values", "point_count")
    shape = (2, d, max(whole.offsets.shape[1], whole.values.shape[1]))
    # A screened leaf is solved a few times, and each repeats the work on senders and the GP.
    sizes = max(dimension, 2) * np.array([LONG * (2 + program.sender_count.max()), FIRST, ADDED])
    sizes[0] += 2 * whole.gp_count.max()
    return Screen(
        future=whole._replace(**{name: np.zeros_like(getattr(whole, name)) for name in tables}),
        answer=empty_candidate(program, whole, rows),
        entries=np.zeros(shape, dtype=np.int64),
        counts=np.zeros((2, d), dtype=np.int64),
        barred=np.zeros(shape),
        sizes=sizes,
    )


@step
def mark_first(whole: Continuation, screen: Screen, everything: bool) -> None:
    """All of a short table, and an even sample of a long one."""
    leading = LEADING + 2 * whole.points.shape[1]
    for r in range(len(whole.plane_count)):
        screen.future.plane_count[r], screen.future.point_count[r] = 0, 0
        for table in range(2):
            count = whole.plane_count[r] if table == PLANE_TABLE else whole.point_count[r]
            stride = 1 if everything or count <= screen.sizes[0] else count // screen.sizes[1]
            screen.counts[table, r], entry = 0, 0
            fill(screen.barred[table, r, :count], 0.0)
            while entry < count:
                _mark(screen, table, r, entry)
                entry += 1 if entry < leading else stride


@step
def _mark(screen: Screen, table: int, r: int, entry: int) -> None:
    screen.entries[table, r, screen.counts[table, r]] = entry
    screen.barred[table, r, entry] = 1e300
    screen.counts[table, r] += 1


@step
def gather(whole: Continuation, screen: Screen) -> bool:
    """Copy in the entries that were marked. Returns whether there were any."""
    part, dimension, any_new = screen.future, whole.points.shape[1], False
    for r in range(len(whole.plane_count)):
        for place in range(part.plane_count[r], screen.counts[PLANE_TABLE, r]):
            entry, any_new = screen.entries[PLANE_TABLE, r, place], True
            part.offsets[r, place] = whole.offsets[r, entry]
            for i in range(dimension + 1):
                part.normals[r, i, place] = whole.normals[r, i, entry]
        for place in range(part.point_count[r], screen.counts[POINT_TABLE, r]):
            entry, any_new = screen.entries[POINT_TABLE, r, place], True
            part.values[r, place] = whole.values[r, entry]
            for i in range(dimension):
                part.points[r, i, place] = whole.points[r, i, entry]
        part.plane_count[r] = screen.counts[PLANE_TABLE, r]
        part.point_count[r] = screen.counts[POINT_TABLE, r]
    return any_new


@step
def mark_missing(
    program: Program,
    whole: Continuation,
    screen: Screen,
    queries: Queries,
    n: int,
    threshold: float,
    work: Workspace,
) -> bool:
    """Look for planes that the iterate breaks and points that it would pay for, by this much."""
    k, dimension, found = program.controls, program.loadings.shape[1], False
    for r in range(len(work.size)):
        block = work.block[r]
        if screen.counts[PLANE_TABLE, r] < whole.plane_count[r]:
            room = work.scratch[0, : whole.plane_count[r]]
            copy(room, whole.offsets[r])
            for i in range(dimension + 1):
                add_multiple(room, -block[k + i], whole.normals[r, i])
            found |= _mark_tightest(screen, PLANE_TABLE, r, room, threshold)
        if screen.counts[POINT_TABLE, r] < whole.point_count[r]:
            room, prices = (
                work.scratch[0, : whole.point_count[r]],
                block[work.size[r] - dimension - 1 :],
            )
            level = -prices[dimension]
            for i in range(dimension):
                level += prices[i] * block[k + i]
            fill(room, level)
            add_multiple(room, -queries.weight[n, r] * program.discount, whole.values[r])
            for i in range(dimension):
                add_multiple(room, -prices[i], whole.points[r, i])
            found |= _mark_tightest(screen, POINT_TABLE, r, room, threshold)
    return found


@step
def _mark_tightest(screen: Screen, table: int, r: int, room: Floats, threshold: float) -> bool:
    """If any entry is short of room, mark the tightest of each interleaved group: no sort."""
    add_multiple(room, 1.0, screen.barred[table, r])
    short, limit = 0, -max(threshold, NEGLIGIBLE)
    for entry in range(len(room)):
        short += room[entry] < limit
    if not short:
        return False
    for group in range(screen.sizes[2]):
        tightest, least = group, 1e299
        for entry in range(group, len(room), screen.sizes[2]):
            if room[entry] < least:
                tightest, least = entry, room[entry]
        if least < 1e299:
            _mark(screen, table, r, tightest)
    return True


@step
def spread(screen: Screen, answer: Candidate) -> None:
    """The screen's answer, in terms of the whole tables."""
    part = screen.answer
    copy(answer.row_duals, part.row_duals)
    for r in range(len(answer.controls)):
        copy(answer.controls[r], part.controls[r])
        copy(answer.states[r], part.states[r])
        copy(answer.sender_duals[r], part.sender_duals[r])
        fill(answer.plane_duals[r], 0.0)
        fill(answer.mixture[r], 0.0)
        for place in range(screen.future.plane_count[r]):
            answer.plane_duals[r, screen.entries[PLANE_TABLE, r, place]] = part.plane_duals[
                r, place
            ]
        for place in range(screen.future.point_count[r]):
            answer.mixture[r, screen.entries[POINT_TABLE, r, place]] = part.mixture[r, place]
