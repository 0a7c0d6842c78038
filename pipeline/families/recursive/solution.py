"""Solved dynamic programs and equilibria. A state is a vector, or an array with one in each row."""

from abc import abstractmethod
from typing import Generic

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from model_specs import InputError
from model_specs.errors import suggestion
from pipeline.engine.family import Family, State
from pipeline.families.base_solution import Figures, Solution, check_simulation
from pipeline.store.records import Run
from tasks.arrays import Floats, stream
from tasks.errors import RunError
from tasks.recursive.space import Places, Space


class RecursiveSolution(Solution, Generic[State]):
    def __init__(
        self, run: Run, family: Family[State], state: State | None, space: Space | None = None
    ) -> None:
        super().__init__(run)
        self._family, self._stored, self._space = family, state, space or family.model.space

    @property
    def states(self) -> list[str]:
        """The names of a state's elements. Parameters that are pseudo-states come last."""
        return list(self._space.state_names)

    def policy(self, state: ArrayLike, shock: str | int = 0) -> xr.Dataset:
        """Every choice and definition by name, and `next_state` before any noise.

        Parameters
        ----------
        state
            A vector in the order of `states`, or an array with one in each row.
        shock
            The current shock's name or position.
        """
        places = self._parse(state, shock)
        choices = self._choices(places)
        result = self._dataset("point", self._space.outcomes(places, choices))
        result["next_state"] = (("point", "state"), self._space.following(places, choices))
        return shaped(result, state)

    def simulate(
        self, steps: int = 1000, start: str | int | None = None, seed: int = 0
    ) -> xr.Dataset:
        """From the model's starting state and the shock `start`, over `step`.

        Parameters
        ----------
        steps
            How many periods. A finite horizon ends the path sooner.
        start
            The first shock's name or position.
        seed
            Of the shocks and the noise.
        """
        check_simulation(steps, 1, seed)
        first = self._parse(self._space.start, 0 if start is None else start)
        places, outcomes = self._walk(first, steps, stream(seed, "user"))
        result = self._dataset("step", outcomes).assign_coords(step=np.arange(len(places)))
        result["shock"] = ("step", np.array(self.types)[places.types])
        result["states"] = (("step", "state"), places.states)
        return result

    def univariate_effect(
        self, name: str, of: str | None = None, shock: str | int = 0, points: int = 21
    ) -> xr.DataArray:
        """The mean of an outcome at each level of one state or parameter, the others uniform.

        Parameters
        ----------
        name
            The state or parameter that varies.
        of
            A choice or definition. For a dynamic program, the value by default.
        shock
            The current shock's name or position.
        points
            How many levels.
        """
        if name not in self.states:
            raise InputError(f"name: {name!r} is no state. {suggestion(name, self.states)}")
        column, space = self.states.index(name), self._space
        states = space.from_unit(space.spread(128 if space.dimension > 1 else 1, 0, "effects"))
        levels, means = np.linspace(space.low[column], space.high[column], points), []
        for level in levels:
            states[:, column] = level
            means.append(self._outcome(of, states, shock).mean())
        return xr.DataArray(means, coords={name: levels}, dims=name, name=of or "value")

    def sobol_indices(
        self, of: str | None = None, shock: str | int = 0, samples: int = 1024
    ) -> xr.Dataset:
        """`first_order` and `total` shares of an outcome's variance, with uniform states.

        Parameters
        ----------
        of, shock
            As for `univariate_effect`.
        samples
            A power of 2.
        """
        from scipy import stats

        if samples < 2 or samples & (samples - 1):
            raise InputError("samples: give a power of 2, such as 1024.")
        laws = [
            stats.uniform(a, b - a) for a, b in zip(self._space.low, self._space.high, strict=True)
        ]
        found = stats.sobol_indices(
            func=lambda x: self._outcome(of, x.T, shock), n=samples, dists=laws, rng=0
        )
        columns = {"first_order": found.first_order, "total": found.total_order}
        return xr.Dataset(
            {k: ("state", np.ravel(v)) for k, v in columns.items()}, {"state": self.states}
        )

    @abstractmethod
    def errors(self, state: ArrayLike, shock: str | int = 0) -> xr.Dataset: ...

    @abstractmethod
    def _choices(self, places: Places) -> Floats: ...

    def _walk(
        self, first: Places, steps: int, rng: np.random.Generator
    ) -> tuple[Places, dict[str, Floats]]:
        visited, made = zip(*self._space.walk(self._choices, first, steps, rng), strict=True)
        places = Places.join(visited)
        return places, self._space.outcomes(places, np.vstack(made))

    def _outcome(self, name: str | None, states: Floats, shock: str | int) -> Floats:
        places = self._parse(states, shock)
        outcomes = self._space.outcomes(places, self._choices(places))
        if name is None or name not in outcomes:
            raise InputError(f"of: name an outcome. {suggestion(str(name), list(outcomes))}")
        return outcomes[name].reshape(len(states), -1).mean(axis=1)  # type: ignore[no-any-return]

    @property
    def _state(self) -> State:
        return self._begun(self._stored)

    def _parse(self, state: ArrayLike, shock: str | int) -> Places:
        try:
            states = np.atleast_2d(np.asarray(state, dtype=float))
        except (TypeError, ValueError):
            states = np.zeros((0, 0))
        if states.shape[1:] != (self._space.dimension,) or not (
            states.size and np.isfinite(states).all()
        ):
            raise InputError(
                f"state: give {self._space.dimension} finite numbers for {self.states!r:.200}, "
                "or an array with one such vector in each row."
            )
        return Places(np.full(len(states), self._index(shock, "shock")), states)

    def _dataset(self, row: str, columns: dict[str, Floats]) -> xr.Dataset:
        variables = {name: ((row, f"{name}_element")[: v.ndim], v) for name, v in columns.items()}
        return xr.Dataset(variables, coords={"state": self.states})

    def _own_figures(self) -> Figures:
        from pipeline.families.recursive.figures import (
            SIMULATED_STEPS,
            Curves,
            diagonal,
            recursive_figures,
        )
        from pipeline.output.figures import shown_types

        curves = {}
        for i in shown_types(len(self.types)):
            line = self._drawn(diagonal(self._space), i)
            curves[self.types[i]] = Curves(
                line[:, 0], self.policy(line, i), self.errors(line, i), self._band(line, i)
            )
        scatter = self._family.training_points(self._state)
        return recursive_figures(self._space, curves, self.simulate(SIMULATED_STEPS), scatter)

    def _drawn(self, states: Floats, shock: int) -> Floats:
        """The states to draw, in place of these across the box."""
        return states

    def _band(self, states: Floats, shock: int) -> xr.Dataset | None:
        """The value to draw, if the model has one."""
        return None


def shaped(result: xr.Dataset, state: ArrayLike) -> xr.Dataset:
    return result if np.ndim(state) == 2 else result.isel(point=0)


def only_solved(choices: Floats, solved: np.ndarray, places: Places) -> Floats:
    if not solved.all():
        state = places.states[solved.argmin()].tolist()
        raise RunError(
            f"The solve at state {state!r:.200} failed. Check that a choice is feasible there."
        )
    return choices
