"""The GP mean and its derivatives, inside the leaf."""

from tasks.arrays import Floats
from tasks.compiled import inlined, step
from tasks.compiled.linalg import add_gram, dot, fill
from tasks.contracts.leaf.problem import Continuation
from tasks.gp.profiles import MATERN_32, profile

compiled_profile = inlined(profile)
SCRATCH_ROWS = 3  # beyond one for each dimension


@inlined
def decay(x: float) -> float:
    """exp(x) for x <= 0 in plain arithmetic, which vectorizes where the library's does not."""
    small, series = max(x, -40.0) / 256, 1.0
    for term in range(10, 0, -1):
        series = 1.0 + series * small * (1.0 / term)
    for _ in range(8):
        series *= series
    return series


@inlined
def _weigh(
    kernel: int, dimension: int, weights: Floats, squared: Floats, slopes: Floats, bends: Floats
) -> tuple[float, float]:
    """Fills the weighted slopes and bends. Returns the sums of the weighted values and slopes."""
    total, slope_sum = 0.0, 0.0
    for n in range(len(squared)):
        value, slope, bend = compiled_profile(kernel, dimension, squared[n], decay)
        slopes[n], bends[n] = weights[n] * slope, weights[n] * bend
        total += weights[n] * value
        slope_sum += weights[n] * slope
    return total, slope_sum


@step
def gp_mean(
    future: Continuation,
    report: int,
    state: Floats,
    gradient: Floats,
    hessian: Floats,
    scratch: Floats,
) -> float:
    """The mean at `state` (K,). Fills `gradient` (K,) and `hessian` (K, K)."""
    dimension, count = len(state), future.gp_count[report]
    scales, weights = future.gp_scales[report], future.gp_weights[report]
    slopes, bends = scratch[dimension, :count], scratch[dimension + 1, :count]
    squared = scratch[dimension + 2, :count]
    fill(squared, 0.0)
    for i in range(dimension):
        offsets, inputs, scaled = scratch[i], future.gp_inputs[report, i], state[i] * scales[i]
        for n in range(count):
            offsets[n] = scaled - inputs[n]
            squared[n] += offsets[n] * offsets[n]

    # With the kernel a constant, the loop has no branch. The default one gets a copy of its own.
    if future.gp_kernel == MATERN_32:
        total, slope_sum = _weigh(MATERN_32, dimension, weights, squared, slopes, bends)
    else:
        total, slope_sum = _weigh(future.gp_kernel, dimension, weights, squared, slopes, bends)

    for i in range(dimension):
        gradient[i] = dot(slopes, scratch[i]) * scales[i]
        fill(hessian[i], 0.0)
        hessian[i, i] = slope_sum
    add_gram(hessian, 0, scratch, dimension, bends, squared)
    for i in range(dimension):
        for j in range(dimension):
            hessian[i, j] *= scales[i] * scales[j]
    return float(future.gp_mean[report] + total)
