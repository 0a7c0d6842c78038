"""Solves on a few of the lies, planes and points, adding others as they turn out to matter.

A solve ends only when nothing outside the screen would change it, so the answer is that of the
whole problem. Looking at an entry costs a few operations, and carrying it through a solve a
thousand.
"""

from typing import NamedTuple

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.compiled import step
from tasks.compiled.linalg import add_multiple, copy, fill
from tasks.contracts.leaf.kernel.start import lie_room
from tasks.contracts.leaf.kernel.workspace import Workspace
from tasks.contracts.leaf.problem import Candidate, Continuation, Program, Queries, empty_candidate

PLANE_TABLE, POINT_TABLE, LIE_TABLE = range(3)
# For each dimension of the state: the length from which screening pays, the entries to start
# with, and the most that one look adds. A new entry sets all reports back, so the first grows
# with their number.
LONG, FIRST, ADDED = 14, 8, 6
LEADING = 16  # always taken, beside the box: the frame, and the pooling contracts
FEW_SENDERS = 20  # up to here all lies are carried
NEGLIGIBLE = 1e-10


class Screen(NamedTuple):
    program: Program  # with the chosen lies alone
    future: Continuation  # the chosen entries, first in arrays as long as the whole tables
    answer: Candidate  # in terms of those
    all_senders: Ints  # (d,)
    entries: Ints  # (table, d, longest): their places in the whole tables
    counts: Ints  # (table, d): with those marked since they were last gathered
    sizes: Ints  # (4,): the constants above
    farthest: float  # a plane beyond this misses the box, and would only cost digits


def allocate_screen(program: Program, whole: Continuation, rows: int) -> Screen:
    d, dimension = program.loadings.shape
    tables = ("normals", "offsets", "plane_count", "points", "values", "point_count")
    extent = max(np.abs(program.utility_box).max(), np.abs(program.value_box).max())
    return Screen(
        program=program._replace(
            senders=program.senders.copy(), sender_count=program.sender_count.copy()
        ),
        future=whole._replace(**{name: np.empty_like(getattr(whole, name)) for name in tables}),
        answer=empty_candidate(program, whole, rows),
        all_senders=program.sender_count,
        entries=np.empty((2, d, max(whole.offsets.shape[1], whole.values.shape[1])), np.int64),
        counts=np.zeros((3, d), dtype=np.int64),
        sizes=np.append(max(dimension, 2) * np.array([LONG * (3 + d), FIRST, ADDED]), FEW_SENDERS),
        farthest=1e300 if whole.gp_count.any() else float(4 * dimension * extent),
    )


@step
def mark_first(program: Program, whole: Continuation, screen: Screen, attempt: int) -> None:
    """All of a short table and an even sample of a long one, which is denser for a second try."""
    leading, wider = LEADING + 2 * whole.points.shape[1], 1 + 2 * attempt
    for r in range(len(whole.plane_count)):
        senders = program.sender_count[r]
        for place in range(senders):
            screen.program.senders[r, place] = program.senders[r, place]
        is_whole = senders <= screen.sizes[3] * wider
        screen.counts[LIE_TABLE, r] = senders if is_whole else program.neighbour_count[r]
        screen.future.plane_count[r], screen.future.point_count[r] = 0, 0
        for table in range(2):
            count = whole.plane_count[r] if table == PLANE_TABLE else whole.point_count[r]
            is_whole = count <= screen.sizes[0] * wider
            stride = 1 if is_whole else count // (screen.sizes[1] * wider)
            screen.counts[table, r], entry = 0, 0
            while entry < count:
                _mark(screen, table, r, entry)
                entry += 1 if entry < leading else stride


@step
def _mark(screen: Screen, table: int, r: int, entry: int) -> None:
    screen.entries[table, r, screen.counts[table, r]] = entry
    screen.counts[table, r] += 1


@step
def gather(whole: Continuation, screen: Screen) -> None:
    """Copy in the entries that were marked."""
    part, dimension = screen.future, whole.points.shape[1]
    for r in range(len(whole.plane_count)):
        for place in range(part.plane_count[r], screen.counts[PLANE_TABLE, r]):
            entry = screen.entries[PLANE_TABLE, r, place]
            part.offsets[r, place] = min(whole.offsets[r, entry], screen.farthest)
            for i in range(dimension + 1):
                part.normals[r, i, place] = whole.normals[r, i, entry]
        for place in range(part.point_count[r], screen.counts[POINT_TABLE, r]):
            entry = screen.entries[POINT_TABLE, r, place]
            part.values[r, place] = whole.values[r, entry]
            for i in range(dimension):
                part.points[r, i, place] = whole.points[r, i, entry]
        part.plane_count[r] = screen.counts[PLANE_TABLE, r]
        part.point_count[r] = screen.counts[POINT_TABLE, r]
        screen.program.sender_count[r] = screen.counts[LIE_TABLE, r]


@step
def mark_missing(
    whole: Continuation,
    screen: Screen,
    queries: Queries,
    n: int,
    threshold: float,
    work: Workspace,
) -> float:
    """Look for lies and planes that the iterate breaks, and points that it would pay for.

    Returns the sum of the worst shortfalls that are above `threshold`.
    """
    program, threshold = screen.program, max(threshold, NEGLIGIBLE)
    k, dimension, found = program.controls, program.loadings.shape[1], 0.0
    for r in range(len(work.size)):
        block = work.block[r]
        found += _mark_lies(screen, r, threshold, work)
        if screen.counts[PLANE_TABLE, r] < whole.plane_count[r]:
            room = work.scratch[0, : whole.plane_count[r]]
            copy(room, whole.offsets[r])
            for i in range(dimension + 1):
                add_multiple(room, -block[k + i], whole.normals[r, i])
            found += _mark_tightest(screen, PLANE_TABLE, r, room, threshold)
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
            found += _mark_tightest(screen, POINT_TABLE, r, room, threshold)
    return found


@step
def _mark_lies(screen: Screen, r: int, threshold: float, work: Workspace) -> float:
    """If any lie pays, mark those that do, and those that come as close as that."""
    senders, first, worst = screen.program.senders[r], screen.counts[LIE_TABLE, r], 0.0
    for place in range(first, screen.all_senders[r]):
        worst = max(worst, -lie_room(screen.program, r, place, work))
    if worst <= threshold:
        return 0.0
    for place in range(first, screen.all_senders[r]):
        if lie_room(screen.program, r, place, work) < worst:
            end = screen.counts[LIE_TABLE, r]
            senders[end], senders[place] = senders[place], senders[end]
            screen.counts[LIE_TABLE, r] += 1
    return worst


@step
def _mark_tightest(screen: Screen, table: int, r: int, room: Floats, threshold: float) -> float:
    """If any entry is short of room, mark the tightest of each interleaved group: no sort."""
    for place in range(screen.counts[table, r]):
        room[screen.entries[table, r, place]] = 1e300
    short, worst = 0, 0.0
    for entry in range(len(room)):
        short += room[entry] < -threshold
    for group in range(screen.sizes[2] if short else 0):
        tightest, least = group, 1e299
        for entry in range(group, len(room), screen.sizes[2]):
            if room[entry] < least:
                tightest, least = entry, room[entry]
        if least < 1e299:
            _mark(screen, table, r, tightest)
            worst = max(worst, -least)
    return worst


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
