"""SLSQP and Ipopt on the leaf problem, adding planes and points as they turn out to matter."""

import warnings
from collections.abc import Callable
from types import SimpleNamespace

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.contracts.leaf.formulation import Formulation
from tasks.contracts.leaf.kernel.workspace import Workspace
from tasks.contracts.leaf.problem import Candidate, Continuation, Program, Queries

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


def solve_lazily(
    optimizer: Optimizer,
    program: Program,
    future: Continuation,
    query: Queries,
    work: Workspace,
    guess: Candidate,
    effort: float,
) -> Candidate | None:
    """Solve one leaf from `guess`. None if it did not converge within about that `effort`."""
    reports = range(len(program.transition))
    planes = [_first_planes(future, r, guess.states[r]) for r in reports]
    points = [_first_points(future, r, guess.states[r]) for r in reports]
    restarts, best, least = 0, None, STATIONARITY
    for _ in range(MAX_ROUNDS):
        problem = Formulation(program, future, query, work, planes, points)
        effort -= TYPICAL_STEPS * problem.size**3
        if effort < 0:
            break
        z, multipliers = optimizer(problem, problem.start_from(guess))
        if not (np.isfinite(z).all() and np.isfinite(multipliers).all()):
            break
        guess = problem.candidate(z, multipliers)
        planes = [np.union1d(planes[r], _violated_planes(problem, r, z)) for r in reports]
        points = [np.union1d(points[r], _better_points(problem, r, guess)) for r in reports]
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


def _first_planes(future: Continuation, r: int, state: Floats) -> Ints:
    """The frame, which keeps the program bounded, and the lowest planes at `state`."""
    count = future.plane_count[r]
    normals = future.normals[r, :, :count]
    heights = (future.offsets[r, :count] - state @ normals[:-1]) / np.maximum(normals[-1], 1e-6)
    frame = np.arange(min(count, 2 * len(normals)))
    return np.union1d(frame, np.argsort(heights)[: 2 * len(normals)])


def _first_points(future: Continuation, r: int, state: Floats) -> Ints:
    """The nearest points, and the first: a pooling contract, which keeps the program feasible."""
    distances = np.linalg.norm(future.points[r, :, : future.point_count[r]].T - state, axis=1)
    return np.union1d(
        np.arange(min(1, len(distances))), np.argsort(distances)[: 2 * len(state) + 2]
    )


def _violated_planes(problem: Formulation, r: int, z: Floats) -> Ints:
    future, pair = problem.future, z[problem.state(r).start : problem.level(r) + 1]
    return _largest((pair @ future.normals[r] - future.offsets[r])[: future.plane_count[r]])


def _better_points(problem: Formulation, r: int, answer: Candidate) -> Ints:
    """Points that the answer's prices value above those in the program."""
    program, future, chosen = problem.program, problem.future, problem.points[r]
    if not len(chosen):
        return chosen
    price = -program.beta * answer.sender_duals[r] @ program.next_loadings
    if future.gp_count[r]:
        duals = answer.plane_duals[r]
        on_gp = problem.query.weight[0, r] * program.discount - duals @ future.normals[r, -1]
        price += on_gp * problem.work.gp_gradient[r, :-1] - future.normals[r, :-1] @ duals
    worth = (
        price @ future.points[r] + problem.query.weight[0, r] * program.discount * future.values[r]
    )
    return _largest(worth[: future.point_count[r]] - worth[chosen].max())


def _largest(gains: Floats) -> Ints:
    best = np.argsort(-gains)[:ADDED_EACH_ROUND]
    return np.asarray(best[gains[best] > NEGLIGIBLE], dtype=np.int64)
