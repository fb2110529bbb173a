"""The tissue on both sides of a join of files."""

import numpy as np
import pytest
import tifffile
from scipy import ndimage

import acimg
from acimg.stages.registration.across_files import tissue_change


def tissue(seed):
    grain = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal((96, 96)), 1.5)
    return grain / grain.std()


def bent(image, pixels):
    y, x = np.indices(image.shape)
    places = y + pixels * np.sin(x / 22), x + pixels * np.cos(y / 22)
    return ndimage.map_coordinates(image, places, order=1, mode="reflect")


def change(before, after):
    noise = np.random.default_rng(0).standard_normal((2, 2, 96, 96))
    return tissue_change(before + noise[0], after + noise[1], np.ones((96, 96), bool), 7)


def test_a_shift_a_fading_or_darkness_is_no_change():
    image = tissue(1)
    for after in (image, np.roll(image, (15, -9), (0, 1)), 0.4 * image, image + 0.7 * tissue(2), 0 * image):
        assert change(image, after) is None


def test_other_tissue_is_told_from_another_shape():
    assert np.isnan(change(tissue(1), tissue(2)).warp)
    assert change(tissue(1), bent(tissue(1), 4)).warp == pytest.approx(4, abs=1.5)


@pytest.mark.parametrize(
    ("second", "nonrigid", "code"),
    [(tissue(2), False, "files-show-other-tissue"), (bent(tissue(1), 5), True, "files-differ-in-shape")],
)
def test_a_run_names_the_file_and_gives_no_other_advice(tmp_path, unreported, second, nonrigid, code):
    (folder := tmp_path / "movie").mkdir()
    for number, image in enumerate([tissue(1), tissue(1), second]):
        frames = np.random.default_rng(number).poisson(20 + 4 * image.clip(-4), (40, 96, 96))
        tifffile.imwrite(folder / f"run_{number}.tif", frames.astype("u2"))
    result = acimg.process(folder, tmp_path / "out", fs=5, pixel_size=1, nonrigid=nonrigid)
    assert result.findings.set_index("code").frames[code] == "80"
    assert not any(
        word in " ".join(result.warnings) for word in ("--max-shift", "--nonrigid", "axial", "bubble")
    )
