"""Hand what a run has measured to the checks."""

from collections.abc import Iterator

from acimg.base.origins import GIVEN
from acimg.base.settings import describe
from acimg.checks import (
    baselines,
    cells,
    clocks,
    depth,
    frames,
    geometry,
    given_rois,
    history,
    kinetics,
    light,
    misfit,
)
from acimg.checks.finding import Finding, in_plane, unsettled
from acimg.checks.records import Assumptions
from acimg.formats.movies.recording import Facts, differ
from acimg.formats.movies.timestamps import frame_period
from acimg.pipeline.derived.findings import cell_findings
from acimg.pipeline.derived.quality import decay_of_cells
from acimg.pipeline.derived.views import unexplained_lines
from acimg.store.results import Plane


def run_findings(facts: Facts, assumed: Assumptions, planes: list[Plane]) -> Iterator[Finding]:
    """Yield the findings about the whole recording, and then those about each plane."""
    used, origins, first = assumed.used, assumed.origins, planes[0]
    stamped_fs = None if facts.times is None or len(facts.times) < 2 else 1 / frame_period(facts.times)
    yield from light.channel(assumed, facts.channel_names)
    yield from kinetics.decay_time(assumed, decay_of_cells(planes))
    yield from clocks.frame_rate(used.fs, origins["fs"], stamped_fs, len(first.time_s))
    yield from clocks.unstated_pauses(first.traces.pauses + first.first_frame)
    yield from geometry.pixels(assumed, first.segmentation)
    yield from _given_against_file(facts, assumed)
    yield from unsettled(facts.findings, (name for name in origins if origins[name] == GIVEN))
    yield from light.dark_level(assumed, first.registration)
    yield from baselines.blocks(first, used.fs)
    yield from baselines.frames_in_window(assumed, first)
    for number, plane in enumerate(planes):
        yield from in_plane(_of_plane(assumed, plane, facts), number, len(planes))
    yield from cell_findings(planes)


def _of_plane(assumed: Assumptions, plane: Plane, facts: Facts) -> Iterator[Finding]:
    yield from (changes := list(frames.files_differ(plane)))
    yield from frames.left_out(assumed, plane)
    yield from frames.brightness_steps(plane)
    yield from light.lit_field(assumed, plane.registration)
    yield from light.extreme_pixels(plane.registration)
    yield from light.missing_pixels(plane.registration)
    yield from light.clipped_darkness(plane.registration)
    yield from light.ripple(plane.registration)
    yield from misfit.repairs(plane.registration, plane.first_frame)
    yield from misfit.acquisition(plane.registration, plane.first_frame)
    if (lines := unexplained_lines(plane, assumed.used, assumed.origins["indicator"])) is not None:
        yield from misfit.over_time(lines, plane.time_s, plane.first_frame)
    yield from (motion := list(frames.motion(assumed, plane)))
    if not changes and not any(found.code == "axial-drift" for found in motion):  # both change every place
        yield from misfit.by_place(plane.registration, plane.time_s, plane.first_frame)
    yield from depth.of_plane(plane.traces.depth, plane.registration.flags, plane.first_frame)
    yield from geometry.somata(assumed, plane.segmentation, calibrated=facts.calibrated)
    yield from geometry.resolution(assumed, plane.segmentation)
    yield from geometry.resonant_scan(assumed, plane)
    yield from given_rois.placement(plane)
    yield from cells.erased_signal(assumed, plane)
    yield from cells.search(plane)


def _given_against_file(facts: Facts, assumed: Assumptions) -> Iterator[Finding]:
    for name, what, used, stated in (
        ("fs", "frame rate", assumed.used.fs, facts.fs),
        ("pixel_size", "pixel size", assumed.used.pixel_size, facts.pixel_size_um),
        ("pixel_aspect", "pixel aspect", assumed.used.aspect, facts.pixel_aspect),
    ):
        if stated and assumed.origins[name] == GIVEN and differ(used, stated):
            yield history.given_against_file(what, describe(name)["unit"], used, stated)
