"""What can go wrong once the input has been accepted."""


class RunError(RuntimeError):
    """The run cannot go on. The message says why and what to do; checkpoints are intact.

    Examples
    --------
    >>> import dyninc
    >>> try:
    ...     solution = dyninc.solve("ramsey", "run.zarr", max_iterations=1, progress=False)
    ... except dyninc.RunError:  # the workers were lost, for example
    ...     solution = dyninc.resume("run.zarr")
    """
