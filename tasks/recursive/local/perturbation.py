"""The tasks of perturbation. Each iteration adds an order, and measures the errors that remain."""

from dataclasses import dataclass

import numpy as np

from model_specs.recursive.equilibria import CustomEquilibrium
from tasks.approximation.interpolants import Approximation
from tasks.arrays import Floats, stream
from tasks.job import Job, Measures
from tasks.recursive.equilibrium_checks import relative_errors, wall_measures
from tasks.recursive.equilibrium_points import held_out
from tasks.recursive.local.anchor import anchor
from tasks.recursive.local.equations import Equations
from tasks.recursive.local.series import Expansion, Series
from tasks.recursive.local.settings import PerturbationSettings
from tasks.recursive.space import Places
from tasks.recursive.time_iteration import LOCATED_STATES, LONG_PATH, PATHS

SIZING_POINTS, CORNERS, THINNING = 100, 32, 4
# A large model is checked at fewer places: as many as these evaluations of the series allow.
EVALUATIONS, FEWEST_PLACES = 200_000, 200


class LocalModel(Equations):
    """Equations that have a steady state, with one stable solution around it."""

    def __init__(self, model: CustomEquilibrium, rule: tuple[str, int | None, int]) -> None:
        super().__init__(model, rule)
        self.linear = anchor(self)

    @property
    def centre(self) -> Floats:
        return self.linear.steady.point[self.states]

    @property
    def places(self) -> int:
        """How many to check in the box, and on paths."""
        each = len(self.nodes) * len(self.space.types) * (len(self.conditions) + 1)
        return max(FEWEST_PLACES, EVALUATIONS // each)


@dataclass(frozen=True, kw_only=True)
class Taylor(Approximation):
    """A series as a policy. Its `points` and `values` only say how large the unknowns get."""

    series: Series
    centre: Floats  # in the unit cube
    widths: Floats  # of the box

    def __call__(self, points: Floats) -> Floats:
        return self.series((points - self.centre) * self.widths).reshape(len(points), -1)


@dataclass(frozen=True)
class LocalState:
    order: int
    policy: Taylor


LocalJob = Job[LocalModel, PerturbationSettings]


def as_policy(model: Equations, centre: Floats, series: Series) -> Taylor:
    space = model.space
    points = space.spread(SIZING_POINTS, 0, "sizes")
    values = np.clip(series(space.from_unit(points) - centre), *space.choice_limits)
    return Taylor(
        "taylor",
        points,
        values.reshape(len(points), -1),
        series=series,
        centre=space.to_unit(centre),
        widths=space.high - space.low,
    )


def expand(job: LocalJob, order: int) -> LocalState:
    model = job.model
    job.tally.solves += order > 0
    series = Expansion(model, model.linear).series(order)
    return LocalState(order, as_policy(model, model.centre, series))


def check(job: LocalJob, state: LocalState) -> tuple[LocalState, Measures]:
    """Time iteration's errors, in the box and on paths from the steady state."""
    model, space, policy = job.model, job.model.space, state.policy
    points = held_out(space, policy, job.settings.seed)
    # A series is at its worst in the corners.
    points = np.vstack([np.unique(points[:CORNERS].round(), axis=0), points])
    states = np.vstack([space.start, space.from_unit(points)])
    in_box = Places.every(
        states[: max(2 * CORNERS, model.places // len(space.types))], len(space.types)
    )
    on_path, measures = _paths(job, policy)
    samples = {("global", ""): in_box, ("path", "path_"): on_path}
    for (sample, prefix), places in samples.items():
        errors = relative_errors(model, policy, places)
        row, condition = np.unravel_index(errors.argmax(), errors.shape)
        located = enumerate(places.states[row, :LOCATED_STATES])
        measures |= {
            # Nothing is iterated, so the errors that a run prints are these too.
            f"{sample}_l2": np.hypot.reduce(errors.max(axis=1)) / np.sqrt(len(errors)),
            f"{sample}_max": errors.max(),
            f"{prefix}residual": errors.max(axis=1).mean(),
            f"{prefix}residual_max": errors.max(),
            f"{prefix}worst_condition": int(condition),
            f"{prefix}worst_shock": places.types[row],
            **{f"{prefix}worst_state_{i}": x for i, x in located},
        }
    return state, {
        "estimate": model.approximate(policy, space.starts(len(space.types)))[:, model.headline],
        **measures,
        "points": np.ones(len(space.types), dtype=int),
        "order": state.order,
        "settings_mark": job.settings.mark,
    }


def _paths(job: LocalJob, policy: Taylor) -> tuple[Places, dict[str, float]]:
    """Places on paths, and how those met the box and the model's constraints."""
    model, space, rng = job.model, job.model.space, stream(job.settings.seed, "paths")
    count = max(PATHS, len(space.types))
    first = Places(space.starts(count).types, np.tile(model.centre, (count, 1)))
    walk = space.walk(lambda here: model.approximate(policy, here), first, LONG_PATH, rng)
    visited, chosen = zip(*walk, strict=True)
    noise = space.noise_std * rng.normal(size=(count * LONG_PATH, len(space.noise_std)))
    walls = wall_measures(space, Places.join(visited), np.vstack(chosen), noise)
    places = Places.join(visited[:: max(THINNING, count * LONG_PATH // model.places)])
    return places, walls | _regimes(model, policy, places, noise[: len(places)])


def _regimes(model: LocalModel, policy: Taylor, places: Places, noise: Floats) -> dict[str, float]:
    """How often a constraint or a kink is on another side than at the steady state."""
    steady, low = model.linear.steady, model.space.choice_limits[0]
    unknowns = model.approximate(policy, places)
    wanted = policy.series(places.states - model.centre)[np.arange(len(places)), places.types]
    with np.errstate(invalid="ignore"):
        means = model.terms(policy, places, unknowns).sum(axis=(0, 2))
    values = model.values_given(means, places, unknowns)
    is_released = np.where(unknowns == low, values < 0, values > 0)
    is_cut = np.abs(wanted - unknowns) > 1e-9 * model.sizes(policy)
    shares = np.where(steady.held, is_released, is_cut).mean(axis=0)
    sides = model.evaluate(model.margins, model.inputs(places, unknowns, noise, means)) > 0
    has_crossed = (sides != (model.evaluate(model.margins, steady.point) > 0)).any(axis=1)
    return {
        "switching_unknown": int(shares.argmax()),
        "switching_share": shares.max(),
        "kink_share": has_crossed.mean(),
    }
