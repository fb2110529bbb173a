"""Somata in an image, and their size."""

from importlib import resources

import numpy as np
import pytest
from scipy import ndimage

import acimg
from acimg.base.records import take
from acimg.stages.segmentation import somata
from acimg.stages.segmentation.anatomy import soma_footprint
from acimg.stages.segmentation.scale import measure_somata
from acimg.stages.segmentation.somata import PLAIN, SomaSize, find_somata
from pictures import LOOKS, agreement, grain, noisy, picture, still_movie
from truth import cells, run, warned


def plain(image, diameter):
    found = find_somata(image, np.ones(image.shape, bool), SomaSize(diameter))
    return take(found, found.confidence >= PLAIN)


@pytest.mark.parametrize("look", LOOKS)
def test_each_look_is_found_and_outlined(look):
    image, centres, labels = picture(look, 13)
    found = plain(noisy(image), 13)
    assert agreement(centres, found.centres, 3) >= 0.97
    overlaps, shares_inside = [], []
    for centre, corners in zip(found.centres, found.corners, strict=True):
        outline = (footprint := soma_footprint(centre, corners, image)).keeping(footprint.inside)
        true = labels == labels[tuple(centre.round().astype(int))]
        overlaps.append((common := true[outline.y, outline.x].sum()) / (true.sum() + outline.area - common))
        shares_inside.append(common / outline.area)
    if look == "packed":
        # Touching somata show no edge between them, and the network draws them about 1 px short all round:
        # 11.0 px across for 13.1. That gives an overlap of 0.71, and takes no pixel from a neighbour.
        assert np.median(overlaps) > 0.7
        assert np.median(shares_inside) == 1
    else:
        assert np.median(overlaps) > 0.75


