"""Formulas with their sparse first and second derivatives, as one compiled tape."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse

from model_specs.formulas.evaluation import Formula, evaluate
from tasks.arrays import Floats, Ints
from tasks.recursive.space import Space
from tasks.tapes.machine import run_rows


class Evaluation(NamedTuple):
    values: Floats  # (n, formula)
    slopes: Floats  # (n, entry), laid out by `Derivatives.slope_formula` and `slope_variable`
    bends: Floats  # (n, entry), by `bend_formula` and `bend_pair`


class Derivatives:
    """First derivatives are in choices and then states, and second ones in choices alone."""

    def __init__(self, space: Space, formulas: Sequence[Formula]) -> None:
        import sympy

        from tasks.tapes.writing import plain_tape

        symbols = {name: sympy.Symbol(name, real=True) for name in space.input_names}
        position = {symbol: i for i, symbol in enumerate(symbols.values())}
        choices = len(space.choice_names)
        variables, noise = choices + space.dimension, len(position) - len(space.noise_names)
        expressions = [evaluate(formula, symbols, sympy) for formula in formulas]
        slopes: dict[tuple[int, int], list[sympy.Expr]] = defaultdict(list)
        bends: dict[tuple[int, int, int], list[sympy.Expr]] = defaultdict(list)
        loadings = np.zeros((len(formulas), len(space.noise_names)))
        for row, expression in enumerate(expressions):
            for term in sympy.Add.make_args(expression):  # one by one, as a sum may be very long
                for x in sorted(term.free_symbols, key=position.__getitem__):
                    i, slope = position[x], term.diff(x)
                    if i < variables:
                        slopes[row, i].append(slope)
                    elif i >= noise:
                        loadings[row, i - noise] += float(slope) if slope.is_number else np.nan
                    for y in sorted(slope.free_symbols, key=position.__getitem__):
                        if max(i, position[y]) < choices:
                            bends[row, i, position[y]].append(slope.diff(y))
        # The formulas' response to noise, if that is constant.
        self.noise_loadings = None if np.isnan(loadings).any() else scipy.sparse.csr_array(loadings)

        sums = [sympy.Add(*terms) for terms in (*slopes.values(), *bends.values())]
        self._tape = plain_tape(list(symbols.values()), [*expressions, *sums])
        self.count = len(formulas)
        self.slope_formula, self.slope_variable = np.array(list(slopes), int).reshape(-1, 2).T
        keys = np.array(list(bends), int).reshape(-1, 3)
        self.bend_formula, self.bend_pair = keys[:, 0], keys[:, 1:]
        self._to_variables = scatter(self.slope_variable, variables)

    def at(self, inputs: Floats) -> Evaluation:
        results = np.empty((len(inputs), self._tape.outputs.shape[2]))
        run_rows(self._tape, np.ascontiguousarray(inputs), np.empty(len(self._tape.code)), results)
        return Evaluation(*np.hsplit(results, [self.count, self.count + len(self.slope_formula)]))

    def gradients(self, slopes: Floats, weights: Floats) -> Floats:
        """(n, sum, variable), of the sums of the formulas with weights (n or 1, sum, formula)."""
        terms = slopes[:, None, :] * weights[:, :, self.slope_formula]
        flat = terms.reshape(terms.shape[0] * terms.shape[1], -1) @ self._to_variables
        return np.asarray(flat.reshape(*terms.shape[:2], self._to_variables.shape[1]))


def scatter(targets: Ints, size: int) -> scipy.sparse.csr_array:
    """Multiplying by this adds each entry to its target."""
    entries = np.arange(len(targets))
    return scipy.sparse.csr_array((np.ones(len(targets)), (entries, targets)), (len(targets), size))
