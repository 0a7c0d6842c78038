"""The GP's training data: Bellman values, held between the bounds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tasks.arrays import Floats, Ints, Table
from tasks.bellman.problem import Program
from tasks.contracts.policy import GuardedPolicy, Policy
from tasks.gp.regression import Design

CLEARLY_BETTER = 1e-7  # than the solver's tolerance


@dataclass(frozen=True)
class Training(Table):
    """One type's training inputs, and what the bounds say there."""

    states: Floats  # (n, K)
    floors: Floats
    ceilings: Floats
    doubt: Floats  # the variance of the noise that the GP allows each label
    added: Ints  # the iteration that added each point

    @classmethod
    def unbounded(cls, states: Floats, iteration: int) -> "Training":
        infinite = np.full(len(states), np.inf)
        return cls(
            states, -infinite, infinite, np.zeros(len(states)), np.full(len(states), iteration)
        )

    def clip(self, labels: Floats) -> Floats:
        return np.asarray(np.minimum(np.maximum(labels, self.floors), self.ceilings))


@dataclass(frozen=True)
class Choices(Table):
    """The menus chosen at one type's training inputs."""

    values: Floats  # (n,)
    flow: Floats  # (n, d)
    next_states: Floats  # (n, d, K)


def better_of(policy: Policy, kind: int, new: Choices, old: Choices) -> Choices:
    """Keeps an old menu where it is still the better one.

    A solve against a GP finds a local maximum. Were it to hop between two, the labels would
    never settle.
    """
    program, values = policy.solver.program, np.zeros(len(old))
    for report in np.flatnonzero(program.transition[kind]).tolist():
        later = policy.value(report, old.next_states[:, report])
        values += program.transition[kind, report] * (
            old.flow[:, report] + program.discount * later
        )
    both = new + replace(old, values=values)
    return both[np.arange(len(new)) + len(new) * (values > new.values + CLEARLY_BETTER)]


def doubts(widths: Floats, labels: Floats, design: Callable[[Floats], Design]) -> Floats:
    """Noise for labels that are loosely bounded, or far below what their neighbours suggest.

    The value falls with infinite slope at the edge of the feasible set. A smooth GP that
    followed it down would ripple everywhere, whereas the planes cap one that stays high.
    """
    doubt = np.minimum(widths, labels.std()) ** 2 / 12
    for _ in range(2):
        misses = design(doubt).leave_one_out(labels)
        doubt = np.maximum(doubt, np.minimum(misses, 0) ** 2)
    return np.asarray(doubt)


def evaluate_policy(
    program: Program,
    policy: GuardedPolicy,
    training: Sequence[Training],
    designs: Sequence[Design],
    choices: Sequence[Choices],
    sweeps: int,
) -> list[Floats]:
    """Howard's steps: the labels after following the same menus for `sweeps` more periods."""
    labels = [rows.clip(chosen.values) for rows, chosen in zip(training, choices, strict=True)]
    routes = []  # from the labels of a report's type, to the value after that report
    for kind, report in zip(*np.nonzero(program.transition), strict=True):
        states, design = choices[kind].next_states[:, report], designs[report]
        cross = design.covariance.correlation(states, design.inputs)
        routes.append((kind, report, cross, policy.ceiling(report, states)))

    for _ in range(sweeps):
        gps = [design.fit(values) for design, values in zip(designs, labels, strict=True)]
        totals = [
            chosen.flow @ row for chosen, row in zip(choices, program.transition, strict=True)
        ]
        for kind, report, cross, ceiling in routes:
            later = np.minimum(gps[report].level + cross @ gps[report].weights, ceiling)
            totals[kind] += program.discount * program.transition[kind, report] * later
        labels = [rows.clip(values) for rows, values in zip(training, totals, strict=True)]
    return labels
