"""Approximators that take any points, and learn their shape: a sparse GP, and two networks."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tasks.arrays import Floats, stream
from tasks.deep.kernel import DeepKernel, train_kernel
from tasks.deep.network import Network
from tasks.deep.subspace import DeepSubspace, train_subspace
from tasks.gp.active_learning import spread_out
from tasks.gp.likelihood import fit_covariance, for_exact_labels
from tasks.gp.profiles import KERNELS
from tasks.gp.regression import Covariance, Design, GaussianProcess
from tasks.gp.variational import VariationalDesign, learn_inducing
from tasks.recursive.fitted.approximator import Approximator, Local, mixed
from tasks.recursive.fitted.sharpening import sharpened
from tasks.recursive.gp.draws import anchors_in, drawn_gps
from tasks.recursive.gp.values import Future, ValueFunction
from tasks.recursive.settings import ProgramSettings
from tasks.recursive.space import Space, toward_the_walls

GROWTH, LEAST_GROWTH = 2, 1.2  # of the points in one refinement
POINTS_EACH, MOST_INDUCING = 8, 400  # for a default number of inducing points
FEATURES = 3  # by default, at most
FIRST_STEPS, LATER_STEPS = 400, 150  # of Adam, from random weights and from trained ones
WARM_NOISE = 1e-5  # from which a deep kernel's training goes on
COLLINEAR = 1e-7  # hidden units whose differences are a smaller share of them count as one


@dataclass(frozen=True)
class Scattered(Approximator):
    points: Floats
    reach = 0.1

    @classmethod
    def first_points(cls, space: Space, settings: ProgramSettings) -> Floats:
        default = min(200 * space.dimension, 1000, settings.room() // 2)
        return _spread(space, settings.initial_points or max(default, 3), settings)

    def refined(self, space: Space, settings: ProgramSettings) -> Self:
        most = settings.room()
        if LEAST_GROWTH * len(self.points) > most:
            return self
        return replace(self, points=_spread(space, min(GROWTH * len(self.points), most), settings))


def _spread(space: Space, count: int, settings: ProgramSettings) -> Floats:
    return toward_the_walls(space.spread(count, settings.seed, "inputs"))


def _feature_count(dimension: int, settings: ProgramSettings) -> int:
    return min(settings.active_dimensions or FEATURES, dimension)


@dataclass(frozen=True)
class OnAKernel(Scattered):
    """A GP on features of the points. Until it has learnt, its weights are zero."""

    gp: GaussianProcess

    def encoded(self, points: Floats) -> Floats:
        return points

    @abstractmethod
    def design(self) -> Design: ...

    def __call__(self, points: Floats) -> Floats:
        return self.gp.mean(self.encoded(points))

    def local(self, points: Floats, mix: Floats) -> Local:
        """In the features."""
        rows, count = np.arange(len(points)), points.shape[1]
        calm = np.zeros((1, count)), np.ones(1)
        future = Future(ValueFunction(np.eye(count), self.gp), mix, np.ones(1), calm)
        value, gradient, hessian, _ = future(rows, rows, points[:, None])
        return value, gradient[:, 0], hessian[:, 0]

    @property
    def width(self) -> int:
        return self.gp.inputs.size

    def fitter(self) -> Callable[[Floats], Self]:
        design = self.design()
        return lambda labels: replace(self, gp=design.fit(labels))

    def deviation(self, points: Floats) -> Floats:
        """Its noise is what the value varies by that the GP cannot follow."""
        noise = self.gp.covariance.noise * self.gp.covariance.amplitude
        return np.asarray(np.sqrt(self.design().variance(self.encoded(points)) + noise))

    def draws(self, rng: np.random.Generator) -> Iterator[Self]:
        design, cube = self.design(), np.outer([0.0, 1.0], np.ones(self.points.shape[1]))
        # After a refinement, a deep kernel's weights are still those of its old points.
        gp = (
            self.gp
            if np.array_equal(design.inputs, self.gp.inputs)
            else design.fit(self(self.points))
        )
        anchors = self.encoded(anchors_in(cube, len(gp.inputs), rng))
        drawn = drawn_gps(gp, self.encoded(self.points), design.solve, anchors, rng)
        return (replace(self, gp=own) for own in drawn)

    def arrays(self) -> dict[str, np.ndarray]:
        gp, covariance = self.gp, self.gp.covariance
        prior = [KERNELS.index(covariance.kernel), covariance.amplitude, covariance.noise]
        return {
            "points": self.points,
            "gp_inputs": gp.inputs,
            "gp_weights": gp.weights,
            "gp_level": gp.level,
            "gp_length_scales": covariance.length_scales,
            "gp_prior": np.array(prior),
        }


def _stored_gp(arrays: Mapping[str, np.ndarray]) -> GaussianProcess:
    (kernel, amplitude, noise), inputs = arrays["gp_prior"].tolist(), arrays["gp_inputs"]
    covariance = Covariance(KERNELS[int(kernel)], arrays["gp_length_scales"], amplitude, noise)
    doubt = np.zeros(len(inputs))
    return GaussianProcess(inputs, covariance, doubt, arrays["gp_level"], arrays["gp_weights"])


def _zero_gp(dimension: int, space: Space, settings: ProgramSettings) -> GaussianProcess:
    covariance = Covariance(settings.kernel, np.ones(dimension), 1.0, 1.0)
    design = Design(np.zeros((1, dimension)), covariance, np.zeros(1))
    return design.fit(np.zeros((1, len(space.types))))


@dataclass(frozen=True)
class SparseGP(OnAKernel):
    title = "a sparse GP"

    @classmethod
    def zero(cls, space: Space, settings: ProgramSettings) -> Self:
        return cls(cls.first_points(space, settings), _zero_gp(space.dimension, space, settings))

    def design(self) -> Design:
        return VariationalDesign.of(self.gp.inputs, self.gp.covariance, self.points)

    def learnt(self, labels: Floats, start: Self, settings: ProgramSettings, seed: int) -> Self:
        default = int(np.clip(len(self.points) // POINTS_EACH, 2, MOST_INDUCING))
        count = min(settings.inducing_points or default, len(self.points))
        previous = start.gp if start.gp.weights.any() else None
        if previous is not None and len(previous.inputs) != count:
            scales = previous.covariance.length_scales
            previous = replace(previous, inputs=spread_out(self.points / scales, count) * scales)
        design = learn_inducing(self.points, labels, count, settings.kernel, previous)
        return replace(self, gp=design.fit(labels))

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        return cls(arrays["points"], _stored_gp(arrays))


@dataclass(frozen=True)
class DeepKernelGP(OnAKernel):
    """The kernel sees the states beside the network's features, to mend what those miss."""

    network: Network
    title = "a GP with a deep kernel"

    @classmethod
    def zero(cls, space: Space, settings: ProgramSettings) -> Self:
        count = _feature_count(space.dimension, settings)
        gp = _zero_gp(count + space.dimension, space, settings)
        return cls(cls.first_points(space, settings), gp, _zero_network(space.dimension, count))

    def encoded(self, points: Floats) -> Floats:
        return np.hstack([self.network(points), points])

    def design(self) -> Design:
        return Design(self.encoded(self.points), self.gp.covariance, np.zeros(len(self.points)))

    def local(self, points: Floats, mix: Floats) -> Local:
        (features, slopes, bends), (n, dimension) = self.network.derivatives(points), points.shape
        value, gradient, hessian = super().local(np.hstack([features, points]), mix)
        slopes = np.hstack([slopes, np.broadcast_to(np.eye(dimension), (n, dimension, dimension))])
        bent = np.einsum("nf,nfij->nij", gradient[:, : self.features], bends)
        return value, np.einsum("nf,nfi->ni", gradient, slopes), slopes.mT @ hessian @ slopes + bent

    @property
    def features(self) -> int:
        return len(self.network.biases[-1])

    @property
    def width(self) -> int:
        return max(super().width, _width_of(self.network))

    def learnt(self, labels: Floats, start: Self, settings: ProgramSettings, seed: int) -> Self:
        count, kernel = _feature_count(self.points.shape[1], settings), settings.kernel
        previous, steps = None, FIRST_STEPS
        if start.gp.weights.any() and start.features == count:
            covariance = Covariance(kernel, np.ones(count), 1.0, WARM_NOISE)
            previous, steps = DeepKernel(start.network, covariance), LATER_STEPS
        network = train_kernel(self.points, labels, count, kernel, seed, previous, steps).features
        inputs, exact = replace(self, network=network).encoded(self.points), np.zeros(len(labels))
        covariance = for_exact_labels(fit_covariance(inputs, labels, exact, kernel), inputs, labels)
        return replace(self, gp=Design(inputs, covariance, exact).fit(labels), network=network)

    def arrays(self) -> dict[str, np.ndarray]:
        return super().arrays() | self.network.arrays()

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        return cls(arrays["points"], _stored_gp(arrays), Network.from_arrays(arrays))


