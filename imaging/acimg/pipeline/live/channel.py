"""The latest frame of one channel, mended and cleaned as ``process`` does when it reads a frame."""

import numpy as np

from acimg.base.numerics import Array
from acimg.pipeline.live.reference import Reference
from acimg.stages.misfit.pixels import replace_stuck
from acimg.stages.registration.aperture import cover_beyond, surround
from acimg.stages.registration.extreme_pixels import mark_extreme_pixels
from acimg.stages.registration.ripple import remove_ripple
from acimg.stages.registration.scan import common_windows, fill_holes

_ROUNDS = 4  # as in cleaned_movie.py


class Channel:
    """Keeps a copy of the frame, so that the rig may reuse its buffer and no type of array compiles anew."""

    def __init__(self, reference: Reference, mean: Array) -> None:
        self._reference, field = reference, reference.aperture
        self._cover = None
        if field is not None:
            rimless = np.where(reference.visible, mean, surround(mean[None], reference.visible))
            self._cover = field, surround(rimless[None], field)
        self._floats = np.full((1, *mean.shape), 0, np.float32)  # unlike zeros, this claims its memory now
        as_it_comes = field is None and not len(reference.ripple) and reference.dtype != np.float32
        self._plain = np.full((1, *mean.shape), 0, reference.dtype) if as_it_comes else self._floats
        self._live = reference.live.astype(np.int64)[None]
        self.frame = self._floats  # (1, y, x), finite
        self.window = self._live  # (1, 4): the part of it that holds pixels
        self.holes: Array | None = None  # (1, y, x): the pixels in that part which came as NaN
        self.missing = False  # it came as NaN

    def take(self, frame: Array) -> None:
        self.frame = pixels = self._plain if frame.dtype == self._plain.dtype else self._floats
        with np.errstate(over="ignore"):
            np.copyto(pixels[0], frame, casting="unsafe")
        if floats := frame.dtype.kind == "f":
            mark_extreme_pixels(pixels)
        replace_stuck(pixels, self._reference.stuck)
        for _ in range(_ROUNDS if self._cover else 1) if len(self._reference.ripple) else ():
            if self._cover:
                cover_beyond(pixels, *self._cover)
            remove_ripple(pixels, self._reference.ripple)
        if self._cover:
            cover_beyond(pixels, *self._cover)
        windows, self.holes = fill_holes(pixels) if floats else (self._live, None)
        self.window = common_windows(windows, self._live) if floats else self._live
        # fill_holes has then made it all zeros.
        self.missing = floats and not pixels[0, 0].any() and not np.isfinite(frame).all() and not pixels.any()
