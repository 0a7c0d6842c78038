"""The best atom for each piece of an option, at given prices."""

from tasks.arrays import Floats
from tasks.compiled import never_inline, step
from tasks.compiled.linalg import copy, dot, fill, largest
from tasks.contracts.form.program import Program
from tasks.contracts.leaf.kernel.algebra import lowest
from tasks.contracts.leaf.kernel.local_gp import predict
from tasks.contracts.leaf.kernel.mixtures import aim_at_planes
from tasks.contracts.leaf.kernel.pricing import price_branch, price_option, price_signal
from tasks.contracts.leaf.kernel.rows import open_branch
from tasks.contracts.leaf.kernel.screen import score_points
from tasks.contracts.leaf.kernel.simplex import adapt, cheapest, find_worth, improve
from tasks.contracts.leaf.kernel.workspace import PLANES, POINTS, SLOPES, Workspace
from tasks.contracts.leaf.lottery.climbing import climb
from tasks.contracts.leaf.lottery.memory import ATOM, OTHER_PEAKS, PIECE, POINT, WEIGHT, Memory
from tasks.contracts.leaf.lottery.search import search
from tasks.contracts.leaf.problem import Answer, Future

LEAST_CARE = 1e-10  # for V, relative to the prices of the state, so that it is as high as it can be
STEEPEST = 1e3  # price at which the local GP is read
SAME_PEAK = 1e-3  # in the units of the controls


@step
def find_atoms(
    program: Program,
    future: Future,
    block: int,
    option: int,
    answer: Answer,
    work: Workspace,
    memory: Memory,
) -> float:
    """Into `memory.found`. Returns the option's Lagrangian at them."""
    never_inline()
    signals, k, weight = answer.peaks.shape[2], answer.peaks.shape[3], work.eased[block]
    sides = answer.side_prices[block, option]
    total = price_option(program, block, option, memory.prices[block], sides, answer, work)
    for piece in range(len(memory.found)):
        record = memory.found[piece]
        fill(record, 0.0)
        record[PIECE], record[WEIGHT], record[POINT] = piece, 1.0, -1
        if piece < signals:
            price_signal(program, block, option, piece, weight, work)
            total += _best_peak(program, block, option, piece, answer, work, memory)
            copy(record[ATOM : ATOM + k], answer.peaks[block, option, piece])
        else:
            prices = price_branch(program, block, option, piece - signals, weight, work)
            _find_state(
                program,
                future,
                block,
                option,
                piece - signals,
                prices,
                record,
                answer,
                work,
                memory,
            )
            total += dot(prices, record[ATOM:])
    return total


@step
def _best_peak(
    program: Program,
    block: int,
    option: int,
    signal: int,
    answer: Answer,
    work: Workspace,
    memory: Memory,
) -> float:
    peak, limits = answer.peaks[block, option, signal], program.limits[work.summand_parts[0]]
    value = climb(program, peak, limits, work, memory)
    for place in range(min(memory.peak_counts[block, option, signal], OTHER_PEAKS)):
        other = memory.other_peaks[block, option, signal, place]
        found = climb(program, other, limits, work, memory)
        for i in range(len(peak) if found > value else 0):
            peak[i], other[i] = other[i], peak[i]
        value = max(value, found)
    return value


@step
def search_peaks(
    program: Program,
    block: int,
    option: int,
    tolerance: float,
    answer: Answer,
    work: Workspace,
    memory: Memory,
) -> float:
    """Looks everywhere for better controls, and fills the ceilings. Returns what those gain."""
    never_inline()
    sides, signals, total = answer.side_prices[block, option], answer.peaks.shape[2], 0.0
    price_option(program, block, option, memory.prices[block], sides, answer, work)
    for signal in range(signals):
        price_signal(program, block, option, signal, work.eased[block], work)
        peak, before = answer.peaks[block, option, signal], memory.vectors[9]
        copy(before, peak)
        gain, answer.ceilings[block, option, signal] = search(
            program, peak, tolerance / signals, work, memory
        )
        total, moved = total + gain, 0.0
        for i in range(len(peak)):
            moved = max(moved, abs(peak[i] - before[i]))
        if moved > SAME_PEAK:
            count = memory.peak_counts[block, option, signal]
            copy(memory.other_peaks[block, option, signal, count % OTHER_PEAKS], before)
            memory.peak_counts[block, option, signal] = count + 1
    return total


