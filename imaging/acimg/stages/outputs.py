"""What each stage leaves of one plane. The store keeps these records under the names of their fields.

Images are (y, x) in the template's pixels. Arrays over ROIs share one order, that of the footprints.
"""

from dataclasses import dataclass, field

import numpy as np

from acimg.base.footprints import Pixels
from acimg.base.numerics import Array
from acimg.base.rows import Rows
from acimg.stages.linear_rate import LinearRate

TRACES = "f", "f_neuropil", "dff", "rate"


def _no_frames() -> Array:
    return np.zeros(0, int)


def _nothing() -> Array:
    return np.zeros(0)


@dataclass(frozen=True, kw_only=True)
class Mending:
    """What is replaced in the raw frames as they are read."""

    stuck: Array = field(default_factory=lambda: np.zeros((0, 2), int))  # (pixels, 2): y and x
    frames: Array = field(default_factory=_no_frames)  # those that have lost lines
    # (those frames, bytes): a bit for each lost line. All are set for a frame that cannot be mended.
    lines: Array = field(default_factory=lambda: np.zeros((0, 0), np.uint8))


@dataclass(frozen=True, kw_only=True)
class Misfit:
    """How the frames differ from a mean image that only moves."""

    light: Array  # (frames, bands of lines): the light over what the mean image predicts
    places: Array  # (periods, blocks in y, blocks in x): how much each has changed, from 0 to 1
    period_starts: Array  # the first frame of each period
    repeated: Array  # the frames that are copies of the one before
    gain_steps: Array  # those of the steps in brightness that lie within a file
    offset_steps: Array  # the frames at which light is suddenly added to all pixels, and stays
    line_drift: float  # px by which the offset between odd and even lines changes over the recording
    floor: float  # the lowest pixel value
    at_floor: float  # the share of the values that lie at it
    ceiling: float  # the top of the digitiser's range if the light reaches it, or NaN
    clipped: Array | None = None  # then, an image of the largest share of pixels there that a frame has at it


@dataclass(frozen=True)
class TissueChange:
    """A join of two files across which no shift makes the tissue look the same."""

    frame: int  # the first of the later file
    likeness: float  # the images' correlation at the best shift, corrected for noise and activity
    warp: float  # px by which parts of the field lie apart after that shift; NaN if the tissue is another


@dataclass(frozen=True, kw_only=True)
class Registration:
    """What registration found for one plane: the shifts, the bad frames and the summary images.

    ``windows`` and ``fill`` serve to move the raw frames again, and are empty in an imported result.
    """

    windows: Array = field(default_factory=_nothing)  # (frames, 4): the part of each that holds pixels
    fill: Array = field(default_factory=_nothing)  # the image that stands in for what is out of view
    ripple: Array = field(default_factory=_nothing)  # (waves, 2) in cycles per pixel, taken out of each frame
    aperture: Array | None = None  # the pixels of a raw frame that show tissue, unless that is all of them
    uncorrected: float = np.nan  # px; the shifts' 90th percentile, if they were measured but not applied
    unmoved_mean: Array | None = None  # of some hundred frames as they were recorded
    steps: Array = field(default_factory=_no_frames)  # the first frame after each step in brightness
    tissue_changes: list[TissueChange] = field(default_factory=list)
    mending: Mending = field(default_factory=Mending)
    misfit: Misfit | None = None  # None in imported results, and in those of versions 0.4 and 0.5
    field: Array  # (frames, blocks in y, blocks in x, 2): where the content lies, as (y, x) in pixels
    line_offset: float  # px by which odd lines lie to the right of even ones
    flags: Array  # each frame's FrameFlag
    match: Array  # the strength of the template in each frame; 1 is usual
    live: Array  # top, bottom, left and right of the frame without its blanking margins
    mean_image: Array
    max_image: Array  # over time bins
    visible: Array  # the pixels that are in view in most frames
    featureless: bool  # there was nothing to register to, so frames stayed where they were
    distortion: float  # px that a rigid shift leaves in the worst tenth of the frames
    likeness: Array  # each period's correlation with the first, which axial drift lowers
    dark_level: float  # as the noise tells it, or NaN
    incomplete_frames: int  # those with borders of NaN
    extreme_frames: int = 0  # those with pixels whose values cannot be light
    holed_frames: int = 0  # those with NaN within their borders
    pooled_frames: float = 1.0  # about how many frames each shift rests on; over 1 if they have few photons
    shift_error: float = np.nan  # px; the root mean square error that is expected of pooled shifts


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """What speaks for each ROI, before it has a trace."""

    activity: Array  # from transients; 1 is the least that counts, and NaN is for an ROI that was not sought
    anatomy: Array  # the same from the image of the somata
    elongation: Array  # long axis over short axis
    regularity: Array  # share of the outline within the best-fitting ellipse
    score: Array  # from 0 to 1
    doubt: Array  # the test that it did worst in
    found_by: Array  # activity, anatomy, both, given or drawn
    twin: Array | None = None  # whether an accepted ROI on the same pixels may be the same cell
    name: Array | None = None  # of given ROIs, in their file
    verdict: Array | None = None  # whether those are cells there

    def passes(self, min_score: float) -> Array:
        """Return whether each ROI is accepted: by its file's verdict if it has one, or else by its score."""
        return self.score >= min_score if self.verdict is None else self.verdict


