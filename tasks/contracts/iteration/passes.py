"""The tasks of the pass from a horizon's last period to its first."""

from collections.abc import Sequence

from tasks.contracts.bounds import exploration, seeds, solving
from tasks.contracts.bounds.entries import Found
from tasks.contracts.bounds.exploration import Targets, UpperWalk
from tasks.contracts.form.program import block_count
from tasks.contracts.form.tables import Planes, Points, Slopes, Tables
from tasks.contracts.iteration.state import Aim, ContractJob, leaf_solver, of_period, smooth_future
from tasks.contracts.iteration.walking import Share
from tasks.contracts.leaf.futures import pack
from tasks.contracts.learning.placing import Directions
from tasks.contracts.learning.slopes import renewed

RADIUS = 0.03  # see `solve_directions`
# A period with more planes than this keeps those of its last few iterations. The others are too
# high, as the later periods have moved on.
MANY_PLANES, KEPT_FOR = 5000, 2


def rows_of(count: int, share: Share) -> slice:
    return slice(count * share[0] // share[1], count * (share[0] + 1) // share[1])


def solve(
    job: ContractJob,
    later: Tables,
    directions: Directions,
    targets: Targets,
    aim: Aim,
    period: int,
    share: Share,
) -> Tables:
    """A batch of the period's directions, and of the places where the upper bound's walks went."""
    economy, solver, number = job.model, leaf_solver(job, aim.heeded), job.iteration
    asked, at = of_period(economy, directions, period), targets[rows_of(len(targets), share)]
    blocks = block_count(economy.program, economy.nodes.layouts[economy.nodes.of_period(period)])
    smooth, asked = smooth_future(job, later.slopes, period), asked[rows_of(len(asked), share)]
    new = solving.solve_directions(solver, later, smooth, asked, blocks, RADIUS, number)
    planes = exploration.planes_at(solver, pack(solver.program, planes=later.planes), at, number)[0]
    return Tables(new.planes + planes, new.points, new.slopes)


def targets_of(job: ContractJob, above: Sequence[UpperWalk], period: int) -> Targets:
    own = (of_period(job.model, walk.targets, period) for walk in above)
    return Targets.join([Targets.none(job.model), *own])


def merge(
    job: ContractJob, old: Tables, new: Sequence[Tables], found: Found, period: int
) -> Tables:
    planes = of_period(job.model, found.planes, period)
    points = of_period(job.model, found.points, period)
    is_kept = (old.planes.used == 0) | (old.planes.used >= job.iteration - KEPT_FOR)
    is_kept |= len(old.planes) <= MANY_PLANES
    every = Planes.join([old.planes[is_kept], planes, *(own.planes for own in new)])
    return Tables(
        seeds.with_dead_ends(job.model, every),
        old.points + Points.join([points, *(own.points for own in new)]).found_in(job.iteration),
        renewed(old.slopes, Slopes.join([own.slopes for own in new])),
    )
