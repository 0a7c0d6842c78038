"""Equilibrium conditions, solved around their steady state."""

import numpy as np
import xarray as xr

from model_specs.recursive.variables import names_of
from pipeline.families.recursive.equilibrium_solution import EquilibriumSolution
from tasks.arrays import Floats
from tasks.recursive.local.anchor import rounded
from tasks.recursive.local.perturbation import LocalModel, Taylor
from tasks.recursive.space import Places

DIMENSIONS = {
    "level": (),
    "offset": ("shock",),
    "slope": ("state",),
    "tilt": ("shock", "state"),
    "curvature": ("state", "other_state"),
    "risk": ("shock",),
}


class PerturbationSolution(EquilibriumSolution):
    """The result of `method="perturbation"`. Its `policy` is the series, cut off at the limits.

    Examples
    --------
    >>> import dyninc, warnings
    >>> warnings.filterwarnings("ignore", "The approximation is local")
    >>> solution = dyninc.solve("ramsey", method="perturbation", order=2, progress=False)
    >>> round(float(solution.steady_state.capital), 3)
    3.822
    >>> round(solution.coefficients.slope.sel(unknown="savings", state="capital").item(), 3)
    0.907
    """

    @property
    def steady_state(self) -> xr.Dataset:
        """Every state, unknown and definition by name, with mean shocks and no noise."""
        model = self._local
        steady = model.linear.steady
        levels = dict(zip(model.names, rounded(steady), strict=False))
        found = {}
        for name, box in model.groups.items():
            values = np.array([levels[element] for element in names_of({name: box})])
            found[name] = ((f"{name}_element",), values) if box.is_vector else ((), values[0])
        for name, formulas in model.definitions.items():
            values = model.evaluate(formulas, steady.point)
            found[name] = ((f"{name}_element",), values) if len(values) > 1 else ((), values[0])
        return xr.Dataset(found)

    @property
    def coefficients(self) -> xr.Dataset:
        """The series of each `unknown`, in d, the states less their `steady` values:

            level + offset + (slope + tilt) d + (d' curvature d + risk) / 2

        `offset`, `tilt` and `risk` depend on the current Markov `shock`. At order 1, `tilt`,
        `curvature` and `risk` are zero. `transition` is the slope of each `next_state` in each
        `state`.
        """
        model, policy = self._local, self._state.policy
        assert isinstance(policy, Taylor)
        variables = {
            name: (("unknown", *DIMENSIONS[name]), values.copy())
            for name, values in policy.series.columns().items()
        }
        variables["steady"] = (("state",), rounded(model.linear.steady)[model.states])
        variables["transition"] = (("next_state", "state"), model.linear.transition.copy())
        states = dict.fromkeys(("state", "other_state", "next_state"), self.states)
        labels = {"unknown": self._space.choice_names, "shock": self.types, **states}
        return xr.Dataset(variables, labels)

    @property
    def roots(self) -> xr.DataArray:
        """The moduli of the linearized model's roots, in order. One for each state is stable.

        A condition without expectations gives an infinite one.
        """
        return xr.DataArray(self._local.linear.roots.copy(), dims="root", name="modulus")

    @property
    def _local(self) -> LocalModel:
        return self._family.model  # type: ignore[no-any-return]

    def _choices(self, places: Places) -> Floats:
        return self._local.approximate(self._state.policy, places)
