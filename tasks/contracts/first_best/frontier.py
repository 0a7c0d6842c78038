"""One period's efficient menus with full information, for many welfare weights at once.

A *row* is a report in a period. Numbers are in the solver's units.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.contracts.form.economy import Economy
from tasks.contracts.model.flows import Ranges, truthful
from tasks.contracts.model.outside import autarky_flows
from tasks.contracts.model.units import extreme_log_weights, first_best
from tasks.tapes import machine
from tasks.tapes.machine import Tape

UNIT_RANGES = Ranges(np.arange(2.0), np.arange(2.0), 1.0)
NEWTON_STEPS, ROUNDING = 40, 1e-12
NO_CEILING = 1e200  # an infinity would turn a weight of zero into NaN


@dataclass(frozen=True)
class Frontier:
    economy: Economy
    parts: Ints  # of every row: each period's, or one period's if all are alike
    tape: Tape  # of those: the truthful utility and the payoff
    limits: Floats  # (row, k, 2)

    @classmethod
    def of(cls, economy: Economy, parts: Ints | None = None) -> "Frontier":
        """By default, of a model with hidden types alone."""
        program = economy.program
        if parts is None:
            firsts = program.first_part.ravel()[: None if program.first_part.any() else 1]
            parts = (firsts[:, None] + np.arange(len(economy.types))).ravel()
        tape = _joined([_truthful(program.tape, part) for part in parts])
        return cls(economy, parts, tape, program.full_limits[parts])

    def best(self, weights: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """For weights (n, row): the controls that maximize payoff + weight * utility, that utility
        and payoff, and a ceiling on the maximum, which holds if both are concave.
        """
        tape, limits = (
            _joined([self.tape] * len(weights)),
            np.tile(self.limits, (len(weights), 1, 1)),
        )
        controls = first_best(tape, limits, weights.ravel())
        controls, ceiling = _polished(tape, limits, weights.ravel(), controls)
        utility, payoff = (flow[:, 0].reshape(weights.shape) for flow in truthful(tape, controls))
        return controls.reshape(*weights.shape, -1), utility, payoff, ceiling.reshape(weights.shape)

    def autarky(self) -> Floats:
        """(row,): the most utility at which the principal breaks even. NaN if she cannot."""
        from tasks.tapes.writing import rescaled

        economy, ones = self.economy, np.ones(self.limits.shape[:2])
        origins = np.array([0, -economy.payoff_origin / economy.payoff_unit])
        tape = rescaled(self.tape, origins, np.ones(2), 0 * ones, ones)
        return autarky_flows(tape, self.limits, UNIT_RANGES)

    def giving(self, utility: Floats) -> tuple[Floats, Floats]:
        """Two efficient menus (2, row, k), and the chances (2, row) at which they give this."""
        ends = np.array(extreme_log_weights(len(utility), UNIT_RANGES))
        for _ in range(32):
            half = ends.mean(axis=0)
            menu = first_best(self.tape, self.limits, np.exp(half))
            is_short = truthful(self.tape, menu)[0][:, 0] < utility
            ends = np.where([is_short, ~is_short], half, ends)
        controls, (less, more), *_ = self.best(np.exp(ends))
        share = share_of_the_way(utility, less, more)
        return controls, np.array([1 - share, share])


def share_of_the_way(target: Floats, less: Floats, more: Floats) -> Floats:
    share = np.divide(target - less, more - less, out=np.ones_like(less), where=more > less)
    return np.asarray(share.clip(0, 1))


def _objective(tape: Tape, weights: Floats, controls: Floats) -> Floats:
    utility, payoff = truthful(tape, controls)
    return payoff + weights[:, None] * utility


def _polished(
    tape: Tape, limits: Floats, weights: Floats, controls: Floats
) -> tuple[Floats, Floats]:
    """After Newton's steps, which outcomes that interact need. Any tangent is a ceiling."""
    (low, high), (count, k) = limits.transpose(2, 0, 1), controls.shape
    own, size = _objective(tape, weights, controls), np.ones((count, 1))
    ceiling = np.full(count, NO_CEILING)
    for _ in range(NEWTON_STEPS):
        level, slope, curve = own[:, 0], own[:, 1 : 1 + k], own[:, 1 + k :].reshape(count, k, k)
        room = np.where(slope > 0, high, low) - controls
        ceiling = np.fmin(ceiling, level + (slope * room).sum(axis=1))
        noise = ROUNDING * (1 + weights + np.abs(level))
        if (ceiling - level <= 1e3 * noise).all():
            break
        # Scaled to a unit diagonal, and damped so that a flat direction goes to its limit.
        with np.errstate(all="ignore"):
            scale = (np.abs(np.diagonal(curve, 0, 1, 2)) + 1e-6 * np.abs(slope / room)) ** -0.5
            scale = np.where(np.isfinite(scale), scale, 0)
            matrix = np.nan_to_num(-curve * scale[:, :, None] * scale[:, None]) + 1e-9 * np.eye(k)
            step = scale * np.linalg.solve(matrix, np.nan_to_num(scale * slope)[..., None])[..., 0]
        trial = np.clip(controls + size * step, low, high)
        tried = _objective(tape, weights, trial)
        is_better = tried[:, :1] >= (level - noise)[:, None]
        controls, own = np.where(is_better, trial, controls), np.where(is_better, tried, own)
        size = np.where(is_better, 1, size / 4)
    return controls, ceiling


def _truthful(tape: Tape, report: int) -> Tape:
    """One report's tape, without the instructions that only lies need."""
    outputs, start = tape.outputs[report, [0, -1]], tape.first[report]
    needed = set(outputs.ravel().tolist())
    for place in reversed(range(start, tape.first[report + 1])):
        if place in needed and tape.code[place, 0] > machine.INPUT:
            needed |= {operand for operand in tape.code[place, 1:].tolist() if operand >= start}
    kept = np.array(sorted(needed))
    code = tape.code[kept]
    code[:, 1:] = np.where(code[:, :1] > machine.INPUT, kept.searchsorted(code[:, 1:]), code[:, 1:])
    first = np.array([0, len(kept)])
    return Tape(code, tape.constants[kept], first, kept.searchsorted(outputs)[None])


def _joined(tapes: Sequence[Tape]) -> Tape:
    """Their reports, end to end."""
    sizes = [len(tape.code) for tape in tapes]
    starts, code = np.cumsum([0, *sizes]), np.concatenate([tape.code for tape in tapes])
    code[:, 1:] += np.repeat(starts[:-1], sizes)[:, None] * (code[:, :1] > machine.INPUT)
    placed = list(zip(tapes, starts[:-1], strict=True))
    return Tape(
        code,
        np.concatenate([tape.constants for tape in tapes]),
        np.concatenate([*(tape.first[:-1] + start for tape, start in placed), starts[-1:]]),
        np.concatenate([tape.outputs + start for tape, start in placed]),
    )