@dataclass(frozen=True)
class DeepSubspaceFit(Scattered):
    """The trained networks, and a last layer of its own that follows the labels."""

    trained: DeepSubspace
    last: Floats  # (1 + hidden unit, output): the biases, and then the weights
    title = "a deep active subspace"

    @classmethod
    def zero(cls, space: Space, settings: ProgramSettings) -> Self:
        count, shocks = _feature_count(space.dimension, settings), len(space.types)
        networks = _zero_network(space.dimension, count), _zero_network(count, shocks)
        last = np.zeros((1 + space.dimension, shocks))
        return cls(cls.first_points(space, settings), DeepSubspace(*networks, 0.0, 1.0), last)

    @property
    def network(self) -> Network:
        whole = self.trained.network
        return Network((*whole.weights[:-1], self.last[1:]), (*whole.biases[:-1], self.last[0]))

    def __call__(self, points: Floats) -> Floats:
        return self.network(points)

    def local(self, points: Floats, mix: Floats) -> Local:
        return mixed(self.network.derivatives(points), mix)

    @property
    def features(self) -> int:
        return len(self.trained.encoder.biases[-1])

    @property
    def width(self) -> int:
        return _width_of(self.trained.network)

    def fitter(self) -> Callable[[Floats], Self]:
        units = self.trained.network.hidden(self.points)
        centre = units.mean(axis=0)
        inverse = np.linalg.pinv(units - centre, rtol=COLLINEAR)

        def last(labels: Floats) -> Floats:
            level = labels.mean(axis=0)
            weights = inverse @ (labels - level)
            return np.vstack([level - centre @ weights, weights])

        return lambda labels: replace(self, last=last(labels))

    def learnt(self, labels: Floats, start: Self, settings: ProgramSettings, seed: int) -> Self:
        count = _feature_count(self.points.shape[1], settings)
        trained = start.trained
        if not trained.penalty or start.features != count:
            trained = train_subspace(self.points, labels, count, seed, steps=FIRST_STEPS)
        trained = sharpened(trained, self.points, labels, stream(seed, "sharpening"))
        return replace(self, trained=trained).fitter()(labels)

    def arrays(self) -> dict[str, np.ndarray]:
        trained = self.trained
        layers = {
            f"{part}_{name}": array
            for part in ("encoder", "link")
            for name, array in getattr(trained, part).arrays().items()
        }
        training = np.array([trained.penalty, trained.validation_error])
        return {"points": self.points, "last_layer": self.last, "training": training, **layers}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        encoder, link = (
            Network.from_arrays(
                {key.removeprefix(part): own for key, own in arrays.items() if key.startswith(part)}
            )
            for part in ("encoder_", "link_")
        )
        trained = DeepSubspace(encoder, link, *arrays["training"].tolist())
        return cls(arrays["points"], trained, arrays["last_layer"])


def _zero_network(inputs: int, outputs: int) -> Network:
    return Network((np.zeros((inputs, outputs)),), (np.zeros(outputs),))


def _width_of(network: Network) -> int:
    inputs, outputs = len(network.weights[0]), len(network.biases[-1])
    return outputs * inputs * max(inputs, *map(len, network.biases))
