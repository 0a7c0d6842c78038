"""Euler errors in the deterministic Ramsey model, as compared in Kubler's lecture (2019)."""

from typing import Any

import numpy as np

from model_specs.recursive.equilibria import CustomEquilibrium, equilibrium
from model_specs.recursive.growth import Ramsey
from pipeline.families.recursive.equilibrium_solution import EquilibriumSolution
from pipeline.output.figures import panels, styled
from pipeline.reproduce.study import Row, Runs, Study

POINTS = 20
MODEL = Ramsey(
    alpha=0.36, beta=0.95, delta=0.1, gamma=2.0, productivity=(1.0,), transition=((1.0,),)
)


def in_consumption(model: Ramsey) -> CustomEquilibrium:
    """The lecture expands consumption, where the built-in model's unknown is savings."""
    steady, alpha, kept = model.steady_state(1.0), model.alpha, 1 - model.delta
    return equilibrium(
        states={"k": (steady / 2, 2 * steady)},
        unknowns={"c": (0, steady)},
        motion=lambda k, c: k**alpha + kept * k - c,
        expectations={"worth": lambda k, c: (alpha * k ** (alpha - 1) + kept) * c**-model.gamma},
        conditions=lambda c, worth: c * (model.beta * worth) ** (1 / model.gamma) - 1,
        start=[steady],
    )


def _on_points(method: str, approximator: str) -> dict[str, Any]:
    return {"method": method, "approximator": approximator, "initial_points": POINTS}


METHODS = {  # the name of each store, and its settings
    "perturbation, first order": ("order-1", {"method": "perturbation", "order": 1}),
    "perturbation, second order": ("order-2", {"method": "perturbation", "order": 2}),
    "collocation, piecewise linear": ("newton-linear", _on_points("collocation", "linear")),
    "collocation, Chebyshev": ("newton-chebyshev", _on_points("collocation", "chebyshev")),
    "time iteration, piecewise linear": ("linear", _on_points("time-iteration", "linear")),
    "time iteration, Chebyshev": ("chebyshev", _on_points("time-iteration", "chebyshev")),
    "time iteration, GP": ("gp", _on_points("time-iteration", "gp")),
}


@styled
def study(runs: Runs) -> Study:
    capital = MODEL.steady_state(1.0) * np.linspace(0.5, 2, 1000)
    figure, (axes,) = panels("Euler errors", 1)
    rows: list[Row] = []
    for name, (store, settings) in METHODS.items():
        model = in_consumption(MODEL) if settings["method"] == "perturbation" else MODEL
        # A loose tolerance keeps points from being added, so that all have as many.
        solution = runs.solve(
            f"ramsey-{store}", model, EquilibriumSolution, residual_tolerance=1.0, **settings
        )
        errors = np.abs(solution.errors(capital[:, None]).residual.values[:, 0])
        steps = solution.summary["iteration"]
        rows.append(
            {"approximation": name, "mean": errors.mean(), "largest": errors.max(), "steps": steps}
        )
        style = "--" if settings["method"] == "collocation" else "-"
        axes.semilogy(capital, errors + 1e-16, style, label=name, zorder=2 + (style == "--"))
    axes.set(xlabel="capital")
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    notes = [
        f"The global ones have {POINTS} points each. The lecture shows its errors only as figures.",
        "Collocation and time iteration solve the same equations, in different numbers of steps.",
    ]
    return Study({"Euler errors, from half to twice the steady state": rows}, notes, [figure])
