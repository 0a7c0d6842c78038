"""Solves batches of leaves with the chosen back end, rescues failures, and counts."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from tasks.contracts.leaf import continuation, multistart
from tasks.contracts.leaf.backends import OPTIMIZERS, solve_lazily
from tasks.contracts.leaf.kernel.entry import (
    audit_answer,
    cheapest_rows,
    evaluate_at_iterate,
    solve_batch,
)
from tasks.contracts.leaf.kernel.screen import allocate_screen
from tasks.contracts.leaf.kernel.simplex import Columns
from tasks.contracts.leaf.kernel.workspace import Workspace, allocate
from tasks.contracts.leaf.participation import solve_above_floors
from tasks.contracts.leaf.problem import (
    FAILED,
    RESCUED,
    SOLVED,
    VIOLATION_TOLERANCE,
    Continuation,
    Menus,
    Program,
    Queries,
    empty_candidate,
    empty_menus,
    keep_better,
    overwrite,
)
from tasks.contracts.leaf.queries import KEPT, at_start, select
from tasks.tally import Tally

# Multiplications that a rescue may take. On a large leaf SLSQP would otherwise run for minutes.
RESCUE_EFFORT = 1e9
MILDER_PENALTIES = (0.1, 0.01)


@dataclass
class LeafSolver:
    program: Program
    backend: str = "numba"
    max_steps: int = 100  # of each of the compiled solver's attempts at a leaf
    fallback: bool = True
    tally: Tally = field(default_factory=Tally)
    # Whether a failed leaf is worth SLSQP, which takes as long as a thousand other leaves.
    is_needed: bool = True

    def solve(self, future: Continuation, queries: Queries) -> Menus:
        """Each leaf's answer depends on that leaf alone, never on the batch."""
        menus = self.attempt(future, queries)
        failed = np.flatnonzero(~menus.solved)
        self.tally.failed += len(failed)
        if len(failed) and self.tally.example is None:
            query = select(queries, failed[:1])
            self.tally.example = {"program": self.program, "continuation": future, "query": query}
        return menus

    def with_local_lies(self) -> "LeafSolver":
        """Dropping lies relaxes the problem, so its planes are valid, and it is far smaller."""
        return replace(
            self, program=self.program._replace(sender_count=self.program.neighbour_count)
        )

    def keeping_promises_alone(self) -> "LeafSolver":
        """A period's chain may have a lower rank than others. Promises then fix less."""
        loadings, basis = self.program.loadings, self.program.basis
        if np.linalg.matrix_rank(loadings) == len(basis):
            return self
        seen = np.linalg.pinv(loadings) @ loadings @ basis
        return replace(self, program=self.program._replace(basis=seen))

    def attempt(self, future: Continuation, queries: Queries) -> Menus:
        """For leaves that have an answer already, so that nothing is lost if this fails."""
        if np.isfinite(self.program.floors).any():
            solve = partial(self._solve_globally, future)
            return solve_above_floors(self.program, future, queries, solve)
        return self._solve_globally(future, queries)

    def _solve_globally(self, future: Continuation, queries: Queries) -> Menus:
        menus = self._solve_locally(future, queries)
        if len(self.program.grid):
            for attempt in range(multistart.ATTEMPTS):
                asked = multistart.restarted(self.program, queries, menus, attempt)
                keep_better(menus, replace(self, fallback=False)._solve_locally(future, asked))
            multistart.widen_dual_bound(self.program, queries, menus)
        return menus

    def _solve_locally(self, future: Continuation, queries: Queries) -> Menus:
        program, count = self.program, len(queries.weight)
        menus = empty_menus(program, count, queries.rows.shape[1])
        work = allocate(program, future, queries)
        if self.backend == "numba":
            answer = empty_candidate(program, future, queries.rows.shape[1])
            screen = allocate_screen(program, future, queries.rows.shape[1])
            solve_batch(program, future, queries, self.max_steps, screen, answer, work, menus)
        else:
            for n in range(count):
                self._solve_in_python(self.backend, future, queries, n, work, menus)
        menus.status[~_passes_audit(menus)] = FAILED

        if self.fallback and queries.penalty.any() and not queries.quadratic:
            self._retry_gently(future, queries, menus)
        failures = np.flatnonzero(menus.status == FAILED)
        if len(failures) and self.fallback and self.is_needed and self.backend != "slsqp":
            for n in failures.tolist():
                self._solve_in_python("slsqp", future, queries, n, work, menus)
            rescued = menus.solved[failures] & _passes_audit(menus)[failures]
            menus.status[failures] = np.where(rescued, RESCUED, FAILED)
        self.tally.solves += count
        self.tally.rescued += int((menus.status == RESCUED).sum())
        return menus

    def _retry_gently(self, future: Continuation, queries: Queries, menus: Menus) -> None:
        """A steep penalty can pin the first steps to a boundary.

        An answer that pays none of a milder penalty is also the answer under the steep one.
        """
        failures = np.flatnonzero(menus.status == FAILED)
        for share in MILDER_PENALTIES:
            if not len(failures):
                return
            asked = select(queries, failures)
            asked = asked._replace(penalty=share * asked.penalty)
            found = replace(self, fallback=False, tally=Tally())._solve_locally(future, asked)
            penalized = np.stack([found.slack, -found.slack], axis=2) * (asked.penalty > 0)
            is_exact = found.solved & (penalized.max(axis=(1, 2)) <= KEPT)
            found.status[:] = RESCUED
            overwrite(menus, failures, found, is_exact)
            failures = failures[~is_exact]

    def _solve_in_python(
        self,
        backend: str,
        future: Continuation,
        queries: Queries,
        n: int,
        work: Workspace,
        menus: Menus,
    ) -> None:
        program = self.program
        guess = empty_candidate(program, future, queries.rows.shape[1])
        guess.controls[:], guess.states[:] = program.centre, program.typical_state
        if menus.steps[n] and np.isfinite(menus.objective[n]):  # carry on from the failed solve
            guess.controls[:], guess.states[:] = menus.controls[n], menus.states[n]
        elif len(queries.guess):
            guess.controls[:], states = np.hsplit(queries.guess[n], [program.controls])
            guess.states[:, : states.shape[1]] = states
        query = select(queries, slice(n, n + 1))
        effort = np.inf if backend == self.backend else RESCUE_EFFORT
        answer = solve_lazily(OPTIMIZERS[backend], program, future, query, work, guess, effort)
        if answer is not None:
            audit_answer(program, future, queries, n, answer, work, menus)
            menus.status[n] = SOLVED


def compile_kernel(program: Program) -> None:
    """Compile every entry point, or load it from the cache, by solving one leaf."""
    future, query = continuation.upper(program, []), at_start(program, np.zeros(1, dtype=int))
    work, rows = allocate(program, future, query), query.rows.shape[1]
    answer, menus = empty_candidate(program, future, rows), empty_menus(program, 1, rows)
    solve_batch(
        program, future, query, 1, allocate_screen(program, future, rows), answer, work, menus
    )
    audit_answer(program, future, query, 0, answer, work, menus)
    evaluate_at_iterate(program, future, work)
    cheapest_rows(
        Columns(np.ones((1, 1)), np.ones(1)), np.ones((0, 1)), work.simplex, np.zeros((0, 2))
    )


def _passes_audit(menus: Menus) -> np.ndarray:
    return np.asarray((menus.violation <= VIOLATION_TOLERANCE) & np.isfinite(menus.objective))
