"""Kubler and Scheidegger (2019), section 6."""

import shutil
from typing import Any

import numpy as np

from pipeline.families.generations.solution import GenerationsSolution
from pipeline.reproduce.study import Row, Runs, Study

PUBLISHED_WORST, PUBLISHED_THRESHOLD = 4e-3, 1e-3  # type 1's error, and that which calls for more


def study(runs: Runs) -> Study:
    simple = runs.solve("olg-own-holdings", "olg", GenerationsSolution, active_subspaces=False)
    before = simple.forecast_errors()
    first = before.mean_squared.where(before.household == 1)
    oldest = float(first.max())
    # The paper's threshold, or the same share of type 1's error if nobody would pass that.
    threshold = PUBLISHED_THRESHOLD * min(1, oldest / PUBLISHED_WORST)
    if not (runs.folder / "olg-subspaces.zarr").exists():
        shutil.copytree(simple.store, runs.folder / "olg-subspaces.zarr")
    refined = runs.solve(
        "olg-subspaces", "olg", GenerationsSolution, active_subspaces=True, poor_forecast=threshold
    )
    after = refined.forecast_errors()

    worst = before.holding[int(np.nanargmax(first.values))]
    spectra = refined.eigenvalues.sel(holding=worst).values
    findings = [
        (
            "own holdings: types 2 and 3, largest",
            "below 5e-4",
            _largest(before, before.household > 1),
        ),
        (
            "own holdings: type 1 below age 55, largest",
            "below 6e-4",
            float(first.where(before.age < 55).max()),
        ),
        (f"own holdings: type 1, largest ({worst.item()})", "about 4e-3", oldest),
        (
            "its first eigenvalue over its second",
            "about 1e4",
            float((spectra[:, 0] / spectra[:, 1]).min()),
        ),
        ("with subspaces: type 1, largest", "below 5e-4", _largest(after, after.household == 1)),
        ("with subspaces: all, largest", "below 5e-4", _largest(after, after.household > 0)),
    ]
    checks: list[Row] = [
        {
            "forecasts": name,
            "with_a_subspace": int(errors.has_subspace.sum()),
            "price_std": float(errors.price_std),
            "equilibrium_error": float(errors.equilibrium_error),
            "periods_left_out": int(errors.periods_left_out),
        }
        for name, errors in {"own holdings": before, "with subspaces": after}.items()
    ]
    implied = float(before.price_std) * np.sqrt(PUBLISHED_WORST / oldest)
    return Study(
        {
            "Mean squared forecast errors on fresh paths": [
                dict(zip(("finding", "published", "ours"), row, strict=True)) for row in findings
            ],
            "Those paths": checks,
        },
        [
            "A forecast from one's own holding misses what the price does. Given the shock, the "
            f"price has a standard deviation of {float(before.price_std):.1e} here, and the "
            f"published error would take about {implied:.1e}. Types 2 and 3 mirror each other, so "
            "the price moves only as far as their saving is not linear in wealth.",
            f"Forecasts with an error above {threshold:.1e} were given an active subspace.",
        ],
        list(refined.figures().values()),
    )


def _largest(errors: Any, among: Any) -> float:
    return float(errors.mean_squared.where(among).max())
