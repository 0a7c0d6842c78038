"""One leaf as a general nonlinear program with exact derivatives, for SLSQP and Ipopt.

It holds only a chosen few of the planes and points, since both solvers slow down with size.
Variables are [U | slack above | slack below], then [controls | state | V | mixture] for each
block. Constraints are equalities (= 0) first, then inequalities (>= 0).
"""

from dataclasses import dataclass

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.contracts.form.program import Program
from tasks.contracts.leaf.kernel.entry import CERTIFY, EVALUATE, LAY_OUT, run_kernel
from tasks.contracts.leaf.kernel.workspace import BLOCKS, GPS, PLANES, POINTS, Workspace, allocate
from tasks.contracts.leaf.problem import Answer, Future, Menus, Queries, empty_answer, empty_menus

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
        self.blocks = range(self.work.counts[BLOCKS])

    def blank(self) -> Answer:
        rows, entries = self.query.rows.shape[1], self.work.entry_block.shape[1]
        return empty_answer(self.program, self.most_blocks, rows, entries)

    def evaluate(self) -> None:
        """At the workspace's controls and states."""
        self._run(EVALUATE, self._idle)

    def certify(self, answer: Answer) -> Menus:
        self._run(CERTIFY, answer)
        return self.menus

    def planes(self, block: int) -> tuple[Floats, Floats]:
        """The normals (plane, size + 1) and the offsets of the block's node."""
        planes, node, size = self.future.planes, self.work.node[block], self.work.dimension[block]
        own = slice(*planes.first[node : node + 2])
        return planes.normals[[*range(size), -1], own].T, planes.offsets[own]

    def points(self, block: int) -> tuple[Floats, Floats, int]:
        """Of the block's node: the states (point, size), the values, and the first place."""
        points, node, size = self.future.points, self.work.node[block], self.work.dimension[block]
        first, end = points.first[self.program.spaces[node] :][:2]
        own = slice(first, end if self.work.uses[block, POINTS] else first)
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
        sizes = [self.k + self.work.dimension[b] + 1 + len(points[b]) for b in leaf.blocks]
        self.starts = count + slacks + np.cumsum([0, *sizes])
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
        return slice(self.starts[block], self.starts[block] + self.k)

    def state(self, block: int) -> slice:
        return slice(self.controls(block).stop, self.level(block))

    def level(self, block: int) -> int:
        return int(self.starts[block] + self.k + self.work.dimension[block])

    def mixture(self, block: int) -> slice:
        return slice(self.level(block) + 1, self.starts[block + 1])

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
            later = program.loadings[
                program.spaces[work.node[block]], sender, : work.dimension[block]
            ]
            terms = (work.block_of[sender], 1.0), (self.state(block), -program.beta * later)
            self.sender_rows[block, place] = self._add_row(0, *terms)

    def _add_equalities(self) -> None:
        rows = self.query.rows[0] @ (self.work.block_of[:, None] == np.arange(self.count))
        for i, row in enumerate(rows):
            below = [] if self.query.quadratic else [(self.count + len(rows) + i, 1.0)]
            terms = (slice(self.count), row), (self.count + i, -1.0)
            self._add_row(-self.query.target[0, i], *terms, *below)
        for block, chosen in enumerate(self.points):
            self._add_sender(block, 0)
            if len(chosen):
                self.mixture_rows[block] = self._add_row(-1, (self.mixture(block), 1))
                for i, own in enumerate(self.leaf.points(block)[0][chosen].T):
                    self._add_row(0, (self.mixture(block), own), (self.state(block).start + i, -1))

    def _add_inequalities(self) -> None:
        program = self.leaf.program
        floors = program.floors[program.layout_periods[self.query.layout[0]]]
        for block, chosen in enumerate(self.planes):
            for place in range(1, program.sender_count[self.work.part[block]]):
                self._add_sender(block, place)
            if np.isfinite(floor := floors[self.work.report[block]]):
                self.floor_rows[block] = self._add_row(-floor, (block, 1))
            pair = slice(self.state(block).start, self.level(block) + 1)
            normals, offsets = self.leaf.planes(block)
            for plane in chosen:
                self._add_row(offsets[plane], (pair, -normals[plane]))
            if self.work.uses[block, GPS]:
                self.gp_rows[block] = self._add_row(0, (self.level(block), -1))

    def _set_costs_and_limits(self) -> None:
        program, self.cost = self.leaf.program, np.zeros(self.size)
        self.low, self.high = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        self.cost[: self.count] = -self.work.price[: self.count]
        if not self.query.quadratic:
            self.cost[self.slacks] = self.query.penalty[0].T.ravel()
            self.low[self.slacks] = 0
        for block, weight in enumerate(self.weights * program.discount):
            own, level = self.controls(block), self.level(block)
            self.low[own], self.high[own] = program.limits[self.work.part[block]].T
            self.low[self.mixture(block)] = 0
            self.cost[self.mixture(block)] = (
                -weight * self.leaf.points(block)[1][self.points[block]]
            )
            if self.work.uses[block, PLANES]:
                self.cost[level] = -weight
            else:
                self.low[level], self.high[level] = -1, 1  # idle

    def _formulas(self, z: Floats) -> Floats:
        """(block, formula, value + gradient + Hessian). Leaves the GP's in the workspace."""
        if z.tobytes() != self._evaluated:
            for block in self.leaf.blocks:
                self.work.controls[block] = z[self.controls(block)]
                self.work.state[block, : self.work.dimension[block]] = z[self.state(block)]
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
        for block, row in self.gp_rows.items():
            values[row] += self.work.gp_level[block]
        return np.asarray(values)

    def jacobian(self, z: Floats) -> Floats:
        jacobian, formulas = self.matrix.copy(), self._formulas(z)
        for (block, place), row in self.sender_rows.items():
            jacobian[row, self.controls(block)] = -formulas[block, place, 1 : 1 + self.k]
        for block, row in self.gp_rows.items():
            jacobian[row, self.state(block)] = self.work.gp[block, -1]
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
        for block, row in self.gp_rows.items():
            own = self.state(block)
            hessian[own, own] -= multipliers[row] * self.work.gp[block, :-1]
        return hessian

    def start_from(self, guess: Answer) -> Floats:
        z, mixed = np.zeros(self.size), slice(guess.mixed[0])
        for block, chosen in enumerate(self.points):
            centre = self.leaf.program.centre[self.work.part[block]]
            z[self.controls(block)] = 0.998 * guess.controls[block] + 0.002 * centre
            z[self.state(block)] = guess.states[block, : self.work.dimension[block]]
            is_same = guess.mixed_points[mixed] == self.leaf.points(block)[2] + chosen[:, None]
            weights = is_same @ (guess.mixed_weights * (guess.mixed_blocks == block))[mixed] + 1e-9
            z[self.mixture(block)] = weights / weights.sum()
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
        for block, chosen in enumerate(self.points):
            answer.controls[block] = z[self.controls(block)]
            answer.states[block, : self.work.dimension[block]] = z[self.state(block)]
            used = np.flatnonzero(z[self.mixture(block)] > 0)
            own = slice(answer.mixed[0], answer.mixed[0] + len(used))
            answer.mixed[0], answer.mixed_blocks[own] = own.stop, block
            answer.mixed_points[own] = self.leaf.points(block)[2] + chosen[used]
            answer.mixed_weights[own] = z[self.mixture(block)][used]
        return answer
