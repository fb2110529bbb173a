"""The pupil in simulated eyes with known truth, and the parts of its fit."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import acimg
from acimg.behaviour.ellipses import Ellipse, fit_edge
from acimg.behaviour.pupil_fit import DOUBTS, UNLIKE
from acimg.behaviour.pupil_trace import SURE, PupilTrace, repeated_frames, without_strays
from eye_videos import Look, eye_video

pytestmark = pytest.mark.usefixtures("unrendered")

LOOKS = {
    "dark": Look(),
    "bright": Look(levels=(210, 80, 140)),
    "faint and noisy": Look(levels=(60, 80, 170), noise=5, blur=1.5),
    "whiskers and glints": Look(whiskers=3, glints=((0, 0), (-0.25, 0.1), (0.2, -0.2))),
    "under a lid": Look(lid=0.2, radius=0.35),
    "in a face": Look(shape=(240, 320), centre=(210, 90), half_width=42, tilt=-0.4, radius=0.35),
}


@pytest.mark.parametrize("name", LOOKS)
def test_the_pupil_is_measured_and_a_blink_is_nan(name, tmp_path):
    video, truth = eye_video(LOOKS[name], 20, shut=(8, 9, 10))
    frames = acimg.pupil(video, tmp_path, fs=25).frames
    assert frames.loc[8:10, ["x", "y", "diameter"]].isna().all(axis=None)
    assert frames.diameter.count() >= 15
    errors = (frames.diameter / truth.diameter - 1).abs()
    assert errors.median() < 0.02
    assert errors.quantile(0.8) < 0.03
    assert errors.max() < 0.1
    assert np.hypot(frames.x - truth.x, frames.y - truth.y).median() < 0.5


@pytest.mark.parametrize("kind", ["noise", "black", "fur", "no pupil", "mostly covered"])
def test_what_shows_no_pupil_gets_no_number(kind, tmp_path):
    video = {
        "noise": lambda: np.random.default_rng(0).normal(100, 10, (6, 80, 100)),
        "black": lambda: np.zeros((6, 80, 100), np.uint8),
        "fur": lambda: eye_video(Look(centre=(-200, 0)), 6)[0],
        "no pupil": lambda: eye_video(Look(levels=(90, 90, 160)), 6)[0],
        "mostly covered": lambda: eye_video(Look(lid=0.8), 6)[0],
    }[kind]()
    found = acimg.pupil(video, tmp_path, fs=25)
    assert found.frames.diameter.isna().all()
    assert "pupil-not-found" in found.findings.code.tolist()


def test_of_two_eyes_the_box_chooses_one(tmp_path):
    (left, _), (right, truth) = (eye_video(Look(radius=radius), 6) for radius in (0.2, 0.35))
    video = np.concatenate([left, right], axis=2)
    assert "eye-ambiguous" in acimg.pupil(video, tmp_path, fs=25).findings.code.tolist()
    found = acimg.pupil(video, tmp_path, fs=25, box=(150, 5, 150, 100))
    assert not found.warnings
    np.testing.assert_allclose(found.frames[["x", "y", "diameter"]], truth + np.array([150, 0, 0]), atol=0.7)


def test_a_stretched_video_is_reported_and_can_be_corrected(tmp_path):
    video, truth = eye_video(Look(roundness=1), 6)
    video = video.repeat(3, axis=1).repeat(2, axis=2)
    assert "pupil-oblong" in acimg.pupil(video, tmp_path, fs=25).findings.code.tolist()
    found = acimg.pupil(video, tmp_path, fs=25, pixel_aspect=2 / 3)
    assert not found.warnings
    np.testing.assert_allclose(found.frames.diameter, 2 * truth.diameter, rtol=0.03)


def test_a_real_face(real, tmp_path):
    import av

    with av.open(str(real / "eye/face.mp4")) as file:
        frames = [
            frame.to_ndarray(format="gray") for frame, _ in zip(file.decode(video=0), range(10), strict=False)
        ]
    found = acimg.pupil(frames, tmp_path, fs=25).frames
    np.testing.assert_allclose(
        found[["x", "y", "diameter"]], [[356, 278, 54]] * 10, atol=4
    )  # read off the picture


def test_the_edge_corrects_a_poor_guess():
    true = Ellipse(np.array([50.3, 47.6]), np.array([[24.0, 2], [2, 20]]))
    offsets = np.moveaxis(np.indices((100, 100))[::-1], 0, -1) - true.centre
    inside = np.clip(22 * (1 - np.linalg.norm(offsets @ np.linalg.inv(true.shape), axis=-1)) + 0.5, 0, 1)
    np.testing.assert_allclose(Ellipse.of_mask(inside).shape, true.shape, atol=0.05)
    image = ndimage.gaussian_filter(100 - 60 * inside, 1)
    fit = fit_edge(image, Ellipse(np.array([52.0, 46]), 21 * np.eye(2)), np.ones((100, 100), bool))
    np.testing.assert_allclose(fit.ellipse.outline, true.outline, atol=0.2)
    assert fit.support == 1
    assert not fit.is_bright


def test_fits_that_their_neighbours_contradict_are_dropped():
    diameter = np.linspace(20, 40, 60)
    trace = PupilTrace(
        diameter, diameter, diameter.copy(), np.ones(60), np.zeros(60, bool), np.full(60, SURE), np.ones(60)
    )
    trace.diameter[10] *= 1.4  # a jump
    trace.roundness[15] = 0.7  # a glint that was taken for a part of the pupil
    trace.is_bright[20:26] = True  # a glint during a blink
    trace.doubt[[*range(40, 44), *range(45, 49)]] = 0  # leaves frame 44 alone
    kept = without_strays(trace, 0.04)
    assert np.flatnonzero(kept.doubt == DOUBTS.index(UNLIKE)).tolist() == [10, 15, *range(20, 26), 44]
    assert np.array_equal(np.isnan(kept.diameter), kept.doubt != SURE)
    laser_on = replace(
        trace,
        diameter=diameter,
        roundness=np.ones(60),
        is_bright=np.arange(60) >= 30,
        doubt=np.full(60, SURE),
    )
    assert (without_strays(laser_on, 1.0).doubt == SURE).all()


def test_a_still_picture_is_no_repeated_frame():
    assert np.flatnonzero(
        repeated_frames(np.array([np.nan, 1, 0, 1, 0, 0, 0, 0, 1]), np.full(9, SURE))
    ).tolist() == [2]
