"""One leaf as a general nonlinear program with exact derivatives, for SLSQP and Ipopt.

It holds only a chosen few of the planes and points, since both solvers slow down with size.
Variables are [U | slack above | slack below], then [controls | state | V | mixture] for each
report. Constraints are equalities (= 0) first, then inequalities (>= 0).
"""

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.contracts.leaf.kernel.entry import evaluate_at_iterate
from tasks.contracts.leaf.kernel.workspace import Workspace
from tasks.contracts.leaf.problem import Candidate, Continuation, Program, Queries, empty_candidate


class Formulation:
    def __init__(
        self,
        program: Program,
        future: Continuation,
        query: Queries,
        work: Workspace,
        planes: list[Ints],
        points: list[Ints],
    ) -> None:
        self.program, self.future, self.query, self.work = program, future, query, work
        self.planes, self.points = planes, points
        self.d, self.dimension = program.loadings.shape
        self.free = program.controls + self.dimension + 1
        slacks = query.rows.shape[1] * (1 if query.quadratic else 2)
        self.slacks = slice(self.d, self.d + slacks)
        self.starts = self.d + slacks + np.cumsum([0] + [self.free + len(p) for p in points])
        self.size = int(self.starts[-1])
        self._evaluated = b""
        self._rows: list[Floats] = []
        self._constants: list[float] = []
        self.sender_rows: dict[tuple[int, int], int] = {}
        self.gp_rows: dict[int, int] = {}
        self.plane_rows: list[list[int]] = []
        self._add_equalities()
        self.equalities = len(self._rows)
        self._add_inequalities()
        self.matrix, self.constant = np.array(self._rows), np.array(self._constants)
        self._set_costs_and_limits()

    def controls(self, r: int) -> slice:
        return slice(self.starts[r], self.starts[r] + self.program.controls)

    def state(self, r: int) -> slice:
        return slice(self.controls(r).stop, self.level(r))

    def level(self, r: int) -> int:
        return int(self.starts[r] + self.free - 1)

    def mixture(self, r: int) -> slice:
        return slice(self.level(r) + 1, self.starts[r + 1])

    def _add_row(self, constant: float, *terms: tuple[int | slice, float | Floats]) -> int:
        row = np.zeros(self.size)
        for where, coefficients in terms:
            row[where] = coefficients
        self._rows.append(row)
        self._constants.append(constant)
        return len(self._rows) - 1

    def _add_sender(self, r: int, sender: int) -> None:
        later = -self.program.beta * self.program.next_loadings[sender]
        self.sender_rows[r, sender] = self._add_row(0, (sender, 1), (self.state(r), later))

    def _add_equalities(self) -> None:
        rows = self.query.rows[0]
        for i, row in enumerate(rows):
            below = [] if self.query.quadratic else [(self.d + len(rows) + i, 1.0)]
            self._add_row(-self.query.target[0, i], (slice(self.d), row), (self.d + i, -1), *below)
        for r, chosen in enumerate(self.points):
            self._add_sender(r, r)
            if len(chosen):
                self._add_row(-1, (self.mixture(r), 1))
                for i, coordinates in enumerate(self.future.points[r][:, chosen]):
                    self._add_row(0, (self.mixture(r), coordinates), (self.state(r).start + i, -1))

    def _add_inequalities(self) -> None:
        for r, chosen in enumerate(self.planes):
            for liar in self.program.senders[r, 1 : self.program.sender_count[r]]:
                self._add_sender(r, liar)
            pair = slice(self.state(r).start, self.level(r) + 1)
            normals, offsets = self.future.normals[r], self.future.offsets[r]
            self.plane_rows.append(
                [self._add_row(offsets[j], (pair, -normals[:, j])) for j in chosen]
            )
            if self.future.gp_count[r]:
                self.gp_rows[r] = self._add_row(0, (self.level(r), -1))

    def _set_costs_and_limits(self) -> None:
        self.cost = np.zeros(self.size)
        self.low, self.high = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        self.cost[: self.d] = -self.query.price[0]
        if not self.query.quadratic:
            self.cost[self.slacks] = self.query.penalty[0].T.ravel()
            self.low[self.slacks] = 0
        for r, weight in enumerate(self.query.weight[0] * self.program.discount):
            self.low[self.controls(r)], self.high[self.controls(r)] = self.program.limits[r].T
            self.low[self.mixture(r)] = 0
            self.cost[self.mixture(r)] = -weight * self.future.values[r, self.points[r]]
            if self.future.plane_count[r]:
                self.cost[self.level(r)] = -weight
            else:
                self.low[self.level(r)], self.high[self.level(r)] = -1, 1  # idle

    def _formulas(self, z: Floats) -> Floats:
        """(report, formula, value + gradient + Hessian). Leaves the GP's in the workspace."""
        if z.tobytes() != self._evaluated:
            for r in range(self.d):
                self.work.block[r, : self.free] = z[self.starts[r] : self.starts[r] + self.free]
            evaluate_at_iterate(self.program, self.future, self.work)
            self._evaluated = z.tobytes()
            self._values = self.work.registers[self.program.tape.outputs]
        return self._values

    def objective(self, z: Floats) -> float:
        value = self.cost @ z - self.query.weight[0] @ self._formulas(z)[:, self.d, 0]
        return float(value + (self._squared_penalty * z[self.slacks] ** 2).sum())

    @property
    def _squared_penalty(self) -> Floats | float:
        return self.query.penalty[0, :, 0] if self.query.quadratic else 0.0

    def gradient(self, z: Floats) -> Floats:
        gradient, slopes = self.cost.copy(), slice(1, 1 + self.program.controls)
        gradient[self.slacks] += 2 * self._squared_penalty * z[self.slacks]
        for r, formulas in enumerate(self._formulas(z)):
            gradient[self.controls(r)] = -self.query.weight[0, r] * formulas[self.d, slopes]
        return gradient

    def constraints(self, z: Floats) -> Floats:
        values, formulas = self.matrix @ z + self.constant, self._formulas(z)
        for (r, sender), row in self.sender_rows.items():
            values[row] -= formulas[r, sender, 0]
        for r, row in self.gp_rows.items():
            values[row] += self.work.gp_value[r]
        return np.asarray(values)

    def jacobian(self, z: Floats) -> Floats:
        jacobian, formulas = self.matrix.copy(), self._formulas(z)
        for (r, sender), row in self.sender_rows.items():
            jacobian[row, self.controls(r)] = -formulas[r, sender, 1 : 1 + self.program.controls]
        for r, row in self.gp_rows.items():
            jacobian[row, self.state(r)] = self.work.gp_gradient[r, :-1]
        return jacobian

    def hessian(self, z: Floats, multipliers: Floats, objective_factor: float) -> Floats:
        """Of objective_factor * objective - multipliers . constraints."""
        k, hessian = self.program.controls, np.zeros((self.size, self.size))
        bends = self._formulas(z)[:, :, 1 + k :].reshape(self.d, -1, k, k)
        np.fill_diagonal(hessian[self.slacks, self.slacks], 2 * self._squared_penalty)
        for r, weight in enumerate(self.query.weight[0]):
            hessian[self.controls(r), self.controls(r)] = -weight * bends[r, self.d]
        hessian *= objective_factor
        for (r, sender), row in self.sender_rows.items():
            hessian[self.controls(r), self.controls(r)] += multipliers[row] * bends[r, sender]
        for r, row in self.gp_rows.items():
            hessian[self.state(r), self.state(r)] -= multipliers[row] * self.work.gp_hessian[r]
        return hessian

    def start_from(self, guess: Candidate) -> Floats:
        z = np.zeros(self.size)
        for r, chosen in enumerate(self.points):
            z[self.controls(r)] = 0.998 * guess.controls[r] + 0.002 * self.program.centre[r]
            z[self.state(r)] = guess.states[r]
            weights = guess.mixture[r, chosen] + 1e-9
            z[self.mixture(r)] = weights / weights.sum()
        z[: self.d] = -self.constraints(z)[[self.sender_rows[r, r] for r in range(self.d)]]
        return z

    def candidate(self, z: Floats, multipliers: Floats) -> Candidate:
        multipliers = multipliers.copy()
        multipliers[self.equalities :] = np.maximum(multipliers[self.equalities :], 0)
        answer = empty_candidate(self.program, self.future, self.query.rows.shape[1])
        answer.row_duals[:] = multipliers[: self.query.rows.shape[1]]
        for (r, sender), row in self.sender_rows.items():
            answer.sender_duals[r, sender] = multipliers[row]
        for r in range(self.d):
            answer.controls[r], answer.states[r] = z[self.controls(r)], z[self.state(r)]
            answer.mixture[r, self.points[r]] = np.maximum(z[self.mixture(r)], 0)
            answer.plane_duals[r, self.planes[r]] = multipliers[self.plane_rows[r]]
        return answer
