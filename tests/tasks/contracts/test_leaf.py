"""The compiled leaf against a cone solver, SLSQP and Ipopt."""

import importlib.util
import warnings
from contextlib import suppress
from dataclasses import replace
from string import ascii_lowercase

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tasks.contracts.bounds import domain
from tasks.contracts.bounds.first_points import first_points
from tasks.contracts.bounds.seeds import first_planes
from tasks.contracts.form.lowering import lower
from tasks.contracts.form.tables import Planes, Points, Slopes, Tables
from tasks.contracts.leaf import queries
from tasks.contracts.leaf.futures import pack
from tasks.contracts.leaf.kernel.workspace import FEW_BLOCKS, FEW_LIES
from tasks.contracts.leaf.problem import RESCUED
from tasks.contracts.leaf.solver import LeafSolver
from tasks.contracts.model.scaled import scaled_model
from tasks.contracts.paper.gps import frame
from tasks.gp.regression import Covariance, Design
from tests.helpers import baseline, require

CHAINS = {
    "two": ([0.1, 0.35], [[0.9, 0.1], [0.1, 0.9]]),
    "independent": ([0.1, 0.35], [[0.4, 0.6], [0.4, 0.6]]),
    "three": ([0.1, 0.2, 0.35], [[0.9, 0.1, 0], [0.1, 0.8, 0.1], [0, 0.1, 0.9]]),
}
BEND = 0.1  # the continuation value is 2 - BEND |state|^2 / 2


def truth(states):
    return 2 - BEND / 2 * (states**2).sum(axis=-1)


class Case:
    """A model with a concave quadratic continuation value, given in each of its forms."""

    def __init__(self, endowments, transition, states="members", size=60):
        self.held, chain, rng = np.array(endowments), np.array(transition), np.random.default_rng(1)
        d = len(chain)
        model = baseline(
            types=list(ascii_lowercase[:d]),
            endowments=self.held.tolist(),
            transition=chain.tolist(),
        )
        self.economy = economy = lower(scaled_model(model.contract(), natural=False), states)
        self.solver, program = LeafSolver(economy, fallback=False), economy.program
        nodes, (box,), (points,) = (
            economy.nodes.of_period(0),
            first_planes(economy),
            first_points(self.solver)[0],
        )
        for _ in range(6):
            at, later = np.repeat(nodes, 6), Tables(box, points, Slopes.none(program))
            normals = domain.edge_normals(self.solver, points, points, at, rng)
            points += domain.reach_along(self.solver, later, at, normals).points
        at = np.repeat(nodes, size)
        inside = domain.sample_states(economy, points, at, rng)
        points += Points(at, inside, points.values[[0] * len(at)], inside, at)
        self.points = replace(points, values=0 * points.values + truth(points.states)[:, None])
        normals = np.column_stack([BEND * inside, np.ones(len(at))])
        self.planes = box + Planes(at, normals, truth(inside) + BEND * (inside**2).sum(axis=1), at)
        responses = np.eye(economy.width) / BEND * economy.basis(at).any(axis=2)[:, None]
        self.slopes = Slopes(at, BEND * inside, inside, truth(inside), responses, np.ones(len(at)))
        self.futures = {
            "planes": pack(program, planes=self.planes),
            "points": pack(program, points=self.points),
            "slopes": pack(program, slopes=self.slopes),
        }
        some = domain.sample_states(economy, self.points, np.zeros(5, dtype=int), rng)
        promises = np.vstack([some @ program.loadings[0].T, rng.uniform(0, 10, (2, d))])
        asked = queries.at_promises(economy, 0, np.arange(7) % d, promises)
        self.asked = asked._replace(penalty=0 * asked.penalty + 20)

    def by_cone_solver(self, form, n):
        economy, program, d = self.economy, self.economy.program, len(self.held)
        x, later, constraints, promises = cp.Variable(d), cp.Variable(d), [], []
        for r, node in enumerate(program.next_nodes[0].ravel()):
            space, state = program.spaces[node], cp.Variable(economy.width)
            pair, size = cp.hstack([state, later[r]]), program.dimensions[space]
            promises.append(0.9 * program.loadings[space] @ state)
            constraints += [state[size:] == 0] if size < economy.width else []
            if form == "planes":
                own = self.planes[self.planes.nodes == node]
                constraints.append(own.normals @ pair <= own.offsets)
            elif form == "slopes":
                constraints.append(later[r] <= 2 - BEND / 2 * cp.sum_squares(state))
            else:
                own = self.points[program.spaces[self.points.nodes] == space]
                mixture = cp.Variable(len(own), nonneg=True)
                corners = np.column_stack([own.states, own.values[:, 0]]).T
                constraints += [cp.sum(mixture) == 1, pair == corners @ mixture]
        utility = x + cp.hstack([promises[r][r] for r in range(d)])
        for r in range(d):
            for liar in range(r + 1, d):
                now = cp.norm(cp.hstack([x[r], np.sqrt(self.held[liar] - self.held[r])]))
                constraints.append(utility[liar] >= now + promises[r][liar])
        flow = (self.held - cp.square(x)) / economy.payoff_unit
        slack = cp.norm1(self.asked.rows[n] @ utility - self.asked.target[n])
        objective = self.asked.weight[n] @ (flow + 0.9 * later) - 20 * slack
        options = {"tol_gap_abs": 1e-9, "tol_gap_rel": 1e-9, "tol_feas": 1e-9}
        problem = cp.Problem(cp.Maximize(objective), [*constraints, x >= 0, x <= 1])
        # Rows of low rank and a degenerate hull stall it, and where differs between processors.
        regularized = [{"static_regularization_constant": size} for size in (1e-7, 1e-6, 1e-8)]
        for attempt in [*(options | own for own in regularized), *regularized]:
            with suppress(cp.SolverError), warnings.catch_warnings(action="ignore"):
                problem.solve(cp.CLARABEL, warm_start=False, **attempt)
                if problem.status == cp.OPTIMAL:
                    return problem.value
        pytest.fail("the cone solver found no accurate answer")

    def assert_matches_the_cone_solver(self, form):
        """A leaf gives a report that never comes a weight of 1e-5, and the cone solver none."""
        menus = self.solver.solve(self.futures[form], self.asked)
        tolerance = np.where((self.asked.weight > 0).all(axis=1), 1e-6, 1e-4)
        assert menus.solved.all()
        assert (
            np.abs(menus.objective - [self.by_cone_solver(form, n) for n in range(7)]) < tolerance
        ).all()


