"""The result object that ``process`` and ``load`` return."""

import os
import warnings
from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from acimg.base.errors import AcimgError, SettingsError
from acimg.base.numerics import Array
from acimg.base.paths import kept_path, shown_path
from acimg.base.records import columns
from acimg.base.rows import Rows
from acimg.base.text import count
from acimg.checks.finding import Finding, HasFindings, warning_texts
from acimg.pipeline.sessions import Session, opened, session_folder
from acimg.store.manifest import CURATION, REPORT, report_stamp
from acimg.store.open_files import HELD
from acimg.store.results import Stored, detached

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


class Result(HasFindings):
    """The cells, traces and images of one recording, as ``process`` and ``load`` return them.

    Traces are labelled arrays (roi, time) over the ROIs of all planes, including the rejected ones.
    ``result.dff[result.dff.accepted]`` keeps only the cells. Times are in seconds from the start of the first
    frame. Of a large result, only the traces that are used are read. docs/results.md says more.

    Attributes
    ----------
    folder : Path
        The result's folder.
    fs : float
        The frame rate of each plane, in Hz.
    pixel_size_um : float
        A pixel's width, in µm.
    pixel_aspect : float
        A pixel's height over its width.
    inputs : list of Path
        The raw files, in the order in which they were read.
    findings : pandas.DataFrame
        Reasons to doubt the result, as sentences.
        The columns are ``code``, ``severity``, ``plane``, ``text`` and ``value``: see docs/findings.md.
    settings : dict of str to dict
        For each setting, its ``value``, ``unit`` and ``origin``.

    Examples
    --------
    >>> result = acimg.load("session.acimg")
    >>> result.dff[result.dff.accepted].shape
    (22, 640)
    """

    def __init__(self, stored: Stored) -> None:
        self._stored = detached(stored) if stored.is_small else stored
        self.folder: Path = stored.folder
        self.fs: float = stored.settings.fs
        self.pixel_size_um: float = stored.settings.pixel_size
        """A pixel's width."""
        self.pixel_aspect: float = stored.settings.aspect
        """A pixel's height over its width."""
        self.inputs: list[Path] = [Path(entry["path"]) for entry in stored.manifest["inputs"]]
        self.settings: dict[str, dict[str, Any]] = {
            name: dict(setting) for name, setting in stored.manifest["settings"].items()
        }
        """For each setting, its ``value``, ``unit`` and ``origin``."""

    @cached_property
    def _findings(self) -> list[Finding]:  # type: ignore[override]
        from acimg.pipeline.derived.findings import findings_of

        return findings_of(self._stored)

    @cached_property
    def warnings(self) -> list[str]:
        """The texts of all findings but the notes."""
        return warning_texts(self._findings)

    @property
    def false_share(self) -> float:
        """The share of the automatically accepted ROIs that noise alone is expected to have made.

        It is NaN for processes, spines, given or imported ROIs, and in results from before version 0.6.
        """
        from acimg.pipeline.derived.quality import false_share

        return false_share(self._stored)

    def __repr__(self) -> str:
        cells, frames = int(self._stored.rois.accepted.sum()), len(self._stored.planes[0].time_s)
        return (
            f"<acimg.Result: {count(cells, 'cell')}, {count(frames, 'frame')} at {self.fs:g} Hz, in "
            f"{shown_path(self.folder)}>"
        )

    def _repr_html_(self) -> str:
        from acimg.figures.report.page import notebook_summary

        return notebook_summary(self._stored, self._findings, repr(self).strip("<>"))

    @property
    def report(self) -> Path:
        """The report's path. A report that is older than the last decision is written again first."""
        if (self.folder / CURATION).exists() or report_stamp(self.folder):
            from acimg.figures.report.refresh import refresh_report

            if problem := refresh_report(self.folder):
                warnings.warn(problem, stacklevel=2)
        return self.folder / REPORT

    @cached_property
    def rois(self) -> "pd.DataFrame":
        """One row per ROI, indexed by its id. docs/results.md explains the columns."""
        import pandas as pd

        return pd.DataFrame(columns(self._stored.rois), copy=True).set_index("roi")

    @cached_property
    def footprints(self) -> "pd.DataFrame":
        """One row per pixel inside an outline: ``roi``, ``y``, ``x`` and ``weight``."""
        import pandas as pd

        tables = []
        for plane in self._stored.planes:
            pixels = plane.outline_pixels
            tables.append(
                pd.DataFrame(
                    {
                        "roi": plane.rois.roi[pixels.index],
                        "y": pixels.y,
                        "x": pixels.x,
                        "weight": pixels.weight,
                    }
                )
            )
        return pd.concat(tables, ignore_index=True)

    @cached_property
    def f(self) -> "xr.DataArray":
        """(roi, time): the fluorescence of each ROI above the dark level, in pixel values."""
        return self._traces("f", "pixel value")

    @cached_property
    def f_neuropil(self) -> "xr.DataArray":
        """(roi, time): the neuropil under each ROI above the dark level, in pixel values."""
        return self._traces("f_neuropil", "pixel value")

    @cached_property
    def dff(self) -> "xr.DataArray":
        """(roi, time): dF/F as a fraction, so that 1 is a doubling of the fluorescence."""
        return self._traces("dff", "1")

    @cached_property
    def rate(self) -> "xr.DataArray":
        """(roi, time): the deconvolved trace, in dF/F per second. For a firing rate, see ``spikes``."""
        rate = self._traces("rate", self._stored.rate_unit)
        rate.attrs["long_name"] = "deconvolved ΔF/F, not spikes"  # xarray's plots put the unit after this
        return rate

    @cached_property
    def spikes(self) -> "xr.DataArray":
        """(roi, time): the expected spikes per second, which a network infers from dF/F when you ask for it.

        Where the number would be meaningless, as in a time lapse, it is NaN, and a Python warning says why.
        docs/traces.md says how far it can be trusted, and when ``rate`` is the better choice.
        """
        from acimg.pipeline.planes.spikes import SPIKES_UNIT, spike_rows

        stored = self._stored
        self._warn_of("spikes", 3)
        return self._by_roi("spikes", [spike_rows(stored, plane) for plane in stored.planes], SPIKES_UNIT)

    @cached_property
    def f0(self) -> "xr.DataArray":
        """(roi, time): the baseline that dF/F is relative to, in pixel values without the neuropil."""
        from acimg.pipeline.derived.traces import baselines

        return self._by_roi(
            "f0", [baselines(self._stored, plane) for plane in self._stored.planes], "pixel value"
        )

    @cached_property
    def f_structural(self) -> "xr.DataArray | None":
        """(roi, time): the structural channel of each ROI above its dark level, or None without one."""
        traces = [
            channel.f
            for plane in self._stored.planes
            if (channel := plane.structural) and channel.f is not None
        ]
        return self._by_roi("f_structural", traces, "pixel value") if traces else None

    @cached_property
    def events(self) -> "pd.DataFrame":
        """One row per transient of an accepted cell: ``roi``, ``onset_s``, ``peak_s`` and ``amplitude``.

        ``match`` says how well its light has the cell's shape, from 0 to 1. Under 0.8, the event is doubtful.
        """
        import pandas as pd

        from acimg.pipeline.derived.traces import event_table

        return pd.DataFrame(columns(event_table(self._stored, self._stored.planes)))

    @cached_property
    def axial(self) -> "xr.DataArray":
        """(plane, time): evidence that the focus has moved. 0 is usual, and 1 is wholly other tissue."""
        return self._per_plane("axial", [plane.axial for plane in self._stored.planes], "time")

    @cached_property
    def depth(self) -> "xr.DataArray | None":
        """(plane, time): each frame's depth in µm, from the first slice of the z-stack towards its last.

        It is NaN where it is unknown, and None without ``z_stack``.
        """
        depths = [depth.um for plane in self._stored.planes if (depth := plane.traces.depth)]
        return self._per_plane("depth", depths, "time").assign_attrs(units="µm") if depths else None

    @cached_property
    def shifts(self) -> "xr.DataArray":
        """(plane, time, axis): where each frame's content lies relative to the template, in pixels."""
        shifts = self._per_plane("shifts", [plane.shifts for plane in self._stored.planes], "time", "axis")
        return shifts.assign_coords(axis=["y", "x"])

    @cached_property
    def bad_frames(self) -> "xr.DataArray":
        """(plane, time): the frames whose traces and shifts are interpolated."""
        return self._per_plane("bad_frames", [plane.bad_frames for plane in self._stored.planes], "time")

    @cached_property
    def mean_image(self) -> "xr.DataArray":
        """(plane, y, x): the mean of the registered movie."""
        return self._images("mean_image", [plane.registration.mean_image for plane in self._stored.planes])

    @cached_property
    def max_image(self) -> "xr.DataArray":
        """(plane, y, x): the maximum of the registered, time-binned movie."""
        return self._images("max_image", [plane.registration.max_image for plane in self._stored.planes])

    @cached_property
    def covariance_image(self) -> "xr.DataArray":
        """(plane, y, x): each pixel's correlation with its neighbours, once the neuropil is removed."""
        images = [plane.segmentation.covariance_image for plane in self._stored.planes]
        return self._images("covariance_image", images)

    @cached_property
    def structural_image(self) -> "xr.DataArray | None":
        """(plane, y, x): the registered mean of the structural channel, if there is one."""
        images = [plane.structural.image for plane in self._stored.planes if plane.structural]
        return self._images("image", images) if images else None

    @cached_property
    def trials(self) -> "pd.DataFrame | None":
        """The trial table with ``onset_s``, ``blank`` and ``excluded``, or None."""
        import pandas as pd

        trials = self._stored.trials
        return None if trials is None else pd.DataFrame(trials.columns, copy=True)

    @cached_property
    def signals(self) -> "xr.DataArray | None":
        """(signal, time): the behaviour's signals, such as speed, averaged over each frame. Or else None.

        A frame for which a signal was not measured is NaN. The coordinate ``unit`` has each signal's unit,
        and ``period`` the length after which it wraps round, or NaN. docs/behaviour.md says more.
        """
        import xarray as xr

        if not (signals := self._stored.behaviour.signals):
            return None
        coords = {
            "signal": list(signals),
            "time": self._stored.planes[0].time_s,
            "unit": ("signal", [one.unit for one in signals.values()]),
            "period": ("signal", [one.wrap.period if one.wrap else np.nan for one in signals.values()]),
        }
        values = np.array([one.values for one in signals.values()])
        return xr.DataArray(values, coords, ("signal", "time"), "signals")

    @cached_property
    def behaviour_events(self) -> "pd.DataFrame":
        """One row per event of the behaviour, such as a lick: ``event`` and ``time_s``, in order of time."""
        import pandas as pd

        names, times = self._stored.behaviour.event_table()
        return pd.DataFrame({"event": names, "time_s": times})

    def around(
        self,
        event: str | Iterable[float],
        window: tuple[float, float] = (-2.0, 5.0),
        trace: str = "dff",
        *,
        step: float | None = None,
    ) -> "xr.DataArray":
        """Return the traces of the accepted cells around each event of one kind.

        No baseline is subtracted. The result needs behaviour, but no trials.

        Parameters
        ----------
        event : str or array_like
            A name in ``behaviour_events``, such as "lick", or any times in seconds.
        window : (float, float)
            The start and stop in seconds from the event.
        trace : {"dff", "spikes", "rate", "f", "f_neuropil"}
            The trace to cut. "rate" is in dF/F per second, and "spikes" in spikes per second.
        step : float, optional
            The spacing of the times in seconds. The default is the frame period. Frames are interpolated, or
            averaged if the step is longer than a frame.

        Returns
        -------
        xarray.DataArray
            Shape (cell, event, time), in the trace's unit. ``cell`` holds ROI ids, and the coordinate
            ``time_s`` each event's time. Gaps, bad frames and times beyond the recording are NaN.

        Examples
        --------
        >>> licks = acimg.load("running.acimg").around("lick", window=(-1, 2))
        >>> dict(licks.mean("event").sizes)
        {'cell': 22, 'time': 24}
        """
        from acimg.pipeline.behaviour.around import around_array

        traces = around_array(self._stored, event, window, trace, step)
        self._warn_of(trace)
        return traces

    def responses(
        self, signal: str = "rate", *, window: tuple[float, float] | None = None, step: float | None = None
    ) -> "xr.DataArray":
        """Return the traces of the accepted cells around each trial.

        No baseline is subtracted, and excluded trials are left out. The result must have trials.

        Parameters
        ----------
        signal : {"rate", "spikes", "dff", "f", "f_neuropil"}
            The trace to cut into trials. "rate" is in dF/F per second, and "spikes" in spikes per second.
        window : (float, float), optional
            The start and stop in seconds from the onset, such as (-0.5, 1.5). The default covers the baseline
            and the response, as docs/trials.md defines them.
        step : float, optional
            The spacing of the times in seconds. The default is the frame period. Frames are interpolated, or
            averaged if the step is longer than a frame.

        Returns
        -------
        xarray.DataArray
            Shape (cell, trial, time), in the trace's unit. ``cell`` holds ROI ids, and the trial table's
            columns are coordinates. Gaps, bad frames and times beyond the recording are NaN.

        Examples
        --------
        >>> responses = acimg.load("session.acimg").responses("dff", window=(-0.5, 1.5), step=0.25)
        >>> dict(responses.groupby("stimulus").mean("trial").sizes)
        {'cell': 22, 'stimulus': 4, 'time': 8}
        """
        from acimg.pipeline.responses.arrays import response_array

        responses = response_array(self._stored, signal, window, step)
        self._warn_of(signal)
        return responses

    def amplitudes(
        self, window: tuple[float, float] | None = None, *, signal: str = "rate"
    ) -> "xr.DataArray":
        """Return one response for each accepted cell and trial, from a fit of the indicator's transient.

        The response is the rate in the window above the rate before trials. It is less noisy than the mean of
        ``responses`` over the same window. Excluded trials are left out.

        Parameters
        ----------
        window : (float, float), optional
            The start and stop in seconds from the onset. It cannot start before 0. The default ends 0.25 s
            after the stimulus.
        signal : {"rate", "spikes"}
            With "spikes", the response is the mean of ``spikes`` in the window, above its mean before trials.

        Returns
        -------
        xarray.DataArray
            Shape (cell, trial), in dF/F per second or in spikes per second. The trial table's columns are
            coordinates.

        Examples
        --------
        >>> acimg.load("session.acimg").amplitudes(window=(0, 0.5)).dims
        ('cell', 'trial')
        """
        from acimg.pipeline.responses.arrays import amplitude_array

        amplitudes = amplitude_array(self._stored, window, signal)
        self._warn_of(signal)
        return amplitudes

    def responsiveness(self, test: str = "shift") -> "pd.DataFrame":
        """Return a table of which accepted cells respond to the stimuli, and which tell them apart.

        Cells are called at a false discovery rate of 5%. docs/trials.md describes the tests.

        Parameters
        ----------
        test : {"shift", "wilcoxon"}
            "shift" ranks each trial's change from the baseline among the changes at other moments of the same
            trace. "wilcoxon" uses the signed-rank and Kruskal-Wallis tests.

        Returns
        -------
        pandas.DataFrame
            One row per cell, indexed by ROI id: the booleans ``responsive`` and ``selective`` with their p-
            and q-values, the ``reliability`` across trials, and ``response_snr``.

        Examples
        --------
        >>> table = acimg.load("session.acimg").responsiveness()
        >>> len(table), bool(table.responsive.any())
        (22, True)
        """
        from acimg.pipeline.responses.arrays import responsiveness

        return responsiveness(self._stored, test)

    def tuning(
        self,
        by: str | Sequence[str] = "stimulus",
        *,
        window: tuple[float, float] | None = None,
        signal: str = "rate",
    ) -> "xr.Dataset":
        """Return each accepted cell's mean response to each value of a trial column, or of several.

        Parameters
        ----------
        by : str or sequence of str
            The trial column, such as "frequency_hz", or several, such as ``["frequency_hz", "level_db"]``.
            Blank trials and trials that lack a value are left out.
        window : (float, float), optional
            The start and stop in seconds from the onset. It cannot start before 0. The default is the
            response window of docs/trials.md.
        signal : {"rate", "spikes"}
            Whether responses are in dF/F per second or in spikes per second.

        Returns
        -------
        xarray.Dataset
            By cell and value: the ``response`` above the baseline and any blanks, its standard error ``sem``,
            and the number of ``trials``. Each column in ``by`` is a dimension. A combination of values that
            was never shown has no trials, and a response of NaN.

        Examples
        --------
        >>> tuning = acimg.load("session.acimg").tuning("frequency_hz")
        >>> tuning.response.dims, tuning.frequency_hz.values.tolist()
        (('cell', 'frequency_hz'), [4000.0, 8000.0, 16000.0, 32000.0])
        """
        from acimg.pipeline.responses.arrays import tuning_curves

        curves = tuning_curves(self._stored, by, window, signal)
        self._warn_of(signal)
        return curves

    def transform(self, source: str = "pixel", target: str = "common") -> Array:
        """Return the matrix that converts points from one frame of reference to another.

        Parameters
        ----------
        source, target : {"pixel", "field", "animal", "common"}
            "pixel" is the registered movie, and "field" is the same in µm. "animal" is the animal's vessel
            image and "common" that of the reference animal, both in µm. These two need ``align``.

        Returns
        -------
        numpy.ndarray
            Shape (3, 3). It multiplies the column vector (y, x, 1).

        Examples
        --------
        >>> acimg.load("session.acimg").transform("pixel", "field") @ (10, 20, 1)
        array([16., 32.,  1.])
        """
        frames = {"pixel": np.eye(3), "field": np.diag([*self._stored.settings.pixel_sides, 1])}
        if place := self._stored.location:
            frames |= {"animal": place.to_animal, "common": place.to_common}
        if unknown := {source, target} - {*frames, "animal", "common"}:
            raise SettingsError(
                f"The frame {unknown.pop()!r} is unknown. Choose pixel, field, animal or common."
            )
        if not {source, target} <= frames.keys():
            hint = f"{self.folder} has no place in an animal. Run `acimg align` on it, and load it again."
            raise AcimgError(" ".join(warning_texts(self._stored.place_findings)) or hint)
        return np.asarray(frames[target] @ np.linalg.inv(frames[source]))

    def _warn_of(self, signal: str, stacklevel: int = 2) -> None:
        from acimg.pipeline.derived.spike_warnings import warn_if_spikes

        warn_if_spikes(self._stored, signal, stacklevel + 1)

    def _traces(self, name: str, unit: str) -> "xr.DataArray":
        return self._by_roi(name, [plane.traces.named(name) for plane in self._stored.planes], unit)

    def _by_roi(self, name: str, parts: list[Rows], unit: str) -> "xr.DataArray":
        from acimg.base.labelled_rows import labelled_rows

        planes, rois = self._stored.planes, self._stored.rois
        coords = {
            "roi": rois.roi,
            "time": planes[0].time_s,
            "accepted": ("roi", rois.accepted.copy()),
            "plane": ("roi", rois.plane.copy()),
            "time_offset_s": ("roi", self._stored.time_offsets(rois)),
        }
        traces = labelled_rows(Rows.joined(parts), name, coords, {"units": unit})
        return traces.load() if self._stored.is_small else traces

    def _images(self, name: str, images: list[Array]) -> "xr.DataArray":
        return self._per_plane(name, images, "y", "x")

    def _per_plane(self, name: str, arrays: list[Array], *dims: str) -> "xr.DataArray":
        import xarray as xr

        planes = self._stored.planes
        coords = {
            "plane": np.arange(len(planes)),
            "depth_um": ("plane", np.array([plane.depth_um for plane in planes], float)),
            "time_offset_s": ("plane", self._stored.plane_offsets),
        }
        times = {"time": planes[0].time_s} if "time" in dims else {}
        return xr.DataArray(np.array(arrays), coords | times, ("plane", *dims), name)


ResultLike = Result | str | os.PathLike[str]


def load(folder: str | os.PathLike[str]) -> Result:
    """Return the result in a folder that ``process`` wrote, with its curation.

    The folder may have been moved, and the raw movie is not needed.
    """
    return Result(stored_of(folder))


def stored_of(result: ResultLike) -> Stored:
    """Return the stored data of a result or its folder, with its curation and its alignment applied."""
    return opened(as_session(result), HELD)


def folder_of(result: ResultLike) -> Path:
    return session_folder(as_session(result))


def as_session(result: ResultLike) -> Session:
    return result._stored if isinstance(result, Result) else kept_path(result)


def as_sessions(results: ResultLike | Iterable[ResultLike]) -> list[Session]:
    """Return a list of sessions for one result or folder, or for several. An empty list is refused."""
    found = [results] if isinstance(results, Result | str | os.PathLike) else list(results)
    if not found:
        raise SettingsError("No result was given. Pass at least one folder that `acimg process` wrote.")
    return list(map(as_session, found))
