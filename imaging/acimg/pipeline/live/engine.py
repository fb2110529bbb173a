"""Frames in, traces out: what ``Live`` and ``watch`` share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from acimg.base.errors import SettingsError
from acimg.base.numerics import Array
from acimg.pipeline.live.cells import Cells
from acimg.pipeline.live.plane import LivePlane, PlaneUpdate
from acimg.pipeline.live.reference import Reference
from acimg.stages.registration.frame_flags import FrameFlag
from acimg.stages.registration.rigid import estimate_shifts
from acimg.stages.traces.signals import TraceRecipe


@dataclass(frozen=True, kw_only=True)
class Update:
    """What one frame gave, as ``Live.push`` returns it and ``watch`` hands it to ``on_frame``.

    Its arrays are never changed afterwards, so it may be kept. A cell's values are NaN if the frame of its
    plane is bad, or if motion has taken the cell out of view.

    Attributes
    ----------
    frame : int
        The frame's number, from 0. With several planes, it counts volumes.
    shift : numpy.ndarray
        Where the frame's content lies relative to the template, as (y, x) in pixels. With several planes its
        shape is (planes, 2). A bad frame repeats the last good shift.
    bad : bool
        Whether the frame is blank, saturated, striped or unregistrable, in any plane.
    roi : numpy.ndarray
        The id of each cell, in the order of the traces.
    f : numpy.ndarray
        Each cell's fluorescence above the dark level, in pixel values.
    dff : numpy.ndarray
        Each cell's dF/F as a fraction, without the neuropil.
    rate : numpy.ndarray
        Each cell's linearly deconvolved trace, in dF/F per second.
    f_structural : numpy.ndarray or None
        Each cell's light in the structural channel, if that was given.
    planes : tuple
        For each plane: its ``shift`` and ``bad``, a ``flag`` whose name says why, and its ``brightness`` and
        ``focus``. These two are about 1 in a frame that is like the template.

    Examples
    --------
    >>> result = acimg.load("session.acimg")
    >>> update = acimg.Live(result).push(result.mean_image.values[0])
    >>> update.frame, update.bad, update.dff.shape
    (0, False, (22,))
    """

    frame: int
    shift: Array
    bad: bool
    roi: Array
    f: Array
    dff: Array
    rate: Array
    f_structural: Array | None = None
    planes: tuple[PlaneUpdate, ...]


def update_without_template(frame: int, planes: int) -> Update:
    """Return the update of a frame that came before there was anything to register it to."""
    unknown = PlaneUpdate(np.zeros(2), FrameFlag.GOOD, np.nan, np.nan)
    return _update(frame, (unknown,) * planes, np.zeros(0, int), np.zeros((4, 0), np.float32), False)


def _update(
    frame: int, planes: tuple[PlaneUpdate, ...], ids: Array, traces: Array, structural: bool
) -> Update:
    return Update(
        frame=frame,
        shift=planes[0].shift if len(planes) == 1 else np.array([plane.shift for plane in planes]),
        bad=any(plane.bad for plane in planes),
        roi=ids,
        f=traces[0],
        dff=traces[1],
        rate=traces[2],
        f_structural=traces[3] if structural else None,
        planes=planes,
    )


class Engine:
    """Registers the frames of all planes, and traces the cells that it has been given. One thread uses it."""

    def __init__(self, references: Sequence[Reference], recipe: TraceRecipe) -> None:
        self.planes, self._recipe = [LivePlane(reference, recipe) for reference in references], recipe
        self.frames = 0  # the number of the next update
        self.ids = self._order = np.zeros(0, int)
        self.rehearse(0, None)

    def rehearse(self, number: int, cells: Cells | None) -> None:
        """Put the mean image through a copy of a plane, so that no real frame waits for a kernel to load."""
        reference = self.planes[number].reference
        plane = LivePlane(replace(reference, guide=replace(reference.guide, flag_frames=False)), self._recipe)
        plane.set_cells(cells)
        frame, other = reference.template.image.astype(reference.dtype), reference.structural_mean
        plane.push(frame, None if other is None else frame)
        plane.registered()
        for pixels in (frame, frame.astype(np.float32))[: 1 + (reference.guide.pooled_frames > 1)]:
            # A frame that lies far from the template is sought in another way.
            estimate_shifts(
                np.zeros_like(pixels)[None], reference.live.astype(np.int64)[None], reference.template
            )

    def set_cells(self, number: int, cells: Cells | None) -> None:
        """Replace the cells of a plane. The traces of all planes come in the order of their ids."""
        self.planes[number].set_cells(cells)
        ids = np.concatenate([plane.ids for plane in self.planes])
        self._order = np.argsort(ids, kind="stable")
        self.ids = ids[self._order]
        self.ids.flags.writeable = False  # all updates share it

    def push(
        self, frames: Sequence[Array] | Array, structural: Sequence[Array] | Array | None = None
    ) -> Update:
        """Return the update for one raw frame (y, x) of each plane."""
        if structural is None and self.planes[0].reference.on_structural:
            raise SettingsError(
                "The shifts are measured in the structural channel, so each frame needs that channel too. "
                "Pass it as push(frame, structural=...)."
            )
        others = [None] * len(self.planes) if structural is None else structural
        planes, parts = zip(
            *(
                plane.push(frame, other)
                for plane, frame, other in zip(self.planes, frames, others, strict=True)
            ),
            strict=True,
        )
        traced = structural is not None and np.isfinite(self.planes[0].reference.structural_dark_level)
        self.frames += 1
        traces = np.concatenate(parts, axis=1).take(self._order, axis=1)
        return _update(self.frames - 1, planes, self.ids, traces, bool(traced))
