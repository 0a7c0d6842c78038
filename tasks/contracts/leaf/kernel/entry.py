"""The compiled functions that Python calls, cached on disk."""

from collections.abc import Callable
from pathlib import Path

from tasks.arrays import Floats
from tasks.compiled import cached, source_digest
from tasks.compiled.reference import by_reference
from tasks.contracts.leaf.kernel.audit import audit
from tasks.contracts.leaf.kernel.interior_point import CAREFUL, solve_one
from tasks.contracts.leaf.kernel.residuals import evaluate_formulas
from tasks.contracts.leaf.kernel.screen import Screen, gather, mark_first, spread
from tasks.contracts.leaf.kernel.simplex import Columns, Simplex, cheapest, uncovered
from tasks.contracts.leaf.kernel.workspace import Workspace
from tasks.contracts.leaf.problem import (
    SOLVED,
    VIOLATION_TOLERANCE,
    Candidate,
    Continuation,
    Menus,
    Program,
    Queries,
)
from tasks.tapes.machine import Tape, run_tape


def _source_digest() -> int:
    tasks = Path(__file__).parents[3]
    sources = [tasks / "gp/profiles.py", tasks / "tapes/machine.py"]
    sources += [tasks / "contracts/leaf/problem.py"]
    sources += sorted(Path(__file__).parent.glob("*.py"))
    return source_digest(sources)


def _define(digest: int) -> tuple[Callable[..., int], ...]:
    @cached
    def solve_batch(
        program: Program,
        future: Continuation,
        queries: Queries,
        max_steps: int,
        screen: Screen,
        answer: Candidate,
        work: Workspace,
        menus: Menus,
    ) -> int:
        model, whole, asked = by_reference(program), by_reference(future), by_reference(queries)
        best, memory, results = by_reference(answer), by_reference(work), by_reference(menus)
        part = by_reference(screen)
        for n in range(len(queries.weight)):
            for attempt in range(CAREFUL + 1):
                mark_first(model, whole, part, attempt)
                gather(whole, part)
                steps = solve_one(whole, part, asked, n, max_steps, attempt, memory)
                menus.steps[n] += abs(steps)
                spread(part, best)
                audit(model, whole, asked, n, best, memory, results)
                if steps > 0 and menus.violation[n] <= VIOLATION_TOLERANCE:
                    menus.status[n] = SOLVED
                    break
        return digest

    @cached
    def audit_answer(
        program: Program,
        future: Continuation,
        queries: Queries,
        n: int,
        answer: Candidate,
        work: Workspace,
        menus: Menus,
    ) -> int:
        problem = by_reference(program), by_reference(future), by_reference(queries)
        audit(*problem, n, by_reference(answer), by_reference(work), by_reference(menus))
        return digest

    @cached
    def run_tapes(tape: Tape, controls: Floats, registers: Floats) -> int:
        for report in range(len(controls)):
            run_tape(tape, report, controls[report], registers)
        return digest

    @cached
    def evaluate_at_iterate(program: Program, future: Continuation, work: Workspace) -> int:
        evaluate_formulas(by_reference(program), by_reference(future), by_reference(work))
        return digest

    @cached
    def cheapest_rows(columns: Columns, targets: Floats, lp: Simplex, results: Floats) -> int:
        """The simplex method, for each row of targets: its cost, and what no column covers."""
        table, memory = by_reference(columns), by_reference(lp)
        for row in range(len(targets)):
            for i in range(targets.shape[1]):
                lp.target[i] = targets[row, i]
            results[row, 0] = cheapest(table.vectors, table.costs, 0, memory)
            results[row, 1] = uncovered(table.vectors, memory)
        return digest

    return solve_batch, audit_answer, run_tapes, evaluate_at_iterate, cheapest_rows


solve_batch, audit_answer, run_tapes, evaluate_at_iterate, cheapest_rows = _define(_source_digest())