@dataclass(frozen=True, kw_only=True)
class Placement:
    """How given ROIs were laid on the template, other than by suite2p's mean image."""

    from_result: bool = False  # they are an acimg result's; or else they were compared with the somata
    warp: float = 0.0  # px; the root mean square of what their moves differ from the median one
    out_of_view: Array = field(default_factory=_no_frames)  # the rows of those that left the field
    on_somata: float = np.nan  # the share that lies on a soma, if they miss the somata and stayed put


@dataclass(frozen=True, kw_only=True)
class Segmentation:
    pixels: Pixels  # the footprints
    rois: Evidence
    covariance_image: Array  # each pixel's correlation with its neighbours, without the neuropil
    bins: int  # the time bins that were searched
    frames_per_bin: int
    estimated_pixel_size: float = np.nan  # µm, from the size of the somata
    expected_false: float = np.nan  # how many of the accepted ROIs noise is expected to have made
    soma_diameter: float = np.nan  # px, as measured in the image
    soma_stretch: float = np.nan  # their height over their width in pixels, unless that is as expected
    centres: Array | None = None  # (ROIs, 2) where footprints only stand in for places; NaN for no place
    moved: Array | None = None  # (y, x) by which given ROIs were moved onto the template
    placement: Placement | None = None


@dataclass(frozen=True)
class BinnedMatch:
    """How well the light in each ROI's trace has the ROI's shape, from 0 to 1. It is NaN in unusable bins."""

    values: Rows  # (ROIs, time bins)
    frames_per_bin: int

    def by_frame(self, frames: int) -> Rows:
        """Return the match as (ROIs, frames), without reading any."""
        bins = np.arange(frames) // self.frames_per_bin
        return Rows((len(self.values), frames), lambda rows: self.values[rows][:, bins])


@dataclass(frozen=True)
class Extraction:
    f: Rows  # with the dark level, and without the intruders' light; NaN in flagged frames and out of view
    f_neuropil: Rows  # likewise
    crowded: Array  # ROIs that their neighbours cover too far to be demixed
    neuropil_found: bool  # False if the ROIs leave no pixel free
    focus: Array | None = None  # (2, frames): the light between the ROIs, and its fine structure's strength
    relative: bool = False  # the fluorescence is 1 + dF/F, as another program found that
    match: BinnedMatch | None = None  # None in imported results, and in those of versions 0.4 and 0.5


@dataclass(frozen=True, kw_only=True)
class Labels:
    """Each ROI's measures in the structural channel.

    All are None without such a channel, and suite2p gives only ``labelled``.
    """

    structural_brightness: Array | None = None  # the mean within the outline
    structural_contrast: Array | None = None  # above the surround, without bleed-through
    labelled: Array | None = None


@dataclass(frozen=True)
class Structural:
    image: Array  # the registered mean of the structural channel
    bleed_through: float  # the share of the indicator's light that it sees
    rois: Labels
    f: Rows | None = None  # under the same footprints, above this channel's dark level
    dark_level: float = np.nan


@dataclass(frozen=True, kw_only=True)
class StackFit:
    """A z-stack, and how it lies on a plane's template."""

    slices: int
    range_um: float  # from the first slice to the last
    step_um: float  # the largest distance between two slices
    stated_step_um: float | None = None  # what the file says, if the user gave another step
    channel: int = 0  # the stack's channel that matches best
    shift: Array  # (y, x) in binned pixels, by which the stack is moved onto the template
    strength: float  # of the best slice's match, in standard deviations of the match at other shifts
    found: bool = False  # whether that is beyond chance
    zoom: float = 1.0  # how many times larger the stack shows the tissue, if that clearly differs from 1
    repeats: int = 1  # how many slices in a row seem to show one depth
    alternating: bool = False  # whether the slices seem to come from two channels in turn
    uniform: bool = False  # whether all slices look alike

    @property
    def usable(self) -> bool:
        return self.found and self.zoom == 1 and self.repeats == 1 and not (self.alternating or self.uniform)


