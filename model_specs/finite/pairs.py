"""From each form of a user's arrays to one: a reward and a sparse row for each open action."""

from typing import Any

import numpy as np

from model_specs.chains.protocols import Sparse
from model_specs.errors import InputError

ROW_SUM_TOLERANCE = 1e-6  # what single precision leaves
Arrays = dict[str, np.ndarray]


def open_pairs(reward: Any, transition: Any, state_indices: Any, action_indices: Any) -> Arrays:
    """The array fields of a `FiniteProgram`. They share no memory with the arguments."""
    rewards = _numbers(reward, "reward")
    if state_indices is None and action_indices is None:
        if rewards.ndim != 2 or not rewards.size:
            raise InputError(
                f"model.reward: its shape is {rewards.shape}. Give (states, actions), or give "
                "state_indices and action_indices with a reward for each pair."
            )
        matrix = _by_state_and_action(transition, *rewards.shape)
        states, actions = np.indices(rewards.shape, dtype=np.int32).reshape(2, -1)
        rows = np.flatnonzero(rewards != -np.inf)
    else:
        matrix = _sparse(transition)
        states, actions, rows = _listed_pairs(rewards, matrix.shape, state_indices, action_indices)
    states, actions, rewards = states[rows], actions[rows], rewards.ravel()[rows]
    matrix = matrix[rows]
    counts = np.bincount(states, minlength=matrix.shape[1])
    if not counts.all():
        raise InputError(
            f"model.reward: state {counts.argmin()} has no open action. Give it one with a finite "
            "reward. To end the problem there, let that action lead back to it with a reward of 0."
        )
    if not (is_finite := np.isfinite(rewards)).all():
        pair = is_finite.argmin()
        raise InputError(
            f"model.reward: it is {rewards[pair]} for state {states[pair]} and action "
            f"{actions[pair]}. Give a finite number, or -inf if the action is not open."
        )
    _normalize(matrix, states, actions)
    return {
        "first_pair": np.concatenate([[0], counts.cumsum()]),
        "action": actions,
        "reward": rewards,
        "first_successor": matrix.indptr,
        "successor": matrix.indices,
        "probability": matrix.data,
    }


def _numbers(values: Any, field: str) -> np.ndarray:
    try:
        if np.ma.is_masked(values) or isinstance(values, Sparse) or np.iscomplexobj(values):
            raise TypeError  # what a missing entry means would be a guess
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            f"model.{field}: give a full array of real numbers, with rows of equal length."
        ) from None


def _sparse(matrix: Any) -> Any:
    from scipy import sparse

    given = matrix if sparse.issparse(matrix) else _numbers(matrix, "transition")
    if given.ndim != 2:
        raise InputError(f"model.transition: its shape is {given.shape}. Give a matrix.")
    return sparse.csr_array(given, dtype=float)


def _by_state_and_action(transition: Any, states: int, actions: int) -> Any:
    """Row `state * actions + action` holds the chances of each next state."""
    from scipy import sparse

    if isinstance(transition, list | tuple) and any(map(sparse.issparse, transition)):
        matrices = [_sparse(matrix) for matrix in transition]
        if [matrix.shape for matrix in matrices] != [(states, states)] * actions:
            raise InputError(
                f"model.transition: it has {len(matrices)} matrices, of shapes "
                f"{sorted({matrix.shape for matrix in matrices})!r:.100}. Give one of shape "
                f"{(states, states)} for each of the {actions} actions."
            )
        by_state = np.arange(states * actions).reshape(actions, states).T.ravel()
        return sparse.vstack(matrices, format="csr")[by_state]
    given: Any = transition if sparse.issparse(transition) else _numbers(transition, "transition")
    if given.shape not in ((states, actions, states), (states * actions, states)):
        is_by_action = given.shape == (actions, states, states)
        raise InputError(
            f"model.transition: its shape is {given.shape}, and that of reward is "
            f"{(states, actions)}. Give (states, actions, states) = {(states, actions, states)}, "
            f"or a sparse matrix of shape {(states * actions, states)}."
            + (" If the action comes first, use np.swapaxes(Q, 0, 1)." if is_by_action else "")
        )
    return _sparse(given.reshape((states * actions, states)))


def _listed_pairs(
    rewards: np.ndarray, shape: tuple[int, int], state_indices: Any, action_indices: Any
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's state and action, and the open rows in the order of those."""
    if rewards.shape != shape[:1] or not rewards.size:
        raise InputError(
            f"model.reward: its shape is {rewards.shape}, and that of transition is {shape}. With "
            "state_indices, give one reward and one row of probabilities for each pair."
        )
    states = _indices(state_indices, "state_indices", len(rewards), shape[1])
    actions = _indices(action_indices, "action_indices", len(rewards), 2**31)
    rows = np.lexsort((actions, states))
    if (is_repeated := (np.diff(states[rows]) == 0) & (np.diff(actions[rows]) == 0)).any():
        row = rows[is_repeated.argmax()]
        raise InputError(
            f"model.action_indices: state {states[row]} has action {actions[row]} twice. "
            "List each pair once."
        )
    return states, actions, rows[rewards[rows] != -np.inf]


def _indices(values: Any, field: str, count: int, end: int) -> np.ndarray:
    indices = _numbers(values, field)
    if indices.shape != (count,) or not np.all(
        (indices >= 0) & (indices < end) & (indices == indices.round())
    ):
        raise InputError(
            f"model.{field}: give a whole number from 0 to {end - 1} for each of the {count} pairs."
        )
    return indices.astype(np.int32)


def _normalize(matrix: Any, states: np.ndarray, actions: np.ndarray) -> None:
    """In place. The bounds on the values need rows that sum to 1 but for rounding."""
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if not (is_valid := np.isfinite(matrix.data) & (matrix.data >= 0)).all():
        entry = is_valid.argmin()
        pair = np.searchsorted(matrix.indptr, entry, side="right") - 1
        raise InputError(
            f"model.transition: it has {matrix.data[entry]:g} for state {states[pair]}, action "
            f"{actions[pair]} and next state {matrix.indices[entry]}. Give probabilities."
        )
    sums = matrix @ np.ones(matrix.shape[1])
    if (is_off := np.abs(sums - 1) > ROW_SUM_TOLERANCE).any():
        pair = is_off.argmax()
        raise InputError(
            f"model.transition: the row of state {states[pair]} and action {actions[pair]} sums to "
            f"{sums[pair]:.10g}. Make the chances of the next states sum to 1, or give the action "
            "a reward of -inf if it is not open."
        )
    matrix.data /= np.repeat(sums, np.diff(matrix.indptr))
