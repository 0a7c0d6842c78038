"""The upper bound: planes for each period, and the rules by which they tighten."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.contracts.bounds.entries import ROUNDING, with_planes
from tasks.contracts.bounds.pointwise import start_ceilings
from tasks.contracts.bounds.rules import NEGLIGIBLE_USE, Rules, after_growth, firsts_of, no_rules
from tasks.contracts.bounds.stages import SETTLED, Stages
from tasks.contracts.leaf import continuation, queries
from tasks.contracts.leaf.problem import Menus
from tasks.contracts.tables import Planes, PlanesByType, distinct, shared

MAX_IDLE = 4  # iterations for which an unused plane is kept
KEPT_USE = 1e-5  # of a plane that is kept anyway, so that it is solved again now and then


@dataclass(frozen=True)
class Upper:
    planes: tuple[PlanesByType, ...]  # by period
    rules: Rules
    bound: Floats  # on the payoff from each start

    def tables(self, stages: Stages) -> list[Planes]:
        return [table for own in self.planes for table in distinct(own, stages.program.leaders)]

    def size(self, stages: Stages) -> int:
        return sum(map(len, self.tables(stages)))

    def most_due(self, stages: Stages, count: int) -> Ints:
        return self.rules.most_due(self.size(stages), count)

    def directions(self, stages: Stages) -> tuple[Ints, Floats]:
        """Each entry's previous type and normal."""
        tables = self.tables(stages)
        kinds = np.tile(np.unique(stages.program.leaders), len(self.planes))
        normals = np.concatenate([table.normals for table in tables])
        return np.repeat(kinds, list(map(len, tables))), normals

    def merged(
        self, stages: Stages, found: Sequence[Sequence[Planes]], worthwhile: float
    ) -> "Upper":
        """With those of the planes that lower it. Each finding has planes for every table."""
        tables = old = self.tables(stages)
        for new in found:
            tables = [with_planes(*pair, worthwhile) for pair in zip(tables, new, strict=True)]
        return self._with(stages, tables, after_growth(self.rules, old, tables))

    def with_rules_of(self, stages: Stages, earlier: "Upper") -> "Upper":
        """Those of this bound before planes were merged into it."""
        rules = after_growth(earlier.rules, earlier.tables(stages), self.tables(stages))
        return replace(self, rules=rules)

    def solve_again(self, stages: Stages, entries: Ints) -> Rules:
        """New rules for these planes, each from a solve in its own direction."""
        tables, (kinds, normals) = self.tables(stages), self.directions(stages)
        firsts = firsts_of(tables)[:: len(tables) // len(self.planes)]
        periods = np.searchsorted(firsts, entries, "right") - 1
        d, dimension = stages.program.loadings.shape
        rules = [no_rules(d, dimension, ())]
        for period in np.unique(periods).tolist():
            solver, own = stages.solvers[period], periods == period
            asked = queries.in_directions(
                solver.program, kinds[entries[own]], normals[entries[own]]
            )
            future = continuation.upper(solver.program, stages.planes_after(self.planes, period))
            menus = solver.solve(future, asked)
            rules.append(
                Rules(
                    entries[own],
                    np.where(menus.solved, menus.unlinked + ROUNDING, np.inf),
                    self._links(stages, period, menus),
                    np.where(menus.solved[:, None, None], menus.link_weights, 0),
                    np.zeros(own.sum()),
                )
            )
        return Rules.join(rules)

    def tightened(self, stages: Stages, solved: Sequence[Rules], howard: bool = True) -> "Upper":
        """With gains passed on, and without the planes that have long been unused."""
        rules, tables = self.rules.updated(solved), self.tables(stages)
        every, ends = Planes.join(tables), firsts_of(tables)[1:-1]
        offsets, onward = every.offsets, rules.matrix(len(every))
        for _ in range(stages.sweeps if howard else 1):
            before = offsets[rules.entries]
            offsets[rules.entries] = np.minimum(before, rules.fixed + onward @ offsets)
            if (before - offsets[rules.entries]).max(initial=0) < SETTLED:
                break
        rows = np.split(np.arange(len(every)), ends)
        lowered = self._with(stages, [every[own] for own in rows], rules)

        bound, first = start_ceilings(stages.solvers[0], stages.planes_after(lowered.planes, 0))
        weights = np.where(first.solved[:, None, None], first.link_weights, 0)
        source = np.bincount(
            self._links(stages, 0, first).ravel(), weights.ravel(), len(every)
        ).astype(float)
        source[every.idle < 0] += KEPT_USE
        use = rules.use(source, onward, stages.sweeps)
        every.idle[:] = np.where((use > NEGLIGIBLE_USE) & (every.idle >= 0), 0, every.idle + 1)
        dropped = every.idle > MAX_IDLE
        rules = replace(rules, due=rules.due + use[rules.entries]).without(dropped, offsets)
        kept = self._with(stages, [every[own[~dropped[own]]] for own in rows], rules)
        # A bound once shown stays shown.
        return replace(kept, bound=np.minimum(bound, self.bound))

    def _with(self, stages: Stages, tables: Sequence[Planes], rules: Rules) -> "Upper":
        size, leaders = len(tables) // len(self.planes), stages.program.leaders
        planes = (shared(tables[i : i + size], leaders) for i in range(0, len(tables), size))
        return replace(self, planes=tuple(planes), rules=rules)

    def _links(self, stages: Stages, period: int, menus: Menus) -> Ints:
        """The numbers of the planes that these solves lean on."""
        by_period = firsts_of(self.tables(stages))[:-1].reshape(len(self.planes), -1)
        firsts = shared(stages.after(by_period, period, by_period[0]), stages.program.leaders)
        own = menus.links - continuation.leading_planes(stages.program) + np.array(firsts)[:, None]
        return np.where(menus.link_weights > 0, own, 0)
