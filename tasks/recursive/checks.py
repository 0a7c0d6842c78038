"""A dynamic program's errors, at held-out states and on simulated paths."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from tasks.arrays import Flags, Floats, Ints, Table, stream
from tasks.job import Measures
from tasks.recursive.euler import euler_errors
from tasks.recursive.limits import binding_limits
from tasks.recursive.space import Places
from tasks.recursive.stage import Decisions, Stage
from tasks.tally import Tally

HELD_OUT, HELD_OUT_IN_A_PERIOD = 1000, 50
NEAREST = 1e-4  # to a wall, as a share of the box
EULER_SOLVES = 20_000  # at most, of tomorrow's problems for one sample
SIDES = ("lower", "upper")
SHOWN_STATES = 3  # of the place with the largest error


@dataclass(frozen=True)
class Sample(Table):
    periods: Ints
    types: Ints
    states: Floats
    solved: Flags
    is_infeasible: Flags
    residual: Floats  # in units of value
    scale: Floats
    euler: Floats  # NaN where it was not taken
    violation: Floats
    limit: Ints  # of the box, that binds: 2 * state + side, or -1

    @property
    def places(self) -> Places:
        return Places(self.types, self.states)


def held_out_shares(count: int, dimension: int, rng: np.random.Generator) -> Floats:
    """In the unit cube. Many are near a wall, where constraints bind and values bend."""
    shape = count, dimension
    near, kind = NEAREST ** rng.random(shape), rng.random(shape) * dimension
    return np.where(
        kind < 0.3, near, np.where(kind < 0.4, 1 - near, rng.uniform(NEAREST, 1 - NEAREST, shape))
    )


def is_off_the_walls(stage: Stage, states: Floats) -> Flags:
    """Off those, that is, at which the value has a pole."""
    space = stage.program.space
    margins = NEAREST * (space.high - space.low) * (stage.domain != [space.low, space.high])
    return np.asarray(
        ((states >= space.low + margins[0]) & (states <= space.high - margins[1])).all(axis=1)
    )


def held_out_places(stage: Stage, seed: int) -> Places:
    program, rng = stage.program, stream(seed, "held out")
    count = max(HELD_OUT, HELD_OUT_IN_A_PERIOD * program.periods)
    states = program.space.from_unit(held_out_shares(count, program.space.dimension, rng))
    return Places(rng.integers(len(program.space.types), size=count), program.on_levels(states))


def at_held_out(
    stages: Sequence[Stage], places: Places, tally: Tally, most_solves: int = EULER_SOLVES
) -> Sample:
    """The places are shared out among the periods."""
    parts = [places[period :: len(stages)] for period in range(len(stages))]
    return Sample.join(
        [
            _sample(stages, t, own, stages[t].decide(own, tally), tally, most_solves)
            for t, own in enumerate(parts)
        ]
    )


def simulate(
    stages: Sequence[Stage], places: Places, steps: int, rng: np.random.Generator, tally: Tally
) -> Iterator[tuple[Places, Decisions]]:
    """Each period's places, with every choice solved for where the path stands."""
    for step in range(steps):
        stage = stages[min(step, len(stages) - 1)]
        decisions = stage.decide(places, tally)
        yield places, decisions
        places = stage.program.space.moved(places, decisions.controls, rng)


