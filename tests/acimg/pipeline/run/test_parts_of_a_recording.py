"""Only some pixels, or only some frames."""

from dataclasses import replace

import numpy as np
import pytest
import roifile
import tifffile
from PIL import Image
from scipy import ndimage

import acimg
from acimg.base.settings import Settings
from acimg.base.tasks import Runner
from acimg.formats.movies.recording import select
from acimg.pipeline.planes.sample import learn
from acimg.simulation.microscope import record
from acimg.stages.registration.aperture import find_field
from filming import CENTRES, FS, IMAGE, KNOWN, filmed, firing, found
from pictures import noisy, picture
from truth import SCENE, cells, circle, free_spot, shift_error, warned

DFF = firing(frames=300)[1]
MOVIE = filmed(DFF)
RADII = np.hypot(*(np.indices(IMAGE.shape) - 43.5))


@pytest.mark.parametrize("beyond", ["zeros", "noise", "nan", "masked"])
def test_a_round_field_is_used_alone(simulation, clean, tmp_path, beyond):
    disc = np.hypot(*(np.indices((80, 96)) - np.array([39.5, 47.5])[:, None, None])) < 41
    noise = np.random.default_rng(0).normal(100, 3, simulation.movie.shape)
    rest = {"zeros": 0, "noise": noise, "nan": np.nan, "masked": 300 * noise % 900}[beyond]
    tifffile.imwrite(tmp_path / "mask.tif", disc)
    mask = tmp_path / "mask.tif" if beyond == "masked" else None
    movie = np.where(disc, simulation.movie, rest).astype(np.float32)
    result = acimg.process(movie, tmp_path / "out", fs=10, pixel_size=1.3, mask=mask)
    assert warned(result, "--mask") == (mask is None)
    assert shift_error(simulation, result.shifts[0]) < 0.15
    assert result.settings["dark_level"]["value"] == pytest.approx(
        clean.settings["dark_level"]["value"], abs=15
    )
    assert disc[result.footprints.y, result.footprints.x].all()
    inner, ours = cells(clean)[np.hypot(cells(clean).y - 39.5, cells(clean).x - 47.5) < 32], cells(result)
    for roi, (y, x) in inner[["y", "x"]].iterrows():
        same = np.hypot(ours.y - y, ours.x - x).idxmin()
        assert np.abs(result.dff.sel(roi=same) - clean.dff.sel(roi=roi)).mean() < 0.06


def test_sparse_cells_and_the_edge_of_moving_tissue_are_no_field():
    random, nuclei = np.random.default_rng(0), picture("nuclei", 11, across=8)[0]
    assert find_field(noisy(np.broadcast_to(nuclei, (48, 88, 88)), 20)) is None
    assert find_field(noisy(np.broadcast_to(nuclei * (nuclei > 0.1), (48, 88, 88)), 20)) is None
    brain = ndimage.gaussian_filter(IMAGE * (RADII < 34), 2)
    assert (
        find_field(
            noisy(np.array([ndimage.shift(brain, random.normal(0, 4, 2), order=1) for _ in range(48)]), 5)
        )
        is None
    )


@pytest.mark.usefixtures("unreported")
def test_a_mask_may_be_an_image_or_an_imagej_roi(tmp_path):
    Image.fromarray(np.uint8(255 * (RADII < 30))).convert("RGB").save(tmp_path / "mask.png")
    roifile.ImagejRoi.frompoints(circle(44, 44, 30)[:, ::-1]).tofile(tmp_path / "mask.roi")
    distance = np.hypot(*(CENTRES - 43.5).T)
    for name in ("mask.png", "mask.roi"):
        rois = cells(acimg.process(MOVIE, tmp_path / "out", mask=tmp_path / name, **KNOWN))
        assert (distance < 25).sum() <= len(rois) <= (distance < 33).sum()


@pytest.mark.parametrize("shear", [0, 2])
def test_a_mask_neither_mimics_nor_hides_distortion(shear):
    frames = record(replace(SCENE, frames=64, height=128, shear=shear), seed=2).movie
    movie, (y, x) = select(acimg.open_recording(frames), 0, 0), np.indices(frames.shape[1:])

    def calibrated(mask):
        return learn(movie, movie, np.zeros(64, bool), mask, Settings(nonrigid=True), Runner())

    whole = calibrated(None).calibration
    assert (whole.distortion > 1) == bool(shear)
    for mask in [x < 48, x >= 48] + [y < 64] * (not shear):
        masked = calibrated(mask)
        assert masked.calibration.distortion == pytest.approx(whole.distortion, abs=0.25)
        ours, expected = (
            found.aligner.align(pixels)[0].field
            for found, pixels in ((masked.calibration, masked.movie.read()[0]), (whole, frames))
        )
        errors = (ours - expected)[:, masked.calibration.aligner.blocks.in_field.reshape(4, 2)]
        assert np.percentile(np.abs(errors - np.median(errors, axis=0)), 90, axis=0).max() < 0.3


