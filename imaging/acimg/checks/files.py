"""Are the files whole, do they belong together, and were their planes and channels read rightly?

The readers measure these things as they open a recording, and call the function that fits.
"""

from collections.abc import Iterable

from acimg.base.text import count
from acimg.checks.finding import Finding, finding

CUT_OFF = "file-cut-off", "frames-lost-within"
_MOST_CHANNELS = 4


def cut_off(name: object, whole: int, unit: str = "frame", *, times_hold: bool = True) -> Finding:
    """For a file that ends in the middle of a frame, and does not say how many it should have."""
    text = f"{name} is cut off after {count(whole, f'whole {unit}')}; at least 1 more is lost."
    if times_hold:
        return finding("file-cut-off", text, whole)
    return finding(
        "frames-lost-within", f"{text} How many is unknown, so all later times may be too early.", whole
    )


def shorter_than_stated(name: object, whole: int, stated: int) -> Finding:
    return finding(
        "file-cut-off",
        f"{name} is cut off after {count(whole, 'whole frame')} of {stated:,}; {stated - whole:,} more are "
        "lost.",
        whole,
    )


def shorter_than_planned(name: str, whole: int, planned: int) -> Finding:
    text = f"{name} holds {count(whole, 'whole frame')} of the {planned:,} that were planned."
    return finding("file-cut-off", text, whole)


def longer_than_planned(name: str, planned: int) -> Finding:
    return finding(
        "layout-doubtful", f"{name} holds more than its {planned:,} planned frames. Check --channels."
    )


def listed_but_absent(names: list[str]) -> Finding:
    return finding(
        "files-missing",
        f"Of the files that the header lists, {count(len(names), 'file')} cannot be found, starting with "
        f"{names[0]}.",
        len(names),
    )


def unreadable_files(names: list[str]) -> Finding:
    text = f"{count(len(names), 'file')} could not be read, starting with {names[0]}."
    return finding("files-missing", text, len(names))


def unlike_names(names: Iterable[str]) -> Finding:
    return finding(
        "file-names-unlike",
        f"Files with unlike names were joined as one recording, in the order {', '.join(names)}. Check that "
        "they belong together, and that this is the order in which they were recorded.",
    )


def numbering_skips(name: str) -> Finding:
    return finding(
        "file-numbers-skip",
        f"The numbering skips before {name}. If a file is missing there, all later times are too early.",
    )


def last_volume_incomplete(images: int) -> Finding:
    text = f"The last volume is incomplete, and its {count(images, 'image')} went unused."
    return finding("frames-unused", text, images)


def volumes_incomplete(volumes: int) -> Finding:
    text = f"Where acquisitions end or files are missing, {count(volumes, 'incomplete volume')} went unused."
    return finding("frames-unused", text, volumes)


def unequal_lengths(parts: str, frames: int) -> Finding:
    """``parts`` is "channels" or "planes"."""
    text = f"The {parts} differ in length. Only the {count(frames, 'frame')} that all have are used."
    return finding("frames-unused", text)


def repeats_averaged(repeats: int) -> Finding:
    text = f"ScanImage saved {repeats} frames of each slice per volume. They were averaged."
    return finding("frames-averaged", text, repeats)


def slices_read_as_time(name: str, slices: int) -> Finding:
    return finding(
        "layout-doubtful", f"{name} labels its {slices} steps as slices (Z). They were read as time."
    )


def z_stage_off(steps: int) -> Finding:
    return finding(
        "layout-doubtful",
        "ThorImage's header has fast z on, but its z stage off, so the recording is read as one plane. If it "
        f"has more, give --planes {steps}.",
    )


def depths_mixed(spread_um: float) -> Finding:
    return finding(
        "depths-mixed",
        f"The sequences lie up to {spread_um:g} µm apart in depth, but are read as one plane. Pass the files "
        "of each depth alone.",
        spread_um,
    )


def planes_out_of_turn(seconds: float) -> Finding:
    return finding(
        "planes-out-of-turn",
        "The order of the planes changes from volume to volume, as when the focus runs down and up again. "
        f"Each frame was put into its plane, but lies up to {seconds:.2g} s before or after an even clock. "
        "The rate and the responses take a plane's frames to be evenly spaced.",
        seconds,
    )


def alternating_frames(period: int, planes: int, channels: int) -> list[Finding]:
    """``period`` is the number of unlike images that take turns in what was read as one plane and channel."""
    if period == 1:
        return []
    options = [f"--planes {period * planes}"]
    if planes == 1 and period * channels <= _MOST_CHANNELS:
        options.append(f"--channels {period * channels}")
    if channels == 1 and period * planes % 2 == 0 and period * planes > 2:
        options.append(f"--planes {period * planes // 2} --channels 2")
    text = (
        f"Consecutive frames alternate between {period} unlike images, which this result mixes. If they are "
        f"planes or channels, run again with {', or with '.join(options)}."
    )
    return [finding("frames-alternate", text, period)]


def scan_fields_unlisted() -> Finding:
    return finding(
        "scan-fields-joined",
        "ScanImage's list of ROIs is missing or differs between slices, so each page is read as one frame.",
    )


def scan_fields_do_not_add_up() -> Finding:
    return finding(
        "scan-fields-joined",
        "The ROIs that ScanImage lists do not add up to the page's height, so each page is read as one "
        "frame.",
    )


def scan_fields_differ_in_height() -> Finding:
    return finding(
        "scan-fields-joined",
        "ScanImage's ROIs differ in height, so they are stacked into one frame. Distances between them are "
        "wrong.",
    )


def scan_fields_differ_in_scale() -> Finding:
    return finding(
        "scan-fields-joined",
        "ScanImage's ROIs differ in pixel size. The first one's is used, so distances in the others are "
        "wrong.",
    )


def planes_renumbered(numbers: Iterable[int]) -> Finding:
    return finding(
        "planes-renumbered",
        f"Only suite2p's planes {', '.join(map(str, numbers))} have ROIs. They are numbered from 0 here.",
    )


def arrays_unused(name: str, arrays: list[str]) -> Finding:
    return finding(
        "arrays-unused",
        f"These arrays in {name} were not used: {', '.join(arrays)}. acimg reads either dff, or f with "
        "f_neuropil, and also y, x, accepted and settings such as fs.",
        len(arrays),
    )