@dataclass(frozen=True)
class Depth:
    um: Array  # by frame, from the z-stack's first slice towards its last; NaN where it is unknown
    fit: StackFit


@dataclass(frozen=True, kw_only=True)
class FourTraces:
    """The four traces of some ROIs, each as (ROIs, frames)."""

    f: Array  # fluorescence, above the dark level
    f_neuropil: Array  # the neuropil under the ROI, likewise
    dff: Array  # as a fraction
    rate: Array  # deconvolved, in dF/F per second

    def named(self, name: str) -> Array:
        """Return the trace with one of the names in ``TRACES``."""
        return np.asarray(getattr(self, name))


@dataclass(frozen=True, kw_only=True)
class Signals(FourTraces):
    """The traces, and how good each ROI's are."""

    noise: Array  # standard deviation of the white noise in one frame of dF/F
    snr: Array  # the peak of dF/F over that
    neuropil_coefficient: Array  # the share of the neuropil that was subtracted
    low_baseline: Array  # whether F0 is too near zero to divide by
    # Whether F0 climbs so far that it may have swallowed a long response. Version 0.4 did not look.
    rising_baseline: Array = field(default_factory=lambda: np.array(False))
    in_view: Array  # share of the good frames
    # The transients' decay time in seconds, or NaN if it cannot be told. Versions 0.4 and 0.5 did not look.
    tau_s: Array = field(default_factory=lambda: np.array(np.nan))


@dataclass(frozen=True, kw_only=True)
class Measured(Labels, Signals):
    """All that the raw frames tell of some ROIs."""

    crowded: Array  # as in Extraction
    f_structural: Array | None = None  # as ``f`` in Structural
    parent: Array | None = None  # as in AutomaticTable, like the next; only for ROIs traced after an edit
    shaft_coefficient: Array | None = None
    match: Array | None = None  # as in Traces


@dataclass(frozen=True, kw_only=True)
class AutomaticTable:
    """The ROI table as the stages leave it. docs/results.md has the same columns for users."""

    roi: Array  # ids, which count through the planes
    plane: Array
    accepted: Array  # whether it counts as a cell
    reason: Array  # what found it, or the test that it failed
    score: Array  # as in Evidence, like found_by, elongation, regularity, activity, anatomy and name
    found_by: Array
    flags: Array  # doubts about the trace, separated by commas
    y: Array  # the centre of the outline, in pixels
    x: Array
    y_um: Array
    x_um: Array
    diameter_um: Array  # of a disc of the same area
    elongation: Array
    regularity: Array
    activity: Array
    anatomy: Array
    noise: Array  # as in Signals, like the next two
    snr: Array
    neuropil_coefficient: Array
    tau_s: Array | None = None  # as in Signals; None in results of versions 0.4 and 0.5
    name: Array | None = None
    group: Array | None = None  # of processes and spines: equal for the ROIs of one axon or dendrite
    parent: Array | None = None  # of a spine, the id of its shaft; -1 for other ROIs
    shaft_coefficient: Array | None = None  # of a spine, the share of its shaft's dF/F that was subtracted
    structural_brightness: Array | None = None  # as in Labels, like the next two
    structural_contrast: Array | None = None
    labelled: Array | None = None


@dataclass(frozen=True, kw_only=True)
class KeptTraces:
    """A plane's ROI table, and the traces that are stored.

    Traces that follow from others by a fixed formula are left out. Format 1 kept them all.
    """

    dff: Rows
    rate: Rows | None = None
    linear: LinearRate | None = None  # or else how that follows from dF/F
    f: Rows | None = None
    f_neuropil: Rows | None = None
    dark_level: float = np.nan  # with which those two follow from the extraction
    rois: AutomaticTable
    time_s: Array  # of each frame, from the recording's first frame of plane 0
    recording_time_s: Array | None = None  # of all its frames, if only some were processed
    axial: Array | None = None  # by frame: the share of the tissue's fine structure that is missing
    depth: Depth | None = None  # if a z-stack was given
    block_starts: Array  # the first frame, and the first after each gap in time or step in brightness
    pauses: Array = field(default_factory=_no_frames)  # those of them that follow a gap that no file states
    neuropil_found: bool  # as in Extraction, like the next
    relative: bool = False


@dataclass(frozen=True, kw_only=True)
class Traces(KeptTraces):
    """A plane's ROI table and all four traces, including those that are computed when read."""

    rate: Rows
    f: Rows
    f_neuropil: Rows
    match: Rows  # in each frame, how well the light has the ROI's shape; NaN where that was not measured

    def named(self, name: str) -> Rows:
        """Return the trace with one of the names in ``TRACES``."""
        found: Rows = getattr(self, name)
        return found