def test_a_given_roi_beyond_the_field_is_out_of_view(tmp_path):
    labels = np.zeros(IMAGE.shape, np.uint16)
    labels[1:6, 1:6], labels[40:46, 40:46] = 1, 2
    np.save(tmp_path / "rois.npy", labels)
    result = acimg.process(MOVIE * (RADII < 42), tmp_path / "out", rois=tmp_path / "rois.npy", **KNOWN)
    assert result.rois.reason.tolist() == ["mostly out of view", "given"]


@pytest.mark.parametrize(
    ("mask", "cause"),
    [(np.ones((40, 88)), "has 40 x 88 pixels"), (np.zeros((88, 88)), "keeps 0 pixels"), (IMAGE, "has no 0")],
)
def test_an_unusable_mask_is_named(tmp_path, mask, cause):
    np.save(tmp_path / "mask.npy", mask)
    with pytest.raises(acimg.AcimgError, match=cause):
        acimg.process(MOVIE, tmp_path / "out", mask=tmp_path / "mask.npy")


@pytest.mark.parametrize("frames", ["100-249", "100 \N{EN DASH} 249", (100, 249), range(100, 250)])
@pytest.mark.usefixtures("unreported")
def test_a_range_of_frames_keeps_the_recordings_clock(tmp_path, frames):
    result = acimg.process(MOVIE, tmp_path / "part", frames=frames, bad_frames="5,120", **KNOWN)
    alone = acimg.process(MOVIE[100:250], tmp_path / "alone", bad_frames="20", **KNOWN)
    np.testing.assert_array_equal(result.dff, alone.dff)
    np.testing.assert_allclose(result.dff.time, np.arange(100, 250) / FS)


def test_trials_edits_and_the_movie_follow_the_range(tmp_path):
    tifffile.imwrite(tmp_path / "movie.tif", MOVIE)
    (table := tmp_path / "trials.csv").write_text("onset_frame,stimulus\n20,a\n150,a\n200,a\n")
    acimg.process(tmp_path / "movie.tif", trials=table, **KNOWN)
    result = acimg.process(tmp_path / "movie.tif", frames="100-", **KNOWN)
    for own in (result, acimg.attach_trials(result, table)):
        assert own.trials[["onset_s", "excluded"]].values.tolist() == [[4, True], [30, False], [40, False]]
        assert warned(own, "1 of 3 trials start outside --frames")
    y, x = free_spot(result)
    with acimg.curate(result) as curation:
        roi = curation.draw(circle(y, x, 2))
    near = MOVIE[100:, y - 1 : y + 2, x - 1 : x + 2].mean(axis=(1, 2))
    assert np.corrcoef(acimg.load(result.folder).f.sel(roi=roi), near)[0, 1] > 0.6
    assert len(tifffile.imread(acimg.export(result, tmp_path / "registered.tif"))) == 200


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"frames": "0-300"}, "last is 299"),
        ({"frames": "50-20"}, "fewer than 3"),
        ({"frames": "1,000-2,000"}, "thousands"),
        ({"frames": 100}, "first and a last"),
        ({"frames": "0-99", "detect_frames": "200-"}, "outside --frames"),
        ({"register": False, "nonrigid": True}, "Leave out one"),
    ],
)
def test_an_unusable_range_is_named(tmp_path, settings, cause):
    with pytest.raises(acimg.AcimgError, match=cause):
        acimg.process(MOVIE, tmp_path / "out", **settings)


@pytest.mark.usefixtures("unreported")
def test_cells_are_found_in_some_frames_and_extracted_from_all(tmp_path):
    """Later on, a blob flashes between the cells."""
    movie, (y, x) = MOVIE.copy(), free_spot(acimg.process(MOVIE, tmp_path, **KNOWN))
    blob = np.hypot(*(np.indices(IMAGE.shape) - np.array([y, x])[:, None, None])) < 5
    movie[200:][np.arange(100) % 20 < 4] += np.uint16(60) * blob
    assert len(cells(acimg.process(movie, tmp_path, **KNOWN))) == len(CENTRES) + 1
    result = acimg.process(movie, tmp_path, detect_frames="0-199", **KNOWN)
    assert np.median(np.abs(result.dff.sel(roi=found(result)) - DFF)[:, 200:]) < 0.04


def test_no_register_leaves_frames_where_they_are(movie_file, tmp_path):
    still = acimg.process(MOVIE, tmp_path / "still", register=False, **KNOWN)
    np.testing.assert_allclose(still.mean_image[0], MOVIE.mean(axis=0), rtol=1e-4)
    assert not still.warnings
    moving = acimg.process(movie_file, tmp_path / "moving", register=False)
    assert not moving.shifts.any()
    assert warned(moving, "without --no-register")
    assert "Frames were not registered" in moving.report.read_text("utf-8")
