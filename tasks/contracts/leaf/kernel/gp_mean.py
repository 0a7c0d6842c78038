"""The mean of a GP of the state, with its derivatives, for the paper's method and old stores."""

from tasks.arrays import Floats
from tasks.compiled import never_inline, step
from tasks.contracts.leaf.kernel.local_gp import correlation
from tasks.contracts.leaf.kernel.workspace import Workspace
from tasks.contracts.leaf.problem import GPArrays


@step
def gp_mean(gps: GPArrays, branch: int, state: Floats, work: Workspace) -> None:
    """Fills the branch's `gp_level` and `gp`."""
    never_inline()
    node, size = work.node[branch], work.dimension[branch]
    scales, level = gps.scales[node - gps.first_node], gps.levels[node - gps.first_node]
    hessian, gradient, offset = work.gp[branch], work.gp[branch, size], work.vector[0]
    for i in range(size + 1):
        for j in range(size):
            hessian[i, j] = 0.0
    for entry in range(gps.first[node], gps.first[node + 1]):
        squared, weight = 0.0, gps.weights[entry]
        for i in range(size):
            offset[i] = state[i] * scales[i] - gps.inputs[i, entry]
            squared += offset[i] * offset[i]
        value, slope, bend = correlation(gps.kernel, size, squared)
        level += weight * value
        for i in range(size):
            gradient[i] += weight * slope * offset[i]
            hessian[i, i] += weight * slope
            for j in range(size):
                hessian[i, j] += weight * bend * offset[i] * offset[j]
    for i in range(size):
        gradient[i] *= scales[i]
        for j in range(size):
            hessian[i, j] *= scales[i] * scales[j]
    work.gp_level[branch] = level
