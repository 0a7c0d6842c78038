"""The variational sparse GP: 50,000 labels, and against inducing points that are spread out."""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

from benchmarks.common import table
from benchmarks.regressions import PROBLEMS, labelled
from pipeline.reproduce.surrogates import unexplained
from tasks.arrays import Floats
from tasks.estimators import SparseGPRegressor
from tasks.gp.likelihood import fit_covariance
from tasks.gp.regression import Design, SparseDesign, design_of

LABELS, INDUCING, KERNEL = 5000, 100, "matern-5/2"


def large_fit() -> list[object]:
    inputs, labels, test, truth = labelled("Friedman, with noise", 50_000)
    started = time.perf_counter()
    gp = SparseGPRegressor().fit(inputs, labels)
    seconds = time.perf_counter() - started
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    error = unexplained(gp.predict(test), truth)
    return [len(inputs), gp.n_inducing, f"{error:.1e}", f"{seconds:.0f}", f"{megabytes:.0f}"]


def fitc(design: Design, inputs: Floats) -> Design:
    """Snelson and Ghahramani (2006): what the inducing points cannot explain counts as noise."""
    points, covariance = design.inputs, design.covariance
    own = np.full(len(points), covariance.noise * covariance.amplitude)
    left = Design(points, covariance, 0 * own).variance(inputs)
    return SparseDesign(points, covariance, own, inputs, left)


def main() -> None:
    with ProcessPoolExecutor(1, get_context("forkserver")) as fresh:  # for its own peak of memory
        row = fresh.submit(large_fit).result()
    table(["Labels", "Inducing points", "Error", "Seconds", "MB"], row)

    rows, exact = [], np.zeros(LABELS)
    for name in PROBLEMS:
        inputs, labels, test, truth = labelled(name, LABELS)
        learnt = SparseGPRegressor(INDUCING, KERNEL).fit(inputs, labels)
        spread = design_of(inputs, fit_covariance(inputs, labels, exact, KERNEL), exact, INDUCING)
        guesses = [learnt.predict(test)]
        guesses += [each.fit(labels).mean(test) for each in (spread, fitc(spread, inputs))]
        rows.append([name, *(f"{unexplained(guess, truth):.1e}" for guess in guesses)])
    table(["Function", "Learnt", "Spread out", "Spread out, FITC"], *rows)
