"""What a user is told who lacks the extra `deep`."""

import importlib.util

from model_specs.errors import InputError


class MissingExtra(InputError, ImportError):
    """A method was chosen whose library is not installed."""


def require_torch(what: str = "Training a network") -> None:
    """Raise the install command if PyTorch is missing. This does not import it."""
    try:
        is_there = importlib.util.find_spec("torch") is not None
    except ImportError:
        is_there = False
    if not is_there:
        raise MissingExtra(
            f'{what} needs PyTorch. Run `pip install ".[deep]"` in a clone of dyninc.'
        )
