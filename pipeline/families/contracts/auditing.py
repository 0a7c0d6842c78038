"""Whether a contract holds up against the lies that its model left out."""

import numbers
from collections.abc import Iterable
from functools import cache
from typing import Any, Literal

import numpy as np

from model_specs import InputError
from model_specs.catalog.loading import model_from_table
from model_specs.contracts.omitted import omitted_lies
from model_specs.contracts.spec import MAX_HORIZON, ContractSpec
from pipeline.families.contracts.audit import Audit
from pipeline.families.contracts.reading import ContractReading, Name
from pipeline.store.history import latest
from tasks.arrays import stream
from tasks.contracts.iteration.accuracy import widths
from tasks.contracts.results.breaches import Doubt, checks_of, find_breaches
from tasks.contracts.results.deviations import Tried

ENDLESS_PERIODS = 50
TOLERANCE = 1e-6  # in the solver's units of utility
OFF_PATH = 3.0  # errors are this many times larger at the worst history than they are on average
MAX_MENUS = 1_000_000


def check_count(field: str, value: object, least: int, most: float = np.inf) -> None:
    if not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        limit = f"from {least} to {most:,}" if most < np.inf else f"of at least {least}"
        raise InputError(f"{field}: give a whole number {limit}.")


def check_tolerance(value: object) -> None:
    if not isinstance(value, numbers.Real) or not 0 <= float(value) < np.inf:
        raise InputError("tolerance: give a number that is not negative.")


class ContractAuditing(ContractReading):
    def audit(
        self,
        lies: Literal["all", "none"] | Iterable[tuple[str | int, str | int]] = "all",
        *,
        start: str | int | None = None,
        public: Name = None,
        periods: int | None = None,
        menus: int = 4000,
        seed: int = 0,
        tolerance: float | None = None,
    ) -> Audit:
        """Whether a lie that the model left out would pay: which, where, and how much.

        It also checks the lies that were considered, promise keeping and the outside option, for
        the default and the certified contract. Where the model has them, it checks obedience, a lie
        together with another action, the principal's option and the least promise. Print the
        result. It has `status`, `passed`,
        `complete`, and the Datasets `breaches` and `lies`. The status is "inconclusive" if a lie
        pays, but by no more than the solver's own error.

        Parameters
        ----------
        lies
            The omitted lies to try: "all", "none", or a list of (true type, report).
        start
            The type before the first period, by name or position. By default each of them.
        public
            The public state of the first period, likewise.
        periods
            How many periods to check. By default all, or 50 if there is no horizon.
        menus
            The most menus to solve for each contract. If there are more histories of reports than
            that, a sample is checked, which includes histories after a lie.
        seed
            The same seed gives the same sample.
        tolerance
            The largest gain in lifetime utility that counts as none. By default a millionth of the
            solver's unit of utility.

        Examples
        --------
        >>> audit = solution.audit(periods=4)
        >>> audit.lies.gain.dims
        ('contract', 'true', 'report')
        >>> bool(audit.breaches.gain.sel(contract="certified", check="considered lies") < 1e-6)
        True
        """
        model, economy, d = self._whole_model("audit"), self._economy, len(self.types)
        periods = economy.horizon or ENDLESS_PERIODS if periods is None else periods
        check_count("periods", periods, 1, economy.horizon or MAX_HORIZON)
        kinds = np.arange(d) if start is None else np.array([self._index(start, "start")])
        states = (
            np.arange(economy.public_count) if public is None else np.array([self._public(public)])
        )
        starts = (kinds[:, None] * economy.public_count + states).ravel()
        if (is_open := ~np.isneginf(self.payoff.upper.values.ravel()[starts])).any():
            starts = starts[is_open]
        self._starts(*np.divmod(starts, economy.public_count))
        check_count("menus", menus, periods * len(kinds), MAX_MENUS)
        check_count("seed", seed, 0)
        tolerance = TOLERANCE * economy.utility_unit if tolerance is None else tolerance
        check_tolerance(tolerance)

        asked = self._pairs(lies)

        @cache
        def formulas(number: int) -> Tried:
            omitted = omitted_lies(model, number) if asked else {}
            return Tried(
                model.statement(number), {k: own for k, own in omitted.items() if k in asked}
            )

        contracts = {"default": None, **({"certified": True} if self._has_bounds else {})}
        found = {}
        for name, certified in contracts.items():
            doubt, rng = self._doubt(name, tolerance), stream(seed, "audit")
            found[name] = find_breaches(
                self._values, certified, formulas, periods, starts, menus, doubt, rng
            )
        names = [self._run.header.starts[own] for own in starts]
        terms = periods, economy.horizon, seed, tolerance, checks_of(economy)
        return Audit(self.types, names, *terms, found)

    def _doubt(self, contract: str, tolerance: float) -> Doubt:
        last, economy = latest(self._run.history), self._economy
        error = np.fmax(last.get(f"{contract}_outcome_error", 0), last.get("outcome_error", 0))
        width = float(
            widths(self.payoff.lower.values.ravel(), self.payoff.upper.values.ravel()).max()
        )
        on_path = max(float(OFF_PATH * error * economy.utility_unit), tolerance)
        return Doubt(on_path, width / economy.payoff_unit)

    def _whole_model(self, method: str) -> ContractSpec:
        model = model_from_table(self._run.header.model)
        assert isinstance(model, ContractSpec) and self._values
        if self._period:
            raise InputError(f"{method}: it is for the whole contract. Call it without `at`.")
        return model

    def _pairs(self, lies: Any) -> set[tuple[int, ...]]:
        d = len(self.types)
        if isinstance(lies, str) and lies.lower() in ("all", "none"):
            return set(np.ndindex(d, d)) if lies.lower() == "all" else set()
        pairs = list(lies) if isinstance(lies, Iterable) else [lies]
        if any(isinstance(pair, str) or np.shape(pair) != (2,) for pair in pairs):
            raise InputError(
                'lies: give "all", "none", or a list of (true type, report), such as '
                f"{[(self.types[0], self.types[-1])]}."
            )
        return {tuple(self._index(kind, "lies") for kind in pair) for pair in pairs}
