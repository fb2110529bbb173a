"""The regression of one result's cells on its causes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from acimg.analysis.regression.causes import Cause, Sampled, Timed
from acimg.analysis.regression.model import Fits, Model, Overlap
from acimg.analysis.regression.outputs import Example, Kernels, example_of
from acimg.base.errors import AcimgError, SettingsError
from acimg.base.numerics import Array
from acimg.base.records import concatenate, take
from acimg.checks import regression as checks
from acimg.checks.finding import Finding
from acimg.stages.traces.filled_frames import filled_frames
from acimg.store.results import Plane, Stored

ARTEFACTS = "motion", "axial"
_BIN_S = 0.1  # faster frames are averaged into bins of about this length
_MOST_BANDS = 4  # of lines in a plane, which each get their own times
_BRIDGED_S = 1.0  # the longest gap in a signal, such as a blink, that a straight line may cross
_PROMPT_S = 1.0  # the time after an onset that must be seen
_LEAST_KNOWN = 0.5  # share of the frames in which a signal must be known, unless the user names it
_SHORTEST_S, _FEWEST_BINS = 30.0, 50
_CHUNK = 2**22  # values of binned traces that are fitted at a time


@dataclass(frozen=True, kw_only=True)
class Plan:
    """What to fit to one session."""

    causes: list[Cause]
    nuisance: list[Cause]
    artefacts: list[str]  # among ARTEFACTS
    excluded: Array  # (stretches, 2) of time in seconds
    named: bool  # whether the user has named the causes
    seed: int


@dataclass(frozen=True, kw_only=True)
class Regressed:
    """One session's fits. The lists from ``kernels`` to ``events`` have an item for each cause."""

    causes: list[Cause]
    nuisance: list[str]  # the names of all that was removed first
    fits: Fits
    kernels: list[Kernels]
    examples: list[Example]
    overlaps: list[Overlap]
    events: list[int]  # how many lie in the time that was used; 0 for a signal
    findings: list[Finding]


@dataclass(frozen=True)
class _Bins:
    frames: Array  # those that are used
    firsts: Array  # the index among them at which each bin starts
    period: float

    def means(self, values: Array) -> Array:
        """Return the means of (rows, frames) as (bins, rows)."""
        sums = np.add.reduceat(values[:, self.frames], self.firsts, axis=1)
        return np.asarray(sums / np.diff(self.firsts, append=len(self.frames)).astype(sums.dtype)).T


def regress_session(stored: Stored, kept: Array, plan: Plan, number: int) -> Regressed:
    """Return the fits of those accepted cells that ``kept`` marks. ``number`` is the session's."""
    causes, nuisance, used, findings = _usable(stored, plan)
    if not causes:
        reasons = " ".join(found.text for found in findings) or "Check --use, or leave this result out."
        raise AcimgError(f"{stored.folder} has none of the causes, or none that can be used. {reasons}")
    cells = np.flatnonzero(stored.rois.accepted)[kept]
    fits, kernels, examples, overlaps, order = [], [], [], [], []
    filled = list[float]()
    for plane, rows, places, delay in _bands(stored, cells):
        bins = _bins(stored, plane, used)
        times = bins.means(plane.time_s[None].astype(float))[:, 0] + delay
        measures = (_artefact(stored, plane, name, plan.nuisance) for name in plan.artefacts)
        artefacts = [bins.means(values) for values in measures if len(values)]
        model = Model(
            causes,
            times,
            bins.period,
            stored.settings.kinetics,
            nuisance=nuisance,
            artefacts=artefacts,
            seed=plan.seed,
        )
        fits.append(fit := model.fit(_noting_filled(_traces(stored, plane, rows, bins), filled)))
        kernels.append(
            [
                Kernels(model.kernels(n, fit.weights), term.axis, term.parts)
                for n, term in enumerate(model.terms)
            ]
        )
        best = np.nan_to_num(fit.unique, nan=-np.inf).argmax(axis=0)
        traces = model.cleaned(np.hstack(list(_traces(stored, plane, rows[best], bins))))
        examples.append(
            [
                example_of(
                    number,
                    int(plane.rois.roi[rows[row]]),
                    float(fit.unique[row, n]),
                    times,
                    traces[:, n],
                    model.shares(fit.weights[row]),
                    n,
                )
                for n, row in enumerate(best)
            ]
        )
        overlaps.append(model.overlaps)
        order.append(places)
    in_order = np.argsort(np.concatenate(order))
    return Regressed(
        causes=causes,
        nuisance=[*plan.artefacts, *(cause.name for cause in nuisance)],
        fits=take(concatenate(fits), in_order),
        kernels=[
            replace(parts[0], values=np.concatenate([part.values for part in parts])[in_order])
            for parts in zip(*kernels, strict=True)
        ],
        examples=[max(found, key=lambda example: example.unique) for found in zip(*examples, strict=True)],
        overlaps=[min(found, key=lambda overlap: overlap.separable) for found in zip(*overlaps, strict=True)],
        events=[_events(stored, cause, used) for cause in causes],
        findings=[*findings, *checks.filled_in(stored.rois.roi[cells], np.array(filled)[in_order])],
    )