def on_paths(
    stages: Sequence[Stage],
    paths: int,
    length: int,
    seed: int,
    tally: Tally,
    most_solves: int = EULER_SOLVES,
) -> Sample:
    """By period, and then by path."""
    space, rng = stages[0].program.space, stream(seed, "paths")
    first = Places(np.arange(paths) * len(space.types) // paths, space.starts(paths).states)
    steps = list(simulate(stages, first, length, rng, tally))
    if stages[0].program.horizon is None:
        places, decisions = zip(*steps, strict=True)
        steps = [(Places.join(places), Decisions.join(decisions))]
    return Sample.join(
        [_sample(stages, t, *step, tally, most_solves) for t, step in enumerate(steps)]
    )


def _sample(
    stages: Sequence[Stage],
    period: int,
    places: Places,
    decisions: Decisions,
    tally: Tally,
    most_solves: int = EULER_SOLVES,
) -> Sample:
    stage, program = stages[period], stages[period].program
    euler, rows = np.full(len(places), np.nan), np.flatnonzero(decisions.solved)
    each = (
        len(program.branches) ** 2
        * np.count_nonzero(program.space.transition, axis=1).mean()
        * len(program.options)
    )
    most = int(max(most_solves / each, min(most_solves / 4, 200)) / len(stages)) + 2
    rows = np.sort(stream(0, "euler", period).permutation(rows)[:most])
    if len(rows):
        euler[rows] = euler_errors(stages, period, places[rows], decisions[rows], tally)
    return Sample(
        np.full(len(places), period),
        places.types,
        places.states,
        decisions.solved,
        decisions.is_infeasible,
        np.where(decisions.solved, decisions.value - stage.value(places), np.nan),
        stage.scale(decisions),
        euler,
        np.where(decisions.solved, decisions.violation, 0),
        binding_limits(program, places, decisions),
    )


def measures(
    stages: Sequence[Stage], held_out: Sample, path: Sample, only_on_paths: bool = False
) -> Measures:
    """The errors, and where the largest is."""
    space = stages[0].program.space
    found: dict[str, float] = {}
    held_out = path if only_on_paths else held_out
    values = stages[0].value(held_out.places[held_out.solved])
    whole_range = max(np.ptp(values) if len(values) else 0, stages[0].spread)
    for prefix, sample in (("", held_out), ("path_", path)):
        for name, errors in _relative_errors(sample).items():
            errors = errors[~np.isnan(errors)] if not np.isnan(errors).all() else np.ones(1)
            found |= {
                f"{prefix}{name}_mean": errors.mean(),
                f"{prefix}{name}_tail": np.quantile(errors, 0.99),
            }
        residuals = (
            np.abs(sample.residual[sample.solved]) / whole_range
            if sample.solved.any()
            else np.ones(1)
        )
        found |= {f"{prefix}residual": residuals.mean(), f"{prefix}residual_max": residuals.max()}
        found[f"{prefix}euler"] = np.fmax.reduce(sample.euler)
    shares = np.bincount(path.limit + 1, minlength=1 + 2 * space.dimension)[1:] / len(path)
    both = held_out + path
    return {
        "estimate": stages[0].value(space.starts(len(space.types))),
        **found,
        "path_slack": path.violation.max(),
        "path_unsolved": np.mean(~path.solved),
        "infeasible": held_out.is_infeasible.mean(),
        **{f"{side}_limit_share": shares[i::2].max() for i, side in enumerate(SIDES)},
        **{f"{side}_limit_state": shares[i::2].argmax() for i, side in enumerate(SIDES)},
        **_place("worst", both, _worst(both), stages[0]),
        **_place(
            "unsolved", both, int(np.r_[~held_out.solved, 2 * ~path.solved].argmax()), stages[0]
        ),
    }


def _relative_errors(sample: Sample) -> dict[str, Floats]:
    """A solve that failed counts as an error of 100%, and none counts as more."""
    errors = {"bellman": np.abs(sample.residual) / sample.scale, "euler": sample.euler}
    has_failed = ~sample.solved & ~sample.is_infeasible
    return {name: np.where(has_failed, 1, np.minimum(own, 1)) for name, own in errors.items()}


def _worst(both: Sample) -> int:
    return int(np.nan_to_num(np.fmax(*_relative_errors(both).values())).argmax())


def _place(name: str, sample: Sample, row: int, stage: Stage) -> dict[str, float]:
    """As numbers for the history: its period, its shock, and its most extreme states."""
    state = sample.states[row]
    extreme = np.argsort(-np.abs(stage.program.space.to_unit(state) - 0.5), kind="stable")
    place = {f"{name}_period": sample.periods[row], f"{name}_shock": sample.types[row]}
    for number, axis in enumerate(np.sort(extreme[:SHOWN_STATES])):
        place |= {f"{name}_axis_{number}": axis, f"{name}_state_{number}": state[axis]}
    return place
