"""What the user sees on standard error while a run is going."""

from collections.abc import Iterator
from contextlib import contextmanager
from html import escape
from typing import Any

import numpy as np
from rich.console import Console

from pipeline.output.numbers import TINY
from pipeline.store.history import History, length

HEADING = (
    "iter  seconds  global err    path err  bounds gap  points  failed  estimate [lower, upper]"
)


class NotebookCell:
    """One output that is redrawn, where each printed line would be an output of its own."""

    FIRST_LINES, LAST_LINES = 5, 15

    def __init__(self) -> None:
        from IPython.display import DisplayHandle

        self._handle = DisplayHandle()
        self._lines: list[str] = []

    def add(self, line: str) -> None:
        show = self._handle.update if self._lines else self._handle.display
        self._lines.append(line)
        if len(self._lines) > self.FIRST_LINES + self.LAST_LINES:
            self._lines[self.FIRST_LINES : -self.LAST_LINES] = ["   ..."]
        text = "\n".join(self._lines)
        html = f'<pre style="white-space: pre; overflow-x: auto">{escape(text)}</pre>'
        show({"text/plain": text, "text/html": html}, raw=True)


class Progress:
    """One line for each iteration, which reads the same in a terminal and in a job's log."""

    def __init__(self, types: list[str], *, enabled: bool) -> None:
        self._console = Console(stderr=True, quiet=not enabled, markup=False, highlight=False)
        self._types, self._lines, self.has_compiled = types, 0, False
        self._cell = NotebookCell() if enabled and self._console.is_jupyter else None

    def say(self, text: str, style: str | None = None) -> None:
        if self._cell is not None:
            self._cell.add(text)
        else:
            self._console.print(text, style=style, soft_wrap=True)

    def __call__(self, history: History, *_: Any) -> None:
        has_outcomes = "outcome_error" in history
        if self._lines == 0 or (self._lines % 40 == 0 and self._cell is None):
            heading = HEADING.replace("   path err", "outcome err") if has_outcomes else HEADING
            self.say(heading, style="bold")
        self._lines += 1
        last = {name: column[-1] for name, column in history.items()}
        payoffs = []
        for i in sorted({0, len(self._types) - 1}):
            form = ".4e" if 0 < abs(last["estimate"][i]) < TINY else ".5f"
            ends = ", ".join(f"{last[end][i]:{form}}" for end in ("lower", "upper") if end in last)
            payoffs.append(f"{self._types[i]} {last['estimate'][i]:{form}}{ends and f' [{ends}]'}")
        gap = f"{last['gap']:.3%}" if "gap" in last else "none"
        error = last.get("outcome_error" if has_outcomes else "path_l2", np.nan)
        on_path = f"{error:.1e}" if np.isfinite(error) else "none"
        points = last["points"].sum() + last.get("hull_points", 0)
        self.say(
            f"{length(history):4d} {last['seconds']:8.1f} {last['global_l2']:11.1e} "
            f"{on_path:>11} {gap:>11} {points:7.0f} "
            f"{history['failed_solves'].sum():7d}  {'  '.join(payoffs)}"
        )

    @contextmanager
    def compiling(self) -> Iterator[None]:
        """Speak up if Numba has to compile, rather than load from its cache."""
        from numba.core import event

        progress = self

        class FirstCompile(event.Listener):  # type: ignore[misc]
            def on_start(self, _: Any) -> None:
                if not progress.has_compiled:
                    progress.has_compiled = True
                    progress.say(
                        "Compiling the solver. This takes up to a minute, and happens once."
                    )

            def on_end(self, _: Any) -> None:
                pass

        with event.install_listener("numba:compile", FirstCompile()):
            yield
