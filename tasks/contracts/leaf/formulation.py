"""One leaf as a general nonlinear program with exact derivatives, for SLSQP and Ipopt.

It holds only a chosen few of the planes and points, since both solvers slow down with size.
Variables are [U | slack above | slack below], each block's controls, and then [state | V | mixture]
for each branch. Constraints are equalities (= 0) first, then inequalities (>= 0).
"""

from dataclasses import dataclass

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.contracts.form.program import Program
from tasks.contracts.leaf.kernel.entry import CERTIFY, EVALUATE, LAY_OUT, run_kernel
from tasks.contracts.leaf.kernel.workspace import (
    BLOCKS,
    BRANCHES,
    GPS,
    PLANES,
    POINTS,
    Workspace,
    allocate,
)
from tasks.contracts.leaf.problem import (
    MIXED,
    Answer,
    Future,
    Menus,
    Queries,
    empty_answer,
    empty_menus,
)

NOISE = 1e-9  # a multiplier below this is rounding


@dataclass
class Leaf:
    """One query, whose blocks the kernel lays out, evaluates and checks."""

    program: Program
    future: Future
    query: Queries
    most_blocks: int

    def __post_init__(self) -> None:
        self.work: Workspace = allocate(self.program, self.future, self.query, self.most_blocks)
        self.menus: Menus = empty_menus(self.program, self.query, self.most_blocks)
        self._run(LAY_OUT, self.blank())
        self.blocks, self.branches = (range(self.work.counts[own]) for own in (BLOCKS, BRANCHES))

    def blank(self) -> Answer:
        rows, entries = self.query.rows.shape[1], self.work.entry_branch.shape[1]
        return empty_answer(self.program, self.most_blocks, rows, entries)

    def evaluate(self) -> None:
        """At the workspace's controls and states."""
        self._run(EVALUATE, self._idle)

    def certify(self, answer: Answer) -> Menus:
        self._run(CERTIFY, answer)
        return self.menus

    def planes(self, branch: int) -> tuple[Floats, Floats]:
        """The normals (plane, size + 1) and the offsets of the branch's node."""
        planes, node, size = self.future.planes, self.work.node[branch], self.work.dimension[branch]
        own = slice(*planes.first[node : node + 2])
        return planes.normals[[*range(size), -1], own].T, planes.offsets[own]

    def points(self, branch: int) -> tuple[Floats, Floats, int]:
        """Of the branch's node: the states (point, size), the values, and the first place."""
        points, node, size = self.future.points, self.work.node[branch], self.work.dimension[branch]
        first, end = points.first[self.program.spaces[node] :][:2]
        own = slice(first, end if self.work.uses[branch, POINTS] else first)
        return points.corners[:size, own].T, -points.costs[self.program.columns[node], own], first

    def _run(self, job: int, answer: Answer) -> None:
        self._idle = answer
        run_kernel(job, self.program, self.future, self.query, 0, answer, self.work, self.menus)


