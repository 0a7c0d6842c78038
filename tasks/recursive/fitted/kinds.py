"""The approximators by name."""

from tasks.recursive.fitted.approximator import Approximator
from tasks.recursive.fitted.grids import AdaptiveGrid, Smolyak
from tasks.recursive.fitted.scattered import DeepKernelGP, DeepSubspaceFit, SparseGP

APPROXIMATORS: dict[str, type[Approximator]] = {
    "sparse-gp": SparseGP,
    "deep-subspace": DeepSubspaceFit,
    "deep-kernel": DeepKernelGP,
    "smolyak": Smolyak,
    "sparse-grid": AdaptiveGrid,
}
