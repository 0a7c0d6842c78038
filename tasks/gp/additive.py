"""A GP for many dimensions, learnt from gradients.

It is the sum of a curve in each input, and of a quadratic and a radial GP in a few directions. A
gradient tells about every curve at once, so the labels needed do not grow with the dimension.
Each curve's slope is a Wiener process's integral, read at a few knots.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from tasks.arrays import Floats, Ints
from tasks.gp.active_learning import spread_out
from tasks.gp.profiles import KERNELS, profile
from tasks.gp.regression import Covariance, GaussianProcess

# The priors on offer, as costs against one label's misfit: of a bend in a curve's slope, and of the
# radial part. Generalized cross-validation picks one of each.
ROUGHNESS = (1e-4, 1e-2, 1.0, 1e2)
SHRINKAGE = (1e-10, 1e-8, 1e-6, 1e-4, 1e-2)
VALIDATED_CURVES = 20
LABELS_FOR_A_KNOT, MOST_KNOTS = 10, 40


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
        cells, shares = _located(self.knots, (points - self.box[0]) / widths)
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


def _located(knots: Floats, shares: Floats) -> tuple[Ints, Floats]:
    cells = np.clip(np.searchsorted(knots, shares) - 1, 0, len(knots) - 2)
    return cells, (shares - knots[cells]) / np.diff(knots)[cells]


class SlopeDesign:
    """Inputs at which gradients are known. The curves' equations are solved one input at a time."""

    def __init__(self, inputs: Floats, box: Floats, weights: Floats) -> None:
        """`weights` (n,) are the labels' precisions, with a mean of about 1."""
        self.inputs, self.box, self.weights, self.widths = inputs, box, weights, box[1] - box[0]
        shares = (inputs - box[0]) / self.widths
        even = np.linspace(0, 1, int(np.clip(len(inputs) // LABELS_FOR_A_KNOT, 3, MOST_KNOTS)))
        self.knots = np.concatenate(
            [[0], (even + np.quantile(shares.clip(0, 1), even))[1:-1] / 2, [1]]
        )
        cells, within = _located(self.knots, shares.T)
        self.basis = np.zeros((*cells.shape, len(even)))  # (dimension, n, knot)
        np.put_along_axis(self.basis, cells[..., None], 1 - within[..., None], axis=2)
        np.put_along_axis(self.basis, cells[..., None] + 1, within[..., None], axis=2)
        bends = np.diff(
            np.diff(np.eye(len(even)), axis=0) / (len(even) * np.diff(self.knots))[:, None], axis=0
        )
        self._roughness = bends.T @ bends
        self.smoother = self._smoother(ROUGHNESS[0])

    def _smoother(self, roughness: float, curves: int | None = None) -> Floats:
        """(curve, knot, n): from a curve's labels to its slopes."""
        basis = self.basis[:curves]
        weighted, prior = basis.mT * self.weights, roughness * self._roughness
        return np.asarray(
            np.linalg.inv(weighted @ basis + prior + 1e-12 * np.eye(len(prior))) @ weighted
        )

    def _curves(self, labels: Floats) -> Floats:
        """(dimension, knot, output), from labels (dimension, n, output)."""
        some, basis = labels[:VALIDATED_CURVES], self.basis[:VALIDATED_CURVES]

        def validation(roughness: float) -> float:
            smoother = self._smoother(roughness, VALIDATED_CURVES)
            freedom = np.einsum("dkn,dnk->d", smoother, basis) / len(self.inputs)
            misfits = ((some - basis @ (smoother @ some)) ** 2).sum(axis=2) @ self.weights
            return float((misfits / (1 - freedom + 1e-9) ** 2).sum())

        best = min(ROUGHNESS, key=validation)
        return (self.smoother if best == ROUGHNESS[0] else self._smoother(best)) @ labels

    def _continued(self, slopes: Floats, quadratic: Floats) -> Trend:
        """With a knot far out on each side. Toward it a curve bends as it does on average in that
        half of the box, if that is downward: the last cell alone is too noisy a guide.
        """
        knots, middle = self.knots, len(self.knots) // 2
        outer = [
            slopes[..., [end]]
            + side
            * np.minimum(
                (slopes[..., [end]] - slopes[..., [middle]]) / (knots[end] - knots[middle]), 0
            )
            for end, side in ((0, -1), (-1, 1))
        ]
        return Trend(
            self.box,
            np.r_[-1, knots, 2],
            np.concatenate([outer[0], slopes, outer[1]], axis=2),
            quadratic,
        )

    def leftover(self, gradients: Floats, trend: Trend | None = None) -> Floats:
        """(output * n, dimension): what the curves leave of gradients (output, n, dimension), for one width of the box."""
        labels = (gradients * self.widths).T
        left = (
            labels
            - self.basis
            @ (
                self.smoother @ labels
                if trend is None
                else trend.slopes[..., 1:-1].transpose(1, 2, 0)
            )
        ).T
        left = (left - left.mean(axis=1, keepdims=True)) * np.sqrt(self.weights)[:, None]
        return np.asarray(left.reshape(-1, len(self.widths)))

    def fit(
        self, gradients: Floats, directions: Floats, kernel: str
    ) -> tuple[Trend, GaussianProcess]:
        """The level is left at zero."""
        m, projected = directions.shape[1], self.inputs @ directions
        spread = projected.std(axis=0) + 1e-12
        covariance = Covariance(kernel, 1.5 * np.sqrt(m) * spread, 1.0, 1.0)
        centres = spread_out(projected / spread, min(len(projected), 8 * m * m, 30 * m)) * spread
        offsets = (projected[:, None] - centres) / covariance.length_scales
        radial = (
            profile(KERNELS.index(kernel), m, (offsets**2).sum(axis=2))[1][..., None]
            * offsets
            / covariance.length_scales
        )
        first, second = np.triu_indices(m)
        pairs = np.zeros((len(first), m, m))
        pairs[np.arange(len(first)), first, second] = 0.5 / spread[first] / spread[second]
        pairs += pairs.mT.copy()
        centred = projected - self.box.mean(axis=0) @ directions
        features = np.concatenate(
            [radial, np.einsum("pij,nj->npi", pairs, centred)], axis=1
        )  # (n, feature, m)

        # The curves are eliminated, and then the rest is a ridge regression.
        loadings, labels = directions * self.widths[:, None], (gradients * self.widths).T
        slopes = np.einsum("nfm,dm->dnf", features, loadings, optimize=True)
        both = np.concatenate([slopes, labels], axis=2)
        left = ((both - self.basis @ (self.smoother @ both)) * self.weights[:, None]).reshape(
            -1, both.shape[2]
        )
        count = features.shape[1]
        normal = slopes.reshape(-1, count).T @ left
        size = np.mean(slopes**2) * slopes.shape[0] * slopes.shape[1]
        prior = scipy.linalg.block_diag(
            covariance.correlation(centres, centres) + 1e-3 * np.eye(len(centres)),
            1e-6 * np.eye(len(pairs)),
        )
        gram, pulls = normal[:, :count], normal[:, count:]
        whole = float((labels.reshape(len(left), -1) * left[:, count:]).sum())
        rows = len(left) - len(self.knots) * len(self.widths)

        def validation(shrinkage: float) -> float:
            both = np.linalg.solve(gram + shrinkage * size * prior, normal)
            own = both[:, count:]
            misfit = max(
                whole - 2 * (own * pulls).sum() + (own * (gram @ own)).sum(), 1e-14 * whole
            )
            return float(misfit / max(rows - 1.5 * np.trace(both), 1) ** 2)

        solved = np.linalg.solve(gram + min(SHRINKAGE[::-1], key=validation) * size * prior, pulls)
        own = self._curves(labels - slopes @ solved).transpose(2, 0, 1)
        trend = self._continued(own, np.tensordot(solved[len(centres) :].T, pairs, 1))
        gp = GaussianProcess(
            centres,
            covariance,
            np.zeros(len(centres)),
            np.zeros(len(gradients)),
            solved[: len(centres)].copy(),
        )
        return trend, gp
