"""A credible band for the policy: quantiles of the best choices against draws of the future."""

from collections.abc import Sequence
from itertools import islice

import numpy as np

from tasks.arrays import Floats, Ints, stream
from tasks.recursive.space import Places
from tasks.recursive.stage import Stage
from tasks.tally import Tally


def policy_quantiles(
    stages: Sequence[Stage],
    period: int,
    places: Places,
    controls: Floats,
    shares: Floats,
    draws: int,
    seed: int,
) -> tuple[dict[str, Floats], Ints]:
    """Each outcome and `next_state` as (place, share, ...), and how many draws each place solved.

    `controls` are the solution's own. Without a next period there is nothing to draw.
    """
    stage, space = stages[period], stages[period].program.space
    chosen, solved = controls[None], np.ones((1, len(places)), bool)
    if period + 1 != stage.program.horizon:
        later = stages[min(period + 1, len(stages) - 1)]
        found = [
            drawn.decide(places, Tally(), controls)
            for drawn in islice(stage.draws(later, stream(seed, "posterior")), draws)
        ]
        solved = np.array([own.solved for own in found])
        chosen = np.where(solved[..., None], [own.controls for own in found], controls)
    quantiles = []
    for row in range(len(places)):
        own = chosen[solved[:, row], row] if solved[:, row].any() else controls[[row]]
        here = places[np.full(len(own), row)]
        outcomes = {**space.outcomes(here, own), "next_state": space.following(here, own)}
        # Draws themselves, not means of two, so that a discrete choice is one that exists.
        ranks = np.round(shares * (len(own) + 1) - 1).clip(0, len(own) - 1).astype(int)
        quantiles.append({name: np.sort(v, axis=0)[ranks] for name, v in outcomes.items()})
    stacked = {name: np.array([own[name] for own in quantiles]) for name in quantiles[0]}
    return stacked, draws - (~solved).sum(axis=0)
