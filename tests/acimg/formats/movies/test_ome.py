"""The many ways in which OME-Zarr and a single OME-TIFF describe a movie."""

import numpy as np
import pytest
import tifffile
import zarr

import acimg
from acimg.formats.movies.recording import facts_of
from microscopes import stack_of

STACK = np.random.default_rng(0).integers(1, 60_000, (6, 3, 2, 32, 48), dtype=np.uint16)
TYPES = "time", "channel", "space", "space", "space"


def write_image(group, scale, names="tczyx", time="millisecond", space="micrometer"):
    axes = [
        {"name": name, "type": kind, "unit": {"time": time, "space": space}.get(kind)}
        for name, kind in zip(names, TYPES, strict=True)
    ]
    levels = []
    for n in (0, 1):
        group.create_array(str(n), data=STACK.swapaxes(1, 2)[..., :: n + 1, :: n + 1].copy())
        steps = [*scale[:3], *(side * (n + 1) for side in scale[3:])]
        levels.append({"path": str(n), "coordinateTransformations": [{"type": "scale", "scale": steps}]})
    pyramid = {"multiscales": [{"axes": axes, "datasets": levels}]}
    group.attrs.update({"ome": pyramid} if group.metadata.zarr_format == 3 else pyramid)


def stated(recording):
    return recording.fs, recording.pixel_size_um, recording.pixel_aspect, facts_of(recording).depths_um


@pytest.mark.parametrize(
    ("scale", "options"),
    [
        ([50_000, 1, 20_000, 1000, 500], {"time": "microsecond", "space": "nanometer"}),
        ([0.05 / 60, 1, 0.02, 1e-3, 5e-4], {"time": "minute", "space": "millimeter"}),
        ([50, 1, 20, 1, 0.5], {"names": "TCZYX"}),
        ([50, 1, 20, 1, 0.5], {"names": ["clock", "dye", "axial", "slow", "fast"]}),
    ],
)
def test_zarr_units_and_axis_names(tmp_path, scale, options):
    write_image(zarr.create_group(tmp_path / "m.zarr"), scale, **options)
    for source in (tmp_path / "m.zarr", tmp_path / "m.zarr/0"):
        recording = acimg.open_recording(source)
        np.testing.assert_array_equal(stack_of(recording), STACK)
        assert np.hstack(stated(recording)) == pytest.approx([20, 0.5, 2, 0, 20, 40])
    assert stated(acimg.open_recording(tmp_path / "m.zarr", dataset="1"))[:2] == pytest.approx((20, 1))
    assert stated(acimg.open_recording(tmp_path / "m.zarr", axes="TCZXY"))[1:3] == pytest.approx((1, 0.5))


@pytest.mark.parametrize("level", [None, "1"])
def test_a_scale_of_one_states_nothing(tmp_path, level):
    write_image(zarr.create_group(tmp_path / "m.zarr"), [1] * 5)
    assert stated(acimg.open_recording(tmp_path / "m.zarr", dataset=level)) == (None,) * 4


def test_the_layout_of_bioformats2raw(tmp_path):
    path = tmp_path / "m.zarr"
    root = zarr.create_group(path, zarr_format=2, attributes={"bioformats2raw.layout": 3})
    root.create_group("OME")
    write_image(root.create_group("0"), [50, 1, 1, 0.9, 0.9])
    planes = "".join(
        f'<Plane TheT="{t}" TheZ="{z}" TheC="{c}" DeltaT="{t / 8}"/>' for t, z, c in np.ndindex(6, 3, 2)
    )
    sizes = 'SizeT="6" SizeZ="3" SizeC="2" SizeY="32" SizeX="48"'
    (path / "OME/METADATA.ome.xml").write_text(
        f'<OME xmlns="ome"><Image><Pixels {sizes}/></Image>'
        f'<Image><Pixels {sizes} PhysicalSizeX="0.7">{planes}</Pixels></Image></OME>'
    )
    np.testing.assert_array_equal(stack_of(recording := acimg.open_recording(path)), STACK)
    assert stated(recording) == (20, 0.9, 1, None)
    write_image(root.create_group("1"), [1] * 5)
    with pytest.raises(acimg.AcimgError, match=r"2 movies: 0/0, 1/0\."):
        acimg.open_recording(path)
    assert stated(acimg.open_recording(path, dataset="1"))[:2] == (8, 0.7)


def write_tiff(path, images, link=""):
    """``images`` are the (time, plane, channel) of each page, or None for a page that is not listed."""
    blocks = "".join(
        f'<TiffData IFD="{page}" FirstT="{image[0]}" FirstZ="{image[1]}" FirstC="{image[2]}">'
        f"{link}</TiffData>"
        for page, image in enumerate(images)
        if image
    )
    description = (
        '<OME xmlns="ome"><Image><Pixels DimensionOrder="XYCZT" SizeT="6" SizeZ="3" SizeC="2">'
        f"{blocks}</Pixels></Image></OME>"
    )
    pages = np.array([STACK[image or (0, 0, 0)] for image in images])
    tifffile.imwrite(path, pages, description=description, metadata=None, ome=False)


@pytest.mark.parametrize("link", ["", '<UUID FileName="before renaming.ome.tif">x</UUID>'])
def test_tiffdata_places_the_pages_of_each_file(tmp_path, link):
    images, random = list(np.ndindex(6, 3, 2)), np.random.default_rng(0)
    write_tiff(tmp_path / "1.ome.tif", [images[n] for n in random.permutation(36)], link)
    np.testing.assert_array_equal(stack_of(acimg.open_recording(tmp_path)), STACK)
    write_tiff(tmp_path / "2.ome.tif", [None, *images], link)
    np.testing.assert_array_equal(stack_of(acimg.open_recording(tmp_path)), np.r_[STACK, STACK])


def test_each_file_may_describe_its_part_of_a_series(tmp_path):
    images = list(np.ndindex(6, 3, 2))
    write_tiff(tmp_path / "1.ome.tif", images[:24])
    write_tiff(tmp_path / "2.ome.tif", images[:23:-1])
    np.testing.assert_array_equal(stack_of(acimg.open_recording(tmp_path)), STACK)


@pytest.mark.parametrize("dropped", [0, 8])
def test_an_image_without_a_page_does_not_move_the_later_ones(tmp_path, dropped):
    images, expected = list(np.ndindex(5, 3, 2)), STACK[:5].copy()
    expected[images.pop(dropped)] = 0
    write_tiff(tmp_path / "m.ome.tif", images)
    np.testing.assert_array_equal(stack_of(acimg.open_recording(tmp_path)), expected)
