"""The tasks of one iteration of a self-justified equilibrium."""

from dataclasses import dataclass, replace

import numpy as np

from tasks.acceleration import anderson
from tasks.arrays import Floats, stream
from tasks.errors import RunError
from tasks.generations import forecasts, paths
from tasks.generations.economy import Economy
from tasks.generations.forecasts import Forecasts
from tasks.generations.life_cycle import Prior, constant_price_prior
from tasks.generations.markets import Market
from tasks.generations.paths import Sample
from tasks.generations.settings import ForecastSettings
from tasks.gp.subspaces import spectrum
from tasks.job import Job, Measures

ForecastJob = Job[Economy, ForecastSettings]
PATHS = 8  # in each task
GRADIENT_SAMPLES = 20  # for each shock
SHOWN_POINTS = 300
EXACT = 1e-6  # a relative forecast error below this counts as this


@dataclass(frozen=True)
class ForecastState:
    prior: Prior
    forecasts: Forecasts
    eigenvalues: Floats  # (shock, forecast, rank), from the latest search for subspaces
    squared_errors: Floats  # (forecast,), on the training paths
    shown: Floats  # (shock, point, 2): the oldest's holding and the price, for the dashboard
    memory: Floats  # of Anderson's acceleration
    subspace_rounds: int = 0  # the searches so far
    has_settled: bool = False


def _market(job: ForecastJob, state: ForecastState) -> Market:
    return Market(job.model, state.prior, state.forecasts)


def set_up(job: ForecastJob) -> ForecastState:
    try:
        prior = constant_price_prior(job.model)
    except ValueError:
        raise RunError(
            "At no constant price do agents hold the supply of trees. Check the model."
        ) from None
    empty = np.zeros((len(job.model.types), 0, 2))
    return ForecastState(prior, Forecasts.none(job.model), empty, np.zeros(1), empty, empty)


def simulate(job: ForecastJob, state: ForecastState, task: int) -> Sample:
    shocks, rng = np.arange(PATHS) % len(job.model.types), stream(job.settings.seed, "shocks", task)
    sample = paths.simulate(
        _market(job, state), shocks, job.settings.periods, job.model.ages, rng, job.tally
    )
    job.tally.check(job.settings.max_failed_share)
    return sample


def gather(job: ForecastJob, samples: list[Sample]) -> Sample:
    sample = Sample.join(samples)
    if np.bincount(sample.shocks, minlength=len(job.model.types)).min() < GRADIENT_SAMPLES:
        raise RunError(
            "A shock is too rare on the paths to learn its forecasts. Resume with more periods."
        )
    return sample


def find_subspaces(
    job: ForecastJob, state: ForecastState, sample: Sample, shock: int
) -> tuple[Floats, Floats]:
    """Each forecast's eigenvalues and leading eigenvector."""
    rows = np.flatnonzero(sample.shocks == shock)
    rows = rows[np.linspace(0, len(rows) - 1, GRADIENT_SAMPLES).astype(int)]
    slopes = paths.gradients(_market(job, state), sample[rows], job.tally)
    slopes = np.pad(slopes, ((0, GRADIENT_SAMPLES - len(slopes)), (0, 0), (0, 0)))
    spectra = [spectrum(each) for each in slopes.transpose(1, 0, 2)]
    return np.array([values for values, _ in spectra]), np.array(
        [vectors[:, 0] for _, vectors in spectra]
    )


def adopt_subspaces(
    job: ForecastJob, state: ForecastState, found: list[tuple[Floats, Floats]]
) -> ForecastState:
    eigenvalues, leading = (np.array(part) for part in zip(*found, strict=True))
    is_poor = (state.squared_errors > job.settings.poor_forecast) | state.forecasts.loadings.any(
        axis=(0, 2)
    )
    indexed = forecasts.with_subspaces(state.forecasts, leading * is_poor[:, None])
    # Scales of zero width have the inputs standardized anew.
    indexed = replace(indexed, scales=np.full_like(indexed.scales, 1e-300))
    return replace(
        state, forecasts=indexed, eigenvalues=eigenvalues, subspace_rounds=state.subspace_rounds + 1
    )


def fit(job: ForecastJob, state: ForecastState, sample: Sample, shock: int) -> Forecasts:
    seen, damping = sample[sample.shocks == shock], job.settings.damping
    targets = damping * np.log(seen.forecast) + (1 - damping) * np.log(seen.realized)
    return forecasts.fit(job.model, state.prior, state.forecasts, shock, seen.holdings, targets)


def _accelerated(
    job: ForecastJob, state: ForecastState, fitted: Forecasts
) -> tuple[Forecasts, Floats]:
    old = state.forecasts
    if not (job.settings.memory and np.array_equal(old.centres, fitted.centres)):
        return fitted, np.zeros((2, 0, len(fitted.coefficients)))
    coefficients, memory = anderson(
        state.memory, old.coefficients, fitted.coefficients, job.settings.memory
    )
    return fitted.with_coefficients(coefficients), memory


def conclude(
    job: ForecastJob, state: ForecastState, sample: Sample, fits: list[Forecasts]
) -> tuple[ForecastState, Measures]:
    new, shocks = Forecasts.join(fits), range(len(job.model.types))
    expected = state.prior.log_forecast(job.model, sample.shocks, sample.holdings)[0]
    change = expected + new.correction(sample.shocks, sample.holdings)[0] - np.log(sample.forecast)
    means, holding = (
        np.array([v[sample.shocks == z].mean(axis=0) for z in shocks])
        for v in (change, sample.holdings > 0)
    )
    new = replace(new, level=new.level + forecasts.passed_down(job.model, means, holding))
    change = np.abs(change) / (1 - job.settings.damping)
    mean_change, points = (
        float(np.sqrt(np.mean(change**2))),
        np.column_stack([sample.holdings[:, -1], sample.price]),
    )
    residual = float(np.sqrt(np.mean(np.log(sample.forecast / sample.realized) ** 2)))
    relative_change = mean_change / max(residual, EXACT)
    new, memory = _accelerated(job, state, new)
    state = replace(
        state,
        forecasts=new,
        memory=memory,
        squared_errors=sample.squared_errors,
        shown=np.array([np.resize(points[sample.shocks == z], (SHOWN_POINTS, 2)) for z in shocks]),
        has_settled=relative_change <= job.settings.error_tolerance,
    )
    return state, {
        "estimate": np.array([sample.price[sample.shocks == z].mean() for z in shocks]),
        # Forecasts exist for the states that paths visit, so there is no other domain.
        **dict.fromkeys(("global_l2", "path_l2"), mean_change),
        **dict.fromkeys(("global_max", "path_max"), float(change.max())),
        "path_slack": float(sample.error.max()),
        "residual": residual,
        "relative_change": relative_change,
        "forecast_error": float(sample.squared_errors.max()),
        "with_subspace": int(new.loadings.any(axis=(0, 2)).sum()),
        "subspace_rounds": state.subspace_rounds,
        "points": np.bincount(sample.shocks),
    }
