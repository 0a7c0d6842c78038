"""The settings of all families as keywords, for editors and type checkers."""

from typing import Literal, TypedDict

from tasks.settings import Integration, Kernel


class SettingKeywords(TypedDict, total=False):
    max_iterations: int
    max_seconds: float | None
    max_failed_share: float
    method: str
    error_tolerance: float | None
    kernel: Kernel
    initial_points: int | None
    new_points: int | None
    max_points: int | None
    path_tasks: int

    # Contracts
    gap_tolerance: float | None
    width_tolerance: float | None
    outcome_tolerance: float | None
    slack_tolerance: float
    acquisition: Literal["variance", "residual", "paper", "uniform"]
    guided: bool
    inducing_points: int
    penalty: float
    backend: Literal["numba", "slsqp", "ipopt"]
    accelerate: bool
    fallback: bool
    leaf_steps: int
    units: Literal["natural", "ranges"]

    # Dynamic programs and equilibria
    approximator: str
    euler_tolerance: float | None
    residual_tolerance: float | None
    howard_steps: int
    active_dimensions: int | None
    domain: Literal["box", "ergodic"]
    integration: Integration
    integration_nodes: int | None

    # Perturbation and collocation
    order: Literal[1, 2]
    from_steady_state: bool

    # Finite programs
    sweeps: int | None

    # Overlapping generations
    damping: float
    memory: int
    periods: int
    active_subspaces: bool
    poor_forecast: float
