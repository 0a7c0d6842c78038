"""The compiled leaf against a cone solver, SLSQP and Ipopt."""

import importlib.util
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from tasks.contracts.bounds.domain import sample_states, survey
from tasks.contracts.bounds.hull import hull_value
from tasks.contracts.bounds.seeds import first_bounds
from tasks.contracts.bounds.stages import Stages
from tasks.contracts.leaf import continuation, queries
from tasks.contracts.leaf.kernel import screen
from tasks.contracts.leaf.problem import FAILED, RESCUED
from tasks.contracts.leaf.solver import LeafSolver
from tasks.contracts.model.building import build_economy
from tasks.contracts.tables import Bounds, Planes, Points
from tasks.gp.regression import Covariance, Design
from tests.helpers import baseline, require

CHAINS = {
    "two": ([0.1, 0.35], [[0.9, 0.1], [0.1, 0.9]]),
    "independent": ([0.1, 0.35], [[0.4, 0.6], [0.4, 0.6]]),
    "three": ([0.1, 0.2, 0.35], [[0.9, 0.1, 0], [0.1, 0.8, 0.1], [0, 0.1, 0.9]]),
}


class Case:
    """A model with a concave quadratic continuation value, given in each of its forms."""

    def __init__(self, endowments, transition):
        self.held, chain = np.array(endowments), np.array(transition)
        d, rng = len(chain), np.random.default_rng(1)
        model = baseline(
            types=list("abcdefghi")[:d], endowments=self.held.tolist(), transition=chain.tolist()
        )
        self.economy = build_economy(model.contract(), natural=False)
        self.program = program = self.economy.program
        self.solver = LeafSolver(program, fallback=False)
        upper, lower = first_bounds(Stages.of(self.economy, self.solver), self.economy, rng)
        points = lower.points[0]
        for _ in range(8):
            bounds = Bounds(upper.planes[0], points, lower.bound, upper.bound)
            points += survey(self.solver, bounds, 12, rng)[1]
        self.points = points = replace(
            points, values=np.tile(self.truth(points.states)[:, None], d)
        )
        at = sample_states(points, 60, rng)
        normals = np.column_stack([0.1 * at / at.shape[1], np.ones(60)])
        planes = Planes(
            normals, self.truth(at) + (normals[:, :-1] * at).sum(axis=1), at, np.zeros(60)
        )
        covariance = Covariance("squared-exponential", np.full(at.shape[1], 30.0), 1.0, 1e-8)
        self.gp = Design(at, covariance, np.zeros(60)).fit(self.truth(at) - 0.1)
        self.futures = {
            "planes": continuation.upper(program, [planes] * d),
            "points": continuation.lower(program, points),
            "gp": continuation.guarded(program, [planes] * d, points, [self.gp] * d),
            "residual": continuation.residual(program, points, [self.gp] * d),
        }
        states = np.vstack([sample_states(points, 5, rng), rng.uniform(0, 10, (2, at.shape[1]))])
        self.asked = queries.at_states(program, np.arange(7) % d, states, 20.0)

    @staticmethod
    def truth(states):
        return 2 - 0.05 * (states**2).mean(axis=1)

    def by_cone_solver(self, form, n):
        program, future, d = self.program, self.futures[form], len(self.held)
        x, states, later = cp.Variable(d), cp.Variable(program.loadings.shape), cp.Variable(d)
        promises = 0.9 * states @ program.loadings.T  # (report, type)
        utility = x + cp.diag(promises)
        constraints = [x >= 0, x <= 1]
        for r in range(d):
            for liar in range(r + 1, d):
                now = cp.norm(cp.hstack([x[r], np.sqrt(self.held[liar] - self.held[r])]))
                constraints.append(utility[liar] >= now + promises[r, liar])
            pair = cp.hstack([states[r], later[r]])
            if form == "planes":
                constraints.append(pair @ future.normals[r] <= future.offsets[r])
            else:
                mixture = cp.Variable(future.point_count[r], nonneg=True)
                corners = np.vstack([future.points[r], future.values[r]])
                constraints += [cp.sum(mixture) == 1, pair == corners @ mixture]
        flow = (self.held - cp.square(x)) / self.economy.payoff_unit
        slack = cp.norm1(program.basis @ utility - self.asked.target[n])
        objective = self.asked.weight[n] @ (flow + 0.9 * later) - 20 * slack
        options = {"tol_gap_abs": 1e-9, "tol_gap_rel": 1e-9, "tol_feas": 1e-9}
        return cp.Problem(cp.Maximize(objective), constraints).solve(cp.CLARABEL, **options)


