"""Where a spline's knots go: first toward the walls that are steep, and then where it errs."""

from collections.abc import Sequence

import numpy as np

from tasks.approximation.splines import STENCIL
from tasks.arrays import Floats, Ints
from tasks.recursive.checks import Sample, held_out_shares
from tasks.recursive.grid.stage import GridStage, Lattice, blank_stage
from tasks.recursive.program import Program
from tasks.recursive.space import Places
from tasks.recursive.stage import middle_controls
from tasks.tally import Tally

NEAREST = 1e-8  # to a wall, as a share of the axis
RATIOS = {1: 1.25, 2: 1.6, 3: 2.2}  # of neighbouring knots' distances from a steep wall
STEEPENING = 0.1  # the power of that distance by which the slope must grow
GROWTH, MOST_PIECES = 2.5, 8  # of the points, and of one cell, in one refinement
FEWEST_PROBES, MOST_PROBES = 4000, 20_000


def first_knots(program: Program, count: int) -> list[Floats]:
    space = program.space
    few = {
        axis: np.union1d(own, np.linspace(own[0], own[-1], STENCIL))
        for axis, own in program.levels.items()
    }
    each = (count / STENCIL ** len(few)) ** (1 / (space.dimension - len(few)))
    even = np.linspace(0, 1, max(round(each), STENCIL))
    even = 0.4 * even + 0.6 * even**2  # values mostly bend most at the low end
    ratio, knots = RATIOS[space.dimension], []
    distances = np.append(0, NEAREST * ratio ** np.arange(np.log(0.25 / NEAREST) / np.log(ratio)))
    for axis in range(space.dimension):
        shares = even
        for side in range(2):
            away = np.abs(side - shares)
            near = _steep_part(
                _last_values(program, axis, np.abs(side - distances)), distances, ratio
            )
            ordered = np.sort(np.abs(side - even))
            near = near[near * (ratio - 1) < np.interp(near, ordered[1:], np.diff(ordered))]
            if len(near):
                shares = np.abs(side - np.append(near, away[away > near[-1] * ratio**0.5]))
        knots.append(np.unique(space.low[axis] + shares * (space.high[axis] - space.low[axis])))
    return [few.get(axis, own) for axis, own in enumerate(knots)]


def _last_values(program: Program, axis: int, shares: Floats) -> Floats:
    """(line, share): the value of a period without a future, on lines along the axis."""
    space, lines = program.space, []
    others = (NEAREST, 0.5, 1 - NEAREST) if space.dimension > 1 else (0.5,)
    unit = np.repeat(others, len(shares))[:, None] * np.ones(space.dimension)
    unit[:, axis] = np.tile(shares, len(others))
    places = Places.every(space.from_unit(unit), len(space.types))
    for period in np.unique(np.linspace(0, program.periods - 1, 5).astype(int)).tolist():
        stage = blank_stage(program.at(period))
        lines.append(stage.decide(places, Tally(), middle_controls(program, len(places))).value)
    return np.concatenate(lines).reshape(-1, len(shares))


def _steep_part(values: Floats, distances: Floats, ratio: float) -> Floats:
    """The distances from a wall, as far in as the slope keeps growing toward it."""
    with np.errstate(invalid="ignore"):
        rises = np.abs(np.diff(values[:, 1:]))
        slopes = rises / np.diff(distances[1:])
        grows = (slopes[:, :-1] > ratio**STEEPENING * slopes[:, 1:]) & (
            rises[:, 1:] > 1e-11 * np.abs(values[:, 3:])
        )
    steep = np.flatnonzero((grows[:, :-2] & grows[:, 1:-1] & grows[:, 2:]).any(axis=0))
    is_pole = (~np.isfinite(values[:, 0]) & np.isfinite(values[:, 1])).any()
    if not len(steep):
        return distances[1 : 1 + int(is_pole)]
    # Rounding can make a pole look finite, so the knots keep off any wall that is steep to the end.
    return distances[1:] if is_pole or steep[0] == 0 else np.append(0, distances[1 + steep[0] :])


