"""Which method suits a dynamic program."""

from functools import lru_cache
from typing import Any

from model_specs import InputError
from model_specs.recursive.programs import CustomProgram
from pipeline.families.recursive.program import ProgramFamily
from tasks.approximation.splines import MAX_AXES
from tasks.recursive.program import Program
from tasks.recursive.settings import ProgramSettings

NOT_INVERTIBLE = (
    "solver.method: endogenous-grid needs a spline, one state, no noise and no discrete choice, "
    "a reward in one quantity such as consumption, and a budget that is linear in the controls. "
    "Choose value-iteration."
)


def program_family(model: CustomProgram, settings: ProgramSettings) -> ProgramFamily[Any]:
    """Its settings say what was chosen."""
    is_small = len(model.start) <= MAX_AXES
    approximator = settings.approximator
    if approximator == "auto":
        approximator = "spline" if is_small else "gp"
    if approximator == "spline" and not is_small:
        raise InputError(f"solver.approximator: a spline takes up to {MAX_AXES} states. Choose gp.")
    program = _program(model.model_dump_json(), settings.rule, approximator != "spline")
    inversion = None
    if approximator == "spline" and settings.method != "value-iteration":
        from tasks.recursive.grid.endogenous import inversion_of

        inversion = inversion_of(program)
    if inversion is None and settings.method == "endogenous-grid":
        raise InputError(NOT_INVERTIBLE)
    method = "value-iteration" if inversion is None else "endogenous-grid"
    settings = ProgramSettings(
        **{**settings.model_dump(), "method": method, "approximator": approximator}
    )
    if approximator == "gp":
        from pipeline.families.recursive.on_a_gp import OnAGP

        return OnAGP(program, settings)
    if approximator != "spline":
        from pipeline.families.recursive.on_a_fit import OnAFit

        return OnAFit(program, settings)
    from pipeline.families.recursive.on_a_grid import OnAGrid
    from tasks.recursive.grid.iteration import GridModel

    return OnAGrid(GridModel(program, inversion), settings)


@lru_cache(maxsize=2)  # derivatives take seconds with hundreds of states
def _program(description: str, rule: tuple[str, int | None, int], is_for_gp: bool) -> Program:
    return Program(CustomProgram.model_validate_json(description), rule, is_for_gp)
