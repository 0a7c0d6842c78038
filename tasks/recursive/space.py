"""A recursive model's variables, and its formulas evaluated on batches of them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from model_specs.formulas.cases import index_of
from model_specs.formulas.evaluation import Formula, evaluate
from model_specs.recursive.programs import CustomProgram
from model_specs.recursive.variables import Stated, elements, limits_of, names_of
from tasks.arrays import Floats, Ints, Table, draw, stream


@dataclass(frozen=True)
class Places(Table):
    """Shocks and states, one pair in each row."""

    types: Ints
    states: Floats

    @classmethod
    def every(cls, states: Floats, type_count: int) -> "Places":
        """All the states for the first shock, then all for the second, and so on."""
        return cls(np.repeat(np.arange(type_count), len(states)), np.tile(states, (type_count, 1)))


class Space:
    def __init__(self, model: Stated) -> None:
        self.types, self.transition = model.types, np.array(model.transition)
        self.shock_values = np.array(model.shock_values).reshape(len(model.types), -1)
        self.noise_std, self.start = np.array(model.noise_std), np.array(model.start)
        self.state_names, self.choice_names = names_of(model.states), names_of(model.choices)
        self.low, self.high = limits_of(model.states)
        self.choice_limits = limits_of(model.choices)
        self.motion, self.definitions = model.motion, model.definitions
        self.choice_groups = {name: (len(b.low), b.is_vector) for name, b in model.choices.items()}
        self.noise_names = elements("noise", len(self.noise_std), is_vector=True)
        shock_names = elements("shock", self.shock_values.shape[1], is_vector=True)
        self.discrete = model.discrete if isinstance(model, CustomProgram) else {}
        self.period = 0
        self.input_names = [*self.choice_names, *self.state_names, *shock_names, *self.noise_names]
        self.input_names += map(index_of, (*self.discrete, "shock", "period"))

    @property
    def dimension(self) -> int:
        return len(self.low)

    def inputs(self, places: Places, choices: Floats, noise: Floats | None = None) -> Floats:
        """(n, input), in the order of `input_names`.

        `choices` has the continuous ones, and then each discrete one's position among its values.
        """
        noise = np.zeros((len(places), len(self.noise_std))) if noise is None else noise
        count, levels = len(self.choice_names), self.shock_values[places.types]
        positions = choices[:, count:], places.types, np.full(len(places), float(self.period))
        return np.column_stack([choices[:, :count], places.states, levels, noise, *positions])

    def evaluate(self, formulas: Sequence[Formula], inputs: Floats, **more: Floats) -> Floats:
        """(n, formula), with NaN outside a formula's domain."""
        values = dict(zip(self.input_names, inputs.T, strict=True)) | more
        results = np.empty((len(inputs), len(formulas)))
        with np.errstate(all="ignore"):
            for i, formula in enumerate(formulas):
                results[:, i] = evaluate(formula, values)
        return results

    def following(self, places: Places, choices: Floats, noise: Floats | None = None) -> Floats:
        return self.evaluate(self.motion, self.inputs(places, choices, noise))

    def outcomes(self, places: Places, choices: Floats) -> dict[str, Floats]:
        """Choices and definitions by name: (n,), or (n, element) for a vector."""
        named, first = {}, 0
        for name, (count, is_vector) in self.choice_groups.items():
            named[name] = choices[:, first : first + count] if is_vector else choices[:, first]
            first += count
        for column, (name, levels) in enumerate(self.discrete.items(), first):
            named[name] = np.array(levels)[choices[:, column].astype(int)]
        for name, formulas in self.definitions.items():
            values = self.evaluate(formulas, self.inputs(places, choices))
            named[name] = values if len(formulas) > 1 else values[:, 0]
        return named

    def from_unit(self, shares: Floats) -> Floats:
        return np.asarray(self.low + shares * (self.high - self.low))

    def to_unit(self, states: Floats) -> Floats:
        return np.asarray((states - self.low) / (self.high - self.low))

    def spread(self, count: int, seed: int, purpose: str) -> Floats:
        """(count, dimension) in the unit cube, more evenly than independent draws."""
        from scipy.stats import qmc

        design: Any = qmc.Halton if self.dimension <= 6 else qmc.LatinHypercube
        return np.asarray(design(self.dimension, rng=stream(seed, purpose)).random(count))

    def walk(
        self,
        choose: Callable[[Places], Floats],
        places: Places,
        steps: int,
        rng: np.random.Generator,
    ) -> Iterator[tuple[Places, Floats]]:
        """Each period's places and choices. A path that would leave the box stops at its wall."""
        for _ in range(steps):
            choices = choose(places)
            yield places, choices
            places = self.moved(places, choices, rng)

    def moved(self, places: Places, choices: Floats, rng: np.random.Generator) -> Places:
        noise = self.noise_std * rng.normal(size=(len(places), len(self.noise_std)))
        following = self.following(places, choices, noise)
        states = np.where(np.isfinite(following), following, places.states)
        return Places(
            draw(self.transition[places.types], rng), np.clip(states, self.low, self.high)
        )

    def starts(self, count: int) -> Places:
        return Places(np.arange(count) % len(self.types), np.tile(self.start, (count, 1)))


def toward_the_walls(shares: Floats) -> Floats:
    """Chebyshev's spacing: a smooth interpolant needs more points near the edge of its box."""
    return np.asarray((1 - np.cos(np.pi * shares)) / 2)
