"""The compiled function that Python calls, cached on disk. Only a model with lotteries needs it."""

from collections.abc import Callable
from pathlib import Path

from tasks.compiled import cached, source_digest, step
from tasks.compiled.linalg import fill
from tasks.compiled.reference import by_reference
from tasks.contracts.form.program import Program
from tasks.contracts.leaf.kernel.certificate import certify, is_covered
from tasks.contracts.leaf.kernel.entry import kernel_sources
from tasks.contracts.leaf.kernel.rows import lay_out_blocks
from tasks.contracts.leaf.kernel.workspace import Workspace
from tasks.contracts.leaf.lottery.assembly import assemble, record_prices
from tasks.contracts.leaf.lottery.master import NO_DEAL, solve_master
from tasks.contracts.leaf.lottery.memory import Memory
from tasks.contracts.leaf.problem import (
    DEALS,
    IMPOSSIBLE,
    SOLVED,
    VIOLATION_TOLERANCE,
    Answer,
    Future,
    Menus,
    Queries,
)
from tasks.tapes import intervals

ROUGH = 1e-4  # a menu with a larger gap has failed, unless only its dual bound is wanted


@step
def _solve(
    program: Program,
    future: Future,
    queries: Queries,
    n: int,
    rounds: int,
    answer: Answer,
    work: Workspace,
    memory: Memory,
    menus: Menus,
) -> None:
    lay_out_blocks(program, queries, n, work)
    fan = len(memory.means)
    while True:
        steps, gap = solve_master(program, future, queries, n, rounds, answer, work, memory)
        menus.steps[n] += steps
        if gap == NO_DEAL:
            menus.status[n] = IMPOSSIBLE
            return
        if not assemble(program, answer, work, memory):
            return
        record_prices(program, n, answer, work, memory, menus)
        certify(program, future, queries, n, answer, work, menus)
        if is_covered(program, future, n, answer, work, menus):
            break
        for branch in range(answer.counts[DEALS] * fan):
            own = memory.needs_hull[answer.deal_blocks[branch // fan]]
            for option in range(len(own)):
                own[option, branch % fan] |= work.needs_hull[branch]
        _forget(program, n, menus)
    if not abs(menus.objective[n] + menus.dual_bound[n]) < 1e190:
        return
    if queries.relaxed or (gap < ROUGH and menus.violation[n] <= VIOLATION_TOLERANCE):
        menus.status[n] = SOLVED
    elif gap < ROUGH:
        menus.status[n] = IMPOSSIBLE


@step
def _forget(program: Program, n: int, menus: Menus) -> None:
    """The next answer to this leaf may have fewer deals and draws."""
    for deal in range(menus.deal_blocks.shape[1]):
        menus.deal_blocks[n, deal], menus.deal_chances[n, deal] = -1, 0.0
    for draw in range(menus.draw_deals.shape[1]):
        menus.draw_deals[n, draw], menus.draw_chances[n, draw] = -1, 0.0
    for branch in range(menus.nodes.shape[1]):
        menus.nodes[n, branch], menus.branch_chances[n, branch] = len(program.spaces) - 1, 0.0
        menus.value_price[n, branch] = 0.0
        fill(menus.state_price[n, branch], 0.0)


def _define(digest: int) -> Callable[..., int]:
    @cached
    def run_lotteries(
        program: Program,
        future: Future,
        queries: Queries,
        rounds: int,
        answer: Answer,
        work: Workspace,
        memory: Memory,
        menus: Menus,
    ) -> int:
        model, later, asked = by_reference(program), by_reference(future), by_reference(queries)
        best, scratch, own = by_reference(answer), by_reference(work), by_reference(memory)
        results = by_reference(menus)
        work.is_priced.fill(1)
        work.has_future[0] = (
            future.planes.is_given or future.points.is_given or len(future.slopes.values) > 0
        )
        for n in range(len(queries.weight)):
            memory.needs_hull.fill(0)
            memory.has_corner.fill(0)
            _solve(model, later, asked, n, rounds, best, scratch, own, results)
        return digest

    return run_lotteries


_OWN = [Path(intervals.__file__), *sorted(Path(__file__).parent.glob("*.py"))]
run_lotteries = _define(source_digest(kernel_sources() + _OWN))
