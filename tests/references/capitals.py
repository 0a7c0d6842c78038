"""Growth with several kinds of capital, log utility and full depreciation, in closed form.

Output is a CES aggregate of the capitals to the power ALPHA, so the value is no sum over them. It
is log(output) / (1 - ALPHA BETA) plus a constant, and a share ALPHA BETA of output is saved.
"""

from dataclasses import dataclass

import numpy as np

from model_specs import dynamic_program

ALPHA, BETA, RHO = 0.36, 0.95, 0.5


@dataclass(frozen=True)
class Capitals:
    count: int
    shocks: tuple[float, ...] = (0.95, 1.05)
    horizon: int | None = None

    @property
    def weights(self):
        weights = np.linspace(1, 1.5, self.count)
        return weights / weights.sum()

    @property
    def mix(self):
        """Each kind's share of savings."""
        mix = self.weights ** (1 / (1 - RHO))
        return mix / mix.sum()

    @property
    def steady_state(self):
        return self.mix * (ALPHA * BETA * self.output(self.mix, 1.0)) ** (1 / (1 - ALPHA))

    def output(self, capital, shock):
        return shock * np.sum(self.weights * capital**RHO) ** (ALPHA / RHO)

    def model(self):
        limits, stay = np.outer([0.5, 1.6], self.steady_state), np.eye(len(self.shocks))

        def with_a_bequest(c, saved, period):
            """It is worth what the future would have been, which keeps the closed form."""
            bequest = BETA * np.log(self.output(saved, 1.0)) / (1 - ALPHA * BETA)
            return np.log(c) + bequest if period == self.horizon - 1 else np.log(c)

        return dynamic_program(
            states={"capital": limits},
            controls={"saved": limits},
            definitions={
                "c": lambda capital, shock, saved: self.output(capital, shock) - np.sum(saved)
            },
            reward=with_a_bequest if self.horizon else lambda c: np.log(c),
            motion=lambda saved: saved,
            shocks=list(self.shocks),
            transition=0.6 * stay + 0.4 / len(stay),
            beta=BETA,
            horizon=self.horizon,
            start=self.steady_state,
            confined=False,  # the limits of what is saved do that
        )

    def states(self, count=100):
        return np.random.default_rng(0).uniform(0.55, 1.5, (count, self.count)) * self.steady_state

    def saved(self, states, shock=0):
        outputs = [self.output(state, self.shocks[shock]) for state in states]
        return ALPHA * BETA * np.outer(outputs, self.mix)

    def errors(self, solution, states=None):
        """Relative, of what is saved of each kind."""
        states, shocks = self.states() if states is None else states, range(len(self.shocks))
        found = [
            solution.policy(states, i).next_state.values / self.saved(states, i) for i in shocks
        ]
        return np.abs(np.array(found) - 1)
