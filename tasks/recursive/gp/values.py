"""A GP as a value function, and as the future that a leaf is solved against."""

from dataclasses import dataclass, replace

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.gp.profiles import KERNELS, SQUARED_EXPONENTIAL, profile
from tasks.gp.regression import Covariance, Design, GaussianProcess
from tasks.gp.trend import Trend
from tasks.recursive.leaf.batches import Outlook
from tasks.recursive.program import Program
from tasks.recursive.space import Places


@dataclass(frozen=True)
class ValueFunction:
    """A GP with an output for each shock, on the projections of the state onto some directions."""

    directions: Floats  # (dimension, m), in the state's own units
    gp: GaussianProcess
    trend: Trend | None = None  # added to it

    def __call__(self, places: Places) -> Floats:
        values = self.gp.mean(places.states @ self.directions)[np.arange(len(places)), places.types]
        if self.trend is None:
            return values
        return (
            values + _trend(self.trend, self.directions, places.types, places.states[:, None]).value
        )

    @classmethod
    def zero(cls, dimension: int, shocks: int, kernel: str) -> "ValueFunction":
        design = Design(np.eye(2, 1), Covariance(kernel, np.ones(1), 1.0, 1.0), np.zeros(2))
        return cls(np.zeros((dimension, 1)), design.fit(np.zeros((2, shocks))))


class Future:
    """The mean over branches and noise, and over next shocks with the `weights` (shock, shock)."""

    def __init__(
        self,
        values: ValueFunction,
        weights: Floats,
        branch_weights: Floats,
        noise: tuple[Floats, Floats],
    ) -> None:
        self.gp, self.directions, self.chances, self.branch_weights = (
            values.gp,
            values.directions,
            weights,
            branch_weights,
        )
        self.trend = None if values.trend is None else values.trend.mixed(weights)
        self.nodes, self.weights = noise

    @classmethod
    def of(cls, program: Program, values: ValueFunction, *, calm: bool = False) -> "Future":
        """If `calm`, without the noise that is added to the state."""
        noise = np.zeros((1, values.directions.shape[1])), np.ones(1)
        if not calm and program.noise_loadings is not None:
            is_gaussian = KERNELS.index(values.gp.covariance.kernel) == SQUARED_EXPONENTIAL
            if values.trend is not None:
                values = _blurred(program, values, values.trend, is_gaussian)
            if values.trend is None or not is_gaussian:
                noise = program.added_noise(values.directions)
        return cls(values, program.beta * program.space.transition, program.branch_weights, noise)

    def __call__(self, rows: Ints, types: Ints, following: Floats) -> Outlook:
        covariance, chances = self.gp.covariance, self.chances[types]
        scales = covariance.length_scales
        points = (following @ self.directions)[:, :, None, :] + self.nodes
        offsets = (points[..., None, :] - self.gp.inputs) / scales  # (n, branch, node, input, m)
        shape = profile(KERNELS.index(covariance.kernel), len(scales), (offsets**2).sum(axis=-1))
        masses = np.outer(self.branch_weights, self.weights)
        shares = masses[:, :, None] * (chances @ self.gp.weights.T)[:, None, None, :]
        flat = (*following.shape[:2], -1)
        value, slope, bend = ((shares * part).reshape(flat) for part in shape)
        offsets = offsets.reshape(*flat, len(scales))
        curvature = (offsets.mT * bend[:, :, None, :]) @ offsets
        curvature += slope.sum(axis=2)[..., None, None] * np.eye(len(scales))
        radial = Outlook(
            value.sum(axis=(1, 2)) + chances @ self.gp.level,
            ((slope[:, :, None, :] @ offsets)[:, :, 0] / scales) @ self.directions.T,
            curvature / np.outer(scales, scales),
            np.zeros(following.shape),
        )
        if self.trend is None:
            return radial
        trend = _trend(self.trend, self.directions, types, following, self.branch_weights)
        return Outlook(*(one + other for one, other in zip(radial, trend, strict=True)))


def _trend(
    trend: Trend, directions: Floats, outputs: Ints, points: Floats, masses: Floats | None = None
) -> Outlook:
    """At points (n, branch, dimension), with a mass for each branch."""
    masses = np.ones(1) if masses is None else masses
    value, slope, bend = trend.curves(outputs, points)
    centred, quadratic = (points - trend.box.mean(axis=0)) @ directions, trend.quadratic[outputs]
    pull = centred @ quadratic
    return Outlook(
        (value.sum(axis=2) + (pull * centred).sum(axis=2) / 2) @ masses,
        (slope + pull @ directions.T) * masses[:, None],
        quadratic[:, None] * masses[:, None, None],
        bend * masses[:, None],
    )


def _blurred(
    program: Program, values: ValueFunction, trend: Trend, is_gaussian: bool
) -> ValueFunction:
    """Its mean under the added noise. Only a Gaussian kernel's has a closed form."""
    assert program.noise_loadings is not None
    deviations, gp, directions = program.space.noise_std, values.gp, values.directions
    trend, added = trend.blurred(np.sqrt(program.noise_loadings**2 @ deviations**2))
    along = (program.noise_loadings.T @ directions) * deviations[:, None]
    gp = replace(
        gp, level=gp.level + added + np.einsum("oij,ij->o", trend.quadratic, along.T @ along) / 2
    )
    if not is_gaussian:
        return ValueFunction(directions, gp, trend)
    scales = gp.covariance.length_scales
    variances, axes = np.linalg.eigh((along / scales).T @ (along / scales))
    turn, back = axes / scales[:, None], axes * scales[:, None]
    covariance = replace(gp.covariance, length_scales=np.sqrt(1 + variances))
    gp = replace(
        gp,
        inputs=gp.inputs @ turn,
        covariance=covariance,
        weights=gp.weights / covariance.length_scales.prod(),
    )
    return ValueFunction(
        directions @ turn, gp, replace(trend, quadratic=back.T @ trend.quadratic @ back)
    )


def slopes_of(values: ValueFunction, places: Places) -> Floats:
    """(n, dimension)."""
    calm = np.zeros((1, values.directions.shape[1])), np.ones(1)
    future = Future(values, np.eye(len(values.gp.level)), np.ones(1), calm)
    return future(np.arange(len(places)), places.types, places.states[:, None]).gradient[:, 0]
