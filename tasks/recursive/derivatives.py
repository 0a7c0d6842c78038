"""Formulas with their sparse first and second derivatives, as one compiled tape."""

from collections import defaultdict
from collections.abc import Sequence
from types import SimpleNamespace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy.sparse

from model_specs.formulas.evaluation import Formula, evaluate, replaced
from tasks.arrays import Floats, Ints
from tasks.recursive.space import Space
from tasks.tapes.machine import run_rows

if TYPE_CHECKING:
    from sympy import Expr, Symbol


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
        import sympy

        from tasks.tapes.writing import Gate, plain_tape

        names = [*space.input_names, *map(repr, tables)]
        symbols = {
            name: sympy.Symbol(name if i < len(space.input_names) else f"#{i}", real=True)
            for i, name in enumerate(names)
        }
        position = {symbol: i for i, symbol in enumerate(symbols.values())}
        choices = len(space.choice_names)
        variables = choices + space.dimension
        noise = variables + space.shock_values.shape[1]
        library = SimpleNamespace(
            Float=sympy.Float, Add=sympy.Add, exp=sympy.exp, log=sympy.log, gate=Gate
        )
        expressions = [
            evaluate(
                replaced(formula, lambda part: repr(part) if is_table(part) else None),
                symbols,
                library,
            )
            for formula in formulas
        ]
        slopes: dict[tuple[int, int], list[sympy.Expr]] = defaultdict(list)
        bends: dict[tuple[int, int, int], list[sympy.Expr]] = defaultdict(list)
        loadings = np.zeros((len(formulas), len(space.noise_names)))
        for row, expression in enumerate(expressions):
            for term in sympy.Add.make_args(expression):  # one by one, as a sum may be very long
                for x in sorted(term.free_symbols, key=position.__getitem__):
                    if (i := position[x]) >= noise + len(space.noise_names):
                        continue
                    slope = _slope(term, x)
                    if i < variables:
                        slopes[row, i].append(slope)
                    elif i >= noise:
                        is_constant = slope.is_number and not term.has(Gate)
                        loadings[row, i - noise] += float(slope) if is_constant else np.nan
                    for y in sorted(slope.free_symbols, key=position.__getitem__):
                        if max(i, position[y]) < choices:
                            bends[row, i, position[y]].append(_slope(slope, y))
        # The formulas' response to noise, if that is constant.
        self.noise_loadings = None if np.isnan(loadings).any() else scipy.sparse.csr_array(loadings)

        sums = [sympy.Add(*terms) for terms in (*slopes.values(), *bends.values())]
        self.tape = plain_tape(list(symbols.values()), [*expressions, *sums])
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


def _slope(term: "Expr", variable: "Symbol") -> "Expr":
    """SymPy writes that of x^p as p x^p / x if p is a symbol, which is undefined at zero."""
    slope = term.diff(variable)
    has_symbolic_power = any(
        part.is_Pow and not part.exp.is_number for part in term.atoms(type(variable**2))
    )
    return slope.powsimp(combine="exp", deep=True) if has_symbolic_power else slope


def is_table(formula: Formula) -> bool:
    return isinstance(formula, list) and formula[0] == "table"


def scatter(targets: Ints, size: int) -> scipy.sparse.csr_array:
    """Multiplying by this adds each entry to its target."""
    entries = np.arange(len(targets))
    return scipy.sparse.csr_array((np.ones(len(targets)), (entries, targets)), (len(targets), size))
