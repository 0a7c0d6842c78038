"""SLSQP and Ipopt on the leaf problem, adding planes and points as they turn out to matter."""

import warnings
from collections.abc import Callable
from types import SimpleNamespace

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.contracts.leaf.formulation import Formulation, Leaf
from tasks.contracts.leaf.problem import Answer

# Takes a program and a start. Returns the solution and the multipliers.
Optimizer = Callable[[Formulation, Floats], tuple[Floats, Floats]]

MAX_ROUNDS = 40
ADDED_EACH_ROUND = 3
TYPICAL_STEPS = 100  # in one round, each a dense factorization
NEGLIGIBLE = 1e-8  # a violation, or a point's gain, below which nothing is added
STATIONARITY = 1e-4  # the error in the value is of the order of its square
POLISHED = 1e-6  # short of this, a restart with a fresh Hessian may still gain


def slsqp(problem: Formulation, start: Floats) -> tuple[Floats, Floats]:
    import scipy.optimize

    # It cannot cope with a penalty far above the other costs, so slacks get smaller units.
    unit = 1 / np.maximum(np.abs(problem.cost), 1)

    def part(kind: str, rows: slice) -> dict[str, object]:
        return {
            "type": kind,
            "fun": lambda v: problem.constraints(unit * v)[rows],
            "jac": lambda v: unit * problem.jacobian(unit * v)[rows],
        }

    split = problem.equalities
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it says so whenever it clips a step to the limits
        result = scipy.optimize.minimize(
            lambda v: problem.objective(unit * v),
            start / unit,
            jac=lambda v: unit * problem.gradient(unit * v),
            method="SLSQP",
            bounds=scipy.optimize.Bounds(problem.low / unit, problem.high / unit),
            constraints=[part("eq", slice(split)), part("ineq", slice(split, None))],
            options={"ftol": 1e-13, "maxiter": 200},
        )
    return unit * result.x, result.multipliers


def ipopt(problem: Formulation, start: Floats) -> tuple[Floats, Floats]:
    import cyipopt

    lower_triangle = np.tril_indices(problem.size)
    callbacks = SimpleNamespace(
        objective=problem.objective,
        gradient=problem.gradient,
        constraints=problem.constraints,
        jacobian=lambda z: problem.jacobian(z).ravel(),
        hessianstructure=lambda: lower_triangle,
        hessian=lambda z, duals, factor: problem.hessian(z, -duals, factor)[lower_triangle],
    )
    count = len(problem.constant)
    ceilings = np.where(np.arange(count) < problem.equalities, 0, np.inf)
    solver = cyipopt.Problem(
        problem.size, count, callbacks, problem.low, problem.high, np.zeros(count), ceilings
    )
    options = {
        "print_level": 0,
        "sb": "yes",
        "tol": 1e-10,
        "max_iter": 200,
        "mu_strategy": "adaptive",
        "bound_relax_factor": 0.0,  # relaxed limits would let a negative slack earn the penalty
    }
    for name, value in options.items():
        solver.add_option(name, value)
    z, info = solver.solve(start)
    return z, -info["mult_g"]


OPTIMIZERS: dict[str, Optimizer] = {"slsqp": slsqp, "ipopt": ipopt}


def solve_lazily(optimizer: Optimizer, leaf: Leaf, effort: float) -> Answer | None:
    """None if it did not converge within about that `effort`."""
    guess, query, program = leaf.blank(), leaf.query, leaf.program
    guess.controls[:] = query.controls[0] if len(query.controls) else program.centre[leaf.work.part]
    typical = program.typical[leaf.work.stage[0], 0]
    guess.states[:] = query.states[0] if len(query.states) else typical
    states = [guess.states[branch, : leaf.work.dimension[branch]] for branch in leaf.branches]
    planes = [_first_planes(*leaf.planes(branch), states[branch]) for branch in leaf.branches]
    points = [_first_points(leaf.points(branch)[0], states[branch]) for branch in leaf.branches]
    restarts, best, least = 0, None, STATIONARITY
    for _ in range(MAX_ROUNDS):
        problem = Formulation(leaf, planes, points)
        effort -= TYPICAL_STEPS * problem.size**3
        if effort < 0:
            break
        z, multipliers = optimizer(problem, problem.start_from(guess))
        if not (np.isfinite(z).all() and np.isfinite(multipliers).all()):
            break
        guess = problem.answer(z, multipliers)
        planes = [np.union1d(planes[b], _violated_planes(problem, b, z)) for b in leaf.branches]
        points = [
            np.union1d(points[b], _better_points(problem, b, multipliers)) for b in leaf.branches
        ]
        if sum(map(len, planes + points)) > sum(map(len, problem.planes + problem.points)):
            continue
        if (distance := _from_optimal(problem, z, multipliers)) <= least:
            best, least = guess, distance
        restarts += 1
        if least <= POLISHED or restarts > 2:
            break
    return best


def _from_optimal(problem: Formulation, z: Floats, multipliers: Floats) -> float:
    """Judged here, since SLSQP can stop early and call it success, or the reverse."""
    values = problem.constraints(z)
    violation = max(np.abs(values[: problem.equalities]).max(), -values.min())
    gradient = problem.gradient(z) - multipliers @ problem.jacobian(z)
    movement = np.abs(np.clip(z - gradient, problem.low, problem.high) - z).max()
    return float(movement / (1 + np.abs(multipliers).max())) if violation <= NEGLIGIBLE else np.inf


def _first_planes(normals: Floats, offsets: Floats, state: Floats) -> Ints:
    """The box, which keeps the program bounded, and then the lowest planes at `state`."""
    heights = (offsets - normals[:, :-1] @ state) / np.maximum(normals[:, -1], 1e-6)
    count = 2 * normals.shape[1]
    return np.union1d(np.arange(min(len(offsets), count)), np.argsort(heights)[:count])


def _first_points(states: Floats, state: Floats) -> Ints:
    """The nearest points, and the first: a pooling contract, which keeps the program feasible."""
    nearest = np.argsort(np.linalg.norm(states - state, axis=1))[: 2 * len(state) + 2]
    return np.union1d(np.arange(min(1, len(states))), nearest)


def _violated_planes(problem: Formulation, branch: int, z: Floats) -> Ints:
    normals, offsets = problem.leaf.planes(branch)
    return _largest(normals @ z[problem.state(branch).start : problem.level(branch) + 1] - offsets)


def _better_points(problem: Formulation, branch: int, multipliers: Floats) -> Ints:
    """Points that the multipliers value above those in the program."""
    if not len(chosen := problem.points[branch]):
        return chosen
    (states, values, _), first = problem.leaf.points(branch), problem.mixture_rows[branch] + 1
    worth = states @ multipliers[first : first + states.shape[1]]
    worth += problem.value_price(branch) * values
    return _largest(worth - worth[chosen].max())


def _largest(gains: Floats) -> Ints:
    best = np.argsort(-gains)[:ADDED_EACH_ROUND]
    return np.asarray(best[gains[best] > NEGLIGIBLE], dtype=np.int64)
