"""Where a model would stay, with its shocks at their long-run means and no noise."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from tasks.arrays import Flags, Floats, stream
from tasks.recursive.conditions import RELUCTANCE, Linearized
from tasks.recursive.local.equations import Equations
from tasks.recursive.space import Places

STARTS, MAX_STEPS, MAX_HALVINGS = 12, 80, 20
ACCEPTABLE = 1e-11  # of a scaled equation
STATE_MOBILITY = 1e-4  # so that, of many steady states, the one at the start is found
INWARD = 0.9  # of the way to a limit, which a step may go while limits are not to bind


@dataclass(frozen=True)
class Candidate:
    """Where a search ended."""

    point: Floats  # the equations' inputs
    sizes: Floats  # of the unknowns and then the states
    misses: Floats  # of the conditions and then the laws of motion, without units
    held: Flags  # (unknown,): at a limit, with a condition that is not zero

    @property
    def is_steady(self) -> bool:
        return bool(self.misses.max() <= ACCEPTABLE)


def candidates(model: Equations) -> Iterator[Candidate]:
    """With every condition zero first, since a limit can make one of the wrong sign hold."""
    starts, pinned = list(_starts(model)), []
    for start in starts:
        if (found := _newton(model, start, may_bind=False)) is None:
            continue
        # A constraint that only just binds is often the edge of many steady states.
        is_edge = found.is_steady and _touches_a_limit(model, found)
        if is_edge and (inner := _newton(model, start, may_bind=True)):
            yield inner
        yield found
        pinned.append(_pinned(model, found, start))
    for start in (start for pair in zip(starts, pinned, strict=False) for start in pair):
        if found := _newton(model, start, may_bind=True):
            yield found


def _pinned(model: Equations, failed: Candidate, start: Floats) -> Floats:
    """With the unknown whose condition failed most at the limit that would allow that."""
    worst, levels = int(failed.misses[model.unknowns].argmax()), start.copy()
    side = int(model.required.at(failed.point)[0][worst] < 0)
    levels[worst] = model.space.choice_limits[side, worst]
    point = model.point(levels[model.unknowns], levels[model.states])
    levels[model.states] = model.motion.at(point)[0]
    return levels


def _touches_a_limit(model: Equations, found: Candidate) -> bool:
    distances = np.abs(found.point[model.unknowns] - model.space.choice_limits)
    return bool((distances < 1e-6 * found.sizes[model.unknowns]).any())


def _starts(model: Equations) -> Floats:
    """The model's start and guess; then other states, every other one with other unknowns."""
    space, rng = model.space, stream(0, "steady state")
    states = space.from_unit(rng.random((STARTS, space.dimension)))
    states[0] = space.start
    guesses = model.guess(Places.every(states, len(space.types)))
    unknowns = np.tensordot(model.law, guesses.reshape(len(space.types), STARTS, -1), axes=1)
    low, high = space.choice_limits
    unknowns[2::2] = low + (high - low) * rng.random(unknowns[2::2].shape) ** 2
    return np.hstack([unknowns, states])


def _system(model: Equations, levels: Floats) -> tuple[Floats, Floats, Floats]:
    """Values, slopes, and the slopes' sizes before their terms cancel. A parameter stays put."""
    fixed, both = model.is_parameter, slice(0, len(levels))
    point = model.point(levels[model.unknowns], levels[model.states])
    (following, motion), (values, required) = model.motion.at(point), model.required.at(point)
    expected, by_means = model.expected.at(point)[1][:, both], required[:, model.means]
    following[fixed], motion[fixed] = model.space.start[fixed], 0.0
    direct = np.vstack([required[:, both], np.eye(len(levels))[model.states]])
    indirect = np.vstack([by_means @ expected, -motion[:, both]])
    gross = np.abs(direct) + np.vstack(
        [np.abs(by_means) @ np.abs(expected), np.abs(motion[:, both])]
    )
    values = np.concatenate([values, levels[model.states] - following])
    if model.is_beyond_a_pole(point) or not np.isfinite(gross).all():
        values[:] = np.nan
    return values, direct + indirect, gross


@np.errstate(all="ignore")
def _newton(model: Equations, levels: Floats, may_bind: bool) -> Candidate | None:
    """None if the equations have no value at the start. States may leave their box."""
    space = model.space
    ranges = np.concatenate([np.ptp(space.choice_limits, axis=0), space.high - space.low])
    none = np.array([[-np.inf], [np.inf]])
    limits = np.hstack([space.choice_limits, np.tile(none, space.dimension)])
    mobility = np.where(np.isfinite(limits[0]), 1.0, STATE_MOBILITY)
    values, slopes, gross = _system(model, levels)
    if not np.isfinite(values).all():
        return None
    for _ in range(MAX_STEPS):
        sizes = np.abs(levels) + 1e-3 * ranges
        weights = np.maximum(gross @ sizes, np.finfo(float).tiny)
        scaled = slopes * (sizes * mobility) / weights[:, None]
        local = Linearized(limits, sizes * mobility, weights[None], scaled[None], RELUCTANCE)
        allowed = limits
        if not may_bind:
            local = replace(local, limits=np.tile(none, len(levels)))
            allowed = levels + INWARD * (limits - levels)
        misses = local.misses(levels[None], values[None], slice(None))[0]
        step = local.step(levels[None], values[None])[0]
        for halving in range(MAX_HALVINGS if np.abs(misses).max() > ACCEPTABLE else 1):
            trial = np.clip(levels + step / 2**halving, *allowed)
            there = _system(model, trial)
            left = local.misses(trial[None], there[0][None], slice(None))
            if np.linalg.norm(left) < (1 - 1e-4 / 2**halving) * np.linalg.norm(misses):
                levels, (values, slopes, gross) = trial, there
                break
        else:
            break
    nearer = np.where(levels - limits[0] < limits[1] - levels, *limits)
    held = (np.abs(values / weights) > 100 * ACCEPTABLE) & (np.abs(levels - nearer) < 1e-9 * sizes)
    levels = np.where(held, nearer, levels)
    point = model.point(levels[model.unknowns], levels[model.states])
    return Candidate(point, sizes, np.abs(misses), held[model.unknowns])
