"""Euler errors in the deterministic Ramsey model, as compared in Kubler's lecture (2019)."""

from collections.abc import Callable

import numpy as np

from model_specs.recursive.growth import Ramsey
from pipeline.families.recursive.equilibrium_solution import EquilibriumSolution
from pipeline.output.figures import panels, styled
from pipeline.reproduce.study import Row, Runs, Study
from tasks.arrays import Floats

POINTS = 20
MODEL = Ramsey(
    alpha=0.36, beta=0.95, delta=0.1, gamma=2.0, productivity=(1.0,), transition=((1.0,),)
)


def linear_errors(model: Ramsey, capital: Floats) -> Floats:
    """Of the tangent to the consumption function at the steady state."""
    steady, beta = model.steady_state(1.0), model.beta
    resources: Callable[[Floats], Floats] = lambda k: k**model.alpha + (1 - model.delta) * k  # noqa: E731
    level = steady**model.alpha - model.delta * steady
    # Its slope s solves s^2 + (1 - 1 / beta + beta b) s - b = 0, with b = f'' u' / u''.
    bend = model.alpha * (1 - model.alpha) * steady ** (model.alpha - 2) * level / model.gamma
    slope = np.roots([1, 1 - 1 / beta + beta * bend, -bend]).max()
    today = level + slope * (capital - steady)
    savings = resources(capital) - today
    gross_return = model.alpha * savings ** (model.alpha - 1) + 1 - model.delta
    wanted = (level + slope * (savings - steady)) * (beta * gross_return) ** (-1 / model.gamma)
    return np.asarray(np.abs(today / wanted - 1))


@styled
def study(runs: Runs) -> Study:
    capital = MODEL.steady_state(1.0) * np.linspace(0.5, 2, 1000)
    errors = {"linear at the steady state": linear_errors(MODEL, capital)}
    for name, approximator in {
        "piecewise linear": "linear",
        "Chebyshev": "chebyshev",
        "GP": "gp",
    }.items():
        # A loose residual tolerance keeps points from being added, so that all have as many.
        options = {
            "approximator": approximator,
            "initial_points": POINTS,
            "residual_tolerance": 1.0,
        }
        solution = runs.solve(
            f"ramsey-{approximator}", MODEL, EquilibriumSolution, method="time-iteration", **options
        )
        errors[name] = np.abs(solution.errors(capital[:, None]).residual.values[:, 0])
    figure, (axes,) = panels("Euler errors", 1)
    rows: list[Row] = []
    for name, values in errors.items():
        rows.append({"approximation": name, "mean": values.mean(), "largest": values.max()})
        axes.semilogy(capital, values + 1e-16, label=name)
    axes.set(xlabel="capital")
    axes.legend()
    note = (
        f"The global ones have {POINTS} points each. The lecture shows its errors as figures alone."
    )
    return Study({"Euler errors, from half to twice the steady state": rows}, [note], [figure])
