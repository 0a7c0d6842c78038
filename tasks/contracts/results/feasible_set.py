"""Part I of Algorithm 1 of Fukushima and Waki (2011): the feasible set by itself."""

from dataclasses import dataclass, replace

import numpy as np

from model_specs import InputError
from model_specs.contracts.spec import ContractSpec
from model_specs.schema import ModelSpec
from tasks.arrays import Floats
from tasks.contracts.bounds.polytopes import Polytope, sandwich
from tasks.contracts.form.lowering import lower
from tasks.contracts.iteration.first import first_state
from tasks.contracts.iteration.state import leaf_solver
from tasks.contracts.model.scaled import has_options, scaled_model
from tasks.contracts.settings import ContractSettings
from tasks.job import Job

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
    contract = model.model_copy(update={"reservation_utility": None}).contract()
    if not contract.events.is_plain or has_options(contract.terms, contract.events):
        raise InputError("model: polytopes need hidden types alone. Use `solution.feasibility`.")
    economy = lower(scaled_model(contract, natural=False, lotteries=False), "format-2")
    loadings, job = economy.program.loadings[0], Job(economy, ContractSettings(), 0)
    d, dimension = loadings.shape
    if dimension > MAX_DIMENSIONS or not economy.convex:
        raise InputError(
            f"model: polytopes need a convex model with at most {MAX_DIMENSIONS} promises. "
            "Give the chain an `order`, or use `solution.feasibility`."
        )
    to_promises = loadings if dimension == d else np.eye(dimension)
    solver = leaf_solver(job, (economy.program.envy < np.inf).astype(np.int64))
    tables, to_units = first_state(job).tables[0], economy.utility_unit * to_promises
    *polytopes, distance = sandwich(solver, tables, to_units, tolerance, max_rounds)
    origin = float(economy.utilities(np.zeros(())))
    inner, outer = (
        replace(p, vertices=p.vertices + origin, offsets=p.offsets + origin * p.normals.sum(axis=1))
        for p in polytopes
    )
    return FeasibleSet(
        inner, outer, distance, distance <= tolerance, np.eye(d) if dimension == d else loadings
    )
