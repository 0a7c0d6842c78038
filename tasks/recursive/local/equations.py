"""A model's equations with exact derivatives, and with shocks that may lie between their levels.

    next state = motion(unknowns, states, shocks, noise)
    means = the expectation of terms(the next period's unknowns, states, shocks and noise)
    0 = conditions(unknowns, states, shocks, means)

All three take one vector of inputs: unknowns, states, shocks, noise, means.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from model_specs.chains.mixtures import stationary_law
from model_specs.formulas.evaluation import Formula, evaluate, parts, replaced, variables
from model_specs.recursive.equilibria import CustomEquilibrium
from model_specs.recursive.variables import elements
from tasks.arrays import Floats
from tasks.recursive.conditions import Conditions
from tasks.recursive.space import Places
from tasks.tapes.machine import Tape, run_rows
from tasks.tapes.recording import Recorder


class Smooth:
    """Formulas on a tape, with their first derivatives and, if asked for, their second."""

    def __init__(self, formulas: Sequence[Formula], names: Sequence[str]) -> None:
        self._formulas, self._names = formulas, names
        self._first = self._record(1)

    def _record(self, order: int) -> tuple[Tape, np.ndarray]:
        """A tape of values and then derivatives of one order; and (formula, *inputs) of those."""
        recorder = Recorder(self._names)
        values = [recorder.record(formula) for formula in self._formulas]
        found: dict[tuple[int, ...], int] = {(row,): value for row, value in enumerate(values)}
        for _ in range(order):
            found = {
                (*key, i): slope
                for key, register in found.items()
                for i, slope in recorder.slopes(register).items()
            }
        keys = np.array(list(found), dtype=int).reshape(-1, order + 1)
        # A tape cannot be empty, though a model may have no expectations.
        return recorder.tape([*values, *found.values(), recorder.record(0.0)]), keys

    def _run(self, tape: Tape, inputs: Floats) -> list[Floats]:
        results = np.empty((len(inputs), tape.outputs.shape[2]))
        run_rows(tape.copied(), np.array(inputs, order="C"), np.empty(len(tape.code)), results)
        return np.hsplit(results[:, :-1], [len(self._formulas)])

    def at(self, point: Floats) -> tuple[Floats, Floats]:
        """Values (formula,) and slopes (formula, input)."""
        tape, keys = self._first
        values, entries = (part[0] for part in self._run(tape, point[None]))
        slopes = np.zeros((len(values), len(point)))
        slopes[*keys.T] = entries
        return values, slopes

    def slopes(self, inputs: Floats, wanted: slice) -> Floats:
        """(n, formula, wanted input)."""
        tape, keys = self._first
        kept = (wanted.start <= keys[:, 1]) & (keys[:, 1] < wanted.stop)
        slopes = np.zeros((len(inputs), len(self._formulas), wanted.stop - wanted.start))
        slopes[:, keys[kept, 0], keys[kept, 1] - wanted.start] = self._run(tape, inputs)[1][:, kept]
        return slopes

    def curvature(self, point: Floats) -> "Curvature":
        tape, keys = self._record(2)
        return Curvature(len(self._formulas), keys, self._run(tape, point[None])[1][0])


class Curvature:
    """The second derivatives of formulas at one point, each in the few inputs that it has."""

    def __init__(self, count: int, keys: np.ndarray, entries: Floats) -> None:
        self._hessians = []
        for row in range(count):
            is_own = keys[:, 0] == row
            inputs, pairs = np.unique(keys[is_own, 1:], return_inverse=True)
            hessian = np.zeros((len(inputs), len(inputs)))
            hessian[*pairs.reshape(-1, 2).T] = entries[is_own]
            self._hessians.append((inputs, hessian))

    def __call__(self, left: Floats, right: Floats) -> Floats:
        """(formula, ...), along directions (input, ...) whose further axes broadcast."""
        bends = np.zeros((len(self._hessians), *np.broadcast_shapes(left[0].shape, right[0].shape)))
        for row, (inputs, hessian) in enumerate(self._hessians):
            turned = np.tensordot(hessian, right[inputs], axes=1)
            bends[row] = np.einsum("i...,i...->...", left[inputs], turned)
        return bends


class Equations(Conditions):
    """A switch on the Markov shock has no derivative, so it becomes a further shock of 0 or 1."""

    def __init__(self, model: CustomEquilibrium, rule: tuple[str, int | None, int]) -> None:
        super().__init__(model, rule)
        space = self.space
        self._shock_names = elements("shock", space.shock_values.shape[1], is_vector=True)
        self._switches: dict[str, Formula] = {}
        groups = (space.motion, self.expectations.values(), self.conditions)
        self._formulas = [self._unswitched(group) for group in groups]
        self._denominators = self._unswitched([*self._positive_today, *self._positive_later])
        self.definitions = {name: self._unswitched(f) for name, f in space.definitions.items()}
        self.groups = model.states | model.choices
        self.is_parameter = np.array(
            [law == name for law, name in zip(space.motion, space.state_names, strict=True)]
        )

        shocks = [*self._shock_names, *self._switches]
        names = space.choice_names, space.state_names, shocks, space.noise_names, self.expectations
        self.names = [name for group in names for name in group]
        ends = np.cumsum([0, *map(len, names)]).tolist()
        self.unknowns, self.states, self.shocks, self.noise, self.means = map(slice, ends, ends[1:])

        every = space.starts(len(space.types))
        inputs = space.inputs(every, self.guess(every))
        switches = space.evaluate(list(self._switches.values()), inputs)
        self.levels = np.hstack([space.shock_values, switches])  # (shock, element)
        self.law = stationary_law(space.transition)
        self.motion, self.expected, self.required = (Smooth(f, self.names) for f in self._formulas)

    def _unswitched(self, formulas: Iterable[Formula]) -> list[Formula]:
        def change(part: Formula) -> Formula | None:
            if not (_is_gate(part) and _has_only(part[1], self._shock_names)):
                return None
            switch = ["gate", part[1], 1.0]
            self._switches[repr(switch)] = switch
            return ["mul", repr(switch), replaced(part[2], change)]

        return [replaced(formula, change) for formula in formulas]

    def point(self, unknowns: Floats, states: Floats) -> Floats:
        """The inputs if these stayed as they are, with mean shocks and no noise."""
        point = np.zeros(len(self.names))
        point[self.unknowns], point[self.states] = unknowns, states
        point[self.shocks] = self.law @ self.levels
        point[self.means] = self.expected.at(point)[0]
        return point

    def inputs(self, places: Places, unknowns: Floats, noise: Floats, means: Floats) -> Floats:
        return np.hstack([unknowns, places.states, self.levels[places.types], noise, means])

    def evaluate(self, formulas: Sequence[Formula], inputs: Floats) -> Floats:
        """At a point, or at one in each row."""
        values = dict(zip(self.names, inputs.T, strict=True))
        results = np.empty((*inputs.shape[:-1], len(formulas)))
        with np.errstate(all="ignore"):
            for i, formula in enumerate(formulas):
                results[..., i] = evaluate(formula, values)
        return results

    def is_beyond_a_pole(self, point: Floats) -> bool:
        return bool((self.evaluate(self._denominators, point) < 0).any())

    @cached_property
    def margins(self) -> list[Formula]:
        """Where one of these changes sign, a formula has a kink or a jump."""
        gates = (p for group in self._formulas for f in group for p in parts(f) if _is_gate(p))
        return list({repr(gate[1]): gate[1] for gate in gates}.values())


def _is_gate(formula: Formula) -> bool:
    return isinstance(formula, list) and formula[0] == "gate"


def _has_only(formula: Formula, names: Sequence[str]) -> bool:
    return bool(own := variables(formula)) and own <= set(names)
