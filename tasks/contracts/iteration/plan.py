"""The order of the tasks that refine the bounds and the local GP.

A plan is a Dask graph in a run. `Immediate` does each task at once instead, for a solution that
refines its own bounds. No result depends on how a plan splits its batches.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import Any, Protocol

import numpy as np

from tasks.arrays import Floats
from tasks.contracts.bounds import seeds
from tasks.contracts.bounds.entries import Found
from tasks.contracts.bounds.exploration import LowerWalk, UpperWalk
from tasks.contracts.form.tables import Slopes, Tables
from tasks.contracts.iteration import (
    accuracy,
    ending,
    first,
    howard,
    learning,
    passes,
    survey,
    walking,
)
from tasks.contracts.iteration.ending import Refined
from tasks.contracts.iteration.state import Aim, ContractJob, State, periods_with_nodes
from tasks.contracts.iteration.walking import Share
from tasks.contracts.leaf.problem import Queries
from tasks.contracts.learning.placing import Directions
from tasks.contracts.paths.walker import narrowing

Task = Any  # stands for a task's result
SMALLEST_BATCH = 24
SMALLEST_WALK = 500  # leaves. A smaller one would learn too little from itself.
MOST_WALKS = 64  # of each kind


class Plan(Protocol):
    def data(self, name: str, value: Any, index: tuple[int, ...] = ()) -> Task: ...

    def add(
        self, name: str, index: tuple[int, ...], function: Callable[..., Any], *arguments: Any
    ) -> Task:
        """The task function(job, *arguments). A list among those is a list of tasks."""

    def shares(self, size: int, smallest: int, ways: int = 1) -> list[slice]: ...


@dataclass(frozen=True)
class Immediate:
    job: ContractJob

    def data(self, name: str, value: Any, index: tuple[int, ...] = ()) -> Task:
        return value

    def add(
        self, name: str, index: tuple[int, ...], function: Callable[..., Any], *arguments: Any
    ) -> Task:
        return function(self.job, *arguments)

    def shares(self, size: int, smallest: int, ways: int = 1) -> list[slice]:
        return [slice(size)]


def refinements(
    job: ContractJob, state: State, asked: Queries, allowed: Floats
) -> Iterator[Refined]:
    """The bounds on other first menus than a run's: as they are, and then ever narrower."""
    unknown, size = np.full(len(allowed), np.inf), accuracy.first_size(job)
    aim = Aim.at(job.model, state, asked, unknown, allowed)
    refined = ending.conclude(job, state.tables, state.rules, [], aim)
    for iteration in count(job.iteration + 1):
        yield refined
        job, state = replace(job, iteration=iteration), refined.state
        aim = Aim.at(job.model, state, asked, accuracy.widths(state.lower, state.upper), allowed)
        aim, size = replace(aim, size=size), accuracy.next_size(job, size, 1.0)
        refined = add_refinement(Immediate(job), job, state, aim)[0]


def add_reading(plan: Plan, job: ContractJob, state: State, aim: Aim) -> tuple[Task, list[Task]]:
    """Like `add_refinement`, for the bounds that the first tables give as they are."""
    tables = [plan.data("tables", own, (t,)) for t, own in enumerate(state.tables)]
    return plan.add("bounds", (), ending.first_reading, plan.data("state", state), aim), tables


def add_learning(plan: Plan, job: ContractJob, state: State, aim: Aim) -> tuple[Task, Task]:
    """Without a horizon: a task for a `Refined` whose bounds stand still while the local GP learns,
    and one for what `with_own_values` gives.
    """
    held, told = plan.data("state", state), plan.data("aim", aim)
    slopes = plan.data("slopes", state.tables[0].slopes)
    for turn, size in enumerate(learning.round_sizes(job, len(state.tables[0].slopes), aim)):
        swept = plan.add("acquire", (turn,), learning.sweep, held, slopes, told, size, turn)
        parts = [
            plan.add("bellman", (turn, own[0]), learning.check, held, swept, told, own)
            for own in batches(plan, size + len(seeds.PRICES) * job.model.node_count)
        ]
        slopes = plan.add("fit", (turn,), learning.checked, swept, parts)
    learnt = plan.add("fit-values", (), learning.with_own_values, held, slopes)
    return plan.add("bounds", (), _with_slopes, held, learnt, told), learnt


def add_refinement(plan: Plan, job: ContractJob, state: State, aim: Aim) -> tuple[Task, list[Task]]:
    """A task for a `Refined`, and one for each period's tables before it."""
    told = plan.data("aim", aim)
    if job.model.horizon is None:
        return _add_for_ever(plan, job, state, told, aim.size)
    old = [plan.data("tables", own, (t,)) for t, own in enumerate(state.tables)]
    tables = list(old) if state.size else _add_set_up(plan, job, list(old), told)
    return _add_pass(plan, job, state, tables, told, aim.size), old


def batches(plan: Plan, size: float) -> list[Share]:
    """Each batch costs a layer one message in and one out, so they grow with the layer's root."""
    total = len(plan.shares(int(size), max(SMALLEST_BATCH, int(np.sqrt(3 * size)))))
    return [(i, total) for i in range(total)]


