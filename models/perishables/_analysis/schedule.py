"""One time limit, shared out among the steps of a long job."""

import math
import time

from perishables._common.progress import Progress

_CELLS_PER_SECOND = 2500  # about what a solve needs to reach any plan at all


class Schedule:
    """Keeps the deadline, and says in the progress line which step is running."""

    def __init__(self, seconds: float, steps: int, cells: int, shown: Progress) -> None:
        self.deadline, self.least = time.monotonic() + seconds, cells / _CELLS_PER_SECOND
        self._steps, self._step, self._shown = steps, 0, shown
        self._limit = f"; done within {seconds:g} s" if seconds < math.inf else ""

    @property
    def left(self) -> float:
        """Seconds until the deadline."""
        return self.deadline - time.monotonic()

    def begin(self, what: str) -> None:
        """Go on to the next step."""
        self._step += 1
        self.show(what)

    def show(self, what: str) -> None:
        """Say what the present step is doing."""
        self._shown.state = f"step {self._step} of {self._steps}, {what}{self._limit}"

    def share(self, fraction: float) -> float:
        """That much of the seconds left, but enough for one solve while there are that many."""
        return min(self.left, max(self.left * fraction, self.least))