@pytest.fixture(scope="module", params=CHAINS)
def case(request):
    return Case(*CHAINS[request.param])


@pytest.mark.parametrize("form", ["planes", "points"])
def test_kernel_matches_a_cone_solver(case, form):
    menus = case.solver.solve(case.futures[form], case.asked)
    assert menus.solved.all()
    assert menus.objective == pytest.approx(
        [case.by_cone_solver(form, n) for n in range(7)], abs=1e-6
    )


@pytest.mark.parametrize("carried", [2, 9])
@pytest.mark.slow
def test_folding_and_screening_lies_change_no_answer(carried, monkeypatch):
    """Nine types on two promises: more senders than a report has unknowns."""
    monkeypatch.setattr(screen, "FEW_SENDERS", carried)
    levels = np.linspace(0, 1, 9)
    rising = (0.2 + levels) / (0.2 + levels).sum()
    case = Case(0.1 + 0.25 * levels, np.outer(levels, rising) + np.outer(1 - levels, rising[::-1]))
    assert case.program.loadings.shape == (9, 2)
    for form in ("planes", "points"):
        menus = case.solver.solve(case.futures[form], case.asked)
        assert menus.solved.all()
        assert menus.objective == pytest.approx(
            [case.by_cone_solver(form, n) for n in range(7)], abs=1e-6
        )


def test_a_milder_penalty_rescues_only_leaves_that_pay_none(case):
    future = case.futures["points"]
    steep, retried = (case.solver.solve(future, case.asked) for _ in range(2))
    retried.status[:], retried.objective[:] = FAILED, np.nan
    case.solver._retry_gently(future, case.asked, retried)
    is_kept = np.abs(steep.slack).max(axis=1) < 1e-6
    assert retried.solved.any() and not retried.solved[~is_kept].any()
    assert retried.objective[retried.solved] == pytest.approx(
        steep.objective[retried.solved], abs=1e-6
    )


@pytest.mark.parametrize("form", ["planes", "points", "gp"])
@pytest.mark.parametrize("backend", ["slsqp", "ipopt"])
@pytest.mark.slow
def test_back_ends_agree(case, form, backend):
    require(backend != "ipopt" or importlib.util.find_spec("cyipopt"), "cyipopt")
    theirs = LeafSolver(case.program, backend, fallback=False).solve(case.futures[form], case.asked)
    ours = case.solver.solve(case.futures[form], case.asked)
    assert theirs.solved.all() and ours.solved.all()
    assert case.economy.payoff_unit * np.abs(theirs.objective - ours.objective).max() < 1e-6


def test_the_gp_is_the_continuation_value(case):
    menus = case.solver.solve(case.futures["gp"], case.asked)
    assert menus.continuation[:, 0] == pytest.approx(case.gp.mean(menus.states[:, 0]), abs=1e-8)


@pytest.mark.slow
def test_the_residual_adds_to_the_hull(case):
    menus = case.solver.solve(case.futures["residual"], case.asked)
    # SLSQP can stop a few millionths short here, but must never do better.
    theirs = LeafSolver(case.program, "slsqp").solve(case.futures["residual"], case.asked)
    assert (menus.objective - theirs.objective).min() > -1e-7
    assert (menus.objective - theirs.objective).max() < 1e-5
    matters = case.asked.weight[:, 0] > 0
    later, values = menus.states[matters, 0], menus.continuation[matters, 0]
    hull = hull_value(case.points.states, case.points.values[:, 0], later)
    assert values == pytest.approx(hull + case.gp.mean(later), abs=1e-6)


