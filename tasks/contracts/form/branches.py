"""Where each signal may lead: the next public states that have any chance."""

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.contracts.model.dynamics import Dynamics


def branches_of(dynamics: Dynamics, node_after: Ints) -> tuple[Floats, Floats, Ints]:
    """The `signal_chances`, `public_chances` and `next_nodes` of a program."""
    (public, choices, actions, signals), d = dynamics.events.counts, dynamics.types
    by_signal = np.array([dynamics.signal_chances(t) for t in range(dynamics.periods)])
    found = []
    for period in range(dynamics.periods):
        chances = dynamics.public_chances(period)
        if period + 1 == dynamics.horizon:  # nothing follows, whatever the state
            chances = np.ones((*chances.shape[:-1], 1))
        can_show = by_signal[period].reshape(public, 1, choices, actions, d, signals).any(axis=4)
        occurs = (chances * can_show[..., None]).any(axis=3)
        found.append((chances, occurs))
    width = max(occurs.sum(axis=-1).max() for _, occurs in found)

    odds = np.zeros((len(found), public, d, choices, actions, signals, width))
    nodes = np.full((len(found), public, d, choices, signals, width), -1)
    reports = np.arange(d)[:, None, None, None]
    for period, (chances, occurs) in enumerate(found):
        states = np.argsort(~occurs, axis=-1, kind="stable")[..., :width]
        exists, used = np.take_along_axis(occurs, states, axis=-1), slice(states.shape[-1])
        own = np.take_along_axis(chances, states[:, :, :, None], axis=-1)
        odds[period, ..., used] = own * exists[:, :, :, None]
        later = (period + 1) * public if dynamics.horizon else 0
        nodes[period, ..., used] = np.where(exists, node_after[later + states, reports], -1)
    stages = len(found) * public
    return (
        by_signal.reshape(stages, -1, d, signals),
        odds.reshape(stages, d, choices * actions, -1),
        nodes.reshape(stages, d, choices, -1),
    )
