"""What follows a dynamic program's leaves: Howard's steps, and the errors of a solution."""

import numpy as np

from tasks.arrays import Floats
from tasks.gp.regression import Design
from tasks.recursive.maximize import Batch, Decisions
from tasks.recursive.program import Future, LinearFuture, Program
from tasks.recursive.space import Places
from tasks.tally import Tally

BATCH_NUMBERS = 400_000  # in the largest array of a batch


def decide(
    program: Program, future: Future, places: Places, tally: Tally, guess: Floats | None = None
) -> Decisions:
    width = len(program.branches) * len(future.nodes) * future.gp.inputs.size
    size = max(1, BATCH_NUMBERS // max(width, 10 * len(program.space.choice_names)))
    parts = [slice(first, first + size) for first in range(0, len(places), size)]
    result = Decisions.join(
        [
            Batch(program, future, places[p]).solve(None if guess is None else guess[p])
            for p in parts
        ]
    )
    tally.count(result.solved, places.columns())
    return result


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


def euler_errors(
    program: Program, future: Future, places: Places, decisions: Decisions, tally: Tally
) -> Floats:
    """By what share the controls would change, at most, under tomorrow's own marginal values.

    Those come from solving tomorrow's problems, so the error sees the slopes that the GP misses.
    Noise that is added to the state is taken at its mean in that correction.
    """
    space, (n, branches, dimension) = program.space, decisions.following.shape
    tomorrow = Places.every(decisions.following.reshape(-1, dimension), len(space.types))
    guess = np.tile(np.repeat(decisions.controls, branches, axis=0), (len(space.types), 1))
    later = decide(program, future, tomorrow, tally, guess)
    slopes = np.where(later.solved[:, None], later.gradient, np.nan).reshape(
        -1, n, branches, dimension
    )
    exact = (
        program.beta
        * program.branch_weights[:, None]
        * np.einsum("ns,snbk->nbk", space.transition[places.types], slopes)
    )
    arguments = np.arange(n), places.types, decisions.following
    marginal = (
        future(*arguments).gradient + exact - future.without_added_noise()(*arguments).gradient
    )
    wanted = Batch(program, LinearFuture(marginal), places).solve(decisions.controls)
    scale = np.abs(decisions.controls) + 1e-6 * np.ptp(space.choice_limits, axis=0)
    errors = np.abs((wanted.controls - decisions.controls) / scale).max(axis=1)
    return np.where(wanted.solved & decisions.solved, errors, np.nan)
