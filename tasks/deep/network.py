"""A trained network as plain arrays, with its first two derivatives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import expit

from tasks.arrays import Floats


@dataclass(frozen=True)
class Network:
    """Affine layers, with the smooth swish z / (1 + exp(-z)) after each but the last."""

    weights: tuple[Floats, ...]  # each (in, out)
    biases: tuple[Floats, ...]  # each (out,)

    @classmethod
    def random(cls, widths: Sequence[int], rng: np.random.Generator) -> "Network":
        return cls(
            tuple(rng.normal(size=shape) / np.sqrt(shape[0]) for shape in pairwise(widths)),
            tuple(0.1 * rng.normal(size=width) for width in widths[1:]),
        )

    def __call__(self, points: Floats) -> Floats:
        """(n, out)"""
        return np.asarray(self.hidden(points) @ self.weights[-1] + self.biases[-1])

    def hidden(self, points: Floats) -> Floats:
        """The units that the last layer is linear in."""
        for layer in range(len(self.weights) - 1):
            sums = points @ self.weights[layer] + self.biases[layer]
            points = sums * expit(sums)
        return points

    def derivatives(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """The value (n, out), the gradient (n, out, in) and the Hessian (n, out, in, in)."""
        value = points @ self.weights[0] + self.biases[0]
        gradient = np.broadcast_to(self.weights[0].T, (*value.shape, points.shape[1]))
        layers = []
        for weights, biases in zip(self.weights[1:], self.biases[1:], strict=True):
            gate = expit(value)
            slope = gate * (1 + value * (1 - gate))
            bend = gate * (1 - gate) * (2 + value * (1 - 2 * gate))
            layers.append((weights, gradient, slope, bend))
            value = (value * gate) @ weights + biases
            gradient = weights.T @ (slope[:, :, None] * gradient)

        # Backwards: each unit adds its bend, times its effect on the output, along its gradient.
        hessian, effect = np.zeros((*gradient.shape, points.shape[1])), np.eye(value.shape[1])
        for weights, along, slope, bend in reversed(layers):
            effect = effect @ weights.T
            bent = (effect * bend[:, None])[..., None] * along[:, None]
            hessian += along.transpose(0, 2, 1)[:, None] @ bent
            effect = effect * slope[:, None]
        return value, np.array(gradient), hessian

    def then(self, other: "Network") -> "Network":
        """The network that feeds this one's outputs to `other`."""
        weights = self.weights[-1] @ other.weights[0]
        biases = self.biases[-1] @ other.weights[0] + other.biases[0]
        return Network(
            (*self.weights[:-1], weights, *other.weights[1:]),
            (*self.biases[:-1], biases, *other.biases[1:]),
        )

    def thinned(self, masks: Floats) -> "Network":
        """With each hidden unit multiplied by its entry of `masks`: (layer, unit)."""
        later = (mask[:, None] * w for mask, w in zip(masks, self.weights[1:], strict=True))
        return Network((self.weights[0], *later), self.biases)

    def arrays(self) -> dict[str, Floats]:
        parts = {"weights": self.weights, "biases": self.biases}
        return {f"{name}_{i}": array for name in parts for i, array in enumerate(parts[name])}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Floats]) -> "Network":
        layers = range(sum(name.startswith("weights_") for name in arrays))
        return cls(
            tuple(arrays[f"weights_{i}"] for i in layers),
            tuple(arrays[f"biases_{i}"] for i in layers),
        )


@dataclass(frozen=True)
class Units:
    """The centre and spread of each column. Networks are trained on standard units."""

    centre: Floats
    spread: Floats

    @classmethod
    def of(cls, columns: Floats) -> "Units":
        centre, spread = columns.mean(axis=0), columns.std(axis=0)
        varies = spread > 1e-13 * np.abs(centre)  # by more than the mean's rounding
        return cls(centre, np.where(varies, spread, np.where(centre == 0, 1.0, np.abs(centre))))

    @property
    def to_standard(self) -> Network:
        return Network((np.diag(1 / self.spread),), (-self.centre / self.spread,))

    @property
    def to_natural(self) -> Network:
        return Network((np.diag(self.spread),), (self.centre,))

    def standard(self, columns: Floats) -> Floats:
        return (columns - self.centre) / self.spread
