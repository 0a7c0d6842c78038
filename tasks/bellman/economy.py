"""From a model's formulas to the solver's arrays, and between the user's units and its own."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from model_specs import InputError, Mixture
from model_specs.contract import Contract
from tasks.arrays import Floats
from tasks.bellman.kernel.entry import run_tapes
from tasks.bellman.problem import Program, Tape

RANK_TOLERANCE = 1e-9
GRID_SIDE = (0, 257, 33, 11, 6, 4, 3)  # by the number of controls
HARMLESS_GAIN = 1e-11  # from a lie, in a menu that counts as incentive compatible


@dataclass(frozen=True)
class Economy:
    """A model, ready to solve. It holds arrays only, so it travels to any worker."""

    program: Program
    types: tuple[str, ...]
    beta: float  # the program's own are zero in a last period
    discount: float
    horizon: int | None  # the periods left
    pooling: Floats  # (menu, report, control) in [0, 1], each incentive compatible by itself
    pools: tuple[str, ...]  # the names of the program's starts after the types' own
    outcome_names: tuple[str, ...]
    outcome_tape: Tape
    least_utility: float  # one period's utility, in the user's units, that the solver calls 0
    utility_unit: float
    payoff_unit: float
    best_flow: float  # the largest payoff of one period, in the solver's units

    @property
    def convex(self) -> bool:
        return not len(self.program.grid)

    @property
    def utility_origin(self) -> float:
        return self.least_utility * _annuity(self.beta, self.horizon)

    def after(self, periods: int) -> Economy:
        """The same model, that much nearer to its end."""
        if self.horizon is None:
            return self
        left = self.horizon - periods
        beta, discount = (self.beta, self.discount) if left > 1 else (0.0, 0.0)
        return replace(
            self, horizon=left, program=self.program._replace(beta=beta, discount=discount)
        )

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

    from tasks.bellman.tape_builder import build_tape, rescaled

    spec, stated, bounds = contract.spec, contract.statement, contract.control_bounds
    (d, k), reports = bounds.shape[:2], range(len(bounds))
    discount = spec.principal_discount or spec.beta
    formulas = [
        [*(contract.utility.get((i, r), sympy.S.Zero) for i in reports), contract.payoff[r]]
        for r in reports
    ]
    tape = build_tape(contract.controls, bounds, formulas)
    grid = np.array(
        list(
            itertools.product(
                np.linspace(0, 1, 5 if contract.convex and k < 4 else GRID_SIDE[k]), repeat=k
            )
        )
    )
    utility, payoff, payoff_ceiling = _flow_ranges(tape, grid)
    utility_unit, payoff_unit = float(np.ptp(utility)), float(np.ptp(payoff))
    if not (0 < utility_unit < np.inf and 0 < payoff_unit < np.inf):
        raise InputError("model: truthful utility and the payoff must each vary with the outcomes.")
    tape = rescaled(
        tape, np.array([*[utility[0]] * d, 0]), np.array([*[utility_unit] * d, payoff_unit])
    )
    grid = grid[:0] if contract.convex else grid
    flows = np.array([evaluate(tape, np.tile(x, (d, 1)))[:, :, 0] for x in grid]).reshape(
        -1, d, d + 1
    )

    liars = [[i for i in reports if i != r and (i, r) in contract.utility] for r in reports]
    near = [[r] + [i for i in liars[r] if (i, r) in stated.neighbours] for r in reports]
    senders = [near[r] + [i for i in liars[r] if i not in near[r]] for r in reports]
    transition, loadings, basis = _coordinates(stated.chain, promise_coordinates)
    payoffs = np.array([payoff[0], payoff_ceiling]) / payoff_unit
    if spec.horizon is not None:  # later periods have less to come, down to nothing
        payoffs = np.array([min(payoffs[0], 0), max(payoffs[1], 0)])
    lifetime = _annuity(spec.beta, spec.horizon)
    program = Program(
        tape=tape,
        controls=k,
        beta=spec.beta,
        discount=discount,
        transition=transition,
        loadings=np.ascontiguousarray(loadings),
        basis=np.ascontiguousarray(basis),
        senders=np.array([row + [0] * (d - len(row)) for row in senders]),
        sender_count=np.array([len(row) for row in senders]),
        neighbour_count=np.array([len(row) for row in near]),
        utility_range=np.array([0, lifetime]),
        value_range=payoffs * _annuity(discount, spec.horizon),
        starts=np.vstack([np.eye(d), *stated.pools.values()]),
        reservation=_reservation(spec.reservation_utility, lifetime * utility) * lifetime,
        grid=grid,
        grid_flows=np.ascontiguousarray(flows.transpose(1, 0, 2)),
    )
    menus = np.clip((contract.pooling - bounds[..., 0]) / np.ptp(bounds, axis=-1), 0, 1)
    return Economy(
        program=program,
        types=spec.type_names,
        beta=spec.beta,
        discount=discount,
        horizon=spec.horizon,
        pooling=_compatible_menus(program, menus),
        pools=tuple(stated.pools),
        outcome_names=stated.outcomes,
        outcome_tape=build_tape(contract.controls, bounds, contract.outcomes),
        least_utility=float(utility[0]),
        utility_unit=utility_unit,
        payoff_unit=payoff_unit,
        best_flow=float(payoff[1]) / payoff_unit,
    ).after(0)


def _annuity(discount: float, periods: int | None) -> float:
    return (1 - (0.0 if periods is None else discount**periods)) / (1 - discount)


def _reservation(utility: float | None, limits: Floats) -> float:
    """As a share of the range of lifetime utility."""
    if utility is None or utility <= limits[0]:
        return -np.inf
    if utility >= limits[1]:
        raise InputError(
            f"model.reservation_utility: no contract gives more than {limits[1]:.6g}. Lower it."
        )
    return float((utility - limits[0]) / np.ptp(limits))


def _flow_ranges(tape: Tape, grid: Floats) -> tuple[Floats, Floats, float]:
    """The ranges of truthful utility and payoff on a grid, and a ceiling on the payoff.

    The grid holds the corners, where an affine utility and a concave payoff have their
    extremes, but for the payoff's maximum. Any tangent bounds that.
    """
    d, k = len(tape.outputs), grid.shape[1]
    values = np.array([evaluate(tape, np.tile(x, (d, 1))) for x in grid])
    utility = values[:, range(d), range(d), 0]
    payoff, slopes = values[:, :, d, 0], values[:, :, d, 1 : 1 + k]
    rise = (np.maximum(slopes, 0) - slopes * grid[:, None, :]).sum(axis=2)
    ceiling = max(np.nanmin(payoff + rise, axis=0).max(), payoff.max())
    return np.array([utility.min(), utility.max()]), np.array([payoff.min(), payoff.max()]), ceiling


def _compatible_menus(program: Program, menus: Floats) -> Floats:
    """Each menu moved until no lie pays within the period, if it can be."""
    from scipy.optimize import least_squares

    reports, places = np.nonzero(np.arange(len(program.senders)) < program.sender_count[:, None])
    liars = program.senders[reports, places]

    def gains(controls: Floats) -> Floats:
        flows = evaluate(program.tape, controls.reshape(menus.shape[1:]))[:, :, 0]
        return np.asarray(np.maximum(flows[reports, liars] - flows[liars, liars], 0))

    found = []
    for menu in menus.reshape(len(menus), -1):
        if gains(menu).max() > HARMLESS_GAIN:
            menu = least_squares(
                gains, menu, bounds=(0, 1), method="dogbox", gtol=None, xtol=1e-15, max_nfev=200
            ).x
        if gains(menu).max() <= HARMLESS_GAIN:
            found.append(menu)
    if not found:
        raise InputError(
            "model: within these bounds on the outcomes, no menu was found under which every "
            "type tells the truth for one period. Widen the bounds, or allow fewer lies."
        )
    return np.array(found).reshape(-1, *menus.shape[1:])


def _coordinates(chain: Floats | Mixture, of_promises: bool) -> tuple[Floats, Floats, Floats]:
    """The transition matrix, and the loadings and basis whose product it is."""
    matrix = chain.transition if isinstance(chain, Mixture) else chain
    matrix = matrix / matrix.sum(axis=1, keepdims=True)
    if of_promises:
        return matrix, np.eye(len(matrix)), matrix
    loadings, basis = _factorize(matrix)
    if isinstance(chain, Mixture) and chain.order == len(basis) < len(matrix):
        return matrix, chain.weights, chain.densities
    return matrix, loadings, basis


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
