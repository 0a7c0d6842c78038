"""The GP of the residual: what the value function is worth above the hull of known contracts.

The value function is nearly kinked, and infinitely steep at the edge of the feasible set, which a
stationary GP fits badly. The hull has that shape already. What is left is a smooth part, from the
hull's shortfall in later periods, and a bump between each few points, which counts as noise.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tasks.arrays import Floats, Ints, Table
from tasks.contracts.bounds.rules import link_matrix
from tasks.contracts.labels import Training
from tasks.contracts.leaf.problem import Menus, Program
from tasks.contracts.tables import Points
from tasks.gp.regression import Covariance, Design, GaussianProcess

# The hyperparameters on offer: length scales relative to the inputs' spread, and noise relative
# to the amplitude. With little noise the GP would take each bump for a trend.
LENGTHS, NOISES = (0.7, 2.0, 6.0), (0.01, 0.05, 0.3)
FITTED_POINTS = 120
SETTLED = 1e-10
IGNORED = 1e12  # the noise of a label that is not known


@dataclass(frozen=True)
class Steps(Table):
    """The menus chosen at one type's training inputs."""

    gains: Floats  # (n,): the menu's worth, with the hull as its future, less the hull here
    next_states: Floats  # (n, d, K)
    links: Ints  # (n, d, link): the points that are mixed after each report
    weights: Floats


@dataclass(frozen=True)
class Fit:
    training: Training
    steps: Steps
    design: Design


def no_residual(states: Floats, kernel: str) -> GaussianProcess:
    covariance = Covariance(kernel, np.ones(states.shape[1]), 1.0, 1.0)
    return GaussianProcess(states[:1], covariance, np.zeros(1), np.zeros(()), np.zeros(1))


def doubts(rows: Training) -> Floats:
    """Noise for the inputs at which the hull or the planes are unusually coarse.

    Those are in the tails of the paths. They would raise the GP where the contract spends its time.
    """
    sizes, widths = np.abs(rows.labels), np.minimum(rows.ceilings, 1e6)
    unusual = [np.maximum(each - 2 * np.median(each), 0) for each in (sizes, widths)]
    doubt = unusual[0] ** 2 + unusual[1] ** 2 / 12 + (rows.added == 0) * sizes**2
    return np.where(rows.doubt == IGNORED, IGNORED, doubt)


def likeliest_covariance(rows: Training, kernel: str) -> Covariance:
    """Among a few, by marginal likelihood. The labels are too noisy to tell more apart."""
    rows = rows[np.argsort(rows.doubt, kind="stable")[:FITTED_POINTS]]
    spread = np.maximum(rows.states.std(axis=0), 1e-6) * np.sqrt(rows.states.shape[1])
    amplitude = max(float(np.median(rows.labels**2)), 1e-20)

    def surprise(covariance: Covariance) -> float:
        design = Design(rows.states, covariance, rows.doubt)
        misfit = rows.labels @ design.solve(rows.labels) / amplitude
        return float(misfit + 2 * np.log(design.cholesky.diagonal()).sum())

    choices = itertools.product(LENGTHS, NOISES)
    return min(
        (Covariance(kernel, n * spread, amplitude, noise) for n, noise in choices), key=surprise
    )


def fitted(design: Design, labels: Floats) -> GaussianProcess:
    """With a prior mean of zero: far from its inputs, the value is the hull's."""
    return design.fit(labels, level=np.zeros(()))


def labelled(
    program: Program,
    kind: int,
    rows: Training,
    menus: Menus,
    lifts: Floats,
    hull: Floats,
    ceiling: Floats,
) -> tuple[Training, Steps]:
    """From the menus at these inputs. `lifts` (n, d) is the GP's part of their continuation values.

    An input whose solve failed, or that the hull misses, gets a label that the GP ignores.
    """
    is_known = menus.solved & np.isfinite(hull)
    labels, room = (np.where(is_known, value - hull, 0) for value in (menus.objective, ceiling))
    # Without convexity a mixture of contracts is no contract, and the value may be below it.
    floors = np.where(is_known & bool(len(program.grid)), -np.inf, 0)
    rows = replace(
        rows,
        floors=floors,
        ceilings=np.maximum(room, 0),
        doubt=np.where(is_known, rows.doubt, IGNORED),
    )
    lifts, states, weights = (
        np.nan_to_num(part) for part in (lifts, menus.states, menus.link_weights)
    )
    gains = labels - program.discount * (lifts * program.transition[kind]).sum(axis=1)
    return replace(rows, labels=rows.clip(labels)), Steps(gains, states, menus.links, weights)


def evaluate_policy(
    program: Program,
    fits: Sequence[Fit],
    later: Sequence[GaussianProcess] | None,
    points: Points,
    sweeps: int,
) -> list[Floats]:
    """Howard's steps: each group's labels, if its menus were followed for `sweeps` more periods.

    `points` and the GPs `later` are those of the next period. Without GPs, that is this period.
    """
    bases: Sequence[Design | GaussianProcess] = (
        later if later is not None else [fit.design for fit in fits]
    )
    groups, by_type = np.unique(program.leaders, return_inverse=True)
    routes = np.vstack(  # from the GPs' weights, to what they add to each label
        [
            np.hstack(
                [
                    _route(
                        program,
                        program.transition[kind] * (by_type == group),
                        fit.steps,
                        base,
                        points,
                    )
                    for group, base in enumerate(bases)
                ]
            )
            for kind, fit in zip(groups, fits, strict=True)
        ]
        if bases
        else [np.zeros((len(fit.steps), 0)) for fit in fits]
    )
    training, gains = (
        Training.join([fit.training for fit in fits]),
        np.concatenate([f.steps.gains for f in fits]),
    )
    ends = np.cumsum([len(fit.steps) for fit in fits])[:-1]

    def following(gps: Sequence[GaussianProcess]) -> Floats:
        known = np.concatenate([np.zeros(0), *(gp.weights for gp in gps)])
        return training.clip(gains + routes @ known)

    labels = training.labels if later is None else following(later)
    for _ in range(sweeps if later is None else 0):
        parts = zip(fits, np.split(labels, ends), strict=True)
        before, labels = labels, following([fitted(fit.design, own) for fit, own in parts])
        if np.abs(labels - before).max() < SETTLED:
            break
    return np.split(labels, ends)


def _route(
    program: Program, chances: Floats, steps: Steps, base: Design | GaussianProcess, points: Points
) -> Floats:
    """(n, input): the discounted mean of each input's kernel, after these reports."""
    weights, links, places = steps.weights, steps.links, points.states
    if len(program.grid):  # without convexity the GP is read at the next state itself
        places = steps.next_states.reshape(-1, places.shape[1])
        links = np.arange(len(places)).reshape(len(steps), -1, 1)
        weights = np.ones(links.shape)
    mixing = link_matrix(links, weights * program.discount * chances[:, None], len(places))
    used = np.unique(mixing.indices)
    kernels = base.covariance.correlation(places[used], base.inputs)
    return np.asarray(mixing[:, used] @ kernels)
