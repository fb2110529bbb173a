"""Does the model of a movie fit this one? Say what was repaired, and where and when something is left."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from scipy import ndimage

from acimg.base.numerics import Array, runs
from acimg.base.text import count, listed
from acimg.checks.finding import Finding, finding, with_frames

if TYPE_CHECKING:
    from acimg.stages.misfit.over_time import LineMisfit
    from acimg.stages.outputs import Registration

_NOTABLE = 0.1  # share of the light, beyond what noise and activity allow; about a small transient
_NOTABLE_HUM = 0.02  # share of the light
_CHANGED, _FEWEST_BLOCKS = 0.3, 3  # a region is this many neighbouring blocks that have changed by this much
_LINE_DRIFT = 1.5  # px
_PICTURE = '"What acimg could not explain"'


def repairs(registration: "Registration", first_frame: int) -> Iterator[Finding]:
    mending = registration.mending
    if stuck := len(mending.stuck):
        yield finding(
            "pixels-stuck",
            f"The frames have {count(stuck, 'stuck pixel')}, at (y, x) "
            f"{listed(list(map(tuple, mending.stuck.tolist())), 4)}. Each was replaced by the median of its "
            "neighbours.",
            stuck,
        )
    shares = np.unpackbits(mending.lines, axis=1).sum(axis=1) / len(registration.mean_image)
    if (kept := (registration.flags[mending.frames] == 0) & (shares < 1)).any():
        share = shares[kept].mean()
        text = (
            f"In {count(kept.sum(), 'frame')}, bands of lines are flooded with light or blanked, as by "
            f"pulses of stimulation. These lines, {share:.0%} of such a frame on average, were interpolated "
            "from the frames before and after. The other lines are used as they were recorded."
        )
        yield with_frames(finding("lines-replaced", text, kept.sum()), mending.frames[kept] + first_frame)


def acquisition(registration: "Registration", first_frame: int) -> Iterator[Finding]:
    """Yield the faults of the electronics and of the saving that show in single frames."""
    if (misfit := registration.misfit) is None:
        return
    if repeated := len(misfit.repeated):
        text = (
            f"The recording has {count(repeated, 'frame')} with exactly the light of the frame before, which "
            "photon noise never gives. The acquisition may have stalled, or another program has filled in "
            "missing frames. They hold no new measurement, and make the noise look smaller. Leave them out "
            "with --bad-frames."
        )
        yield with_frames(finding("frames-repeated", text, repeated), misfit.repeated + first_frame)
    if len(steps := misfit.offset_steps + first_frame):
        text = (
            f"At frame {listed(steps.tolist(), 4)}, the brightness of all pixels rises at once and stays up, "
            "though the tissue's own contrast does not. Stray light has come on, or the digitiser's offset "
            "has changed. dF/F then has another size before and after. Process each part alone with --frames."
        )
        yield with_frames(finding("offset-steps", text, len(steps)), steps)
    if abs(misfit.line_drift) > _LINE_DRIFT:
        yield finding(
            "line-offset-drifts",
            f"The offset between odd and even lines changes by {abs(misfit.line_drift):.1f} px during the "
            "recording, as when the scanner warms up. acimg corrects only one offset, so cells are blurred "
            "along the lines for a part of the time, and their brightness changes with that. Process each "
            "part alone with --frames.",
            abs(misfit.line_drift),
        )


def over_time(misfit: "LineMisfit", time: Array, first_frame: int) -> Iterator[Finding]:
    dim = misfit.missing.max(axis=1) > _NOTABLE
    if dim.any():
        text = (
            f"In {count(dim.sum(), 'frame')}, {_when(dim, time)}, the image is dimmer than tissue at rest "
            "can be. The shutter, the laser, the focus or the immersion water may be the cause. When the "
            "brightness returns, cells seem to fire. Leave those frames out with --bad-frames."
        )
        yield with_frames(
            finding("light-missing", text, misfit.missing.max()), np.flatnonzero(dim) + first_frame
        )
    if (hum := misfit.hum) and hum.amplitude > _NOTABLE_HUM:
        yield finding(
            "periodic-bands",
            f"Periodic bands roll through the picture, {hum.cycles:.2g} to a frame, and change the light by "
            f"{hum.amplitude:.0%}. They put a beat of about {hum.beat_hz:.2g} Hz into every trace, which is "
            "not activity. The usual cause is a ripple from the mains: check the grounding, the detector's "
            "power supply and the room's lights.",
            hum.amplitude,
        )
        return  # its falls would be reported again below
    # The frames just before a dim stretch also hold light that goes too quickly.
    sudden = (misfit.fleeting.max(axis=1) > _NOTABLE) & ~ndimage.binary_dilation(dim, np.ones(21))
    if sudden.any():
        text = (
            f"In {count(sudden.sum(), 'frame')}, {_when(sudden, time)}, up to "
            f"{misfit.fleeting[sudden].max():.0%} of the light vanishes faster than activity can fade, "
            "across many lines at once. acimg does not know the cause. Stray light, a flickering laser or a "
            f"jolt of the focus would do this. Do not trust events at those times, and look at {_PICTURE} in "
            "the report."
        )
        found = finding("light-unexplained", text, misfit.fleeting[sudden].max())
        yield with_frames(found, np.flatnonzero(sudden) + first_frame)


def by_place(registration: "Registration", time: Array, first_frame: int) -> Iterator[Finding]:
    if registration.misfit is None:
        return
    places, starts = registration.misfit.places, registration.misfit.period_starts
    regions, _ = ndimage.label(places > _CHANGED, np.pad(np.ones((1, 3, 3)), ((1, 1), (0, 0), (0, 0))))
    changed = (regions > 0) & (np.bincount(regions.ravel())[regions] >= _FEWEST_BLOCKS)
    if not changed.any():
        return
    where = changed.any(axis=0)
    y, x = (np.argwhere(where).mean(axis=0) + 0.5) / where.shape * registration.mean_image.shape
    during = changed.any(axis=(1, 2))[np.searchsorted(starts, np.arange(len(time)), "right") - 1]
    text = (
        f"About {where.mean():.0%} of the field, around y {y:.0f}, x {x:.0f}, looks different or darker "
        f"{_when(during, time)} than at other times. acimg does not know the cause. A bubble, a clot, a "
        "tilting focus or swelling tissue would do this. Traces from there change without any activity: look "
        f"at {_PICTURE} in the report, and consider --mask or --frames."
    )
    yield with_frames(
        finding("place-unexplained", text, places[changed].max()), np.flatnonzero(during) + first_frame
    )


def _when(marked: Array, time: Array) -> str:
    """Return words such as "at 3 s, 10 to 12 s, ...". Marks less than a second apart are joined."""
    times = time[marked]
    spans = [
        times[run][[0, -1]]
        for run in runs(np.cumsum(np.diff(times, prepend=times[0]) > max(1, 1.5 * np.median(np.diff(time)))))
    ]
    words = [
        f"{start:.1f} s" if stop - start < 0.5 else f"{start:.1f} to {stop:.1f} s" for start, stop in spans
    ]
    return f"at {listed(words, 4)}"