@settings(derandomize=True, deadline=None, max_examples=30)
@given(dimension=st.integers(1, 6), flat=st.booleans(), seed=st.integers(0, 1000))
def test_the_hull_matches_a_linear_program(dimension, flat, seed):
    rng = np.random.default_rng(seed)
    corners = rng.normal(size=(300, dimension)).round(1)  # so that there are ties
    corners[:, 0] = corners[:, -1] if flat else corners[:, 0]
    values = -(corners**2).sum(axis=1) - rng.random(300).round(1)
    states = np.vstack([corners[:2], rng.dirichlet(np.full(300, 0.02), 3) @ corners])
    rows = np.vstack([corners.T, np.ones(300)])
    expected = [-linprog(-values, A_eq=rows, b_eq=[*state, 1]).fun for state in states]
    assert hull_value(corners, values, states) == pytest.approx(expected, abs=1e-6)


@settings(derandomize=True, deadline=None, max_examples=20)
@given(steps=st.integers(1, 25), seed=st.integers(0, 1000))
def test_dual_plane_lies_above_the_value_however_early_the_solve_stops(case, steps, seed):
    future = case.futures["planes"]
    stopped = LeafSolver(case.program, max_steps=steps, fallback=False).solve(future, case.asked)
    states = np.random.default_rng(seed).uniform(2, 8, case.asked.target.shape)
    elsewhere = case.solver.solve(future, case.asked._replace(target=states))
    delivered = elsewhere.utility @ case.program.basis.T
    assert (
        elsewhere.value + (stopped.row_price * delivered).sum(axis=1) <= stopped.dual_bound + 1e-7
    ).all()


def test_answers_do_not_depend_on_the_batch(case):
    whole = case.solver.solve(case.futures["gp"], case.asked)
    for n in range(7):
        alone = case.solver.solve(case.futures["gp"], queries.select(case.asked, slice(n, n + 1)))
        assert all(np.array_equal(one[0], many[n]) for one, many in zip(alone, whole, strict=True))


def test_slsqp_rescues_failures_and_the_rest_are_counted(case):
    future = case.futures["planes"]
    rescuing, failing = (LeafSolver(case.program, max_steps=2, fallback=f) for f in (True, False))
    rescued = rescuing.solve(future, case.asked)
    assert (rescued.status == RESCUED).all()
    assert rescued.objective == pytest.approx(
        case.solver.solve(future, case.asked).objective, abs=1e-6
    )
    assert not failing.solve(future, case.asked).solved.any()
    assert (rescuing.tally.rescued, rescuing.tally.failed, failing.tally.failed) == (7, 0, 7)


@pytest.mark.parametrize("form", ["planes", "points"])
def test_screening_a_long_table_changes_no_answer(case, form, monkeypatch):
    at = sample_states(case.points, 1500, np.random.default_rng(2))
    normals = np.column_stack([0.1 * at / at.shape[1], np.ones(len(at))])
    planes = Planes(normals, case.truth(at) + (normals[:, :-1] * at).sum(axis=1), at, at[:, 0])
    points = case.points + Points(
        at, np.tile(case.truth(at)[:, None], len(case.held)), np.zeros(len(at), int), normals
    )
    future = (
        continuation.upper(case.program, [planes] * len(case.held))
        if form == "planes"
        else continuation.lower(case.program, points)
    )
    screened = case.solver.solve(future, case.asked)
    monkeypatch.setattr(screen, "LONG", 10**6)
    whole = case.solver.solve(future, case.asked)
    assert screened.solved.all() and not np.array_equal(screened.steps, whole.steps)
    assert screened.objective == pytest.approx(whole.objective, abs=1e-6)