@pytest.mark.parametrize("other", ["holes", "vessels", "dendrites", "boutons", "noise", "nothing"])
def test_what_is_no_soma_is_not_found(other):
    random, (y, x) = np.random.default_rng(1), np.indices((200, 200))
    spots, waves = np.hypot(y % 40 - 20, x % 40 - 20), np.abs((y + 8 * np.sin(x / 15)) % 40 - 20)
    change = {
        "holes": -0.75 * (spots < 3 + x // 40),
        "vessels": -0.7 * (waves < 4),
        "dendrites": 2.0 * (waves < 1.2) + 2.0 * (waves.T < 1),
        "boutons": 4.0 * (np.hypot(y % 17 - 8, x % 23 - 8) < 1.6),
    }.get(other, 0.0 * y)
    image = ndimage.gaussian_filter((1 + change) * grain(random, 200, 12), 0.7)
    image = {"noise": noisy(1.0 + change, 20), "nothing": change}.get(other, noisy(image))
    centres = plain(image, 12).centres
    if other == "boutons":
        # None of the 108 boutons is found. But the network takes two of the dark gaps between them for
        # somata, as it would an unlabelled nucleus amid brighter tissue. Other seeds give one to four.
        assert len(centres) <= 2
        assert (np.hypot(*(centres % (17, 23) - 8).T) > 6).all()
    else:
        assert len(centres) <= 1


@pytest.mark.parametrize("look", LOOKS)
@pytest.mark.parametrize("diameter", [5, 9, 21, 60])
def test_the_size_is_measured(look, diameter):
    image = noisy(picture(look, diameter, across=10 if diameter > 9 else 20)[0])
    size = measure_somata(image, np.ones(image.shape, bool), None)
    # Touching somata show no edge between them, and are drawn too small: 4.0 px across for 5, and 8.0 for 9.
    error = 1.1 if (look, diameter) == ("packed", 5) else 0.15 * diameter
    assert (size.diameter, size.stretch) == (pytest.approx(diameter, abs=error), 1)


def test_oblong_somata_are_measured_and_found():
    image, centres, _ = picture("packed", 16)
    image = noisy(image[::2] + image[1::2])
    size = measure_somata(image, visible := np.ones(image.shape, bool), None)
    found = find_somata(image, visible, size)
    assert size.stretch < 0.7
    assert agreement(centres / (2, 1), found.centres[found.confidence >= PLAIN], 3) >= 0.9


def test_a_large_image_gives_the_same_in_pieces(monkeypatch):
    image = noisy(picture("rings", 10, across=30)[0])
    whole = plain(image, 10)
    monkeypatch.setattr(somata, "_PIECE", 100)
    np.testing.assert_allclose(
        np.sort(plain(image, 10).centres, axis=0), np.sort(whole.centres, axis=0), atol=1e-3
    )


@pytest.mark.parametrize(
    "stated", [{"pixel_size": 0.3}, {"pixel_size": 2.5}, {"pixel_size": 1, "cell_diameter": 30}]
)
@pytest.mark.usefixtures("unreported")
def test_a_wrong_scale_costs_a_warning_and_no_cell(tmp_path, stated):
    image, centres, _ = picture("rings", 12)
    result = run(still_movie(image), tmp_path, **stated)
    assert agreement(centres, cells(result)[["y", "x"]], 3) >= 0.97
    assert warned(result, "The somata are 1")
    assert result.pixel_size_um == stated["pixel_size"]


def test_a_right_scale_gets_no_such_warning(clean):
    assert not warned(clean, "The somata are")


def test_somata_can_be_sought_in_the_structural_channel(tmp_path):
    image, centres, _ = picture("nuclei", 9)
    green = grain(np.random.default_rng(2), len(image), 12)
    movie = np.stack([still_movie(green), still_movie(image + 0.2)], axis=1).reshape(-1, *image.shape)
    assert len(cells(run(movie, tmp_path, channels=2, pixel_size=1))) <= 1
    result = acimg.process(tmp_path / "movie.tif", fs=10, channels=2, pixel_size=1, detect_on="structural")
    assert agreement(centres, cells(result)[["y", "x"]], 3) >= 0.97
    assert "in the mean image of the structural channel" in result.report.read_text("utf-8")
    first = cells(result).iloc[0]
    with acimg.curate(result) as curation:
        curation.reject(first.name)
        grown = curation.grow(first.y + 1, first.x)
        np.testing.assert_allclose(
            curation.rois.loc[grown, ["y", "x"]].astype(float), [first.y, first.x], atol=0.1
        )


def test_detecting_on_a_channel_that_is_not_there_is_explained(movie_file, tmp_path):
    with pytest.raises(acimg.AcimgError, match="--detect-on structural needs a structural channel"):
        acimg.process(movie_file, tmp_path, detect_on="structural")


def test_the_weights_are_small():
    assert len(resources.files("acimg.stages.segmentation").joinpath("somata.npz").read_bytes()) < 1e6


@pytest.mark.parametrize(("name", "least"), [("tank-v1", 0.66), ("allen-175", 0.72), ("allen-275", 0.72)])
@pytest.mark.usefixtures("unreported")
def test_real_fields_that_the_network_has_not_seen(real, tmp_path, name, least):
    field = np.load(real / f"images/{name}.npz")
    index, size = field["roi_index"], float(field["um_per_px"])
    centres = np.array(
        [np.bincount(index, field[axis]) / np.bincount(index) for axis in ("roi_y", "roi_x")]
    ).T
    movie = still_movie(field["mean"] / np.median(field["mean"]), 100)
    found = cells(acimg.process(movie, tmp_path, fs=2, pixel_size=size))[["y", "x"]]
    assert agreement(centres, found, 5.75 / size) >= least


def test_real_filled_somata_are_accepted_and_real_holes_are_not(real, tmp_path):
    found = cells(acimg.process(real / "somata/movie.tif", tmp_path))[["y", "x"]].to_numpy()
    places = (89, 52), (88, 106), (66, 17), (74, 71), (110, 114)
    assert [np.hypot(*(found - place).T).min() < 3 for place in places] == [True, True, False, False, False]
