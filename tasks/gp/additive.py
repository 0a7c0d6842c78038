"""A GP for many dimensions, learnt from gradients.

It is the sum of a curve in each input, and of a quadratic and a radial GP in a few directions. A
gradient tells about every curve at once, so the labels needed do not grow with the dimension.
Each curve's slope is a Wiener process's integral, read at a few knots.
"""

import numpy as np
import scipy.linalg

from tasks.arrays import Floats
from tasks.gp.active_learning import spread_out
from tasks.gp.profiles import KERNELS, profile
from tasks.gp.regression import Covariance, GaussianProcess
from tasks.gp.trend import Trend, located

# The priors on offer, as costs against one label's misfit: of a bend in a curve's slope, and of the
# radial part. Generalized cross-validation picks one of each.
ROUGHNESS = (1e-4, 1e-2, 1.0, 1e2)
SHRINKAGE = (1e-10, 1e-8, 1e-6, 1e-4, 1e-2)
VALIDATED_CURVES = 20
LABELS_FOR_A_KNOT, MOST_KNOTS = 10, 40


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
        cells, within = located(self.knots, shares.T)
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

    def leftover(self, gradients: Floats) -> Floats:
        """(output * n, dimension): what the curves leave of gradients (output, n, dimension)."""
        left = self._without_curves((gradients * self.widths).T).T * np.sqrt(self.weights)[:, None]
        return np.asarray(left.reshape(-1, len(self.widths)))

    def better_directions(self, gradients: Floats, directions: Floats, kernel: str) -> Floats:
        """Each input's labels are regressed on the slopes along the directions, beside its curve.

        The leftover's own directions are biased, as each curve takes up a part of the interactions.
        """
        labels, ridge = (
            (gradients * self.widths).T,
            Ridge(self.inputs, self.box, directions, kernel),
        )
        along = np.einsum("nfm,fo->nom", ridge.slopes, self._ridge_weights(ridge, labels))
        (n, outputs, m), dimension = along.shape, len(labels)
        left = self._without_curves(
            np.broadcast_to(along.reshape(n, -1), (dimension, n, outputs * m))
        )
        weighted = (left * self.weights[:, None]).reshape(dimension, -1, m).mT
        gram = weighted @ along.reshape(-1, m)
        loadings = (np.linalg.pinv(gram) @ weighted @ labels.reshape(dimension, -1, 1))[:, :, 0]
        return np.asarray(np.linalg.qr(loadings)[0] / self.widths[:, None])

    def fit(
        self, gradients: Floats, directions: Floats, kernel: str
    ) -> tuple[Trend, GaussianProcess]:
        """The level is left at zero."""
        labels, ridge = (
            (gradients * self.widths).T,
            Ridge(self.inputs, self.box, directions, kernel),
        )
        weights = self._ridge_weights(ridge, labels)
        explained = np.einsum(
            "nfm,fo,dm->dno", ridge.slopes, weights, ridge.loadings, optimize=True
        )
        radial, quadratic = np.split(weights, [len(ridge.centres)])
        slopes = self._curves(labels - explained).transpose(2, 0, 1)
        gp = GaussianProcess(
            ridge.centres,
            ridge.covariance,
            np.zeros(len(radial)),
            np.zeros(len(gradients)),
            radial.copy(),
        )
        return self._continued(slopes, np.tensordot(quadratic.T, ridge.pairs, 1)), gp

    def _without_curves(self, columns: Floats) -> Floats:
        return np.asarray(columns - self.basis @ (self.smoother @ columns))

    def _ridge_weights(self, ridge: "Ridge", labels: Floats) -> Floats:
        """(feature, output). With the curves eliminated, this is a small regression."""
        slopes, count = (
            np.einsum("nfm,dm->dnf", ridge.slopes, ridge.loadings, optimize=True),
            len(ridge.prior),
        )
        left = (
            self._without_curves(np.concatenate([slopes, labels], axis=2)) * self.weights[:, None]
        )
        left = left.reshape(-1, left.shape[2])
        normal, prior = slopes.reshape(-1, count).T @ left, (slopes**2).sum() / count * ridge.prior
        gram, pulls = normal[:, :count], normal[:, count:]
        whole = float((labels.reshape(len(left), -1) * left[:, count:]).sum())
        rows = len(left) - len(self.knots) * len(self.widths)

        def validation(shrinkage: float) -> float:
            both = np.linalg.solve(gram + shrinkage * prior, normal)
            own = both[:, count:]
            misfit = max(
                whole - 2 * (own * pulls).sum() + (own * (gram @ own)).sum(), 1e-14 * whole
            )
            return float(misfit / max(rows - 1.5 * np.trace(both), 1) ** 2)

        return np.asarray(
            np.linalg.solve(gram + min(SHRINKAGE[::-1], key=validation) * prior, pulls)
        )


class Ridge:
    """The features in the few directions: the kernel at some of the inputs, and then products."""

    def __init__(self, inputs: Floats, box: Floats, directions: Floats, kernel: str) -> None:
        m, projected = directions.shape[1], inputs @ directions
        spread = projected.std(axis=0) + 1e-12
        scales = 1.5 * np.sqrt(m) * spread
        self.loadings = directions * (box[1] - box[0])[:, None]
        self.covariance = Covariance(kernel, scales, 1.0, 1.0)
        self.centres = spread_out(projected / spread, min(len(inputs), 8 * m * m, 15 * m)) * spread
        offsets = (projected[:, None] - self.centres) / scales
        radial = (
            profile(KERNELS.index(kernel), m, (offsets**2).sum(axis=2))[1][..., None]
            * offsets
            / scales
        )
        first, second = np.triu_indices(m)
        halves = np.zeros((len(first), m, m))
        halves[np.arange(len(first)), first, second] = 0.5 / spread[first] / spread[second]
        self.pairs = halves + halves.mT
        products = np.einsum("pij,nj->npi", self.pairs, projected - box.mean(axis=0) @ directions)
        self.slopes = np.concatenate([radial, products], axis=1)  # (n, feature, m)
        own = self.covariance.correlation(self.centres, self.centres) + 1e-3 * np.eye(
            len(self.centres)
        )
        self.prior = scipy.linalg.block_diag(own, 1e-6 * np.eye(len(first)))
