"""What several test files need: the command, models, and an audit from public output alone."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from model_specs import load_model
from model_specs.catalog.loading import model_from_table
from pipeline.store.reading import read_run
from tasks.contracts.form.lowering import lower
from tasks.contracts.model.scaled import scaled_model

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "dyninc"]

# Where the true payoff lies, from the one-dimensional reduction described in docs/accuracy.md.
REFERENCE = {
    "fernandes-phelan": {"L": (1.2181, 1.2193), "H": (1.3926, 1.3948)},
    "fernandes-phelan-low-risk": {"L": (1.1725, 1.1742), "H": (1.3164, 1.3192)},
}
# The baseline's, from the bounds of commit 3978731 at a tight tolerance.
TIGHT_REFERENCE = {"L": (1.21857, 1.21860), "H": (1.39344, 1.39348)}


def dyninc(*arguments, **options):
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=600, **options)


def result_of(process, status=0):
    assert process.returncode == status, process.stderr
    assert "Traceback" not in process.stderr
    return json.loads(process.stdout)


def require(available, what):
    if not available:
        stop = pytest.fail if os.environ.get("DYNINC_TEST_EVERYTHING") else pytest.skip
        stop(f"needs {what}")


def baseline(**changes):
    return builtin("fernandes-phelan", **changes)


def write_model(path, **changes):
    """The baseline as a file. A change is TOML text, or None to leave the key out."""
    values = {key: json.dumps(value) for key, value in baseline().model_dump().items() if value}
    lines = [f"{key} = {text}" for key, text in {**values, **changes}.items() if text is not None]
    path.write_text("\n".join(["[model]", *lines, ""]))
    return path


def assert_matches(payoff, reference, within=0.005, apart=0.005):
    for kind, (low, high) in reference.items():
        estimate, lower, upper = (payoff[kind][key] for key in ("estimate", "lower", "upper"))
        assert low * (1 - within) <= estimate <= high * (1 + within)
        assert lower <= high and low <= upper
        assert 0 <= upper - lower <= apart * lower


def audit(solution, model, start, periods, seed=0):
    """The worst breach of promise keeping and of incentives along a path, with u = sqrt."""
    rng, chain, held = np.random.default_rng(seed), np.array(model.transition), model.endowments
    kind, promise = model.types.index(start), solution.start(start)
    hidden = np.subtract.outer(held, held)  # (true type, report)
    broken = tempting = 0.0
    for _ in range(periods):
        menu = solution.policy(promise, model.types[kind])
        consumption, promises = menu.consumption.values, menu.promise.values
        assert (consumption >= model.consumption[0]).all()
        assert (consumption <= model.consumption[1]).all()
        utility = np.sqrt(consumption + np.maximum(hidden, 0)) + model.beta * promises.T
        truthful = np.diag(utility)
        broken = max(broken, np.abs(chain @ truthful - promise).max())
        tempting = max(tempting, (utility - truthful[:, None])[hidden >= 0].max())
        kind = rng.choice(len(chain), p=chain[kind])
        promise = promises[kind]
    return broken, tempting


def start(*arguments, **options):
    """The command, left running."""
    command, pipe = [*COMMAND, *map(str, arguments)], subprocess.PIPE
    return subprocess.Popen(command, stdout=pipe, stderr=pipe, text=True, **options)


def finish(process):
    output, errors = process.communicate(timeout=600)
    return subprocess.CompletedProcess(process.args, process.returncode, output, errors)


def wait_for(condition, seconds=180, pause=0.05):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(pause)
    return found


def example(name):
    return load_model(f"{ROOT}/examples/{name}.py:model")


def builtin(name, **changes):
    return model_from_table({**load_model(name).model_dump(), **changes})


def short_farhi_werning():
    return builtin("farhi-werning", horizon=5, working_years=3, reach=9, reservation_utility=16.0)


def economy_of(model, **options):
    return lower(scaled_model(model.contract(), **options))


def iteration_of(store):
    return max((int(folder.name[:6]) for folder in store.glob("checkpoints/0*")), default=0)


def numbers(store):
    """Every stored number, but for the timings."""
    checkpoint = read_run(store).checkpoint
    arrays = {**checkpoint.arrays, **{f"history/{k}": v for k, v in checkpoint.history.items()}}
    return {name: array.tobytes() for name, array in arrays.items() if name != "history/seconds"}
