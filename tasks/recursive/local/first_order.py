"""The stable solution of the linearized equations, by the generalized Schur form (Klein 2000)."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from model_specs import InputError
from tasks.arrays import Floats
from tasks.recursive.local.equations import Equations, Smooth
from tasks.recursive.local.steady_state import Candidate

UNIT = 1e-6  # a root this near to 1 counts as stable, so that a state may be a random walk
NEGLIGIBLE = 1e-10


class NoDerivative(InputError):
    """The equations cannot be linearized, or their linear form leaves something open."""


@dataclass(frozen=True)
class Linear:
    """Slopes by input at a steady state, and the solution without shocks that they give."""

    steady: Candidate
    motion: Floats
    expected: Floats
    required: Floats  # an unknown that is held has the condition that it does not move
    weights: Floats  # (condition,): what each was multiplied by, and zero if it is held
    roots: Floats  # moduli in order, of which there is one for each state and unknown
    slope: Floats  # (unknown, state)
    transition: Floats  # (next state, state)


def linearized(model: Equations, steady: Candidate) -> Linear:
    """Raises an InputError unless exactly one solution stays near the steady state."""
    groups = model.motion, model.expected, model.required
    motion, expected, required = (group.at(steady.point)[1] for group in groups)
    _refuse_kinks(model, steady)
    if not all(np.isfinite(slopes).all() for slopes in (motion, expected, required)):
        raise NoDerivative("has a formula whose slope is not finite, such as a root of zero")
    y, x, count = model.unknowns, model.states, model.space.dimension
    both = slice(0, x.stop)
    required[steady.held] = np.eye(len(model.names))[y][steady.held]

    # later @ (next unknowns, next states) = now @ (unknowns, states)
    later = np.vstack([required[:, model.means] @ expected[:, both], np.eye(x.stop)[x]])
    now = np.vstack([-required[:, both], motion[:, both]])
    rows, columns = _balance(np.abs(now) + np.abs(later), steady.sizes)
    now, later = (rows[:, None] * matrix * columns for matrix in (now, later))
    roots = _roots(now, later)
    _count(roots, count)
    vectors = scipy.linalg.ordqz(now, later, sort=_is_stable)[-1][:, :count]
    if np.linalg.svd(vectors[x], compute_uv=False).min() < NEGLIGIBLE:
        raise InputError(
            "has no stable solution. It has a stable root for each state, but the unknowns cannot "
            "offset an unstable one (the rank condition of Blanchard and Kahn). Look for a state "
            "that explodes by itself"
        )
    slope = np.linalg.solve(vectors[x].T, vectors[y].T).T * columns[y, None] / columns[x]
    slope[steady.held] = 0.0
    transition = motion[:, x] + motion[:, y] @ slope
    required, weights = rows[y, None] * required, rows[y] * ~steady.held
    return Linear(steady, motion, expected, required, weights, roots, slope, transition)


def _refuse_kinks(model: Equations, steady: Candidate) -> None:
    margins, slopes = Smooth(model.margins, model.names).at(steady.point)
    sizes = np.abs(steady.point)
    sizes[: len(steady.sizes)], sizes[model.noise] = steady.sizes, model.space.noise_std
    if (np.abs(margins) < NEGLIGIBLE * (np.abs(slopes) @ sizes)).any():
        raise NoDerivative("has a kink, from a maximum, a minimum, an absolute value or a `where`")


def _balance(magnitudes: Floats, columns: Floats) -> tuple[Floats, Floats]:
    """Scales that bring each row's and column's largest entry near 1, whatever the units."""

    def inverse(largest: Floats) -> Floats:
        return 1 / np.where(largest > 0, largest, 1.0)

    rows = inverse((magnitudes * columns).max(axis=1))
    for _ in range(20):
        scaled = rows[:, None] * magnitudes * columns
        rows = rows * np.sqrt(inverse(scaled.max(axis=1)))
        columns = columns * np.sqrt(inverse(scaled.max(axis=0)))
    return rows, columns


def _roots(now: Floats, later: Floats) -> Floats:
    above, below = np.abs(scipy.linalg.eigvals(now, later, homogeneous_eigvals=True))
    if (np.maximum(above, below) < NEGLIGIBLE).any():
        raise NoDerivative(
            "leaves an unknown open to first order. One condition may follow from the others, or "
            "the unknown may matter only through risk, as a portfolio does"
        )
    with np.errstate(divide="ignore"):
        return np.sort(np.where(below > 1e-14 * above, above / below, np.inf))


def _is_stable(above: Floats, below: Floats) -> np.ndarray:
    return np.asarray(np.abs(above) < (1 + UNIT) * np.abs(below))


def _count(roots: Floats, states: int) -> None:
    stable = int((roots < 1 + UNIT).sum())
    if stable == states:
        return
    nearest = np.sort(roots[np.argsort(np.abs(roots - 1))[:6]])
    found = (
        f"{stable} of its roots {'is' if stable == 1 else 'are'} stable, and it needs {states}, "
        "one for each state (Blanchard and Kahn). Those nearest to 1 have moduli "
        + ", ".join(f"{root:.4g}" for root in nearest[np.isfinite(nearest)])
    )
    if stable > states:
        raise InputError(
            f"has many stable solutions, so it is indeterminate: {found}. Check for a policy rule "
            "that responds too weakly, or an unknown that should be a state"
        )
    raise InputError(
        f"has no stable solution: {found}. Check for a state that explodes, or one that should be "
        "an unknown"
    )
