"""The clock behind `time_limit`. It stands still while a kernel compiles, so a first run finds what later ones do."""

import time
from collections.abc import Callable


class Clock:
    """numba compiles one kernel at a time, and those that it calls within it."""

    def __init__(self) -> None:
        self.on_first_pause: Callable[[], None] = lambda: None
        self._announced = False
        self._depth = 0
        # (seconds lost, the reading at which it stands still), replaced whole because other threads read it.
        self._state: tuple[float, float | None] = (0.0, None)

    def now(self) -> float:
        """Seconds since an arbitrary start, without the pauses."""
        lost, standing = self._state
        return time.monotonic() - lost if standing is None else standing

    def announce(self) -> None:
        """Compiling has begun, here or in a process that works for this one. Calls `on_first_pause` once."""
        announced, self._announced = self._announced, True
        if not announced:
            self.on_first_pause()

    def pause(self) -> None:
        """Stand still until as many calls of `resume`."""
        self._depth += 1
        if self._depth == 1:
            self._state = (self._state[0], self.now())

    def resume(self) -> None:
        """End one `pause`."""
        self._depth -= 1
        if not self._depth:
            self._state = (time.monotonic() - self.now(), None)


CLOCK = Clock()