class Formulation:
    def __init__(self, leaf: Leaf, planes: list[Ints], points: list[Ints]) -> None:
        self.leaf, self.planes, self.points = leaf, planes, points
        self.work, self.query, self.k = leaf.work, leaf.query, leaf.program.centre.shape[1]
        self.count = count = len(leaf.blocks)
        self.weights = self.work.weight[:count]
        slacks = self.query.rows.shape[1] * (1 if self.query.quadratic else 2)
        self.slacks = slice(count, count + slacks)
        sizes = [self.work.dimension[b] + 1 + len(points[b]) for b in leaf.branches]
        self.starts = count + slacks + count * self.k + np.cumsum([0, *sizes])
        self.size = int(self.starts[-1])
        self._evaluated = b""
        self._rows: list[Floats] = []
        self._constants: list[float] = []
        self.sender_rows: dict[tuple[int, int], int] = {}  # by block, and place among its senders
        self.gp_rows: dict[int, int] = {}
        self.floor_rows: dict[int, int] = {}
        self.mixture_rows: dict[int, int] = {}  # the weights' sum, which the state's rows follow
        self._add_equalities()
        self.equalities = len(self._rows)
        self._add_inequalities()
        self.matrix, self.constant = np.array(self._rows), np.array(self._constants)
        self._set_costs_and_limits()

    def controls(self, block: int) -> slice:
        first = self.slacks.stop + block * self.k
        return slice(first, first + self.k)

    def state(self, branch: int) -> slice:
        return slice(self.starts[branch], self.level(branch))

    def level(self, branch: int) -> int:
        return int(self.starts[branch] + self.work.dimension[branch])

    def mixture(self, branch: int) -> slice:
        return slice(self.level(branch) + 1, self.starts[branch + 1])

    def _add_row(self, constant: float, *terms: tuple[int | slice, float | Floats]) -> int:
        row = np.zeros(self.size)
        for where, coefficients in terms:
            row[where] = coefficients
        self._rows.append(row)
        self._constants.append(constant)
        return len(self._rows) - 1

    def _add_sender(self, block: int, place: int) -> None:
        program, work = self.leaf.program, self.work
        sender = program.senders[work.part[block], place]
        if work.block_of[sender] >= 0 and work.report[work.block_of[sender]] == sender:
            terms: list[tuple[int | slice, float | Floats]] = [(work.block_of[sender], 1.0)]
            for own in np.flatnonzero(
                work.branch_block[: len(self.leaf.branches)] == block
            ).tolist():
                later = program.loadings[work.space[block], sender, : work.dimension[own]]
                terms.append((self.state(own), -program.beta * work.chance[own] * later))
            self.sender_rows[block, place] = self._add_row(0, *terms)

    def _add_equalities(self) -> None:
        rows = self.query.rows[0] @ (self.work.block_of[:, None] == np.arange(self.count))
        for i, row in enumerate(rows):
            below = [] if self.query.quadratic else [(self.count + len(rows) + i, 1.0)]
            terms = (slice(self.count), row), (self.count + i, -1.0)
            self._add_row(-self.query.target[0, i], *terms, *below)
        for block in self.leaf.blocks:
            self._add_sender(block, 0)
        for branch, chosen in enumerate(self.points):
            if len(chosen):
                mixture, first = self.mixture(branch), self.state(branch).start
                self.mixture_rows[branch] = self._add_row(-1, (mixture, 1))
                for i, own in enumerate(self.leaf.points(branch)[0][chosen].T):
                    self._add_row(0, (mixture, own), (first + i, -1))

    def _add_inequalities(self) -> None:
        program = self.leaf.program
        for block in self.leaf.blocks:
            for place in range(1, program.sender_count[self.work.part[block]]):
                self._add_sender(block, place)
            if np.isfinite(floor := program.floors[self.work.stage[0], self.work.report[block]]):
                self.floor_rows[block] = self._add_row(-floor, (block, 1))
        for branch, chosen in enumerate(self.planes):
            pair = slice(self.state(branch).start, self.level(branch) + 1)
            normals, offsets = self.leaf.planes(branch)
            for plane in chosen:
                self._add_row(offsets[plane], (pair, -normals[plane]))
            if self.work.uses[branch, GPS]:
                self.gp_rows[branch] = self._add_row(0, (self.level(branch), -1))

    def value_price(self, branch: int) -> float:
        weight = self.weights[self.work.branch_block[branch]] * self.work.chance[branch]
        return float(weight * self.leaf.program.discount)

    def _set_costs_and_limits(self) -> None:
        program, self.cost = self.leaf.program, np.zeros(self.size)
        self.low, self.high = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        self.cost[: self.count] = -self.work.price[: self.count]
        if not self.query.quadratic:
            self.cost[self.slacks] = self.query.penalty[0].T.ravel()
            self.low[self.slacks] = 0
        for block in self.leaf.blocks:
            own = self.controls(block)
            self.low[own], self.high[own] = program.limits[self.work.part[block]].T
        for branch, chosen in enumerate(self.points):
            mixture, level, price = (
                self.mixture(branch),
                self.level(branch),
                self.value_price(branch),
            )
            self.low[mixture], self.cost[mixture] = 0, -price * self.leaf.points(branch)[1][chosen]
            if self.work.uses[branch, PLANES]:
                self.cost[level] = -price
            else:
                self.low[level], self.high[level] = -1, 1  # idle

    def _formulas(self, z: Floats) -> Floats:
        """(block, formula, value + gradient + Hessian). Leaves the GP's in the workspace."""
        if z.tobytes() != self._evaluated:
            for block in self.leaf.blocks:
                self.work.controls[block] = z[self.controls(block)]
            for branch in self.leaf.branches:
                self.work.state[branch, : self.work.dimension[branch]] = z[self.state(branch)]
            self.leaf.evaluate()
            outputs = self.leaf.program.tape.outputs[self.work.part[: self.count]]
            self._evaluated, self._values = z.tobytes(), self.work.registers[outputs]
        return self._values

    def objective(self, z: Floats) -> float:
        value = self.cost @ z - self.weights @ self._formulas(z)[:, -1, 0]
        return float(value + (self._squared_penalty * z[self.slacks] ** 2).sum())

    @property
    def _squared_penalty(self) -> Floats | float:
        return self.query.penalty[0, :, 0] if self.query.quadratic else 0.0

    def gradient(self, z: Floats) -> Floats:
        gradient = self.cost.copy()
        gradient[self.slacks] += 2 * self._squared_penalty * z[self.slacks]
        for block, formulas in enumerate(self._formulas(z)):
            gradient[self.controls(block)] = -self.weights[block] * formulas[-1, 1 : 1 + self.k]
        return gradient

    def constraints(self, z: Floats) -> Floats:
        values, formulas = self.matrix @ z + self.constant, self._formulas(z)
        for (block, place), row in self.sender_rows.items():
            values[row] -= formulas[block, place, 0]
        for branch, row in self.gp_rows.items():
            values[row] += self.work.gp_level[branch]
        return np.asarray(values)

    def jacobian(self, z: Floats) -> Floats:
        jacobian, formulas = self.matrix.copy(), self._formulas(z)
        for (block, place), row in self.sender_rows.items():
            jacobian[row, self.controls(block)] = -formulas[block, place, 1 : 1 + self.k]
        for branch, row in self.gp_rows.items():
            jacobian[row, self.state(branch)] = self.work.gp[branch, -1]
        return jacobian

    def hessian(self, z: Floats, multipliers: Floats, objective_factor: float) -> Floats:
        """Of objective_factor * objective - multipliers . constraints."""
        k, hessian = self.k, np.zeros((self.size, self.size))
        bends = self._formulas(z)[:, :, 1 + k :].reshape(self.count, -1, k, k)
        np.fill_diagonal(hessian[self.slacks, self.slacks], 2 * self._squared_penalty)
        for block, weight in enumerate(self.weights):
            hessian[self.controls(block), self.controls(block)] = -weight * bends[block, -1]
        hessian *= objective_factor
        for (block, place), row in self.sender_rows.items():
            own = self.controls(block)
            hessian[own, own] += multipliers[row] * bends[block, place]
        for branch, row in self.gp_rows.items():
            own = self.state(branch)
            hessian[own, own] -= multipliers[row] * self.work.gp[branch, :-1]
        return hessian

    def start_from(self, guess: Answer) -> Floats:
        z, mixed = np.zeros(self.size), slice(guess.counts[MIXED])
        for block in self.leaf.blocks:
            centre = self.leaf.program.centre[self.work.part[block]]
            z[self.controls(block)] = 0.998 * guess.controls[block] + 0.002 * centre
        for branch, chosen in enumerate(self.points):
            z[self.state(branch)] = guess.states[branch, : self.work.dimension[branch]]
            is_same = guess.mixed_points[mixed] == self.leaf.points(branch)[2] + chosen[:, None]
            weights = (
                is_same @ (guess.mixed_weights * (guess.mixed_branches == branch))[mixed] + 1e-9
            )
            z[self.mixture(branch)] = weights / weights.sum()
        truthful = [self.sender_rows[block, 0] for block in self.leaf.blocks]
        z[: self.count] = -self.constraints(z)[truthful]
        return z

    def answer(self, z: Floats, multipliers: Floats) -> Answer:
        answer, prices = self.leaf.blank(), np.where(multipliers > NOISE, multipliers, 0)
        answer.row_prices[:] = multipliers[: len(answer.row_prices)]
        for (block, place), row in self.sender_rows.items():
            answer.lie_prices[block, place] = prices[row] * (place > 0)
        for block, row in self.floor_rows.items():
            answer.floor_prices[block] = prices[row]
        answer.counts[:MIXED] = self.count
        for block in self.leaf.blocks:
            answer.controls[block] = z[self.controls(block)]
        for branch, chosen in enumerate(self.points):
            answer.states[branch, : self.work.dimension[branch]] = z[self.state(branch)]
            used = np.flatnonzero(z[self.mixture(branch)] > 0)
            own = slice(answer.counts[MIXED], answer.counts[MIXED] + len(used))
            answer.counts[MIXED], answer.mixed_branches[own] = own.stop, branch
            answer.mixed_points[own] = self.leaf.points(branch)[2] + chosen[used]
            answer.mixed_weights[own] = z[self.mixture(branch)][used]
        return answer
