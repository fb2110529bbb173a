"""``Live``: the traces of an earlier result's cells, in frames that the caller hands over one by one."""

from typing import Any

import numpy as np
import pandas as pd

from acimg.base.errors import SettingsError
from acimg.base.numerics import Array
from acimg.base.records import columns
from acimg.base.settings_files import make_settings
from acimg.base.text import count
from acimg.pipeline.live.cells import cells_of
from acimg.pipeline.live.engine import Engine, Update
from acimg.pipeline.live.reference import reference_of
from acimg.pipeline.planes.traces import trace_recipe
from acimg.result import ResultLike, stored_of


class Live:
    """Gives the traces of a result's accepted cells in new frames of the same field, as they arrive.

    Each frame is registered to the result's template, and summed with the result's footprints and settings.
    No later frame is used. Everything is compiled when this is made, so make it before the experiment starts.
    docs/live.md describes the method and its limits.

    Parameters
    ----------
    result : Result or path
        An earlier result of ``process``, with its curation. Its raw movie is not needed.
    fs : float, optional
        The rate of the new frames in Hz, for each plane. The default is that of the result.
    dark_level : float, optional
        The pixel value with no light in the new frames of the functional channel. The default is that of the
        result.

    Attributes
    ----------
    rois : pandas.DataFrame
        The accepted rows of the result's ROI table, indexed by id, in the order of each update's traces.

    Examples
    --------
    >>> result = acimg.load("session.acimg")
    >>> live = acimg.Live(result)
    >>> update = live.push(result.mean_image.values[0])
    >>> len(update.dff) == len(live.rois)
    True
    """

    def __init__(
        self, result: ResultLike, *, fs: float | None = None, dark_level: float | None = None
    ) -> None:
        given, stored = make_settings({"fs": fs, "dark_level": dark_level}), stored_of(result)
        used, recording = stored.settings, stored.manifest["recording"]
        earlier = [reference_of(stored, number) for number in range(len(stored.planes))]
        dark = used.dark_level if given.dark_level is None else given.dark_level
        references = [reference.with_dark_level(dark) for reference in earlier]
        self._engine = Engine(references, trace_recipe(used.model_copy(update={"fs": given.fs or used.fs})))
        for number, reference in enumerate(references):
            self._engine.rehearse(number, cells := cells_of(stored, number, reference))
            self._engine.set_cells(number, cells)
        self._shape, self._channels = (len(references), *references[0].mean.shape), recording["channels"]
        self._functional = used.channel
        self._structural = None if references[0].structural_mean is None else used.structural_channel
        table = pd.DataFrame(columns(stored.rois), copy=True).set_index("roi")
        self.rois: pd.DataFrame = table.loc[self._engine.ids]

    def __repr__(self) -> str:
        return f"<acimg.Live: {count(len(self.rois), 'cell')}, after {count(self._engine.frames, 'frame')}>"

    def push(self, frame: Any, structural: Any = None) -> Update:
        """Return the shift of the next frame, and each cell's fluorescence, dF/F and rate in it.

        Frames must come in order, from one thread at a time. They are neither changed nor kept. For a frame
        that the rig has lost, push one of NaN.

        Parameters
        ----------
        frame : array_like
            Raw pixels of any integer or floating type, as (y, x), or as (planes, y, x) for several planes. If
            the result's recording had several channels, an axis with all of them may come just before y.
        structural : array_like, optional
            The structural channel, if ``frame`` holds only the functional one. It is needed only if the
            result was registered on it.

        Returns
        -------
        Update
            Its traces are in the order of ``rois``.

        Examples
        --------
        >>> result = acimg.load("session.acimg")
        >>> live = acimg.Live(result)
        >>> live.push(np.roll(result.mean_image.values[0], 3, axis=1)).shift.round().astype(int).tolist()
        [0, 3]
        """
        frames, others = self._as_planes(frame, "frame", self._channels), None
        if structural is not None:
            if self._structural is None:
                raise SettingsError(
                    "The result has no structural channel. Leave out structural=, or process the earlier "
                    "recording with --structural-channel."
                )
            others = self._as_planes(structural, "structural frame", 1)[:, 0]
        elif frames.shape[1] > 1 and self._structural is not None:
            others = frames[:, self._structural]
        return self._engine.push(frames[:, self._functional if frames.shape[1] > 1 else 0], others)

    def registered(self) -> Array:
        """Return the functional channel of the last frame that was pushed, moved onto the template.

        Returns
        -------
        numpy.ndarray
            float32 in the shape (y, x), or (planes, y, x) for several planes. The result's mean image stands
            in for what is out of view.

        Examples
        --------
        >>> result = acimg.load("session.acimg")
        >>> live, frame = acimg.Live(result), result.mean_image.values[0]
        >>> update = live.push(frame)
        >>> live.registered().shape == frame.shape
        True
        """
        if not self._engine.frames:
            raise SettingsError("No frame has been pushed yet. Call push(frame) first.")
        images = [plane.registered()[0] for plane in self._engine.planes]
        return images[0] if len(images) == 1 else np.array(images)

    def _as_planes(self, frame: Any, name: str, channels: int) -> Array:
        """Return pixels as (planes, channels, y, x), with either one channel or all of them."""
        try:
            pixels = np.asarray(frame)
        except ValueError:
            raise SettingsError(f"The parts of the {name} differ in size. Pass one array.") from None
        if pixels.dtype.kind not in "iuf":
            held = f"values of the type {pixels.dtype}" if pixels.ndim else f"a {type(frame).__name__}"
            raise SettingsError(f"The {name} must be an array of integers or floats, but it is {held}.")
        planes, *size = self._shape
        leading = tuple(length for length in pixels.shape[:-2] if length != 1)
        alone = (planes,) * (planes > 1)
        together = alone + (channels,) * (channels > 1)
        if list(pixels.shape[-2:]) == size and leading in (alone, together):
            return pixels.reshape(planes, -1, *size)
        expected = f"{(*alone, *size)}, which is ({'planes, ' * (planes > 1)}y, x)"
        if channels > 1:
            expected += f", or {(*together, *size)} with all channels"
        hint = "Scan with the size of the earlier recording, or process a short recording of the new size."
        if list(pixels.shape[-2:]) == size:
            hint = f"Push {'all planes of one volume' if planes > 1 else 'one frame'} at a time."
        elif list(pixels.shape[-2:]) == size[::-1]:
            hint = "If its axes are swapped, transpose it so that each row is a scan line."
        raise SettingsError(
            f"The {name} has the shape {pixels.shape}, but the result needs {expected}. {hint}"
        )
