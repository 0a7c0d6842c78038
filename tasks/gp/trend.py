"""What a GP of many dimensions adds to its kernel: a curve in each input, and a quadratic."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tasks.arrays import Floats, Ints


@dataclass(frozen=True)
class Trend:
    """The curves and the quadratic, for several outputs. Beyond its knots a curve is a parabola."""

    box: Floats  # (2, dimension)
    knots: Floats  # the box reaches from 0 to 1
    slopes: Floats  # (output, dimension, knot), for one width of the box
    quadratic: Floats  # (output, m, m), in the projections of the point less the box's middle

    @cached_property
    def _areas(self) -> Floats:
        strips = (self.slopes[..., 1:] + self.slopes[..., :-1]) / 2 * np.diff(self.knots)
        return np.asarray(strips.cumsum(axis=-1) - strips)

    def curves(self, outputs: Ints, points: Floats) -> tuple[Floats, Floats, Floats]:
        """Each curve's value, slope and bend, in the shape of points (n, ..., dimension)."""
        widths = self.box[1] - self.box[0]
        cells, shares = located(self.knots, (points - self.box[0]) / widths)
        where = outputs.reshape(-1, *[1] * (points.ndim - 1)), np.arange(len(widths))
        left, lengths = self.slopes[*where, cells], np.diff(self.knots)[cells]
        rise = self.slopes[*where, cells + 1] - left
        value = self._areas[*where, cells] + lengths * shares * (left + rise * shares / 2)
        return value, (left + rise * shares) / widths, rise / lengths / widths**2

    def mixed(self, weights: Floats) -> "Trend":
        slopes, quadratic = (
            np.tensordot(weights, part, 1) for part in (self.slopes, self.quadratic)
        )
        return replace(self, slopes=slopes, quadratic=quadratic)

    def blurred(self, deviations: Floats) -> tuple["Trend", Floats]:
        """The curves' means under normal noise in each input, and what that adds to each output."""
        nodes, masses = np.polynomial.hermite_e.hermegauss(7)
        outputs, masses = np.arange(len(self.slopes)), masses / masses.sum()
        places = self.box[0] + self.knots[:, None] * (self.box[1] - self.box[0])
        points = np.broadcast_to(
            places[:, None] + nodes[:, None] * deviations,
            (len(outputs), len(places), len(nodes), len(deviations)),
        )
        values, slopes, _ = (
            np.einsum("oknd,n->odk", part, masses) for part in self.curves(outputs, points)
        )
        blurred = replace(self, slopes=slopes * (self.box[1] - self.box[0])[:, None])
        middle = len(self.knots) // 2
        return blurred, (values[..., middle] - blurred._areas[..., middle]).sum(axis=1)


def located(knots: Floats, shares: Floats) -> tuple[Ints, Floats]:
    cells = np.clip(np.searchsorted(knots, shares) - 1, 0, len(knots) - 2)
    return cells, (shares - knots[cells]) / np.diff(knots)[cells]
