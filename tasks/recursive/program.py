"""A dynamic program, ready to solve."""

import copy
import itertools
from collections.abc import Iterator

import numpy as np

from model_specs.formulas.evaluation import Formula, parts, variables
from model_specs.recursive.programs import CustomProgram
from tasks.approximation.quadrature import quadrature
from tasks.arrays import Floats, stream
from tasks.recursive.derivatives import Derivatives, is_table, scatter
from tasks.recursive.space import Places, Space

SAMPLES = 300
MAX_LEVELS = 12


class Program:
    def __init__(
        self, model: CustomProgram, rule: tuple[str, int | None, int], is_for_gp: bool
    ) -> None:
        """`rule` holds the arguments of `quadrature` but for the dimension.

        `is_for_gp` is true of every approximator but the spline.
        """
        self.space = space = Space(model)
        self.beta, self.rule, self.equalities = model.beta, rule, len(model.equalities)
        self.horizon, self.walls, self.reward = model.horizon, model.walls(), model.reward
        self.options = np.array(
            list(itertools.product(*(range(len(v)) for v in model.discrete.values()))), float
        )
        self.guards = self._guards(model.reward)
        self.constraints = [*model.equalities, *self.guards, *model.constraints]
        everything = (
            part for f in (model.reward, *self.constraints, *model.motion) for part in parts(f)
        )
        self.tables = list({repr(part): part for part in everything if is_table(part)}.values())
        self.now = Derivatives(space, [model.reward, *self.constraints], self.tables)
        self.motion = Derivatives(space, model.motion, self.tables)
        # A GP integrates noise that is merely added after the motion, in its own few dimensions.
        self.noise_loadings = (
            self.motion.noise_loadings if is_for_gp and len(space.noise_std) else None
        )
        count = 0 if self.noise_loadings is not None else len(space.noise_std)
        nodes, self.branch_weights = quadrature(rule[0], count, *rule[1:])
        self.branches = space.noise_std * nodes if count else np.zeros((1, len(space.noise_std)))
        self._find_blocks()
        self.levels = {} if is_for_gp else self._levels()

    @property
    def periods(self) -> int:
        """Those with a value function of their own."""
        return self.horizon or 1

    @property
    def annuity(self) -> float:
        """What a reward of 1 in each remaining period is worth."""
        if self.horizon is None:
            return 1 / (1 - self.beta)
        return float((self.beta ** np.arange(self.horizon - self.space.period)).sum())

    def at(self, period: int) -> "Program":
        if period == self.space.period or self.horizon is None:
            return self
        later = copy.copy(self)
        later.space = copy.copy(self.space)
        later.space.period = period
        return later

    def inputs(self, places: Places, controls: Floats, noise: Floats | None = None) -> Floats:
        """Of the tapes."""
        inputs = self.space.inputs(places, controls, noise)
        return (
            np.hstack([inputs, self.space.evaluate(self.tables, inputs)]) if self.tables else inputs
        )

    def sample_controls(self, count: int, rng: np.random.Generator) -> Floats:
        """Many of them are at a limit."""
        low, high = self.space.choice_limits
        shares = rng.uniform(-0.5, 1.5, (count, len(low))).clip(0, 1)
        return np.hstack([low + shares * (high - low), rng.choice(self.options, count)])

    def _levels(self) -> dict[int, Floats]:
        """The values of each state that has only a few, such as whether one has retired."""
        space, found = self.space, {}
        for axis, formula in enumerate(space.motion if space.dimension > 1 else ()):
            causes = variables(formula) - {space.state_names[axis]}
            if causes and all(name.startswith(("#", "shock[")) for name in causes):
                levels = np.unique([space.low[axis], space.start[axis], space.high[axis]])
                while len(levels) <= MAX_LEVELS and len(more := self._reached(axis, levels)) > len(
                    levels
                ):
                    levels = more
                if len(levels) <= MAX_LEVELS:
                    found[axis] = levels
        return found if len(found) < space.dimension else {}

    def _reached(self, axis: int, levels: Floats) -> Floats:
        space, reached = self.space, [levels]
        places = Places.every(np.tile(levels[:, None], space.dimension), len(space.types))
        for period, option in itertools.product(range(self.periods), self.options):
            choices = np.tile(np.append(space.choice_limits[0], option), (len(places), 1))
            reached.append(self.at(period).space.following(places, choices)[:, axis])
        return np.unique(np.clip(np.concatenate(reached), space.low[axis], space.high[axis]))

    def on_levels(self, states: Floats) -> Floats:
        """With each state that has only a few values at the nearest of them."""
        states = states.copy()
        for axis, levels in self.levels.items():
            states[:, axis] = levels[np.abs(states[:, [axis]] - levels).argmin(axis=1)]
        return states

    def _guards(self, reward: Formula) -> list[Formula]:
        """What the reward takes a root, a logarithm or a negative power of, if that can turn
        negative. Beyond such a pole, utility may be finite again and even higher.
        """
        space, rng, controls = self.space, stream(0, "guards"), set(self.space.choice_names)
        bases = list({repr(b): b for b in _bases(reward) if variables(b) & controls}.values())
        found = []
        for period in sorted({0, self.periods // 2, self.periods - 1}):
            states = space.from_unit(rng.uniform(-0.5, 1.5, (SAMPLES, space.dimension)).clip(0, 1))
            places = Places(rng.integers(len(space.types), size=SAMPLES), states)
            inputs = self.at(period).space.inputs(places, self.sample_controls(SAMPLES, rng))
            found.append(space.evaluate(bases, inputs))
        values = np.vstack(found)
        return list(
            itertools.compress(
                bases, np.asarray((values < 0).any(axis=0) & (values > 0).any(axis=0))
            )
        )

    def _find_blocks(self) -> None:
        """Controls that share no second derivative, as those of two sectors, are solved apart."""
        count, motion = len(self.space.choice_names), self.motion
        steering = np.flatnonzero(motion.slope_variable < count)
        moves = motion.slope_formula[steering]
        self.is_steered = np.isin(np.arange(self.space.dimension), moves)  # by a continuous control
        # Pairs of the motion's slopes, in controls that move the same state.
        self.joint_slopes = steering[np.argwhere(moves[:, None] == moves)]
        pairs = np.vstack(
            [self.now.bend_pair, motion.bend_pair, motion.slope_variable[self.joint_slopes]]
        )
        block = np.arange(count)
        while (block[pairs[:, 0]] != block[pairs[:, 1]]).any():
            np.minimum.at(block, pairs[:, 0], block[pairs[:, 1]])
        firsts, block = np.unique(block, return_inverse=True)
        place = np.array([(block[:i] == block[i]).sum() for i in range(count)], int)
        blocks, size = len(firsts), int(place.max(initial=0)) + 1
        self.block_shape, self.slots = (blocks, size), block * size + place
        self.to_blocks = scatter(
            self.slots[pairs[:, 0]] * size + place[pairs[:, 1]], blocks * size**2
        )

    def branch_inputs(self, places: Places, controls: Floats) -> Floats:
        """(n * branch, input): the motion is evaluated once for each branch of the noise."""
        rows = np.repeat(np.arange(len(places)), len(self.branches))
        return self.inputs(places[rows], controls[rows], np.tile(self.branches, (len(places), 1)))

    def added_noise(self, directions: Floats) -> tuple[Floats, Floats]:
        """Nodes (q, m) and weights for noise that is added to the state, seen along these."""
        if self.noise_loadings is None:
            return np.zeros((1, directions.shape[1])), np.ones(1)
        loadings = (self.noise_loadings.T @ directions) * self.space.noise_std[:, None]
        _, sizes, axes = np.linalg.svd(loadings, full_matrices=False)
        factor = (sizes[:, None] * axes)[sizes > 1e-12 * sizes[0]]
        nodes, weights = quadrature(self.rule[0], len(factor), *self.rule[1:])
        return nodes @ factor, weights


def _bases(formula: Formula) -> Iterator[Formula]:
    """Of its logarithms, and of its powers other than the whole positive ones."""
    if not isinstance(formula, list):
        return
    if formula[0] == "gate":
        yield from (_gated(formula[1], base) for base in _bases(formula[2]))
        return
    is_whole = (
        formula[0] == "pow"
        and isinstance(formula[2], float)
        and formula[2] >= 0
        and formula[2] % 1 == 0
    )
    if formula[0] == "log" or (formula[0] == "pow" and not is_whole):
        yield formula[1]
    for operand in formula[1:]:
        yield from _bases(operand)


def _gated(condition: Formula, base: Formula) -> Formula:
    """The base while the gate is open, and 1 otherwise."""
    return [
        "add",
        ["gate", condition, base],
        ["gate", ["add", ["gate", condition, -1.0], 1.0], 1.0],
    ]
