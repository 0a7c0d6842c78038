"""What one iteration hands to the next, and its form in a checkpoint."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass

import numpy as np

from pipeline.family import Scatter
from pipeline.store.arrays import Variables
from pipeline.store.tables import decode_gps, encode_gps, split, stack
from tasks.bellman.economy import Economy
from tasks.bounds.tables import Bounds, Planes, Points
from tasks.contracts.labels import Choices, Training
from tasks.gp.regression import GaussianProcess


@dataclass(frozen=True)
class Phase:
    """Where the method stands."""

    learning: bool = True  # whether the GPs still ask for points
    settled: int = 0  # iterations since the bounds or the training inputs last changed
    local_lies: bool = True  # whether lies to neighbours alone still tighten the upper bound
    stalled: bool = False  # whether the guards of a model that is not convex have stopped moving
    moved: bool = True  # whether the last iteration refined the bounds


@dataclass(frozen=True)
class ContractState:
    training: tuple[Training, ...]  # by previous type: the inputs of the next iteration
    gps: tuple[GaussianProcess, ...]
    bounds: Bounds | None
    phase: Phase = Phase()
    choices: tuple[Choices, ...] = ()  # at the training inputs, while those stay the same
    policy_gps: tuple[GaussianProcess, ...] = ()  # of a converged run


def after_the_end(economy: Economy) -> ContractState:
    """What a last period is solved against: nothing is promised, and nothing is earned."""
    d, dimension = economy.program.loadings.shape
    none = Planes(
        np.zeros((0, dimension + 1)), np.zeros(0), np.zeros((0, dimension)), np.zeros(0, int)
    )
    nothing = Points(
        np.zeros((1, dimension)), np.zeros((1, d)), np.zeros(1, int), np.zeros((1, dimension + 1))
    )
    return ContractState((), (), Bounds((none,) * d, nothing, np.zeros(d), np.zeros(d)))


def training_scatter(economy: Economy, state: ContractState) -> Scatter:
    """Onto the promises to the first and the last type."""
    return Scatter(
        (f"promise to {economy.types[0]}", f"promise to {economy.types[-1]}"),
        [economy.promises(rows.states)[:, [0, -1]] for rows in state.training],
        [rows.added for rows in state.training],
    )


def encode(economy: Economy, state: ContractState) -> Variables:
    training = [
        {**rows.columns(), "promises": economy.promises(rows.states)} for rows in state.training
    ]
    variables: Variables = {
        "phase": (("phase_flag",), np.array(astuple(state.phase), int)),
        **stack("training", training),
        **encode_gps("gp", state.gps),
        **encode_gps("policy_gp", state.policy_gps),
    }
    if state.choices:
        variables |= stack("choices", [chosen.columns() for chosen in state.choices])
    if state.bounds is not None:
        variables |= stack("planes", [table.columns() for table in state.bounds.planes])
        variables |= stack("points", [state.bounds.points.columns()])
        variables["bounds"] = (
            ("side", "start"),
            np.array([state.bounds.lower, state.bounds.upper]),
        )
    return variables


def decode(arrays: Mapping[str, np.ndarray]) -> ContractState:
    learning, settled, *flags = arrays["phase"].tolist()
    bounds = None
    if "bounds" in arrays:
        planes = tuple(Planes(**columns) for columns in split("planes", arrays))
        bounds = Bounds(planes, Points(**split("points", arrays)[0]), *arrays["bounds"])
    training = [
        {k: v for k, v in rows.items() if k != "promises"} for rows in split("training", arrays)
    ]
    return ContractState(
        training=tuple(Training(**columns) for columns in training),
        gps=decode_gps("gp", arrays),
        bounds=bounds,
        phase=Phase(bool(learning), settled, *map(bool, flags)),
        choices=tuple(Choices(**columns) for columns in split("choices", arrays)),
        policy_gps=decode_gps("policy_gp", arrays),
    )
