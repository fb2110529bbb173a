"""Compare today's dark level with that of the earlier day whose cells are traced."""

import numpy as np

from acimg.base.numerics import Array
from acimg.checks import live
from acimg.checks.finding import Finding
from acimg.pipeline.live.engine import Update
from acimg.pipeline.live.reference import Reference
from acimg.stages.registration.scan import fill_missing
from acimg.stages.traces.dark_level import estimate_dark_level

_PAIRS = 24
_APART = 0.6  # s between two pairs, since a single burst of activity would mislead the estimate


class DarkLevel:
    """Collects pairs of consecutive good frames of the first plane, whose noise tells their dark level."""

    def __init__(self, reference: Reference, earlier: float, fs: float) -> None:
        """``earlier`` is the level that the same method estimated on the earlier day."""
        self._reference, self._earlier, self._step = reference, earlier, max(round(_APART * fs), 2)
        self._pairs: list[tuple[Array, Array]] = []
        self._first: Array | None = None
        self._light: list[Array] = []

    def add(self, frame: Array, update: Update) -> bool:
        """Take a raw frame with its update, and return whether there are enough now."""
        first, self._first = self._first, None
        if update.planes[0].bad:
            return False
        if update.frame % self._step == 0:
            self._first = frame
        elif first is not None:
            self._pairs.append((first, frame))
            self._light.append(update.f[np.isfinite(update.f)])
        return len(self._pairs) == _PAIRS

    def findings(self, time: float) -> list[Finding]:
        """Return the warning that the level differs, if it does. This takes too long for the stream."""
        reference, light = self._reference, np.concatenate(self._light)
        frames: Array = np.array(self._pairs)
        fill_missing(frames.reshape(-1, *frames.shape[2:]))
        level = estimate_dark_level(list(frames), reference.live, reference.aperture)
        if level is None or not len(light):
            return []
        found = live.dark_level_differs(
            time, reference.dark_level, level - self._earlier, float(np.median(light))
        )
        return [found] if found else []
