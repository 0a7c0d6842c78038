"""Part I of Algorithm 1 of Fukushima and Waki (2011): the feasible set by itself."""

from dataclasses import dataclass, replace

import numpy as np

from model_specs import InputError
from model_specs.contracts.spec import ContractSpec
from model_specs.schema import ModelSpec
from tasks.arrays import Floats, stream
from tasks.contracts.bounds.polytopes import Polytope, sandwich
from tasks.contracts.bounds.seeds import first_bounds
from tasks.contracts.bounds.stages import Stages
from tasks.contracts.leaf.solver import LeafSolver
from tasks.contracts.model.building import build_economy

MAX_DIMENSIONS = 4


@dataclass(frozen=True)
class FeasibleSet:
    """In K coordinates a, from which the promise to each previous type is `loadings @ a`."""

    inner: Polytope
    outer: Polytope
    distance: float  # the furthest that a point of the outer polytope is from the inner one
    converged: bool
    loadings: Floats

    def sample(self, count: int, seed: int = 0) -> Floats:
        """Nearly uniform points of the inner polytope, by hit-and-run."""
        return self.inner.sample(count, seed)


def feasible_set(model: ModelSpec, tolerance: float = 0.01, max_rounds: int = 60) -> FeasibleSet:
    """Polytopes inside and around the set of promises that some contract can keep.

    Parameters
    ----------
    model
        A convex contract model with an infinite horizon, and at most four promises.
    tolerance
        How far apart the two polytopes may be, in units of lifetime utility.
    max_rounds
        The most rounds of refinement. If they are too few, the result is not `converged`.

    Examples
    --------
    >>> import dyninc
    >>> found = dyninc.feasible_set(dyninc.load_model("fernandes-phelan"))
    >>> found.converged, found.sample(5).shape
    (True, (5, 2))
    """
    if not isinstance(model, ContractSpec) or model.horizon is not None:
        raise InputError("model: give a contract model with an infinite horizon.")
    # The whole set is wanted, however far it is from where a contract would start.
    economy = build_economy(
        model.model_copy(update={"reservation_utility": None}).contract(), natural=False
    )
    loadings, stages = economy.program.loadings, Stages.of(economy, LeafSolver(economy.program))
    d, dimension = loadings.shape
    if dimension > MAX_DIMENSIONS or not economy.convex:
        raise InputError(
            f"model: polytopes need a convex model with at most {MAX_DIMENSIONS} promises. "
            "Give the chain an `order`, or use `solution.feasibility`."
        )
    to_promises = loadings if dimension == d else np.eye(dimension)
    upper, lower = first_bounds(stages, economy, stream(0, "domain"))
    *polytopes, distance = sandwich(
        stages, upper, lower.points[0], economy.utility_unit * to_promises, tolerance, max_rounds
    )
    origin = economy.utility_origin
    inner, outer = (
        replace(p, vertices=p.vertices + origin, offsets=p.offsets + origin * p.normals.sum(axis=1))
        for p in polytopes
    )
    return FeasibleSet(
        inner, outer, distance, distance <= tolerance, np.eye(d) if dimension == d else loadings
    )
