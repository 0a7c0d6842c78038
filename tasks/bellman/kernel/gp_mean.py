"""The GP mean and its derivatives, inside the leaf."""

from tasks.arrays import Floats
from tasks.bellman.kernel.linalg import add_gram, dot, fill
from tasks.bellman.problem import Continuation
from tasks.compiled import step
from tasks.gp.profiles import profile

compiled_profile = step(profile)
SCRATCH_ROWS = 3  # beyond one for each dimension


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

    mean, slope_sum = future.gp_mean[report], 0.0
    for n in range(count):
        value, slope, bend = compiled_profile(future.gp_kernel, dimension, squared[n])
        mean += weights[n] * value
        slopes[n], bends[n] = weights[n] * slope, weights[n] * bend
        slope_sum += slopes[n]

    for i in range(dimension):
        gradient[i] = dot(slopes, scratch[i]) * scales[i]
        fill(hessian[i], 0.0)
        hessian[i, i] = slope_sum
    add_gram(hessian, 0, scratch, dimension, bends, squared)
    for i in range(dimension):
        for j in range(dimension):
            hessian[i, j] *= scales[i] * scales[j]
    return mean