def _usable(stored: Stored, plan: Plan) -> tuple[list[Cause], list[Cause], Array, list[Finding]]:
    """Return the causes and the nuisance that can be used, a mask of the frames to use, and the reasons."""
    time_s, findings = stored.planes[0].time_s, []
    used = np.ones(len(time_s), bool)
    for first, stop in np.searchsorted(time_s, plan.excluded):
        used[first:stop] = False
    wanted, gaps, dropped = used.copy(), {}, set()
    for cause in [*plan.causes, *plan.nuisance]:
        if isinstance(cause, Sampled) and wanted.any():
            missing = _missing(cause.values, stored.behaviour.period)
            share, named = float(missing[wanted].mean()), plan.named or any(cause is c for c in plan.nuisance)
            if share > (0.99 if named else 1 - _LEAST_KNOWN):
                findings.append(checks.mostly_missing(cause.name, share))
                dropped.add(cause.name)
            else:
                used, gaps[cause.name] = used & ~missing, missing
    lost = 1 - used.sum() / max(wanted.sum(), 1)
    findings += checks.time_left_out(lost, _shares(gaps, wanted))
    for cause in plan.causes:
        if isinstance(cause, Timed) and (prompt := wanted & _just_after(cause, stored)).any():
            findings += checks.response_unseen(cause.name, _shares(gaps, prompt), lost)
    for cause in [*plan.causes, *plan.nuisance]:
        if cause.name not in dropped and used.any() and not _varies(stored, cause, used):
            findings.append(checks.never_changes(cause.name, is_signal=isinstance(cause, Sampled)))
            dropped.add(cause.name)
    causes, nuisance = ([c for c in some if c.name not in dropped] for some in (plan.causes, plan.nuisance))
    return causes, nuisance, used, findings


def _shares(masks: dict[str, Array], among: Array) -> dict[str, float]:
    return {name: float(mask[among].mean()) for name, mask in masks.items()}


def _just_after(cause: Timed, stored: Stored) -> Array:
    """Return a mask of the frames that start soon after one of a cause's onsets."""
    onsets, time_s = np.sort(np.concatenate([t.onsets for t in cause.trains])), stored.planes[0].time_s
    earlier = time_s - max(_PROMPT_S, stored.behaviour.period)
    return np.asarray(np.searchsorted(onsets, time_s) > np.searchsorted(onsets, earlier))


def _missing(values: Array, period: float) -> Array:
    """Return the frames that lie in a signal's longer gaps."""
    longer = np.ones(int(_BRIDGED_S / period) + 1, bool)
    return np.asarray(ndimage.binary_opening(~np.isfinite(values), longer))


def _varies(stored: Stored, cause: Cause, used: Array) -> bool:
    if isinstance(cause, Timed):
        return _events(stored, cause, used) > 0
    values = cause.values[used & np.isfinite(cause.values)]
    return bool(len(values) and np.ptp(values) > 0)


