"""Solves batches of leaves with the chosen back end, rescues failures, and counts."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.contracts.form.economy import Economy
from tasks.contracts.form.program import block_count
from tasks.contracts.leaf import multistart
from tasks.contracts.leaf.futures import Packed, pack
from tasks.contracts.leaf.kernel.entry import SOLVE, run_kernel
from tasks.contracts.leaf.kernel.workspace import allocate
from tasks.contracts.leaf.lottery.entry import run_lotteries
from tasks.contracts.leaf.lottery.memory import allocate_memory
from tasks.contracts.leaf.problem import (
    FAILED,
    LEAST_WEIGHT,
    RESCUED,
    SOLVED,
    VIOLATION_TOLERANCE,
    Future,
    Menus,
    Queries,
    empty_answer,
    empty_menus,
    keep_better,
    overwrite,
)
from tasks.contracts.leaf.queries import KEPT, PENALTY, at_start, missed, select, with_guesses
from tasks.tally import Tally

MORE_STEPS = 500  # at least, for a leaf that failed
RESCUE_EFFORT = 1e8  # operations that SLSQP may spend on one leaf: well under a second
HASTY_STEPS = 50
MILDER_PENALTIES = (0.1, 0.01)
STEEPER_PENALTY = 100.0
TOLERANCE, FINE_TOLERANCE = 1e-7, 1e-9  # in units of payoff: for the bounds, and for a policy


@dataclass
class LeafSolver:
    economy: Economy
    backend: str = "numba"
    max_steps: int = 100  # of each of the compiled solver's attempts at a leaf
    fallback: bool = True
    tally: Tally = field(default_factory=Tally)
    heeded: Ints | None = None  # in place of the program's
    counts_failures: bool = True
    is_persistent: bool = True  # if not, a rescue is one attempt with more steps
    tolerance: float = TOLERANCE  # how far from the best a menu with lotteries may be

    def __post_init__(self) -> None:
        program = self.economy.program
        self.program = program if self.heeded is None else program._replace(heeded=self.heeded)

    def solve(self, packed: Packed, queries: Queries, blocks: int = 0) -> Menus:
        """Each leaf's answer depends on that leaf alone. The menus have at least `blocks`."""
        menus = self.attempt(packed, queries, blocks, is_needed=True)
        failed = np.flatnonzero((menus.status == FAILED) & self.counts_failures)
        self.tally.failed += len(failed)
        if len(failed) and self.tally.example is None:
            query = select(queries, failed[:1])
            self.tally.example = {"program": self.program, "future": packed.future, "query": query}
        return menus

    def solve_from(
        self, packed: Packed, queries: Queries, guesses: Floats, *, is_needed: bool = True
    ) -> Menus:
        """Each leaf starts from its guess, as `guesses_of` gives it, if it has one."""
        solve, blocks = self.solve if is_needed else self.attempt, guesses.shape[1]
        has_guess = np.isfinite(guesses).all(axis=(1, 2))
        menus = empty_menus(self.program, queries, blocks)
        warm = with_guesses(self.program, queries, guesses)
        for asked, rows in (warm, np.flatnonzero(has_guess)), (queries, np.flatnonzero(~has_guess)):
            if len(rows):
                overwrite(menus, rows, solve(packed, select(asked, rows), blocks), rows >= 0)
        return menus

    def hasty(self) -> "LeafSolver":
        """For leaves that no bound needs. It tries each once, and drops one that is hard."""
        steps = -min(abs(self.max_steps), HASTY_STEPS)
        return replace(self, fallback=False, max_steps=steps, counts_failures=False)

    def guess(self, packed: Packed, queries: Queries, blocks: int = 0) -> Menus:
        """Against the local GP. The bounds take over where it has no quick answer."""
        return self.hasty().solve(packed, queries, blocks)

    def deliver(self, packed: Packed, queries: Queries, blocks: int = 0) -> Menus:
        """For promises that must be kept if they can be.

        At the very edge of the feasible set one can cost more than the usual penalty.
        """
        menus = self.solve(packed, queries, blocks)
        broken = np.flatnonzero(menus.solved & (missed(queries, menus) > KEPT))
        if len(broken):
            asked = select(queries, broken)
            steeper = np.where(asked.penalty >= 0.1 * PENALTY, STEEPER_PENALTY, 1) * asked.penalty
            strict = self.attempt(packed, asked._replace(penalty=steeper), menus.reports.shape[1])
            overwrite(menus, broken, strict, strict.solved)
        return menus

    def attempt(
        self, packed: Packed, queries: Queries, blocks: int = 0, *, is_needed: bool = False
    ) -> Menus:
        """For leaves that have an answer already, so that nothing is lost if this fails."""
        blocks = max(
            blocks,
            queries.controls.shape[1],
            queries.multipliers.shape[1],
            block_count(self.program, queries.layout),
        )
        menus = self._first_try(packed.future, queries, blocks)
        if self.fallback and (menus.status == FAILED).any():
            self._rescue(packed.future, queries, menus, is_needed)
        for attempt in range(0 if self.economy.has_bounds else multistart.ATTEMPTS):
            asked = multistart.restarted(self.economy, queries, menus, attempt)
            keep_better(menus, self._first_try(packed.future, asked, blocks))
        self.tally.solves += len(menus.status)
        self.tally.rescued += int((menus.status == RESCUED).sum())
        for links in menus.links, menus.plane_links:
            links[:] = packed.order[np.minimum(links, len(packed.order) - 1)]
        return menus

    def _first_try(self, future: Future, queries: Queries, blocks: int) -> Menus:
        """Only the compiled solvers know lotteries, and the local GP, on which no bound rests."""
        is_smooth = len(future.slopes.values) or queries.responses
        if self.backend == "numba" or self.program.lotteries or is_smooth:
            return self._compiled(future, queries, blocks, self.max_steps)
        return self._by_library(self.backend, future, queries, blocks, np.inf)

    def _by_library(
        self, name: str, future: Future, queries: Queries, blocks: int, effort: float
    ) -> Menus:
        from tasks.contracts.leaf import backends, formulation

        program, future = writable(self.program), writable(future)
        menus = empty_menus(program, queries, blocks)
        for row in range(len(menus.status)):
            query = writable(select(queries._replace(relaxed=False), slice(row, row + 1)))
            leaf = formulation.Leaf(program, future, query, blocks)
            if (answer := backends.solve_lazily(backends.OPTIMIZERS[name], leaf, effort)) is None:
                continue
            found = leaf.certify(answer)
            found.status[:] = SOLVED if found.violation[0] <= VIOLATION_TOLERANCE else FAILED
            least = program.discount * LEAST_WEIGHT * found.branch_chances + 1e-300
            found.next_prices[:] = (
                found.state_price / np.maximum(found.value_price, least)[..., None]
            )
            overwrite(menus, np.array([row]), found, np.array([True]))
        return menus

    def _compiled(self, future: Future, queries: Queries, blocks: int, steps: int) -> Menus:
        program, future, queries = writable(self.program), writable(future), writable(queries)
        menus, work = (
            empty_menus(program, queries, blocks),
            allocate(program, future, queries, blocks),
        )
        answer = empty_answer(program, blocks, queries.rows.shape[1], work.entry_branch.shape[1])
        if program.lotteries:
            memory = allocate_memory(program, blocks, queries.rows.shape[1], self.tolerance)
            run_lotteries(program, future, queries, 2 * abs(steps), answer, work, memory, menus)
        else:
            run_kernel(SOLVE, program, future, queries, steps, answer, work, menus)
        return menus

    def _rescue(self, future: Future, queries: Queries, menus: Menus, is_needed: bool) -> None:
        """With more steps, and then with milder penalties, as a steep one can pin the first steps
        to a boundary. An answer that pays none of a milder one is also that under the steep one.
        A leaf that is small enough then goes to SLSQP.
        """
        is_steep, steps = queries.penalty >= 0.1 * PENALTY, max(MORE_STEPS, 5 * self.max_steps)
        can_ease = self.is_persistent and is_steep.any() and not queries.quadratic
        for share in (1.0, *MILDER_PENALTIES) if can_ease else (1.0,):
            failures = np.flatnonzero(menus.status == FAILED)
            if not len(failures):
                return
            asked = select(queries, failures)._replace(least_weight=LEAST_WEIGHT)
            milder = asked._replace(penalty=np.where(is_steep[failures], share, 1) * asked.penalty)
            blocks = menus.reports.shape[1]
            found = self._compiled(future, milder, blocks, steps if self.is_persistent else -steps)
            is_exact = found.solved & ((missed(asked, found) <= KEPT) | (share == 1))
            found.status[:] = RESCUED
            overwrite(menus, failures, found, is_exact)
        failures = np.flatnonzero(menus.status == FAILED)
        if (
            len(failures)
            and is_needed
            and not (len(future.slopes.values) or self.program.lotteries)
        ):
            asked, blocks = select(queries, failures), menus.reports.shape[1]
            found = self._by_library("slsqp", future, asked, blocks, RESCUE_EFFORT)
            overwrite(menus, failures, found._replace(status=found.status + RESCUED), found.solved)


def writable(record: Any) -> Any:
    """An array that came through Dask, or is a slice, may be of another type to Numba."""
    changes = {}
    for name, part in zip(record._fields, record, strict=True):
        if isinstance(part, tuple):
            if (own := writable(part)) is not part:
                changes[name] = own
        elif isinstance(part, np.ndarray) and not part.flags.carray:
            changes[name] = part.copy()
    return record._replace(**changes) if changes else record


def compile_kernel(economy: Economy) -> None:
    """Compile the kernel, or load it from the cache, by starting on one leaf."""
    solver = LeafSolver(economy, max_steps=1, fallback=False)
    solver.attempt(pack(economy.program), at_start(economy, np.zeros(1, dtype=np.int64)))
