"""From a model's formulas to the solver's arrays, and between the user's units and its own."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from model_specs.contract import Contract
from tasks.arrays import Floats
from tasks.bellman.kernel.entry import run_tapes
from tasks.bellman.problem import Program, Tape

RANK_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Economy:
    """A model, ready to solve. It holds arrays only, so it travels to any worker."""

    program: Program
    types: tuple[str, ...]
    convex: bool
    pooling: Floats  # (contract, report, control), in [0, 1]
    outcome_names: tuple[str, ...]
    outcome_tape: Tape
    utility_origin: float  # the lifetime utility, in the user's units, that the solver calls 0
    utility_unit: float
    payoff_unit: float
    best_flow: float  # the largest payoff of one period, in the solver's units

    def promises(self, states: Floats) -> Floats:
        return self.utility_origin + self.utility_unit * (states @ self.program.loadings.T)

    def states(self, promises: Floats) -> Floats:
        """The states whose promises are closest to these (n, d)."""
        scaled = (promises - self.utility_origin) / self.utility_unit
        return np.ascontiguousarray(np.linalg.lstsq(self.program.loadings, scaled.T)[0].T)

    def outcomes(self, controls: Floats) -> Floats:
        """(n, report, outcome) in the user's units, from controls (n, report, k)."""
        values = [evaluate(self.outcome_tape, menu)[:, :, 0] for menu in controls]
        return np.array(values).reshape(len(controls), len(self.types), len(self.outcome_names))


def evaluate(tape: Tape, controls: Floats) -> Floats:
    """(report, formula, value + gradient + Hessian) at controls (report, k)."""
    registers = np.zeros(len(tape.code))
    run_tapes(tape, np.ascontiguousarray(controls), registers)
    return registers[tape.outputs]


def build_economy(contract: Contract, *, promise_coordinates: bool = False) -> Economy:
    """With `promise_coordinates` the state is the promise vector itself, as in the paper."""
    import sympy

    from tasks.bellman.tape_builder import build_tape

    d, bounds = len(contract.types), contract.control_bounds
    reports = range(d)

    def tape(origin: float, utility_unit: float, payoff_unit: float) -> Tape:
        formulas = [
            [(contract.utility.get((i, r), sympy.S.Zero) - origin) / utility_unit for i in reports]
            + [contract.payoff[r] / payoff_unit]
            for r in reports
        ]
        return build_tape(contract.controls, bounds, formulas)

    utility, payoff, payoff_ceiling = _flow_ranges(tape(0, 1, 1), d, len(contract.controls))
    utility_unit, payoff_unit = float(np.ptp(utility)), float(np.ptp(payoff))
    liars = [[i for i in reports if i != r and (i, r) in contract.utility] for r in reports]
    near = [[r] + [i for i in liars[r] if (i, r) in contract.neighbours] for r in reports]
    senders = [near[r] + [i for i in liars[r] if i not in near[r]] for r in reports]
    transition = contract.transition / contract.transition.sum(axis=1, keepdims=True)
    loadings, basis = (np.eye(d), transition) if promise_coordinates else _factorize(transition)
    lifetime_payoffs = np.array([payoff[0], payoff_ceiling]) / (1 - contract.principal_discount)
    program = Program(
        tape=tape(float(utility[0]), utility_unit, payoff_unit),
        controls=len(contract.controls),
        beta=float(contract.beta),
        discount=float(contract.principal_discount),
        transition=transition,
        loadings=np.ascontiguousarray(loadings),
        basis=np.ascontiguousarray(basis),
        senders=np.array([row + [0] * (d - len(row)) for row in senders]),
        sender_count=np.array([len(row) for row in senders]),
        neighbour_count=np.array([len(row) for row in near]),
        utility_range=np.array([0, 1 / (1 - contract.beta)]),
        value_range=lifetime_payoffs / payoff_unit,
    )
    outcomes = [[by_report[r] for by_report in contract.outcomes.values()] for r in reports]
    return Economy(
        program=program,
        types=contract.types,
        convex=contract.convex,
        pooling=np.clip((contract.pooling - bounds[..., 0]) / np.ptp(bounds, axis=-1), 0, 1),
        outcome_names=tuple(contract.outcomes),
        outcome_tape=build_tape(contract.controls, bounds, outcomes),
        utility_origin=float(utility[0]) / (1 - contract.beta),
        utility_unit=utility_unit,
        payoff_unit=payoff_unit,
        best_flow=float(payoff[1]) / payoff_unit,
    )


def _flow_ranges(tape: Tape, d: int, k: int) -> tuple[Floats, Floats, float]:
    """The ranges of truthful utility and payoff on a grid, and a ceiling on the payoff.

    The grid holds the corners, where an affine utility and a concave payoff have their
    extremes, but for the payoff's maximum. Any tangent bounds that.
    """
    grid = np.array(list(itertools.product(np.linspace(0, 1, 5), repeat=k)))
    values = np.array([evaluate(tape, np.tile(x, (d, 1))) for x in grid])
    utility = values[:, range(d), range(d), 0]
    payoff, slopes = values[:, :, d, 0], values[:, :, d, 1 : 1 + k]
    rise = (np.maximum(slopes, 0) - slopes * grid[:, None, :]).sum(axis=2)
    ceiling = np.nanmin(payoff + rise, axis=0).max()
    return np.array([utility.min(), utility.max()]), np.array([payoff.min(), payoff.max()]), ceiling


def _factorize(transition: Floats) -> tuple[Floats, Floats]:
    """Loadings and basis whose product is the chain, with as few states as its rank.

    At full rank the state is each current type's utility. Promises are averages of those, so
    their feasible set flattens as persistence falls, and the set of states does not.
    """
    rank = int(np.linalg.matrix_rank(transition, tol=RANK_TOLERANCE))
    if rank == len(transition):
        return transition, np.eye(rank)
    independent = scipy.linalg.qr(transition.T, pivoting=True)[2][:rank]
    basis = transition[np.sort(independent)]
    return transition @ np.linalg.pinv(basis), basis
