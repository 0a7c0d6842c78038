"""Writes a contract's formulas out as a tape, for all its rows of reports at once."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from model_specs.contracts.statement import Batch
from model_specs.formulas.algebra import Base, Exp, Sum, Term, Variable
from model_specs.formulas.batches import Numbers, distinct_rows, groups, of_members
from tasks.arrays import Floats, Ints
from tasks.tapes import machine as op
from tasks.tapes.machine import Tape

Step = int  # one instruction for each row of a batch, by its position among the writer's steps


def build_tape(batches: Sequence[Batch], bounds: Floats, columns: int) -> Tape:
    """So many formulas for each row, of controls that are held within `bounds` (row, k, 2).

    A formula that is in no batch is zero.
    """
    k, writer = bounds.shape[1], _Writer(bounds)
    zero = writer.constant(0.0)
    written = [writer.write(batch) for batch in batches]
    draft = _Draft()
    registers = writer.merge_into(draft)
    outputs = np.tile(registers[zero][:, None, None], (1, columns, 1 + k + k * k))
    for batch, steps in zip(batches, written, strict=True):
        for part, step in enumerate(steps):
            if step is not None:
                outputs[batch.rows, batch.columns, part] = registers[step]
    return draft.tape(outputs)


def pruned(tape: Tape, outputs: Ints) -> Tape:
    """With these registers (row, formula, part) as outputs, and only the code that they need."""
    return _Draft.of(tape).tape(outputs)


def of_rows(tape: Tape, rows: Ints) -> Tape:
    """The tape of these rows alone."""
    sizes = np.diff(tape.first)[rows]
    first = np.concatenate([[0], np.cumsum(sizes)])
    moves = first[:-1] - tape.first[rows]
    kept = np.arange(first[-1]) - moves.repeat(sizes)
    code = tape.code[kept]
    code[:, 1:] += (moves.repeat(sizes) * (code[:, 0] > op.INPUT))[:, None]
    return Tape(code, tape.constants[kept], first, tape.outputs[rows] + moves[:, None, None])


def rescaled(tape: Tape, origins: Floats, units: Floats, shifts: Floats, scales: Floats) -> Tape:
    """With formula i as (formula - origins[i]) / units[i], and controls (row, k) likewise."""
    draft, rows = _Draft(), _rows(tape)
    reads = np.flatnonzero(tape.code[:, 0] == op.INPUT)
    where = rows[reads], tape.code[reads, 1]
    given = draft.append(op.INPUT, *where, 0)
    inputs = draft.affine(where[0], given, scales[where], shifts[where])
    moved = draft.size + np.arange(len(rows))
    moved[reads] = inputs
    operands = np.where(tape.code[:, :1] > op.INPUT, moved[tape.code[:, 1:]], 0)
    draft.append(tape.code[:, 0], rows, *operands.T, constants=tape.constants)

    # A register is scaled once for all the formulas that share it, and share their units.
    count, kinds = len(scales), distinct_rows([origins, units])[1]
    products = (scales[:, :, None] * scales[:, None]).reshape(count, -1)
    outputs = np.empty_like(tape.outputs)
    for part, chain_rule in enumerate(np.column_stack([np.ones(count), scales, products]).T):
        keys = tape.outputs[..., part] * len(units) + kinds
        first, which = distinct_rows([keys.ravel()])
        row, formula = np.divmod(first, len(units))
        old, factors = tape.outputs[row, formula, part], chain_rule[row] / units[formula]
        offsets = -origins[formula] / units[formula] * (part == 0)
        varies, new = tape.code[old, 0] != op.CONSTANT, np.empty_like(old)
        new[varies] = draft.affine(*(own[varies] for own in (row, moved[old], factors, offsets)))
        folded = factors * tape.constants[old] + offsets
        new[~varies] = draft.constants(row[~varies], folded[~varies])
        outputs[..., part] = new[which].reshape(keys.shape)
    return draft.tape(outputs)


def _rows(tape: Tape) -> Ints:
    """The row of each instruction."""
    return tape.first[1:-1].searchsorted(np.arange(len(tape.code)), side="right")


class _Draft:
    """Instructions of any rows in any order, but each after its operands."""

    def __init__(self) -> None:
        self.size = 0
        self._parts: list[Sequence[np.ndarray]] = []

    @classmethod
    def of(cls, tape: Tape) -> "_Draft":
        draft = cls()
        draft.append(tape.code[:, 0], _rows(tape), *tape.code[:, 1:].T, constants=tape.constants)
        return draft

    def append(
        self, operation: Numbers, rows: Ints, *operands: Numbers, constants: Numbers = 0.0
    ) -> Ints:
        """Gives their registers."""
        self._parts.append(np.broadcast_arrays(rows, constants, operation, *operands))
        self.size += len(rows)
        return np.arange(self.size - len(rows), self.size)

    def constants(self, rows: Ints, values: Floats) -> Ints:
        first, which = distinct_rows([values, rows])
        return self.append(op.CONSTANT, rows[first], 0, 0, constants=values[first])[which]

    def affine(self, rows: Ints, registers: Ints, factors: Floats, offsets: Floats) -> Ints:
        registers = registers.copy()
        for operation, numbers, neutral in ((op.MULTIPLY, factors, 1), (op.ADD, offsets, 0)):
            at = np.flatnonzero(numbers != neutral)
            others = self.constants(rows[at], numbers[at])
            registers[at] = self.append(operation, rows[at], registers[at], others)
        return registers

    def tape(self, outputs: Ints) -> Tape:
        """Row by row, and without the instructions that no output needs."""
        rows, constants, operations, left, right = map(
            np.concatenate, zip(*self._parts, strict=True)
        )
        has_operands, is_needed = operations > op.INPUT, np.zeros(self.size, dtype=bool)
        reached = outputs.ravel()
        while len(reached):
            was_needed, is_needed[reached] = is_needed.copy(), True
            found = np.flatnonzero(is_needed & ~was_needed & has_operands)
            reached = np.concatenate([left[found], right[found]])
        kept = np.flatnonzero(is_needed)
        kept = kept[np.argsort(rows[kept], kind="stable")]
        moved = np.zeros(self.size, dtype=np.int64)
        moved[kept] = np.arange(len(kept))
        code = np.column_stack([operations[kept], left[kept], right[kept]])
        code[:, 1:] = np.where(has_operands[kept, None], moved[code[:, 1:]], code[:, 1:])
        first = rows[kept].searchsorted(np.arange(len(outputs) + 1))
        return Tape(code, constants[kept], first, np.ascontiguousarray(moved[outputs]))


class _Writer:
    """Turns batches into steps. At the end, each distinct instruction of a row is kept once."""

    def __init__(self, bounds: Floats) -> None:
        # Stay off a limit of zero, where a derivative may be infinite.
        nudges = 1e-30 * np.ptp(bounds, axis=2, keepdims=True) * [1, -1]
        self._bounds = np.where(bounds == 0, nudges, bounds)
        # Of each: the operation, its rows, and two earlier steps or else a number for each row.
        self._steps: list[tuple[int, Ints, Numbers, Step]] = []
        self._depths: list[int] = []
        self._rows = self._members = np.arange(len(bounds))
        self._known: dict[object, Step] = {}

    def write(self, batch: Batch) -> list[Step | None]:
        """None for a derivative that is zero."""
        self._rows, self._members, self._known = batch.rows, batch.members, {}
        return [self._sum(own) if own.terms else None for own in batch.derivatives]

    def merge_into(self, draft: _Draft) -> dict[Step, Ints]:
        """Gives the registers of each step. Equal instructions are equally far from the inputs."""
        registers: dict[Step, Ints] = {}
        labels = np.array(self._depths) * (op.GATE + 1) + [step[0] for step in self._steps]
        for level in groups(labels):
            operations, rows, lefts, rights = zip(*(self._steps[i] for i in level), strict=True)
            operation, all_rows = operations[0], np.concatenate(rows)
            if operation == op.CONSTANT:
                found = draft.constants(all_rows, np.concatenate(lefts))
            else:
                if operation == op.INPUT:
                    left, right = np.concatenate(lefts), all_rows
                else:
                    left, right = (
                        np.concatenate([registers[i] for i in own]) for own in (lefts, rights)
                    )
                first, which = distinct_rows([left << 32 | right])
                second = 0 if operation == op.INPUT else right[first]
                found = draft.append(operation, all_rows[first], left[first], second)[which]
            ends = np.cumsum([len(own) for own in rows])
            registers.update(zip(level.tolist(), np.split(found, ends[:-1]), strict=True))
        return registers

    def constant(self, numbers: Numbers) -> Step:
        """From a number for each member of the batch."""
        return self._leaf(op.CONSTANT, of_members(numbers, self._members))

    def _leaf(self, operation: int, values: Numbers) -> Step:
        key = operation, np.asarray(values).tobytes()
        return self._step(key, operation, np.broadcast_to(values, len(self._rows)), 0, 0)

    def _apply(self, operation: int, left: Step, right: Step) -> Step:
        depth = 1 + max(self._depths[left], self._depths[right])
        return self._step((operation, left, right), operation, left, right, depth)

    def _step(self, key: object, operation: int, left: Numbers, right: Step, depth: int) -> Step:
        if key not in self._known:
            self._known[key] = len(self._steps)
            self._steps.append((operation, self._rows, left, right))
            self._depths.append(depth)
        return self._known[key]

    def _sum(self, formula: Sum) -> Step:
        return reduce(lambda a, b: self._apply(op.ADD, a, b), map(self._term, formula.terms))

    def _term(self, term: Term) -> Step:
        steps = [self._power(self._base(base), exponent) for base, exponent in term.factors]
        if not steps or np.any(term.coefficient != 1):
            steps.insert(0, self.constant(term.coefficient))
        return reduce(lambda a, b: self._apply(op.MULTIPLY, a, b), steps)

    def _base(self, base: Base) -> Step:
        if isinstance(base, Variable):
            return self._control(base.index)
        if isinstance(base, Sum):
            return self._sum(base)
        argument = self._sum(base.argument)
        return self._apply(op.EXP if isinstance(base, Exp) else op.LOG, argument, argument)

    def _control(self, index: int) -> Step:
        if index not in self._known:
            limits = self._bounds[self._rows, index].T
            floor, ceiling = (self._leaf(op.CONSTANT, end) for end in limits)
            held = self._apply(op.MAXIMUM, self._leaf(op.INPUT, index), floor)
            self._known[index] = self._apply(op.MINIMUM, held, ceiling)
        return self._known[index]

    def _power(self, base: Step, power: float) -> Step:
        """Small whole and half powers become products and roots, which are much faster."""
        if abs(power) > 4 or 2 * power % 1:
            return self._apply(op.POWER, base, self.constant(power))
        if power < 0:
            inverse = self._power(base, -power)
            return self._apply(op.INVERT, inverse, inverse)
        if power in (0.5, 1):
            return base if power == 1 else self._apply(op.SQRT, base, base)
        return self._apply(op.MULTIPLY, base, self._power(base, power - 1))
