"""A frame's stated depth decides its plane."""

import numpy as np
import pytest
import tifffile

import acimg
from acimg.formats.movies.depths import count_planes, planes_by_depth
from acimg.formats.movies.recording import block_starts, facts_of

DEPTHS = np.array([150.0, 100, 50, 0])


def visits(order, volumes=12):
    """The plane of each frame, as (volumes, frames)."""
    planes = np.tile(np.arange(4), (volumes, 1))
    if order == "zigzag":
        planes[1::2] = planes[1::2, ::-1]
    elif order == "random":
        planes[1:] = np.random.default_rng(0).permuted(planes[1:], axis=1)
    return planes


def pages_of(planes):
    return np.broadcast_to(planes.astype("u2")[..., None, None], (*planes.shape, 16, 16))


def write_prairie_view(folder, planes, kind, flag, depths):
    tifffile.imwrite(folder / "T_Ch2.ome.tif", pages_of(planes.ravel()), ome=False, metadata=None)
    xml = "<PVScan>"
    for volume, row in enumerate(planes):
        xml += f'<Sequence type="TSeries {kind} Element" bidirectionalZ="{flag}">'
        for page, plane in enumerate(row, 4 * volume):
            xml += (
                f'<Frame relativeTime="{page / 30}"><File channel="2" page="{page + 1}" '
                'filename="T_Ch2.ome.tif"/><PVStateShard><PVStateValue key="positionCurrent">'
                f'<IndexedValue index="ZAxis" value="{depths[plane]}"/></PVStateValue></PVStateShard></Frame>'
            )
        xml += "</Sequence>"
    (folder / "T.xml").write_text(xml + "</PVScan>")


def assert_sorted(recording, planes):
    assert recording.planes == 4
    for plane in range(4):
        assert (recording.movie(plane).compute() == plane).all()
        times = facts_of(recording).times[:, plane]
        np.testing.assert_allclose(times, np.flatnonzero(planes.ravel() == plane) / 30)
        assert block_starts(times).tolist() == [0]


@pytest.mark.parametrize(
    ("order", "kind", "flag", "depths"),
    [
        ("zigzag", "ZSeries", True, DEPTHS),
        ("zigzag", "ZSeries", False, DEPTHS),
        ("zigzag", "ZSeries", True, 0 * DEPTHS),
        ("zigzag", "Timed", False, DEPTHS),
        ("random", "ZSeries", False, DEPTHS),
        ("plain", "ZSeries", True, DEPTHS),
    ],
)
def test_prairie_view_frames_go_to_the_plane_of_their_depth(tmp_path, order, kind, flag, depths):
    write_prairie_view(tmp_path, planes := visits(order), kind, flag, depths)
    assert_sorted(recording := acimg.open_recording(tmp_path), planes)
    assert recording.findings.code.tolist() == ["planes-out-of-turn"] * (order != "plain")


def test_ome_frames_go_to_the_plane_of_their_depth(tmp_path):
    planes = visits("zigzag")
    stated = {"DeltaT": (np.arange(48) / 30).tolist(), "PositionZ": DEPTHS[planes].ravel().tolist()}
    metadata = {"axes": "TZYX", "Plane": stated}
    tifffile.imwrite(tmp_path / "a.ome.tif", pages_of(planes), photometric="minisblack", metadata=metadata)
    assert_sorted(acimg.open_recording(tmp_path / "a.ome.tif"), planes)


def test_depths_that_name_no_planes_are_not_used():
    assert planes_by_depth(np.array([[0, 0.1], [0.1, 0]])) is None
    assert planes_by_depth(np.array([[0, 10, 20], [0, 50, 100.0]])) is None
    assert count_planes(np.repeat([0.0, 50], 20), 5) == count_planes(np.arange(40.0) * 10, 5) == 1


def test_a_true_pause_in_a_zigzag_is_a_gap():
    times = np.flatnonzero(visits("zigzag", 40).ravel() == 3) + 100 * (np.arange(40) >= 20)
    assert block_starts(times).tolist() == [0, 20]
