"""The batched leaf against a future whose slopes jump, as a local basis's do at its nodes.

Where the maximum is on such a kink, Newton's steps go back and forth across it. A leaf that does so
is finished against the quadratic of one side, which is as close as the fit's own slopes are.
"""

from dataclasses import replace

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.recursive.leaf.batches import Batch, Outlook, Prospects
from tasks.recursive.stage import Decisions

NEAR = 0.05  # along the future's directions: how far from its centre a quadratic is trusted
QUADRATICS = 3  # for one leaf, at most


class KinkedBatch(Batch):
    max_steps, max_halvings = 20, 4

    def _from(self, rows: Ints, controls: Floats, is_near: bool) -> Decisions:
        result = super()._from(rows, controls, is_near)
        left = np.flatnonzero(~result.solved & np.isfinite(result.reward))
        for _ in range(QUADRATICS):
            if not len(left):
                break
            own, last = rows[left], result[left]
            places = self.places[own]
            quadratic = Quadratic(self.future, own, places.types, last.following)
            found = Batch(self.program, quadratic, places, self.options[own])._from(
                np.arange(len(own)), last.controls[:, : self.count], is_near=True
            )
            moves = np.abs((found.following - last.following) @ self.future.directions)
            is_done = found.solved & (moves.max(axis=(1, 2)) <= NEAR)
            value = found.reward + self.future(own, places.types, found.following).value
            result.put(left, replace(found, solved=is_done, value=np.where(is_done, value, np.nan)))
            left = left[found.solved & ~is_done]
        return result


class Quadratic:
    """A future's concave expansion around these next states. It has no `bends`."""

    def __init__(self, future: Prospects, rows: Ints, types: Ints, centres: Floats) -> None:
        self.directions, self.centres = future.directions, centres
        self.value, self.gradient, curvature, _ = future(rows, types, centres)
        strengths, axes = np.linalg.eigh(np.nan_to_num(curvature))
        self.curvature = (axes * np.minimum(strengths, 0)[..., None, :]) @ axes.mT

    def __call__(self, rows: Ints, types: Ints, following: Floats) -> Outlook:
        moves, gradient = following - self.centres[rows], self.gradient[rows]
        along = (moves @ self.directions)[..., None]
        turn = (self.curvature[rows] @ along)[..., 0] @ self.directions.T
        value = self.value[rows] + ((gradient + turn / 2) * moves).sum(axis=(1, 2))
        return Outlook(value, gradient + turn, self.curvature[rows], np.zeros(following.shape))
