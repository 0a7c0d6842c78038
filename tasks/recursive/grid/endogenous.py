"""The endogenous grid method (Carroll 2006), for a program whose first-order condition inverts.

That is one with a single state and no noise, whose reward is a concave function of one quantity,
here called consumption. It, the next state and the constraints must be linear in the controls,
with a single direction left free. For each next state on the knots, the first-order condition
gives consumption, and so the resources at which that next state is best. Nothing is maximized.
"""

from dataclasses import dataclass

import numpy as np

from model_specs.formulas.evaluation import Formula, parts, replaced, variables
from tasks.arrays import Floats
from tasks.recursive.derivatives import Derivatives
from tasks.recursive.grid.stage import GridStage
from tasks.recursive.program import Program
from tasks.recursive.space import Places
from tasks.recursive.stage import middle_controls

LEVELS = 400  # of consumption, at which marginal utility is tabulated


@dataclass(frozen=True)
class Inversion:
    linear: Derivatives  # consumption, the next state, the equalities, and the inequalities
    utility: Derivatives  # with the first control standing for consumption


def inversion_of(program: Program) -> Inversion | None:
    """None if the program is not of that kind."""
    space, controls = program.space, program.space.choice_names
    if (
        space.dimension > 1
        or len(space.noise_std)
        or space.discrete
        or len(controls) != program.equalities + 1
    ):
        return None
    moving = {*controls, *space.state_names}
    if not variables(program.reward) & set(controls):
        return None
    is_everywhere = (
        part
        for part in parts(program.reward)
        if variables(part) & moving and not variables(_with(program.reward, part, 0.0)) & moving
    )
    for consumption in is_everywhere:  # the outer ones first
        if not _is_linear(consumption, set(controls)):
            continue
        linear = Derivatives(
            space, [consumption, *space.motion, *program.constraints], program.tables
        )
        utility = Derivatives(
            space, [_with(program.reward, consumption, controls[0])], program.tables
        )
        if not len(linear.bend_formula) and len(utility.bend_formula):
            return Inversion(linear, utility)
    return None


def _with(formula: Formula, old: Formula, new: Formula) -> Formula:
    return replaced(formula, lambda part: new if part == old else None)


def _is_linear(formula: Formula, controls: set[str]) -> bool:
    if not isinstance(formula, list) or not variables(formula) & controls:
        return True
    varying = [operand for operand in formula[1:] if variables(operand) & controls]
    is_sum = formula[0] == "add" or (formula[0] == "mul" and len(varying) == 1)
    return is_sum and all(_is_linear(operand, controls) for operand in varying)


@dataclass(frozen=True)
class Budget:
    """At each shock and node, as functions of the next state y: consumption is `cash` less `price`
    times y, and the controls are `base` plus `direction` times y.
    """

    cash: Floats
    price: Floats  # (shock,)
    base: Floats
    direction: Floats
    limits: Floats  # (2, shock, node), of y
    log_levels: Floats  # (shock, level), of consumption
    log_marginals: Floats  # of utility, there


def budget_of(inversion: Inversion, stage: GridStage) -> Budget | None:
    """None if the condition does not invert after all, as in a period with a flat reward."""
    program, shocks = stage.program, len(stage.program.space.types)
    places, (low, high) = Places.every(stage.lattice.nodes, shocks), program.space.choice_limits
    count, linear = len(low), inversion.linear
    at_zero = linear.at(program.inputs(places, np.zeros((len(places), count))))
    slopes = np.zeros((len(places), linear.count, count + 1))
    slopes[:, linear.slope_formula, linear.slope_variable] = at_zero.slopes
    system = slopes[:, 1 : count + 1, :count]
    if not np.isfinite(at_zero.values).all() or not (np.abs(np.linalg.det(system)) > 0).all():
        return None
    inverse = np.linalg.inv(system)
    base, direction = (
        -(inverse @ at_zero.values[:, 1 : count + 1, None])[:, :, 0],
        np.asarray(inverse[:, :, 0], float),
    )
    levels = at_zero.values + (slopes[:, :, :count] @ base[:, :, None])[:, :, 0]
    rates = (slopes[:, :, :count] @ direction[:, :, None])[:, :, 0]
    margins = np.hstack([levels[:, count + 1 :], base - low, high - base])
    gains = np.hstack([rates[:, count + 1 :], direction, -direction])
    with np.errstate(all="ignore"):
        least = np.where(gains > 0, -margins / gains, -np.inf).max(axis=1)
        most = np.where(gains < 0, -margins / gains, np.inf).min(axis=1)
    cash, price = levels[:, 0].reshape(shocks, -1), -rates[:, 0].reshape(shocks, -1)
    is_boxed = least.min() >= program.space.low[0] - 1e-9 * np.ptp(
        stage.domain
    ) and most.max() <= program.space.high[0] + 1e-9 * np.ptp(stage.domain)
    is_open = (least <= most).all() and not ((gains == 0) & (margins < 0)).any()
    if not (
        is_boxed and is_open and (price > 0).all() and np.allclose(price, price[:, :1], 1e-12, 0)
    ):
        return None
    top = (cash - price * least.reshape(shocks, -1)).max()
    if not top > 0:
        return None
    log_levels = np.log(top) + np.union1d(
        np.linspace(-28, 0.5, LEVELS), np.log(np.linspace(0.01, 1, LEVELS))
    )
    anywhere = Places.every(np.tile(program.space.start, (len(log_levels), 1)), shocks)
    controls = middle_controls(program, len(anywhere))
    controls[:, 0] = np.tile(np.exp(log_levels), shocks)
    marginals = inversion.utility.at(program.inputs(anywhere, controls)).slopes.reshape(shocks, -1)
    if not (
        np.isfinite(marginals).all() and (marginals > 0).all() and (np.diff(marginals) <= 0).all()
    ):
        return None
    limits = np.array([least, most]).reshape(2, shocks, -1)
    return Budget(cash, price[:, 0], base, direction, limits, log_levels, np.log(marginals))


def inverted_controls(budget: Budget, stage: GridStage) -> Floats | None:
    """At every shock and node. None if the future is not rising and concave."""
    knots, slopes = stage.lattice.knots[0], stage.future[:, :, 1]
    if not ((slopes > 0).all() and (np.diff(slopes) <= 1e-9 * slopes[:, 1:]).all()):
        return None
    following = np.empty_like(budget.cash)
    for shock, price in enumerate(budget.price):
        wanted = -np.log(slopes[shock] / price)
        consumption = np.exp(np.interp(wanted, -budget.log_marginals[shock], budget.log_levels))
        following[shock] = np.interp(budget.cash[shock], consumption + price * knots, knots)
        # Short of the first knot's resources, the future is linear and consumption the same.
        short = budget.cash[shock] < consumption[0] + price * knots[0]
        following[shock, short] = (budget.cash[shock, short] - consumption[0]) / price
    chosen = np.clip(following, *budget.limits).reshape(-1, 1)
    return np.asarray(
        np.clip(budget.base + budget.direction * chosen, *stage.program.space.choice_limits)
    )
