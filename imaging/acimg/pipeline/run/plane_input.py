"""What goes into each plane of a run: its movies, and the frames, mask and ROIs that the settings name."""

from dataclasses import dataclass

from acimg.base.errors import AcimgError, SettingsError
from acimg.base.numerics import Array
from acimg.base.origins import FILE
from acimg.base.paths import user_path
from acimg.base.text import count
from acimg.formats.frame_lists import FEWEST_FRAMES, listed_frames
from acimg.formats.movies.recording import Movie, Recording, block_starts, facts_of, select
from acimg.formats.movies.z_stack import ZStack, read_z_stack
from acimg.pipeline.planes.segmentation import frames_to_search
from acimg.pipeline.run.provenance import Provenance, frame_times
from acimg.stages.segmentation.given import GivenRois
from acimg.stages.segmentation.targets import TARGETS

_SMALLEST_SIDE = 16


@dataclass(frozen=True)
class PlaneInput:
    number: int
    identity: str  # changes when the files do, but not when they are moved
    movie: Movie
    structural: Movie | None
    listed: Array  # marks the frames that the user leaves out
    gaps: Array  # the frames that follow a gap in the timestamps
    given: GivenRois | None
    searched: Array  # the frames in which cells are sought
    mask: Array | None
    structural_dark_level: float | None  # if the user or the file states it
    disk: int | None  # the device that holds its first file
    z_stack: ZStack | None = None


def check_movie(recording: Recording) -> None:
    name = recording.files[0] if recording.files else "The array"
    if recording.frames == 1:
        raise AcimgError(
            f"{name} holds a single image, not a movie. Pass the whole recording, or the folder of its files."
        )
    if recording.frames < FEWEST_FRAMES:
        raise AcimgError(f"{name} has only {count(recording.frames, 'frame')}. Pass the whole recording.")
    if min(recording.height, recording.width) < _SMALLEST_SIDE:
        raise AcimgError(
            f"{name} has frames of {recording.height} x {recording.width} pixels, like a line scan. acimg "
            f"needs at least {_SMALLEST_SIDE} a side. If the axes were misread, name them with --axes."
        )


def _check_together(known: Provenance) -> None:
    channel, other = known.settings.channel, known.settings.structural_channel
    if known.settings.nonrigid and not known.settings.register:
        raise SettingsError(
            "--nonrigid is a way to register, and --no-register turns that off. Leave out one."
        )
    if (known.settings.z_step or known.settings.z_repeats) and not known.settings.z_stack:
        raise SettingsError("--z-step and --z-repeats describe a z-stack. Name its file with --z-stack.")
    if other == channel:
        raise SettingsError(
            f"Channel {channel} cannot be both the functional and the structural one. Check --channel."
        )
    for name, value in (
        ("--register-on", known.settings.register_on),
        ("--detect-on", known.settings.detect_on),
    ):
        if other is None and value == "structural":
            raise SettingsError(
                f"{name} structural needs a structural channel. Name one with --structural-channel."
            )
    if known.settings.detect_on == "structural" and not (
        known.settings.anatomy and TARGETS[known.settings.target].is_cell_body
    ):
        raise SettingsError(
            "--detect-on structural seeks somata in an image. Leave out --no-anatomy and --target."
        )
    if TARGETS[known.settings.target].has_shafts and known.settings.pixel_size is None:
        raise SettingsError(
            "--target spines tells spines from shafts by their size, but the recording does not state its "
            "pixel size. Give --pixel-size."
        )


def plane_inputs(recording: Recording, identity: str, known: Provenance, span: slice) -> list[PlaneInput]:
    _check_together(known)
    channel, other, mask = known.settings.channel, known.settings.structural_channel, None
    listed, rois = listed_frames(known.settings.bad_frames, recording.frames)[span], None
    if known.settings.mask:
        from acimg.formats.masks import read_mask

        mask = read_mask(user_path(known.settings.mask), (recording.height, recording.width))
    dark = known.settings.dark_level
    if (
        other is not None
        and known.origins["dark_level"] == FILE
        and (levels := facts_of(recording).dark_levels)
    ):
        dark = levels[min(other, len(levels) - 1)]
    if known.settings.rois:
        from acimg.formats.rois.sources import read_rois
        from acimg.pipeline.run.earlier_rois import earlier_rois, is_result

        path, shape = user_path(known.settings.rois), (recording.height, recording.width)
        rois = (
            earlier_rois(path, recording.planes)
            if is_result(path)
            else read_rois(path, shape, recording.planes)
        )
    z_stack = read_z_stack(known.settings) if known.settings.z_stack else None
    times = frame_times(recording, known)
    return [
        PlaneInput(
            n,
            identity,
            select(recording, n, channel)[span],
            None if other is None else select(recording, n, other)[span],
            listed,
            block_starts(times[span, n])[1:],
            rois[n] if rois else None,
            frames_to_search(known.settings, span, recording.frames),
            mask,
            dark,
            disk=recording.files[0].stat().st_dev if recording.files else None,
            z_stack=z_stack,
        )
        for n in range(recording.planes)
    ]
