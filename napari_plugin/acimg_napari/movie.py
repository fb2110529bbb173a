"""The registered movie as an array that reads a frame when napari asks for it."""

import threading
from typing import Any

import numpy as np

from acimg.base.errors import AcimgError
from acimg.base.numerics import Array
from acimg.formats.movies.recording import Movie
from acimg.pipeline.planes.raw_movie import average_frame, raw_movie
from acimg.store.results import Stored


class RegisteredMovie:
    """The registered movie as a lazy array: (time, y, x), or (time, plane, y, x) with several planes."""

    dtype = np.dtype(np.float32)

    def __init__(self, stored: Stored) -> None:
        self._stored, self._lock = stored, threading.Lock()
        self._movies: dict[int, Movie] = {}
        first, planes = stored.planes[0], len(stored.planes)
        self.shape = (len(first.time_s), *[planes] * (planes > 1), *first.shape)
        self.ndim, self.size = len(self.shape), int(np.prod(self.shape))
        self.average = 1  # frames

    def __deepcopy__(self, _: object) -> "RegisteredMovie":
        return RegisteredMovie(self._stored)

    def __len__(self) -> int:
        return int(self.shape[0])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        raise AcimgError(
            "The movie is read a frame at a time. To get all of it, use `acimg export DIR movie.tif`."
        )

    def raw(self, plane: int) -> Movie:
        with self._lock:
            if plane not in self._movies:
                self._movies[plane] = raw_movie(self._stored, plane)
            return self._movies[plane]

    def __getitem__(self, key: Any) -> Array:
        key = (*(key if isinstance(key, tuple) else (key,)), *[slice(None)] * self.ndim)[: self.ndim]
        frames = np.arange(len(self))[key[0]]
        planes = np.arange(self.shape[1])[key[1]] if self.ndim == 4 else np.array(0)
        images = [
            average_frame(self.raw(plane), self._stored.planes[plane], frame, self.average)[key[-2:]]
            for frame in frames.ravel().tolist()
            for plane in planes.ravel().tolist()
        ]
        return np.array(images).reshape(*frames.shape, *planes.shape, *images[0].shape)
