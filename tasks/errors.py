"""What can go wrong once the input has been accepted."""


class RunError(RuntimeError):
    """The run cannot go on. The message says why and what to do; checkpoints are intact."""
