"""What the user sees on standard error while a run is going."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from rich.console import Console

from pipeline.history import History, length

HEADING = (
    "iter  seconds  global err   path err  bounds gap  points  failed  estimate [lower, upper]"
)


class Progress:
    """One line for each iteration, which reads the same in a terminal and in a job's log."""

    def __init__(self, types: list[str], *, enabled: bool) -> None:
        self._console = Console(stderr=True, quiet=not enabled, markup=False, highlight=False)
        self._types, self._lines = types, 0

    def say(self, text: str, style: str | None = None) -> None:
        self._console.print(text, style=style, soft_wrap=True)

    def __call__(self, history: History, *_: Any) -> None:
        if self._lines % 40 == 0:
            self.say(HEADING, style="bold")
        self._lines += 1
        last = {name: column[-1] for name, column in history.items()}
        payoffs = []
        for i in sorted({0, len(self._types) - 1}):
            bounds = f" [{last['lower'][i]:.5f}, {last['upper'][i]:.5f}]" if "lower" in last else ""
            payoffs.append(f"{self._types[i]} {last['estimate'][i]:.5f}{bounds}")
        gap = f"{last['gap']:.3%}" if "gap" in last else "none"
        self.say(
            f"{length(history):4d} {last['seconds']:8.1f} {last['global_l2']:11.1e} "
            f"{last['path_l2']:10.1e} {gap:>11} {last['points'].sum():7d} "
            f"{history['failed_solves'].sum():7d}  {'  '.join(payoffs)}"
        )

    @contextmanager
    def compiling(self) -> Iterator[None]:
        """Speak up if Numba has to compile, rather than load from its cache."""
        from numba.core import event

        say = self.say

        class FirstCompile(event.Listener):  # type: ignore[misc]
            announced = False

            def on_start(self, _: Any) -> None:
                if not self.announced:
                    self.announced = True
                    say("Compiling the solver. This takes up to a minute, and happens once.")

            def on_end(self, _: Any) -> None:
                pass

        with event.install_listener("numba:compile", FirstCompile()):
            yield
