"""The distribution: its version, and its packages. This module imports none of them.

They have common names, which a user's own `tasks.py` or `pipeline.py` would hide.
"""

import sys
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from pathlib import Path

VERSION = "0.2.0"
PACKAGES = ("model_specs", "tasks", "pipeline")
ROOT = Path(__file__).resolve().parents[1]


def refuse_hidden() -> None:
    """In the user's process a name can stand for only one module, and theirs comes first."""
    for name in PACKAGES:
        spec = find_spec(name)
        if spec is None or not spec.origin:  # only a folder of that name, which is no package
            _load(name)
        elif Path(spec.origin).resolve() != ROOT / name / "__init__.py":
            file = Path(spec.origin)
            own, new = (file.parent, "") if file.stem == "__init__" else (file, file.suffix)
            raise ImportError(
                f"{own} hides the package {name!r}, which is part of dyninc. Rename it, to "
                f"my_{name}{new} for example, and start Python again."
            )


def claim() -> None:
    """In a process of our own, the names are ours whatever else is on the search path."""
    for name in PACKAGES:
        if name not in sys.modules:
            _load(name)


def _load(name: str) -> None:
    spec = PathFinder.find_spec(name, [str(ROOT)])
    if spec is None or spec.loader is None:
        raise ImportError(f"{ROOT / name} is missing. Install dyninc again.")
    sys.modules[name] = module = module_from_spec(spec)
    spec.loader.exec_module(module)
