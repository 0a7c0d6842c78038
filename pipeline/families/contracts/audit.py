"""The result of an audit, as Datasets and in words."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from tasks.contracts.results.breaches import (
    DOUBLE,
    HER_LEAVING,
    LEAST_PROMISE,
    NO_ONE,
    OBEDIENCE,
    OMITTED,
    PROMISES,
    Breach,
    Findings,
)

LIES_SHOWN, REPORTS_SHOWN = 5, 12


@dataclass(frozen=True, repr=False)
class Audit:
    """What `ContractSolution.audit` found. docs/guides/information.md explains each member."""

    types: list[str]
    starts: list[str]
    periods: int
    horizon: int | None
    seed: int
    tolerance: float
    checks: tuple[str, ...]
    _found: Mapping[str, Findings]  # by contract

    @property
    def status(self) -> str:
        """It is "passed", "failed", or "inconclusive" if every breach may be the solver's error."""
        if self._failed_checks() or any(found.unsolved for found in self._found.values()):
            return "failed"
        return "passed" if self.passed else "inconclusive"

    @property
    def passed(self) -> bool:
        """Whether every menu was solved, and no breach was found in either contract."""
        is_solved = not any(found.unsolved for found in self._found.values())
        return is_solved and not (self.breaches.gain > self.tolerance).any()

    @property
    def complete(self) -> bool:
        """Whether every history from the starts was checked, up to the end of the contract."""
        has_gaps = any(found.is_sample or found.unsolved for found in self._found.values())
        return self.periods == self.horizon and not has_gaps

    @cached_property
    def breaches(self) -> xr.Dataset:
        """The worst case of each `check`, by `contract`."""
        worst = [found.worst_of(check) for found in self._found.values() for check in self.checks]
        table = self._table(worst, {"check": self.checks})
        for role in ("true", "report"):
            kinds = [NO_ONE if breach is None else getattr(breach, role) for breach in worst]
            names = np.array([*self.types, ""])[kinds]
            table[role] = (("contract", "check"), names.reshape(-1, len(self.checks)))
        return table.assign(menus=("contract", [found.menus for found in self._found.values()]))

    @cached_property
    def lies(self) -> xr.Dataset:
        """The worst case of each omitted lie, by `contract`, `true` type and `report`."""
        d = len(self.types)
        places = [(f, (OMITTED, i, r)) for f in self._found.values() for i, r in np.ndindex(d, d)]
        worst = [found.worst.get(key) for found, key in places]
        table = self._table(worst, {"true": self.types, "report": self.types})
        on_path = np.reshape([found.on_path.get(key, np.nan) for found, key in places], (-1, d, d))
        table["gain_on_path"] = (table.gain.dims, np.where(np.isinf(on_path), np.nan, on_path))
        by_period = np.full((len(self._found), self.periods), np.nan)
        for row, found in zip(by_period, self._found.values(), strict=True):
            row[: len(found.by_period)] = found.by_period
        table["gain_by_step"] = (("contract", "step"), by_period)
        return table.assign_coords(step=np.arange(self.periods))

    def _table(
        self, worst: Sequence[Breach | None], axes: Mapping[str, Sequence[str]]
    ) -> xr.Dataset:
        coords = {"contract": list(self._found), **{name: list(own) for name, own in axes.items()}}
        shape, dims = list(map(len, coords.values())), tuple(coords)
        unknown = np.full(len(self.types), np.nan)
        nothing = Breach("", np.nan, NO_ONE, NO_ONE, (), NO_ONE, np.nan, unknown, None)
        cases = [breach or nothing for breach in worst]
        names = [case.history for case in cases]
        columns: dict[str, list[Any]] = {
            "gain": [case.gain for case in cases],
            "money": [case.money for case in cases],
            "period": [len(history) - 1 if history else np.nan for history in names],
            "previous": [[*self.types, ""][case.previous] for case in cases],
            "history": [", ".join(history) for history in names],
            "probability": [case.probability for case in cases],
        }
        variables = {name: (dims, np.reshape(own, shape)) for name, own in columns.items()}
        variables["promise"] = (
            (*dims, "type"),
            np.reshape([c.promise for c in cases], (*shape, -1)),
        )
        return xr.Dataset(variables, coords={**coords, "type": self.types})

    def __repr__(self) -> str:
        lines = [self._verdict()]
        for name, found in self._found.items():
            lines += ["", f"The {name} contract: {self._coverage(found)}"]
            width = max(map(len, self.checks)) + 1
            lines += [f"  {c.capitalize():{width}} {self._line(name, c)}" for c in self.checks]
            paying = [
                breach
                for key, breach in found.worst.items()
                if key[0] == OMITTED and breach.gain > self.tolerance
            ]
            paying.sort(key=lambda breach: -breach.gain)
            others = [found.worst_of(check) for check in self.checks[1:]]
            shown = [*paying[:LIES_SHOWN], *(b for b in others if b and b.gain > self.tolerance)]
            lines += [f"  {line}" for breach in shown for line in self._story(breach)]
            if len(paying) > LIES_SHOWN:
                lines.append(f"  {len(paying) - LIES_SHOWN} more omitted lies pay. See `lies`.")
        return "\n".join(lines)

    def _failed_checks(self) -> list[str]:
        return [
            c for c in self.checks if any(self._word(name, c) == "FAILED" for name in self._found)
        ]

    def _word(self, contract: str, check: str) -> str:
        worst = self._found[contract].worst_of(check)
        if worst is None or worst.gain <= self.tolerance:
            return "ok"
        return "FAILED" if check != OMITTED or self._found[contract].has_clear_lie else "unclear"

    def _verdict(self) -> str:
        if failed := self._failed_checks():
            return f"The audit failed on {' and '.join(failed)}."
        if self.status == "failed":
            return "The audit failed, as some menus could not be solved."
        if self.status == "inconclusive":
            return (
                "The audit is inconclusive: an omitted lie pays, but by no more than the solver's "
                "own error there. To settle it, resume with a lower outcome_tolerance."
            )
        where = "after any history" if self.complete else "after the histories that were checked"
        return f"The audit passed: no breach exceeds {self.tolerance:.2g} in utility {where}."

    def _coverage(self, found: Findings) -> str:
        which = f"a sample of histories (seed {self.seed})" if found.is_sample else "every history"
        length = f"{'all' if self.periods == self.horizon else 'the first'} {self.periods} periods"
        each = "each type" if self.starts == self.types else "each start"
        start = each if len(self.starts) > 1 else self.starts[0]
        unsolved = f", of which {found.unsolved} could not be solved" if found.unsolved else ""
        return f"{which} of {length} after {start}, {found.menus:,} menus{unsolved}"

    def _line(self, contract: str, check: str) -> str:
        if (worst := self._found[contract].worst_of(check)) is None:
            return "none to check"
        verdict = self._word(contract, check)
        return f"{verdict:7} largest {'error' if check == PROMISES else 'gain'} {worst.gain:.3g}"

    def _story(self, breach: Breach) -> list[str]:
        who, (start, *reports) = self.types[breach.true], breach.history
        money = (
            "more than money can give" if np.isinf(breach.money) else f"{breach.money:.3g} in money"
        )
        gain = f"{breach.gain:.3g} in utility, or {money}"
        lie = f"{who} gains {gain}, by reporting {self.types[breach.report]}"
        what = {
            DOUBLE: f"{lie} and taking his best action",
            OBEDIENCE: f"{who} gains {gain}, by another action",
            PROMISES: f"The promise to {who} is missed by {breach.gain:.3g}",
            LEAST_PROMISE: f"The promise to {who} is {breach.gain:.3g} below the least",
            HER_LEAVING: f"The principal gains {breach.gain:.3g}, by leaving",
        }.get(breach.check, f"{who} gains {gain}, by leaving" if breach.report == NO_ONE else lie)
        shown = ["..."] * (len(reports) > REPORTS_SHOWN) + reports[-REPORTS_SHOWN:]
        history = f" and the reports {', '.join(shown)}" if reports else ""
        chance = (
            f"probability {breach.probability:.3g}"
            if breach.probability
            else "only after a deviation"
            if OBEDIENCE in self.checks
            else "only after a lie"
        )
        return [
            f"{what},",
            f"  in period {len(reports)}, after starting from {start}{history} ({chance}),",
            f"  at the promise ({', '.join(f'{entry:.6g}' for entry in breach.promise)}).",
        ]
