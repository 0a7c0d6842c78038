"""All that uses PyTorch: networks with gradients, their losses, and two optimizers.

Random numbers come from NumPy, so PyTorch's own generator is neither used nor disturbed.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import scipy.optimize
import torch
from torch import Tensor

from tasks.arrays import Floats
from tasks.deep.network import Network
from tasks.gp.profiles import KERNELS, profile

CHECK_EVERY = 25  # steps


def tensor(array: Floats) -> Tensor:
    return torch.as_tensor(array, dtype=torch.float64)


def parameter(array: Floats) -> Tensor:
    return tensor(array).clone().requires_grad_()


class Stack:
    """Networks of one shape. Training them together costs little more than training one."""

    def __init__(self, members: Sequence[Network]) -> None:
        layers = range(len(members[0].weights))
        self.weights = [parameter(np.stack([m.weights[i] for m in members])) for i in layers]
        self.biases = [parameter(np.stack([m.biases[i][None] for m in members])) for i in layers]
        self.parameters = [*self.weights, *self.biases]

    def __call__(self, points: Tensor, masks: Floats | None = None) -> Tensor:
        """From (n, in) or (member, n, in) to (member, n, out). Masks are (layer, n, unit)."""
        points = points.expand(len(self.weights[0]), -1, -1)
        for layer, (weights, biases) in enumerate(zip(self.weights, self.biases, strict=True)):
            if layer:
                points = torch.nn.functional.silu(points)
                points = points if masks is None else points * tensor(masks[layer - 1])
            points = torch.baddbmm(biases, points, weights)
        return points

    def penalty(
        self, strengths: Sequence[float], absolute: float = 1.0, squared: float = 0.5
    ) -> Tensor:
        """The elastic net, with a strength for each member. The corner of |w| is rounded."""
        squares = torch.cat([weights.flatten(1) for weights in self.weights], dim=1) ** 2
        sizes = absolute * (squares + 1e-6).sqrt() + squared * squares
        return sizes.sum(dim=1) @ tensor(np.array(strengths))

    def member(self, index: int) -> Network:
        return Network(
            tuple(weights[index].detach().numpy().copy() for weights in self.weights),
            tuple(biases[index, 0].detach().numpy().copy() for biases in self.biases),
        )


@contextmanager
def _one_thread() -> Iterator[None]:
    """These networks are too small to gain from more, and sums would round by the thread count."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with torch.enable_grad():
            yield
    finally:
        torch.set_num_threads(threads)


def adam(
    parameters: list[Tensor],
    loss: Callable[[], Tensor],
    steps: int,
    rate: float,
    held_out_loss: Callable[[], Tensor] | None = None,
) -> Floats:
    """Adam's steps, at a rate that falls as a cosine.

    With `held_out_loss`, which has an entry for each member, each ends where that was least.
    Returns those losses.
    """
    optimizer = torch.optim.Adam(parameters, rate, fused=True)
    best, least = [p.detach().clone() for p in parameters], tensor(np.array(np.inf))
    with _one_thread():
        for step in range(steps):
            optimizer.param_groups[0]["lr"] = rate * (1 + np.cos(np.pi * step / steps)) / 2
            optimizer.zero_grad()
            loss().backward()
            optimizer.step()
            if held_out_loss is not None and (steps - 1 - step) % CHECK_EVERY == 0:
                with torch.no_grad():
                    now = held_out_loss()
                    is_better, least = now < least, torch.fmin(now, least)
                    for kept, current in zip(best, parameters, strict=True):
                        kept[is_better] = current[is_better]
    if held_out_loss is not None:
        for kept, current in zip(best, parameters, strict=True):
            current.data = kept
    return np.asarray(least.numpy())


def polish(parameters: list[Tensor], loss: Callable[[], Tensor], steps: int) -> None:
    """Steps of L-BFGS, which gets much closer than Adam to a minimum that is near."""

    def objective(vector: Floats) -> tuple[float, Floats]:
        torch.nn.utils.vector_to_parameters(tensor(vector.copy()), parameters)
        value = loss()
        slopes = torch.autograd.grad(value, parameters)
        return value.item(), torch.cat([slope.flatten() for slope in slopes]).numpy()

    start = torch.nn.utils.parameters_to_vector(parameters).detach().numpy()
    options = {"maxiter": steps, "maxcor": 20, "ftol": 1e-12, "gtol": 1e-9}
    with _one_thread():
        found = scipy.optimize.minimize(
            objective, start, jac=True, method="L-BFGS-B", options=options
        )
    torch.nn.utils.vector_to_parameters(tensor(found.x), parameters)


def correlation(kernel: str, left: Tensor, right: Tensor) -> Tensor:
    """One of the solver's kernels at unit length scales, with a first derivative."""
    squared = (left**2).sum(1)[:, None] + (right**2).sum(1) - 2 * left @ right.T
    fixed = squared.detach()
    value, slope, _ = profile(KERNELS.index(kernel), left.shape[1], fixed.numpy().clip(0))
    return tensor(value) + tensor(slope / 2) * (squared - fixed)


def gp_loss(correlations: Tensor, noise: Tensor, labels: Tensor) -> Tensor:
    """Minus the log marginal likelihood of each label, at the best amplitude, less a constant."""
    with torch.no_grad():
        identity = torch.eye(len(labels), dtype=torch.float64)
        factor = torch.linalg.cholesky(correlations + noise * identity)
        inverse = torch.cholesky_inverse(factor)
        weights = inverse @ labels
        amplitude = (weights * labels).mean().clamp(min=1e-30)
        value = amplitude.log() / 2 + factor.diagonal().log().mean()
        # Rasmussen and Williams, Eq. (5.9). It is quicker than differentiating the factorization.
        slopes = (inverse - weights @ weights.T / (amplitude * labels.shape[1])) / (2 * len(labels))
    linear = (slopes * correlations).sum() + noise * slopes.trace()
    return value + (linear - linear.detach())
