"""Faults that are planted in the simulated recording, and what a user gets for them."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import acimg
from truth import SCENE


def processed(movie, folder, **settings):
    result = acimg.process(movie, folder, fs=SCENE.fs, pixel_size=SCENE.pixel_size, **settings)
    return result, result.findings.set_index("code")


def test_a_sound_recording_looks_blank(clean):
    for by in ("time", "place"):
        image = acimg.plot.residual(clean, by=by, ax=Figure().subplots()).images[0].get_array()
        assert np.abs(image).max() < (10 if by == "time" else 20)  # percent; the palest colours


@pytest.mark.usefixtures("unreported")
def test_stuck_pixels_and_pulses_of_light_leave_the_traces_as_they_were(simulation, clean, tmp_path):
    movie, height = simulation.movie.copy(), simulation.movie.shape[1]
    movie[:, 30, 40] = 30_000
    for frame in range(200, 260):
        movie[frame, (first := frame * 23 % (height - 15)) : first + 15] = 20_000
    result, findings = processed(movie, tmp_path / "r", rois=str(labels(clean, tmp_path)))
    assert (findings.value["pixels-stuck"], findings.frames["lines-replaced"]) == (1, "200-259")
    assert not result.bad_frames.any()
    np.testing.assert_allclose(result.shifts, clean.shifts, atol=0.3)
    cells = clean.dff[clean.dff.accepted].values[:, 200:260]
    assert np.polyfit(cells.ravel(), result.dff.values[:, 200:260].ravel(), 1)[0] == pytest.approx(1, abs=0.1)


def labels(result, folder):
    image, pixels = np.zeros(result.mean_image.shape[1:], int), result.footprints
    pixels = pixels[result.rois.accepted[pixels.roi].to_numpy()]
    image[pixels.y, pixels.x] = pixels.roi + 1
    np.save(path := folder / "labels.npy", image)
    return path


def test_what_cannot_be_repaired_is_named_placed_and_linked(simulation, tmp_path):
    movie = simulation.movie[:400].astype(float)
    dark, top = np.percentile(movie, 0.01), np.percentile(movie, 99.5)
    movie[:120] = dark + 0.5 * (movie[:120] - dark)
    movie[351:354] = movie[350]
    movie[300:303] += 0.6 * (movie.mean() - dark)
    result, findings = processed(
        np.minimum(movie, int(top)).astype(simulation.movie.dtype), tmp_path / "r", frames="100-"
    )
    assert (findings.frames["brightness-steps"], findings.frames["frames-repeated"]) == ("120", "351-353")
    assert findings.frames["light-unexplained"].endswith("302")
    flagged = result.rois.index[result.rois.accepted & result.rois["flags"].str.contains("clipped")]
    assert findings.rois["peaks-clipped"] == ",".join(map(str, flagged))
    page = result.report.read_text("utf-8")
    assert all(
        text in page for text in ('href="#unexplained-0"', 'id="unexplained-0"', f'data-roi="{flagged[0]}"')
    )