@pytest.fixture(scope="module", params=CHAINS)
def case(request):
    return Case(*CHAINS[request.param])


@pytest.fixture(scope="module")
def dense():
    """With a state for every type, as in old stores, and a GP of it."""
    case = Case(*CHAINS["two"], states="format-1")
    at, program = case.slopes.states[:60], case.economy.program
    covariance = Covariance("squared-exponential", np.full(2, 30.0), 1.0, 1e-8)
    case.gp = Design(at, covariance, np.zeros(60)).fit(truth(at) - 0.1)
    gps, cap = dict.fromkeys((0, 1), case.gp), frame(case.economy, [0, 1], 100.0, boxed=False)
    hull = replace(case.points, values=0 * case.points.values)
    case.futures["gp"] = pack(program, planes=cap, points=hull, gps=gps)
    case.futures["residual"] = pack(program, planes=cap, points=case.points, gps=gps)
    return case


@pytest.mark.parametrize("form", ["planes", "points"])
def test_kernel_matches_a_cone_solver(case, form):
    case.assert_matches_the_cone_solver(form)


def test_the_local_gp_is_exact_for_a_quadratic_value():
    Case(*CHAINS["two"]).assert_matches_the_cone_solver("slopes")


def test_responses_are_the_derivatives_of_the_state_in_its_prices():
    case, step = Case(*CHAINS["two"]), 1e-4
    prices = np.array([2.0, -0.3]) + step * np.array([[0, 0], [1, 0], [0, 1]])
    nodes, normals = np.zeros(3, dtype=int), np.column_stack([prices, np.ones(3)])
    asked = queries.delivering(case.economy, nodes, normals, 0 * prices, 0 * prices)
    menus = case.solver.solve(case.futures["slopes"], asked._replace(responses=True))
    assert menus.responses[0] == pytest.approx((menus.slack[1:] - menus.slack[0]) / step, rel=0.01)


def many_types(count, **options):
    """On two promises, so a report has more senders than unknowns."""
    levels = np.linspace(0, 1, count)
    rising = (0.2 + levels) / (0.2 + levels).sum()
    chain = np.outer(levels, rising) + np.outer(1 - levels, rising[::-1])
    return Case(0.1 + 0.25 * levels, chain, **options)


