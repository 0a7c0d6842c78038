"""python -m benchmarks [NAME]...: all of them, or those named. Leave the machine otherwise idle."""

import os
import platform
import sys
from importlib import import_module

os.environ["OPENBLAS_NUM_THREADS"] = "1"
NAMES = [
    "start_up",
    "building",
    "baseline",
    "leaf",
    "acceleration",
    "overhead",
    "memory",
    "models",
    "incentives",
    "releases",
    "learning",
    "scaling",
    "sweeps",
    "sweep_replay",
    "panels",
    "programs",
    "perturbation",
    "approximators",
    "sparse_grids",
    "program_approximators",
    "sparse_gp",
    "bands",
    "peers",
]

print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
if unknown := set(sys.argv[1:]) - set(NAMES):
    sys.exit(f"No benchmark {min(unknown)!r}. Choose from: {', '.join(NAMES)}.")
for name in sys.argv[1:] or NAMES:
    module = import_module(f"benchmarks.{name}")
    print(f"## {name}: {module.__doc__}\n", flush=True)
    module.main()