def _add_walks(
    plan: Plan, job: ContractJob, name: str, walk: Callable[..., Any], solves: float, *inputs: Task
) -> list[Task]:
    """Their number never depends on the workers."""
    least = SMALLEST_WALK + job.model.node_count
    total = int(
        np.clip(
            solves // least,
            max(job.settings.path_tasks // 2, 1),
            max(MOST_WALKS, job.settings.path_tasks // 2),
        )
    )
    shares = [(i, total) for i in range(total if solves else 0)]
    return [plan.add(name, own[:1], walk, *inputs, solves / total, own) for own in shares]


def _add_set_up(plan: Plan, job: ContractJob, tables: list[Task], aim: Task) -> list[Task]:
    economy, later = job.model, Tables.none(job.model.program)
    slopes = plan.add("first-slopes", (0,), learning.first_slopes, aim)
    for t in periods_with_nodes(economy):
        shares = batches(plan, len(seeds.FINE_PRICES) * len(economy.nodes.of_period(t)))
        parts = [
            plan.add("bellman-first", (t, own[0]), first.solve_planes, later, t, own)
            for own in shares
        ]
        later = plan.add("first-planes", (t,), first.with_planes, tables[t], parts)
        tables[t] = plan.add("set-up", (t,), first.with_slopes, later, slopes, t)
    return tables


def _add_pass(
    plan: Plan, job: ContractJob, state: State, tables: list[Task], aim: Task, size: int
) -> Task:
    economy, none, rules = job.model, (0.0, 0.0), plan.data("rules", state.rules)
    trusts_gp = (state.trusts_gp and job.settings.guided) or not state.size
    upper, lower, paths = (0.5, 0.25, 0.5) if trusts_gp else (1.0, 0.75, 0.25)
    inputs = list(tables), none, aim
    above = _add_walks(plan, job, "explore-upper", walking.walk_above, upper * size, *inputs)
    below = _add_walks(plan, job, "explore-lower", walking.walk_below, lower * size, *inputs)
    met = _add_walks(plan, job, "explore", walking.walk_paths, paths * size, *inputs)
    if state.size and np.isinf(accuracy.widths(state.lower, state.upper)).any():
        met += [plan.add("explore-hopes", (i,), walking.hopes, own) for i, own in enumerate(above)]
    found = plan.add("merge", (), _joined, [], below, _add_survey(plan, job, list(tables), aim))
    periods = periods_with_nodes(economy)
    size = int(min(size, job.settings.most_directions(economy.node_count, job.iteration)))
    rankings = [plan.add("acquire", (t,), _rank, tables[t], met, below, t, size) for t in periods]
    directions = plan.add("choose", (), walking.choose, rankings, size)

    later = Tables.none(economy.program)
    for t, fair in zip(periods, narrowing(economy, size, len(periods))[::-1], strict=True):
        targets = plan.add("gather", (t,), passes.targets_of, above, t)
        parts = [
            plan.add("bellman", (t, own[0]), passes.solve, later, directions, targets, aim, t, own)
            for own in batches(plan, fair + len(economy.nodes.of_period(t)))
        ]
        later = tables[t] = plan.add("fit", (t,), passes.merge, tables[t], parts, found, t)
    return plan.add("bounds", (), ending.conclude, tables, rules, below, aim)


def _add_for_ever(
    plan: Plan, job: ContractJob, state: State, aim: Task, size: int
) -> tuple[Task, list[Task]]:
    economy = job.model
    if not state.size:
        held = plan.add("first-planes", (), first.with_planes_for_ever, plan.data("first", state))
        old, rules, uses = (plan.add("set-up", (i,), _part, held, i) for i in range(3))
    else:
        names = enumerate(("tables", "rules", "uses"))
        old, rules, uses = (plan.data(name, _part(job, state, i)) for i, name in names)
    inputs = [old], uses, aim
    above = _add_walks(plan, job, "explore-upper", walking.walk_above, size, *inputs)
    below = _add_walks(plan, job, "explore-lower", walking.walk_below, size, *inputs)
    others = _add_survey(plan, job, [old], aim)
    may_be_stuck = economy.principal_may_leave or not len(state.tables[0].points)
    if may_be_stuck and state.size:
        others.append(plan.add("sustain", (), howard.sustain, old, above, aim))
    found = plan.add("gather", (), _joined, above, below, others)
    merged = plan.add("merge", (), howard.merge, old, rules, found, aim)
    again = [
        plan.add("bellman", own[:1], howard.solve_again, merged, aim, own)
        for own in batches(plan, (2 + 2 * howard.SOLVED_AGAIN) * size)
    ]
    tightened = plan.add("tighten", (), howard.tighten, merged, rules, again)
    return plan.add("bounds", (), _conclude_for_ever, tightened, below, aim), [old]


def _add_survey(plan: Plan, job: ContractJob, tables: list[Task], aim: Task) -> list[Task]:
    return [plan.add("survey", (0,), survey.survey, tables, aim)] if survey.is_due(job) else []


def _part(_: ContractJob, state: State, number: int) -> Any:
    """The tables, the rules or the uses. Walks need only the first and the last."""
    return (state.tables[0], state.rules, state.uses)[number]


def _joined(
    job: ContractJob,
    above: Sequence[UpperWalk],
    below: Sequence[LowerWalk],
    others: Sequence[Found],
) -> Found:
    walked = [own.found for own in above] + [own.found for own in below]
    return Found.join([Found.none(job.model), *walked, *others])


def _rank(
    job: ContractJob,
    tables: Tables,
    met: Sequence[Directions],
    below: Sequence[LowerWalk],
    period: int,
    size: int,
) -> Directions:
    return walking.rank(
        job, tables.slopes, [*met, *(own.directions for own in below)], period, size
    )


def _conclude_for_ever(
    job: ContractJob,
    tightened: tuple[Tables, howard.BothRules],
    below: Sequence[LowerWalk],
    aim: Aim,
) -> Refined:
    return ending.conclude(job, tightened[:1], tightened[1], below, aim)


def _with_slopes(
    job: ContractJob, state: State, learnt: tuple[Slopes, Slopes], aim: Aim
) -> Refined:
    tables = replace(state.tables[0], slopes=learnt[0])
    return ending.conclude(job, [tables], state.rules, [], aim)