def _events(stored: Stored, cause: Cause, used: Array) -> int:
    """Return the number of a cause's onsets that are soon followed by a frame that is used."""
    if isinstance(cause, Sampled):
        return 0
    times = stored.planes[0].time_s[used]
    spans = (
        np.searchsorted(times, [train.onsets, train.onsets + max(train.end / 2, stored.behaviour.period)])
        for train in cause.trains
    )
    return sum(int(np.count_nonzero(last > first)) for first, last in spans)


def _bands(stored: Stored, cells: Array) -> Iterator[tuple[Plane, Array, Array, float]]:
    """Yield cells that are scanned together: their plane, rows in it, places in ``cells`` and delay in s."""
    first, bands = 0, int(np.clip(np.ceil(stored.scan_time / _BIN_S - 1e-6), 1, _MOST_BANDS))
    for plane in stored.planes:
        places = np.flatnonzero((cells >= first) & (cells < first + len(plane.rois.roi)))
        rows, first = cells[places] - first, first + len(plane.rois.roi)
        delays = stored.scan_delays(plane.rois.y[rows])
        band = np.minimum(delays * bands // (stored.scan_time or 1), bands - 1)
        for inside in band == np.unique(band)[:, None]:
            yield plane, rows[inside], places[inside], float(delays[inside].mean())


def _bins(stored: Stored, plane: Plane, used: Array) -> _Bins:
    """Return bins of the frames that are used and not bad. No bin reaches across the start of a block."""
    frames, period = np.flatnonzero(used & ~plane.bad_frames), stored.behaviour.period
    size, starts = max(round(_BIN_S / period), 1), plane.traces.block_starts
    start = starts[np.searchsorted(starts, frames, "right") - 1]
    firsts = np.flatnonzero(np.diff(start + (frames - start) // size * size, prepend=-1))
    if len(frames) * period < _SHORTEST_S or len(firsts) < _FEWEST_BINS:
        raise AcimgError(
            f"{stored.folder} has only {len(frames):,} frames, or {len(frames) * period:.0f} s, that are not "
            "bad, not in an excluded trial, and have all signals. A regression needs at least "
            f"{_SHORTEST_S:.0f} s and {_FEWEST_BINS} frames. If a signal is often missing, leave it out of "
            "--use."
        )
    return _Bins(frames, firsts, size * period)


def _traces(stored: Stored, plane: Plane, rows: Array, bins: _Bins) -> Iterator[Array]:
    size = max(_CHUNK // len(bins.firsts), 1)
    for first in range(0, len(rows), size):
        binned = plane.traces.dff.map(lambda dff: bins.means(dff).T, rows[first : first + size])
        yield stored.settings.sign * binned.T


def _noting_filled(chunks: Iterator[Array], shares: list[float]) -> Iterator[Array]:
    """Pass on traces (bins, cells), and add to ``shares`` how much of each was filled in."""
    for traces in chunks:
        shares += filled_frames(traces.T).mean(axis=1).tolist()
        yield traces


def _artefact(stored: Stored, plane: Plane, name: str, nuisance: list[Cause]) -> Array:
    """Return (measures, frames) of the tissue's movement, which changes the light without any delay.

    There may be none only if the ``nuisance`` has a cause of this name, which the user then meant.
    """
    if name == "axial":
        rows = np.array([plane.axial, np.square(plane.axial)], float)
    else:
        shifts = (plane.shifts - np.nanmedian(plane.shifts, axis=0)).T
        rows = np.vstack([shifts, np.abs(shifts), np.hypot(*np.diff(shifts, prepend=shifts[:, :1]))])
    rows = np.nan_to_num(rows)
    if not (varies := np.ptp(rows, axis=1) > 0).any() and all(cause.name != name for cause in nuisance):
        raise SettingsError(
            f"{stored.folder} has no measure of {name}, as is usual for imported traces. Leave it out of "
            "--nuisance."
        )
    return np.asarray(rows[varies] / rows[varies].std(axis=1, keepdims=True))
