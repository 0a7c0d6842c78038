"""The compiled function that Python calls, cached on disk."""

from collections.abc import Callable
from pathlib import Path

from tasks.compiled import cached, source_digest, step
from tasks.compiled.reference import by_reference
from tasks.contracts.form.program import Program
from tasks.contracts.leaf.kernel.certificate import certify, is_covered
from tasks.contracts.leaf.kernel.interior_point import BOLD, CAREFUL, STEADY, solve_one
from tasks.contracts.leaf.kernel.responses import record_slopes
from tasks.contracts.leaf.kernel.rows import lay_out_blocks, lay_out_branches, lay_out_rows
from tasks.contracts.leaf.kernel.start import evaluate
from tasks.contracts.leaf.kernel.workspace import Workspace
from tasks.contracts.leaf.problem import SOLVED, VIOLATION_TOLERANCE, Answer, Future, Menus, Queries

# What `run_kernel` does. The last three are for the other back ends, and take one leaf.
SOLVE, LAY_OUT, EVALUATE, CERTIFY = range(4)
LOOSENESS = 1e-4  # a dual bound that is further above its objective is tried again
PLANE_STEPS = 100  # at least, on that second try. A plane never fails, so no rescue would follow.


@step
def _is_good(queries: Queries, n: int, has_converged: bool, is_last: bool, menus: Menus) -> bool:
    """A dual bound is valid however the solve went, so the last attempt at one always counts."""
    if not abs(menus.objective[n] + menus.dual_bound[n]) < 1e300:
        return False
    if not queries.relaxed:
        return has_converged and bool(menus.violation[n] <= VIOLATION_TOLERANCE)
    looseness = menus.dual_bound[n] - menus.objective[n]
    for row in range(queries.rows.shape[1]):
        looseness -= menus.row_price[n, row] * queries.target[n, row]
    return is_last or (has_converged and bool(looseness < LOOSENESS))


@step
def _solve(
    program: Program,
    future: Future,
    queries: Queries,
    n: int,
    max_steps: int,
    answer: Answer,
    work: Workspace,
    menus: Menus,
) -> None:
    """A negative `max_steps` asks for a single attempt."""
    attempt, last = 0, BOLD if max_steps < 0 else STEADY if queries.relaxed else CAREFUL
    while attempt <= last:
        lay_out_branches(program, future, queries, work)
        lay_out_rows(program, queries, n, work)
        most = max(2 * max_steps, PLANE_STEPS) if queries.relaxed and attempt else abs(max_steps)
        steps = solve_one(program, future, queries, n, most, attempt, answer, work)
        menus.steps[n] += abs(steps)
        certify(program, future, queries, n, answer, work, menus)
        if not _is_good(queries, n, steps > 0, attempt == last, menus):
            attempt += 1
        elif is_covered(program, future, n, answer, work, menus):
            record_slopes(queries, n, work, menus)
            menus.status[n] = SOLVED
            return


def _define(digest: int) -> Callable[..., int]:
    @cached
    def run_kernel(
        job: int,
        program: Program,
        future: Future,
        queries: Queries,
        max_steps: int,
        answer: Answer,
        work: Workspace,
        menus: Menus,
    ) -> int:
        """One function for every job, since each further one would be compiled whole again."""
        model, later, asked = by_reference(program), by_reference(future), by_reference(queries)
        best, memory, results = by_reference(answer), by_reference(work), by_reference(menus)
        for n in range(len(queries.weight)):
            work.needs_hull.fill(0)
            lay_out_blocks(model, asked, n, memory)
            if job == SOLVE:
                _solve(model, later, asked, n, max_steps, best, memory, results)
            elif job == LAY_OUT:
                lay_out_branches(model, later, asked, memory)
            elif job == EVALUATE:
                evaluate(model, later, memory)
            else:
                certify(model, later, asked, n, best, memory, results)
        return digest

    return run_kernel


def kernel_sources() -> list[Path]:
    tasks = Path(__file__).parents[3]
    sources = [tasks / "gp/profiles.py", tasks / "tapes/machine.py"]
    sources += [tasks / "contracts/leaf/problem.py", tasks / "contracts/form/program.py"]
    return sources + sorted(Path(__file__).parent.glob("*.py"))


run_kernel = _define(source_digest(kernel_sources()))
