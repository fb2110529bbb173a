"""Masks and pictures that have transparent parts."""

import numpy as np
import pytest
import tifffile
from PIL import Image

import acimg
from acimg.formats.masks import read_mask
from acimg.formats.pictures import read_picture

WANTED = np.indices((40, 48))[1] < 20
WHITE, ALPHA = np.full(WANTED.shape, 255, np.uint8), np.uint8(255 * WANTED)
TEXTURE = np.random.default_rng(0).integers(1, 256, WANTED.shape, np.uint8)


def pillow(*channels, **options):
    return lambda path: Image.fromarray(np.dstack(channels).squeeze()).save(path, **options)


def palette(path):
    image = Image.frombytes("P", WANTED.shape[::-1], WANTED.tobytes())
    image.putpalette([255, 255, 255, 255, 0, 0])
    image.save(path, transparency=0)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("white.png", pillow(WHITE, WHITE, WHITE, ALPHA)),
        ("black.png", pillow(~WHITE, ~WHITE, ~WHITE, ALPHA)),
        ("faint.png", pillow(WHITE, ~WHITE, ~WHITE, ALPHA // 4)),
        ("erased.png", pillow(TEXTURE, ALPHA)),
        ("opaque.png", pillow(ALPHA, ALPHA, ALPHA, WHITE)),
        (
            "both.png",
            pillow(np.uint8(255 * (np.indices(WANTED.shape)[1] // 10 != 2)), np.roll(ALPHA, 10, 1) | ALPHA),
        ),
        ("one_grey.png", pillow(np.uint16(300 + WANTED), transparency=300)),
        ("one_colour.png", pillow(WHITE, ALPHA, WHITE, transparency=(255, 0, 255))),
        ("bits.png", pillow(WANTED)),
        ("palette.png", palette),
        ("palette.gif", palette),
        ("white.webp", pillow(WHITE, WHITE, WHITE, ALPHA)),
        ("colour.tif", pillow(WHITE, WHITE, WHITE, ALPHA)),
        ("grey.tif", pillow(WHITE, ALPHA)),
        ("opaque_grey.tif", pillow(ALPHA, WHITE)),
        (
            "planar.tif",
            lambda path: tifffile.imwrite(
                path, [WHITE] * 3 + [ALPHA], photometric="rgb", planarconfig="separate"
            ),
        ),
    ],
)
def test_what_is_transparent_or_zero_is_unwanted(tmp_path, name, write):
    write(tmp_path / name)
    np.testing.assert_array_equal(read_mask(tmp_path / name, WANTED.shape), WANTED)


def test_a_mask_that_is_only_slightly_transparent_is_refused(tmp_path):
    pillow(WHITE, ALPHA | 200)(tmp_path / "mask.png")
    with pytest.raises(acimg.AcimgError, match="fully transparent"):
        read_mask(tmp_path / "mask.png", WANTED.shape)


@pytest.mark.parametrize("name", ["vessels.png", "vessels.tif"])
def test_a_picture_does_not_show_what_is_transparent(tmp_path, name):
    pillow(TEXTURE, ALPHA)(tmp_path / name)
    expected = np.where(WANTED, TEXTURE, np.median(TEXTURE[WANTED]))
    np.testing.assert_array_equal(read_picture(tmp_path / name)[0], expected)
