"""Simulated speed-ups on many workers, and a check of the simulation against a real run.

benchmarks/replay.py records the graphs of a run and plays them on a real scheduler.
"""

from dataclasses import replace

from benchmarks.common import observed_run, table, warm_up
from benchmarks.replay import Recording, record, replay
from model_specs import load_model
from pipeline.cluster.local import local_pool
from pipeline.engine.graph import Result

WORKERS = 64
MODELS = ("fernandes-phelan", "farhi-werning")
CHECKED = "fernandes-phelan"


def speed_up(name: str) -> list[object]:
    """One worker is taken to need the tasks' own seconds, and nothing for the scheduler."""
    run = record(load_model(name), WORKERS)
    seconds = replay([run], WORKERS).seconds
    return [name, f"{run.work:.0f}", f"{seconds:.1f}", f"{run.work / seconds:.1f}"]


def with_seconds_of(run: Recording, results: list[Result]) -> Recording:
    """Each task takes as long as it did in these iterations of a real run."""
    steps = list(run.steps)
    for number, result in enumerate(results, start=1):
        taken = zip(steps[number].costs.items(), result.counts[:, -1].tolist(), strict=True)
        costs = {key: replace(cost, seconds=seconds) for (key, cost), seconds in taken}
        steps[number] = replace(steps[number], costs=costs)
    return replace(run, steps=steps)


def check(name: str) -> list[object]:
    """From the end of the first iteration to the end of the last."""
    model, results = load_model(name), list[Result]()
    recorded = record(model, 2)
    with local_pool(2) as pool:
        warm_up(pool.client)
        real = observed_run(model, pool.client, lambda *seen: results.append(seen[-1]))
    seconds = [real.history["seconds"][-1] - real.history["seconds"][0]]
    for run in (recorded, with_seconds_of(recorded, results)):
        seconds.append(replay([replace(run, steps=run.steps[2 : 1 + len(results)])], 2).seconds)
    return [name, *(f"{each:.1f}" for each in seconds)]


def main() -> None:
    table(
        ["On two workers", "Real seconds", "Simulated", "Simulated with the real tasks' seconds"],
        check(CHECKED),
    )
    table(["Model", "One worker", f"{WORKERS}, simulated", "Speed-up"], *map(speed_up, MODELS))
