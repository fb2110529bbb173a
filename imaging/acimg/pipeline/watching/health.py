"""Follow one plane's motion, focus and light second by second, and hand them to the checks."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from acimg.base.numerics import Array
from acimg.checks import live
from acimg.checks.finding import Finding
from acimg.stages.misfit.pixels import ceiling_of, clipped_share

_FEWEST_FRAMES = 3  # in a step, which is otherwise one second long
_SHORT, _LONG = 5, 15  # steps over which motion and focus are judged, and over which the light is
_CALM = 30  # steps for which a fault must have been absent before it is reported again
_RESTING = 0.2  # the quantile of the light that activity hardly raises
_FRAMES_AT_TOP = 2000  # whose highest values are kept


@dataclass(frozen=True)
class Scale:
    """What a plane's shifts are measured against."""

    pixel_sides: tuple[float, float] | None  # µm, if they are stated
    soma: float  # its diameter in pixels
    max_shift: Array  # (y, x) in pixels


class Health:
    """The attributes describe the latest second. They are NaN if it had no good frame."""

    def __init__(self, fs: float, scale: Scale) -> None:
        self._scale, self._step_frames = scale, max(round(fs), _FEWEST_FRAMES)
        self._frames: list[tuple[float, float, float, float, float]] = []
        self._bad: deque[float] = deque(maxlen=_SHORT)
        self._places: deque[Array] = deque(maxlen=_SHORT)
        self._focus: deque[float] = deque(maxlen=_SHORT)
        self._plain_focus: deque[float] = deque(maxlen=_SHORT)  # without the allowance for activity
        self._light: deque[float] = deque(maxlen=_LONG)
        self._best_focus = self._first_light = np.nan
        self._highest: deque[float] = deque(maxlen=_FRAMES_AT_TOP)
        self._brightest: tuple[float, int, Array] | None = (
            None  # this step's top value, its pixels, and frame
        )
        self._steps = 0
        self._last_true: dict[str, int] = {}  # the step, by the finding's code
        self.place = np.full(2, np.nan)  # the median shift
        self.motion = self.focus = np.nan

    @property
    def lost(self) -> bool:
        """Whether most frames of the last seconds were bad."""
        return len(self._bad) == _SHORT and live.frames_lost(0, float(np.mean(self._bad))) is not None

    def add(
        self, time: float, frame: Array, shift: Array, bad: bool, light: float, focus: float
    ) -> list[Finding]:
        """Take in a raw frame with the engine's measures, and return the findings that have become true."""
        self._frames.append((bad, shift[0], shift[1], light, focus))
        if not bad and np.isfinite(top := float(frame.max())):
            self._highest.append(top)
            if self._brightest is None or top >= self._brightest[0]:
                reached = top, int(np.count_nonzero(frame == frame.dtype.type(top)))
                if self._brightest is None or reached > self._brightest[:2]:
                    self._brightest = *reached, frame.copy()
        return self._end_step(time) if len(self._frames) == self._step_frames else []

    def _end_step(self, time: float) -> list[Finding]:
        table, self._frames = np.array(self._frames), []
        good = table[table[:, 0] == 0, 1:]
        self._steps += 1
        self._bad.append(1 - len(good) / len(table))
        true = [
            live.frames_lost(time, float(np.mean(self._bad))) if self.lost else None,
            self._clipping(time),
        ]
        self.place, self.motion, self.focus = np.full(2, np.nan), np.nan, np.nan
        if len(good):
            light, focus = np.median(good[:, 2:], axis=0)
            true += [
                self._drift(time, good[:, :2]),
                self._fading(time, light),
                self._defocus(time, light, focus),
            ]
        found = [one for one in true if one]
        new = [one for one in found if self._steps - self._last_true.get(one.code, -_CALM) > _CALM]
        self._last_true |= {one.code: self._steps for one in found}
        return new

    def _drift(self, time: float, shifts: Array) -> Finding | None:
        self.place, self.motion = np.median(shifts, axis=0), float(np.sqrt(shifts.var(axis=0).sum()))
        self._places.append(self.place)
        if len(self._places) < _SHORT:
            return None
        place, scale = np.abs(np.median(self._places, axis=0)), self._scale
        pixels = float(np.hypot(*place))
        distance = (
            f"{np.hypot(*place * scale.pixel_sides):.0f} µm" if scale.pixel_sides else f"{pixels:.0f} px"
        )
        return live.field_drifts(time, pixels / scale.soma, float((place / scale.max_shift).max()), distance)

    def _fading(self, time: float, light: float) -> Finding | None:
        self._light.append(light)
        if len(self._light) < _LONG:
            return None
        if not self._first_light > 0:
            self._first_light = float(np.quantile(self._light, _RESTING))
            return None
        return live.light_fades(time, 1 - float(np.median(self._light)) / self._first_light)

    def _defocus(self, time: float, light: float, focus: float) -> Finding | None:
        """``focus`` is the fine structure per light. What activity takes off that is put back here."""
        resting = float(np.quantile(self._light, _RESTING))
        self._focus.append(focus * max(light / resting, 1) if resting > 0 else focus)
        self._plain_focus.append(focus)
        lasting = float(np.median(self._focus))
        if len(self._focus) < _SHORT:
            self.focus = 1.0
            return None
        self._best_focus = np.fmax(self._best_focus, min(self._plain_focus))
        if not self._best_focus > 0:
            return None
        self.focus = float(np.clip(self._focus[-1] / self._best_focus, 0, 1))
        return live.focus_drifts(time, lasting / self._best_focus)

    def _clipping(self, time: float) -> Finding | None:
        brightest, self._brightest = self._brightest, None
        if brightest is None or brightest[0] != ceiling_of(np.array(self._highest)):
            return None
        share = clipped_share(brightest[2][None], np.zeros((1, 2)), brightest[0]).max()
        return live.light_clips(time, brightest[0], float(share))
