"""Howard's steps on a GP that is fitted to values."""

import numpy as np

from tasks.arrays import Floats
from tasks.gp.regression import Design
from tasks.recursive.program import Program
from tasks.recursive.stage import Decisions


def follow_policy(
    program: Program, design: Design, directions: Floats, decisions: Decisions, steps: int
) -> Floats:
    """Labels (input, shock) after keeping to the decisions, which are by shock and then input."""
    transition = program.space.transition
    labels, rewards = (
        v.reshape(len(transition), -1).T for v in (decisions.value, decisions.reward)
    )
    points, cross = decisions.following @ directions, np.zeros((len(decisions), len(design.inputs)))
    for node, weight in zip(*program.added_noise(directions), strict=True):
        for branch, share in enumerate(program.branch_weights):
            cross += (
                weight
                * share
                * design.covariance.correlation(points[:, branch] + node, design.inputs)
            )
    by_shock, change = cross.reshape(len(transition), len(labels), -1), np.inf
    for _ in range(steps):
        gp = design.fit(labels)
        later = (
            transition @ gp.level + (by_shock @ (transition @ gp.weights.T)[:, :, None])[:, :, 0].T
        )
        following = rewards + program.beta * later
        # Extrapolation can make these steps explode, which plain iteration would survive.
        change, before = np.abs(following - labels).max(), change
        if not change < before:
            break
        labels = following
    return np.asarray(labels)
