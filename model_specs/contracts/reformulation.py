"""From a model as it was stated to the form in which it is solved."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from model_specs.contracts.linearizing import Controls, linearizing
from model_specs.contracts.statement import Batch, Contract, Events, Statement, Terms
from model_specs.formulas import algebra
from model_specs.formulas.algebra import Sum
from model_specs.formulas.batches import Formulas, Members, distinct_rows, in_batches
from model_specs.formulas.convexity import hessian_of, is_convex
from model_specs.formulas.evaluation import Formula, folded

POOLING_MENUS = 9
LIE, TRUTH, PAYOFF = range(3)
# For the model to be convex, each kind of formula must be convex with these signs.
SIGNS = {LIE: (1,), TRUTH: (1, -1), PAYOFF: (-1,)}


def reformulate(terms: Terms, events: Events, statements: Sequence[Statement]) -> Contract:
    d, names, formulas = len(terms.types), statements[0].outcomes, Formulas()
    ids = np.concatenate([_formula_ids(own, formulas) for own in statements])
    limits = np.concatenate([own.outcome_bounds for own in statements]).astype(float)
    every_row = np.arange(len(ids))
    # The principal does not see the action, so all have the controls that suit the first.
    by_action = ids[every_row, every_row % d].reshape(-1, events.counts[2], d)
    truthful = np.broadcast_to(by_action[:, :1], by_action.shape).ravel()
    controls = linearizing(formulas, truthful, names, limits)
    bounds = controls.limits()

    # The same formula in the same controls is restated once, wherever it stands.
    rows, columns = np.nonzero(ids >= 0)
    roles = np.select([columns == d, columns == rows % d], [PAYOFF, TRUTH], LIE)
    kinds = 3 * _kinds_of_rows(controls)[rows] + roles
    first, which = distinct_rows([kinds * len(formulas.shapes) + ids[rows, columns]])
    own_ids, own_rows, own_roles = ids[rows, columns][first], rows[first], roles[first]
    shapes = 3 * np.array(formulas.shapes)[own_ids] + own_roles

    def restated(members: Members) -> Sum:
        outcomes = {name: controls.outcome(own_rows[members], i) for i, name in enumerate(names)}
        return algebra.normal_form(formulas.batch(own_ids[members]), outcomes)

    def is_proved(members: Members) -> bool:
        formula, box = restated(members), bounds[own_rows[members]]
        signs = SIGNS[own_roles[members[0]]]
        return all(is_convex(algebra.scaled(formula, sign), box) for sign in signs)

    flows = []
    for members, derivatives in _differentiated(restated, shapes, len(names)):
        at = np.flatnonzero(np.isin(which, members, kind="table"))
        flows.append(Batch(derivatives, rows[at], columns[at], members.searchsorted(which[at])))
    return Contract(
        statements=tuple(statements),
        pooling=controls.at(np.concatenate([_pooling(own) for own in statements], axis=1)),
        terms=terms,
        events=events,
        formula_ids=ids,
        control_bounds=bounds,
        flows=tuple(flows),
        outcomes=tuple(batch for i in range(len(names)) for batch in _outcome(controls, i)),
        convex=all(own.known_convex for own in statements)
        or (
            not any(own.limited for own in statements)
            and all(proved for _, proved in in_batches(is_proved, shapes))
        ),
    )


def _formula_ids(statement: Statement, formulas: Formulas) -> Members:
    """(report, d + 1): of each true type's utility, or -1, and then of the payoff.

    A fixed outcome is put in as a number. That shows when types no longer matter, as in retirement.
    """
    d, names = len(statement.payoff), statement.outcomes
    fixed = [
        tuple((name, low) for name, (low, high) in zip(names, own, strict=True) if low == high)
        for own in statement.outcome_bounds.tolist()
    ]
    known: dict[tuple[int, object], int] = {}

    def id_of(formula: Formula, report: int) -> int:
        if not fixed[report]:
            return formulas.id_of(formula)
        if (key := (id(formula), fixed[report])) not in known:
            known[key] = formulas.id_of(folded(formula, dict(fixed[report])))
        return known[key]

    ids = [[-1] * d + [id_of(payoff, report)] for report, payoff in enumerate(statement.payoff)]
    for (true, report), formula in statement.utility.items():
        ids[report][true] = id_of(formula, report)
    return np.array(ids)


def _kinds_of_rows(controls: Controls) -> Members:
    """Equal numbers for rows with the same controls and limits."""
    fields = (own.reshape(len(own), -1) for own in vars(controls).values())
    return distinct_rows([column for field in fields for column in field.T])[1]


def _differentiated(
    formula_of: Callable[[Members], Sum], labels: Members, count: int
) -> Iterator[tuple[Members, tuple[Sum, ...]]]:
    """For each batch: the formula, its gradient and its Hessian."""

    def derivatives(members: Members) -> tuple[Sum, ...]:
        formula = formula_of(members)
        gradient = (algebra.derivative(formula, i) for i in range(count))
        return formula, *gradient, *(entry for row in hessian_of(formula, count) for entry in row)

    return in_batches(derivatives, labels)


def _outcome(controls: Controls, index: int) -> list[Batch]:
    kinds, count = controls.kinds[:, index], controls.kinds.shape[1]
    found = _differentiated(lambda rows: controls.outcome(rows, index), kinds, count)
    return [
        Batch(own, rows, np.full(len(rows), index), np.arange(len(rows))) for rows, own in found
    ]


def _pooling(statement: Statement) -> np.ndarray:
    """By default, menus that treat all reports alike: along the box's diagonal, and at corners."""
    if statement.pooling is not None:
        return statement.pooling
    limits, count = statement.outcome_bounds, len(statement.outcomes)
    shares = np.repeat(np.linspace(0, 1, POOLING_MENUS)[:, None], count, axis=1)
    shares = np.unique(np.vstack([shares, np.eye(count), 1 - np.eye(count)]), axis=0)
    return np.asarray(limits[..., 0] + shares[:, None, :] * np.ptp(limits, axis=2))