@step
def _find_state(
    program: Program,
    future: Future,
    block: int,
    option: int,
    place: int,
    prices: Floats,
    record: Floats,
    answer: Answer,
    work: Workspace,
    memory: Memory,
) -> None:
    spare, width, choice = len(work.node) - 1, len(prices) - 1, option // program.actions
    work.needs_hull[spare] = memory.needs_hull[block, option, place]
    node = program.next_nodes[work.stage[0], work.report[block], choice, place]
    open_branch(program, future, spare, node, work)
    size, uses, atom = work.dimension[spare], work.uses[spare], record[ATOM:]
    care = work.value_price[spare] = max(prices[width], LEAST_CARE * largest(prices), 1e-30)
    if uses[SLOPES]:
        care = max(care, largest(prices) / STEEPEST)
        for i in range(size):
            work.next_price[spare, i] = prices[i] / care
        predict(future.slopes, spare, work)
        copy(atom[:size], work.anchor_state[spare])
        atom[width] = work.anchor_value[spare]
    elif size and future.frontiers.first[node + 1] > future.frontiers.first[node]:
        frontiers = future.frontiers
        low, high = frontiers.first[node], frontiers.first[node + 1]
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (
                (middle, high) if prices[0] > care * frontiers.prices[middle] else (low, middle)
            )
        atom[0], atom[width] = frontiers.corners[low, 0], frontiers.corners[low, 1]
        record[POINT] = frontiers.entries[low, 0] if uses[POINTS] else -1
        for i in range(width + 1):
            answer.corner_planes[block, option, place, i] = (
                frontiers.entries[low, i] if i < 2 else -1
            )
    elif uses[POINTS]:
        lowest(
            score_points(program, future, spare, prices, work),
            1,
            1e301,
            work.best,
            work.best_scores,
        )
        point = future.points.first[program.spaces[node]] + work.best[0]
        for i in range(size):
            atom[i] = future.points.corners[i, point]
        record[POINT], atom[width] = point, -future.points.costs[program.columns[node], point]
    elif uses[PLANES]:
        aim_at_planes(program, spare, prices[:width], care, work)
        corner = _find_corner(
            future,
            node,
            (block * memory.is_open.shape[1] + option) * len(memory.means) + place,
            work,
            memory,
        )
        copy(atom[:size], corner)
        atom[width] = corner[width]
        for i in range(width + 1):
            answer.corner_planes[block, option, place, i] = max(work.simplex.basis[i], -1)


@step
def _find_corner(future: Future, node: int, slot: int, work: Workspace, memory: Memory) -> Floats:
    """Where the planes reach furthest toward the simplex's target.

    It is often the corner of the last time, or a few pivots from that.
    """
    lp, planes = work.simplex, future.planes
    basis, inverse, near = (
        memory.corner_bases[slot],
        memory.corner_inverses[slot],
        memory.near_planes[slot],
    )
    for i in range(len(basis)):
        lp.basis[i] = basis[i]
        copy(lp.inverse[i], inverse[i])
    for i in range(len(near)):
        lp.shortlist[i] = near[i] if memory.has_corner[slot] else -1
    pivots = adapt(planes.normals, planes.offsets, lp) if memory.has_corner[slot] else -1
    if pivots:
        first, end = planes.first[node], planes.first[node + 1]
        if pivots < 0:
            cheapest(planes.normals, planes.offsets, first, end, lp)
        else:
            improve(planes.normals, planes.offsets, first, end, lp)
        for i in range(len(near)):
            near[i] = lp.shortlist[i]
        for i in range(len(basis)):
            basis[i] = lp.basis[i]
            copy(inverse[i], lp.inverse[i])
        memory.has_corner[slot] = 1
    return find_worth(planes.offsets, lp)
