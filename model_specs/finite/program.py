"""A Markov decision problem: v(s) = max over a of R(s, a) + beta sum over t of Q(s, a, t) v(t)."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ConfigDict, Field, model_validator

from model_specs.chains.markov import SparseMatrix
from model_specs.finite.pairs import open_pairs
from model_specs.keywords import checks_keywords
from model_specs.schema import ModelSpec, Number

SHOWN_STATES = 6
LARGEST_VALUE = 1e290  # leaves room for the bounds
Large = Annotated[np.ndarray, Field(exclude=True, repr=False)]


class FiniteProgram(ModelSpec):
    """What `finite_program` makes. A pair is a state with an action that is open in it."""

    model_config = ConfigDict(arbitrary_types_allowed=True)
    headings: ClassVar[tuple[str, str]] = ("State", "Value")

    kind: Literal["finite-program"] = "finite-program"
    beta: Number = Field(ge=0, lt=1)
    states: int = Field(ge=1)
    first_pair: Large  # (state + 1,): where each state's pairs begin
    action: Large  # (pair,)
    reward: Large  # (pair,)
    first_successor: Large  # (pair + 1,): where each pair's successors begin
    successor: Large
    probability: Large

    @model_validator(mode="after")
    def _check(self) -> Self:
        # SciPy follows these indices unchecked, and they may come from a store.
        for first, count, entries in (
            (self.first_pair, self.states, self.reward),
            (self.first_successor, len(self.reward), self.successor),
        ):
            ends = (len(first), first[0], first[-1])
            if ends != (count + 1, 0, len(entries)) or (np.diff(first) <= 0).any():
                raise ValueError("transition: it does not match reward. Use finite_program.")
        if not 0 <= self.successor.min() <= self.successor.max() < self.states:
            raise ValueError("transition: it leads to unknown states. Use finite_program.")
        best = np.maximum.reduceat(self.reward, self.first_pair[:-1])
        if np.abs(best).max() > LARGEST_VALUE * (1 - self.beta):
            raise ValueError("reward: the values would overflow. Give it in larger units.")
        return self

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, FiniteProgram)
            and self.model_dump() == other.model_dump()
            and all(np.array_equal(v, getattr(other, k)) for k, v in self.large_arrays().items())
        )

    @property
    def shown_states(self) -> np.ndarray:
        """The few that tables and the history follow."""
        return np.linspace(0, self.states - 1, min(self.states, SHOWN_STATES)).round().astype(int)

    @property
    def types(self) -> tuple[str, ...]:
        return tuple(map(str, self.shown_states))

    def large_arrays(self) -> dict[str, np.ndarray]:
        return {name: value for name, value in self if isinstance(value, np.ndarray)}

    def _shown(self) -> dict[str, object]:
        sizes = {"states": self.states, "open pairs": len(self.reward), "beta": self.beta}
        return {**sizes, "solver": self.solver, "source": self.source and self.source.path}


@checks_keywords
def finite_program(
    *,
    reward: ArrayLike,
    transition: ArrayLike | SparseMatrix | Sequence[SparseMatrix],
    beta: float,
    state_indices: ArrayLike | None = None,
    action_indices: ArrayLike | None = None,
    solver: Mapping[str, Any] | None = None,
) -> FiniteProgram:
    """A dynamic program with finitely many states and actions, both numbered from 0.

    Parameters
    ----------
    reward
        An array (states, actions), with -inf where an action is not open.
    transition
        The chances of each next state, as an array (states, actions, states). Or a SciPy sparse
        matrix (states * actions, states), with a row `state * actions + action`. Or a list with a
        sparse matrix (states, states) for each action. The rows of closed actions are ignored.
    beta
        The discount factor: at least 0, and below 1.
    state_indices, action_indices
        To list only the open pairs of a state and an action, as QuantEcon's `DiscreteDP` can.
        Then `reward` is (pairs,), and `transition` is (pairs, states), dense or sparse.
    solver
        Settings that go with the model. Those given to `solve` override them.

    Examples
    --------
    A machine is sound or worn. Action 0 runs it, and action 1 repairs a worn one.

    >>> import dyninc
    >>> import numpy as np
    >>> model = dyninc.finite_program(
    ...     reward=[[10, -np.inf], [4, -5]],
    ...     transition=[[[0.8, 0.2], [0, 0]], [[0, 1], [1, 0]]],
    ...     beta=0.9,
    ... )
    >>> solution = dyninc.solve(model, progress=False)
    >>> solution.actions.tolist(), solution.values.round(2).tolist()
    ([0, 1], [77.12, 64.41])
    """
    arrays: dict[str, Any] = open_pairs(reward, transition, state_indices, action_indices)
    states = len(arrays["first_pair"]) - 1
    return FiniteProgram(beta=beta, states=states, solver=dict(solver or {}), **arrays)
