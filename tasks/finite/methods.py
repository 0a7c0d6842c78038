"""Each method's step, from one sweep over all states to the values for the next."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import bicgstab, spsolve

from tasks.arrays import Floats
from tasks.finite.bellman import Bellman, Sweep

KRYLOV_STEPS = 100
PATHS, PATH_LENGTH = 8, 16


def policy_step(bellman: Bellman, sweep: Sweep, rng: np.random.Generator) -> Floats:
    """Howard's: the values of keeping to the best actions for ever.

    A chain that mixes fast would fill in a sparse factorization, but takes few Krylov steps. One
    that mixes slowly is usually banded, and cheap to factorize.
    """
    chain, rewards = bellman.transition[sweep.pairs], bellman.reward[sweep.pairs]
    system = sparse.eye_array(bellman.states, format="csr") - bellman.beta * chain
    # Solving for a correction mends the last step's rounding, unless the values were far too large.
    is_near = np.abs(sweep.residuals).max() <= np.abs(rewards).max()
    base, right = (sweep.values, sweep.residuals) if is_near else (0.0, rewards)
    scale = np.abs(right).max() or 1.0
    with np.errstate(all="ignore"):
        change, _ = bicgstab(system, right / scale, rtol=1e-13, maxiter=KRYLOV_STEPS)
        is_solved = np.abs(system @ change - right / scale).max() <= 1e-11
    if not is_solved:
        change = spsolve(system.tocsc(), right / scale)
    return np.asarray(base + scale * change)


def value_step(bellman: Bellman, sweep: Sweep, rng: np.random.Generator) -> Floats:
    """Tv, moved to the nearer bound if it lies outside. That spares most sweeps at a high beta."""
    return np.asarray(sweep.improved + np.clip(0.0, *bellman.margins(sweep)))


def real_time_step(bellman: Bellman, sweep: Sweep, rng: np.random.Generator) -> Floats:
    """Update the state that a path is at, take its best action, and draw the next state.

    Paths alone would never mend a state that they do not reach. So they start where the sweep
    found the largest errors, and from the values that it gave.
    """
    values = value_step(bellman, sweep, rng)
    states = np.argsort(-sweep.errors, kind="stable")[:PATHS]
    for _ in range(PATH_LENGTH):
        values[states], pairs = bellman.at(states, values)
        states = np.unique([bellman.following(pair, rng.random()) for pair in pairs])
    # The paths leave uneven residuals. A sweep evens them out, so that the next bounds are tight.
    return bellman.sweep(values).improved


STEPS = {
    "policy-iteration": policy_step,
    "value-iteration": value_step,
    "real-time": real_time_step,
}
