"""How long work tells its caller where it is."""

from collections.abc import Callable

Progress = Callable[[str, int, int], None]
"""Called with a step's name, the units of work done, and the units in all."""


def silent(step: str, done: int, total: int) -> None:
    """Report nothing."""
