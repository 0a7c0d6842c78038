"""Formulas with their sparse first and second derivatives, as one compiled tape."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse

from model_specs.formulas.evaluation import Formula, kinks
from tasks.arrays import Floats, Ints
from tasks.recursive.space import Space
from tasks.tapes.machine import run_rows
from tasks.tapes.recording import Recorder, Register


class Evaluation(NamedTuple):
    values: Floats  # (n, formula)
    slopes: Floats  # (n, entry), laid out by `Derivatives.slope_formula` and `slope_variable`
    bends: Floats  # (n, entry), by `bend_formula` and `bend_pair`


class Derivatives:
    """First derivatives are in choices and then states, and second ones in choices alone."""

    def __init__(
        self, space: Space, formulas: Sequence[Formula], tables: Sequence[Formula]
    ) -> None:
        """The values of the formulas' `tables` are further inputs, after those of the space."""
        recorder, choices = (
            Recorder([*space.input_names, *map(repr, tables)]),
            len(space.choice_names),
        )
        variables = choices + space.dimension
        noise = variables + space.shock_values.shape[1]
        slopes: dict[tuple[int, int], list[Register]] = defaultdict(list)
        bends: dict[tuple[int, int, int], list[Register]] = defaultdict(list)
        loadings = np.zeros((len(formulas), len(space.noise_names)))
        for row, formula in enumerate(formulas):
            for term in _terms(formula):  # one by one, as a sum may be very long
                for i, slope in sorted(recorder.slopes(recorder.record(term)).items()):
                    if i < variables:
                        slopes[row, i].append(slope)
                    elif noise <= i < noise + len(space.noise_names):
                        loadings[row, i - noise] += recorder.constants.get(slope, np.nan)
                    for j, bend in sorted(recorder.slopes(slope).items()) if i < choices else ():
                        if j < choices:
                            bends[row, i, j].append(bend)
        # The formulas' response to noise, if that is constant.
        is_added = not np.isnan(loadings).any() and not any(
            kinks(f) & set(space.noise_names) for f in formulas
        )
        self.noise_loadings = scipy.sparse.csr_array(loadings) if is_added else None

        sums = map(recorder.total, (*slopes.values(), *bends.values()))
        self.tape = recorder.tape([*map(recorder.record, formulas), *sums])
        self.count = len(formulas)
        self.slope_formula, self.slope_variable = (
            np.array(list(slopes), int).reshape(-1, 2).T.copy()
        )
        keys = np.array(list(bends), int).reshape(-1, 3)
        self.bend_formula, self.bend_pair = keys[:, 0].copy(), keys[:, 1:].copy()
        self._to_variables = scatter(self.slope_variable, variables)

    def at(self, inputs: Floats) -> Evaluation:
        results = np.empty((len(inputs), self.tape.outputs.shape[2]))
        tape = self.tape.copied()
        run_rows(tape, np.array(inputs, order="C"), np.empty(len(self.tape.code)), results)
        return Evaluation(*np.hsplit(results, [self.count, self.count + len(self.slope_formula)]))

    def gradients(self, slopes: Floats, weights: Floats) -> Floats:
        """(n, sum, variable), of the sums of the formulas with weights (n or 1, sum, formula)."""
        terms = slopes[:, None, :] * weights[:, :, self.slope_formula]
        flat = terms.reshape(terms.shape[0] * terms.shape[1], -1) @ self._to_variables
        return np.asarray(flat.reshape(*terms.shape[:2], self._to_variables.shape[1]))


def _terms(formula: Formula) -> list[Formula]:
    if isinstance(formula, list) and formula[0] == "add":
        return [term for operand in formula[1:] for term in _terms(operand)]
    return [formula]


def is_table(formula: Formula) -> bool:
    return isinstance(formula, list) and formula[0] == "table"


def scatter(targets: Ints, size: int) -> scipy.sparse.csr_array:
    """Multiplying by this adds each entry to its target."""
    entries = np.arange(len(targets))
    return scipy.sparse.csr_array((np.ones(len(targets)), (entries, targets)), (len(targets), size))