def refined(
    stages: Sequence[GridStage], path: Sample, most: int, rng: np.random.Generator, tally: Tally
) -> list[Floats]:
    """Each cell is split by how much its error adds to the mean that the checks take."""
    lattice, space = stages[0].lattice, stages[0].program.space
    count = int(np.clip(8 * sum(lattice.shape), FEWEST_PROBES, MOST_PROBES)) // len(stages) + 1
    count = max(count, 200)
    scores = [np.zeros(size - 1) for size in lattice.shape]
    for period, stage in enumerate(stages):
        states = np.clip(
            space.from_unit(held_out_shares(count, space.dimension, rng)), *lattice.domain
        )
        places = Places(rng.integers(len(space.types), size=count), states)
        if len(own := path.places[path.periods == period]):
            visited = own[rng.integers(len(own), size=count // 2)]
            places += Places(visited.types, _within_cells(lattice, visited.states, rng))
        if period or len(stages) == 1:  # it is the slopes at next states that decide the controls
            before = stages[period - 1]
            some = places[: count // 2]
            moved = before.program.space.moved(some, before.decide(some, tally).controls, rng)
            places += Places(moved.types, _within_cells(lattice, moved.states, rng))
        places = Places(places.types, stage.program.on_levels(places.states))
        axes = rng.choice(
            [a for a in range(space.dimension) if a not in stage.program.levels], len(places)
        )
        errors = _errors_along(stage, places, axes, tally)
        for axis, knots in enumerate(lattice.knots):
            own_cells = _cells(knots, places.states[axes == axis, axis])
            scores[axis] += np.bincount(own_cells, errors[axes == axis], len(knots) - 1)
    return _split(lattice.knots, scores, min(most, GROWTH * len(lattice)))


def _cells(knots: Floats, points: Floats) -> Ints:
    return np.clip(np.searchsorted(knots, points, side="right") - 1, 0, len(knots) - 2)


def _within_cells(lattice: Lattice, states: Floats, rng: np.random.Generator) -> Floats:
    """Anywhere in their own cells, since on a knot a spline has no error to show."""
    columns = []
    for knots, points in zip(lattice.knots, states.T, strict=True):
        cells = _cells(knots, points)
        columns.append(rng.uniform(knots[cells], knots[cells + 1]))
    return np.column_stack(columns)


def _errors_along(stage: GridStage, places: Places, axes: Ints, tally: Tally) -> Floats:
    """Each place is moved onto a line of the grid along its axis, so that no other is to blame."""
    lattice, program = stage.lattice, stage.program
    snapped = np.column_stack(
        [k[i] for k, i in zip(lattice.knots, lattice.nearest(places.states), strict=True)]
    )
    places = Places(
        places.types, np.where(axes[:, None] == np.arange(snapped.shape[1]), places.states, snapped)
    )
    found, steered = stage.decide(places, tally), program.is_steered
    ours, exact = stage.slopes(places)[:, steered], found.gradient[:, steered]
    with np.errstate(invalid="ignore"):
        sizes = np.abs(ours) + 0.02 * np.median(np.abs(ours), axis=0) + 1e-300
        errors = (np.abs(ours - exact) / sizes).max(axis=1, initial=0)
        errors += np.abs(found.value - stage.value(places)) / stage.scale(found)
    return np.where(found.solved, np.minimum(np.nan_to_num(errors), 1), 0)


def _split(knots: Sequence[Floats], scores: Sequence[Floats], most: float) -> list[Floats]:
    """An error falls with the square of a cell's width. A knot on a short axis costs most."""
    gains = []
    for axis, score in zip(knots, scores, strict=True):
        shared = np.maximum(score, 0.15 * np.convolve(score, [1, 0, 1], "same"))
        gains.append(
            np.where(np.diff(axis) > NEAREST * np.ptp(axis), np.cbrt(shared * len(axis)), 0)
        )
    largest = max(gain.max() for gain in gains) or 1.0
    pieces = [np.ones(len(gain), int) for gain in gains]
    for factor in 1.1 ** np.arange(60) / largest:
        trial = [np.clip(np.rint(factor * gain).astype(int), 1, MOST_PIECES) for gain in gains]
        if np.prod([own.sum() + 1 for own in trial]) > most:
            break
        pieces = trial
    ends = (np.append(0, own.cumsum()) for own in pieces)
    return [
        np.interp(np.arange(end[-1] + 1), end, axis) for end, axis in zip(ends, knots, strict=True)
    ]