@pytest.mark.slow
def test_a_leaf_that_carries_every_lie_of_many_types_matches_the_cone_solver():
    case = many_types(14, size=15)
    every_lie = np.isfinite(case.economy.program.envy).astype(np.int64)
    assert every_lie[:, 1:].sum() > FEW_LIES * 14 > FEW_LIES * FEW_BLOCKS
    case.solver = LeafSolver(case.economy, fallback=False, heeded=every_lie)
    for form in ("planes", "points"):
        case.assert_matches_the_cone_solver(form)


@pytest.mark.slow
def test_taking_in_lies_as_they_pay_changes_no_answer():
    case = many_types(9)
    assert case.economy.width == 3  # the last three types alone do not halve their rank
    for form in ("planes", "points"):
        case.assert_matches_the_cone_solver(form)


@pytest.mark.parametrize("form", ["planes", "points"])
def test_screening_a_long_table_changes_no_answer(form):
    Case(*CHAINS["two"], size=1500).assert_matches_the_cone_solver(form)


@pytest.mark.parametrize("form", ["planes", "points"])
@pytest.mark.parametrize("backend", ["slsqp", "ipopt"])
@pytest.mark.slow
def test_back_ends_agree(case, form, backend):
    require(backend != "ipopt" or importlib.util.find_spec("cyipopt"), "cyipopt")
    asked = case.asked._replace(weight=case.asked.weight.clip(0.01))
    theirs = LeafSolver(case.economy, backend, fallback=False).solve(case.futures[form], asked)
    ours = case.solver.solve(case.futures[form], asked)
    assert theirs.solved.all() and ours.solved.all()
    assert case.economy.payoff_unit * np.abs(theirs.objective - ours.objective).max() < 1e-6


def test_the_gp_is_the_continuation_value(dense):
    menus = dense.solver.solve(dense.futures["gp"], dense.asked)
    assert menus.solved.all()
    assert menus.continuation[:, 0] == pytest.approx(dense.gp.mean(menus.states[:, 0]), abs=1e-8)


@pytest.mark.parametrize("form", ["gp", "residual"])
@pytest.mark.slow
def test_slsqp_does_no_better_against_a_gp(dense, form):
    menus = dense.solver.solve(dense.futures[form], dense.asked)
    # It can stop a few millionths short here.
    theirs = LeafSolver(dense.economy, "slsqp").solve(dense.futures[form], dense.asked)
    assert (menus.objective - theirs.objective).min() > -1e-7
    assert (menus.objective - theirs.objective).max() < 1e-5
    lifted = menus.assured[:, 0] + dense.gp.mean(menus.states[:, 0])
    assert menus.continuation[:, 0] == pytest.approx(lifted, abs=1e-6)


@settings(derandomize=True, deadline=None, max_examples=20)
@given(steps=st.integers(1, 25), seed=st.integers(0, 1000), relaxed=st.booleans())
def test_a_plane_lies_above_the_value_however_early_the_solve_stops(case, steps, seed, relaxed):
    future, hasty = case.futures["planes"], replace(case.solver, max_steps=-steps)
    stopped = hasty.solve(future, case.asked._replace(relaxed=relaxed))
    promises = np.random.default_rng(seed).uniform(2, 8, case.asked.target.shape)
    elsewhere = case.solver.solve(future, case.asked._replace(target=promises))
    paid = (stopped.row_price * (promises + elsewhere.slack)).sum(axis=1)
    assert (elsewhere.value + paid <= stopped.dual_bound + 1e-7).all()


@pytest.mark.parametrize("form", ["planes", "points", "slopes"])
def test_answers_do_not_depend_on_the_batch(case, form):
    whole = case.solver.solve(case.futures[form], case.asked)
    for n in range(7):
        alone = case.solver.solve(case.futures[form], queries.select(case.asked, slice(n, n + 1)))
        assert all(np.array_equal(one[0], many[n]) for one, many in zip(alone, whole, strict=True))


def test_a_leaf_out_of_steps_gets_more_and_failures_are_counted(case):
    future = case.futures["planes"]
    rescuing, failing = (LeafSolver(case.economy, max_steps=1, fallback=f) for f in (True, False))
    rescued = rescuing.solve(future, case.asked)
    assert (rescued.status == RESCUED).all()
    assert rescued.objective == pytest.approx(
        case.solver.solve(future, case.asked).objective, abs=1e-6
    )
    assert not failing.solve(future, case.asked).solved.any()
    assert (rescuing.tally.rescued, rescuing.tally.failed, failing.tally.failed) == (7, 0, 7)
