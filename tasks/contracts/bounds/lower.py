"""The lower bound: points for each period, and the rules by which their values rise.

No point is ever dropped, so each state in their hull can be delivered from within it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.contracts.bounds.entries import points_from, with_points
from tasks.contracts.bounds.pointwise import start_floors
from tasks.contracts.bounds.rules import Rules, after_growth, firsts_of, link_matrix, no_rules
from tasks.contracts.bounds.stages import SETTLED, Stages
from tasks.contracts.leaf import continuation, queries
from tasks.contracts.leaf.delivery import is_delivered
from tasks.contracts.leaf.queries import PENALTY
from tasks.contracts.tables import Points

KEPT_USE = 1e-6  # of every point, so that it is solved again now and then
EVEN_SHARE = 0.1  # of a report's weight, so that even one that never comes gets a good contract


@dataclass(frozen=True)
class Lower:
    points: tuple[Points, ...]  # by period
    rules: Rules
    bound: Floats  # on the payoff from each start

    def size(self, _: Stages) -> int:
        return sum(map(len, self.points))

    def most_due(self, stages: Stages, count: int) -> Ints:
        return self.rules.most_due(self.size(stages), count)

    def directions(self, _: Stages) -> tuple[Ints, Floats]:
        """Each entry's previous type and normal. The first points have none: theirs is zero."""
        every = Points.join(self.points)
        return every.kinds, every.normals

    def merged(self, found: Sequence[Sequence[Points]]) -> "Lower":
        """With all the points found, whatever they are worth: some lead to others."""
        points = tuple(Points.join(tables) for tables in zip(self.points, *found, strict=True))
        return replace(self, points=points, rules=after_growth(self.rules, self.points, points))

    def sifted(self, found: Sequence[Sequence[Points]], worthwhile: float) -> list[Points]:
        """Those that add to the hull, and to the findings before them."""
        tables = list(self.points)
        for new in found:
            tables = [with_points(*pair, worthwhile) for pair in zip(tables, new, strict=True)]
        return [table[len(old) :] for table, old in zip(tables, self.points, strict=True)]

    def with_rules_of(self, _: Stages, earlier: "Lower") -> "Lower":
        """Those of this bound before points were merged into it."""
        return replace(self, rules=after_growth(earlier.rules, earlier.points, self.points))

    def solve_again(self, stages: Stages, entries: Ints) -> Rules:
        """New rules for these points, each from a solve at its own state."""
        firsts, (d, dimension) = firsts_of(self.points), stages.program.loadings.shape
        rules = [no_rules(d, dimension, (d,))]
        periods = np.searchsorted(firsts, entries, "right") - 1
        for period in np.unique(periods).tolist():
            solver, own = stages.solvers[period], entries[periods == period]
            program, chosen = solver.program, self.points[period][own - firsts[period]]
            asked = queries.at_states(program, chosen.kinds, chosen.states, PENALTY)
            if dimension == d:
                # The state then fixes U, so reports do not compete: one menu is best for all types.
                asked = asked._replace(weight=_evened(asked.weight))
            later = stages.points_after(self.points, period)
            menus = solver.solve(continuation.lower(program, later), asked)
            kept = is_delivered(menus)
            weights = np.where(kept[:, None, None] & (program.discount > 0), menus.link_weights, 0)
            linked = (weights * later.values[menus.links, np.arange(d)[:, None]]).sum(axis=2)
            unlinked = menus._replace(continuation=menus.continuation - linked)
            fixed = points_from(program, chosen.kinds, unlinked, chosen.normals).values
            links = menus.links + stages.after(firsts, period, 0)
            fixed = np.where(kept[:, None], fixed, -np.inf)
            rules.append(Rules(own, fixed, links, weights, np.zeros(len(own))))
        return Rules.join(rules)

    def tightened(self, stages: Stages, solved: Sequence[Rules], howard: bool = True) -> "Lower":
        """With gains passed on."""
        program, rules, every = stages.program, self.rules.updated(solved), Points.join(self.points)
        values, d, firsts = every.values, len(program.leaders), firsts_of(self.points)
        places = (rules.links * d + np.arange(d)[:, None]).reshape(-1, rules.links.shape[2])
        links = link_matrix(places, rules.weights.reshape(places.shape), values.size)
        chains = np.array([own.program.transition for own in stages.solvers])
        periods = np.searchsorted(firsts, rules.entries, "right") - 1
        ends = np.searchsorted(rules.entries, firsts[1:-1])
        for _ in range(stages.sweeps if howard else 1):
            before, later = values[rules.entries], (links @ values.ravel()).reshape(-1, d)
            means = [
                own @ chain.T for own, chain in zip(np.split(later, ends), chains, strict=True)
            ]
            values[rules.entries] = np.maximum(
                before, rules.fixed + program.discount * np.concatenate(means)
            )
            if (values[rules.entries] - before).max(initial=0) < SETTLED:
                break
        points = tuple(every[slice(*firsts[i : i + 2])] for i in range(len(self.points)))

        bound, first = start_floors(stages.solvers[0], stages.points_after(points, 0))
        weights = np.where(first.solved[:, None, None], first.link_weights, 0)
        weights = weights * _evened(program.starts @ program.transition)[:, :, None]
        first_links = first.links + stages.after(firsts, 0, 0)
        source = np.bincount(first_links.ravel(), weights.ravel(), len(every)).astype(float)
        source += KEPT_USE
        chances = program.discount * _evened(chains[periods, every.kinds[rules.entries]])
        use = rules.use(source, rules.matrix(len(every), chances[:, :, None]), stages.sweeps)
        rules = replace(rules, due=rules.due + use[rules.entries])
        return Lower(points, rules, np.maximum(bound, self.bound))


def _evened(chances: Floats) -> Floats:
    return (1 - EVEN_SHARE) * chances + EVEN_SHARE / chances.shape[1]
