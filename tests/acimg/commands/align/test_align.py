import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st

import acimg
import vessels
from acimg.base.geometry import fit_pairs, moved, parts_of, similarity
from acimg.commands.align.revision import Revision
from acimg.pipeline.pooling.pool import pool_cells
from acimg.simulation import window as windows

FIELD = similarity(70, 0.1, (90, 120), mirrored=True)  # from a field's pixels to the vessel image's
POINTS = np.array([[5.0, 5], [10, 70], [70, 40]])


@given(st.floats(-179, 179), st.floats(0.1, 10), st.booleans())
def test_a_similarity_is_recovered_from_its_parts_and_from_points(degrees, scale, mirrored):
    matrix = similarity(degrees, scale, (3, -8), mirrored)
    assert parts_of(matrix) == (pytest.approx(degrees, abs=1e-6), pytest.approx(scale), mirrored)
    np.testing.assert_allclose(
        fit_pairs(POINTS, moved(matrix, POINTS), mirrored=mirrored, scale=None)[0], matrix, atol=1e-6
    )


def animal(folder, seed, mirrored=False):
    """A widefield folder with retinotopic maps, and the transform from its µm to the anatomy."""
    window = windows.grow_window(np.random.default_rng(seed))
    azimuth, elevation, strength = windows.retinotopy(window.places(48))
    images = {"azimuth": azimuth, "elevation": elevation}
    images = {name: np.where(strength > 0.3, image, np.nan) for name, image in images.items()} | {
        "vessels": window.image(16)
    }
    folder.mkdir()
    for name, image in images.items():
        np.save(folder / f"{name}.npy", image[:, ::-1] if mirrored else image)
    acimg.widefield_import(folder / "out", **{name: folder / f"{name}.npy" for name in images}, pixel_size=48)
    flip = similarity(0, 1, (0, windows.WIDTH - 16), True) if mirrored else np.eye(3)
    return folder / "out", window.to_anatomy @ similarity(shift=4) @ flip


@pytest.fixture(scope="module")
def animals(tmp_path_factory):
    root = tmp_path_factory.mktemp("animals")
    return root, [animal(root / name, seed, seed == 2)[1] for seed, name in enumerate("ab", 1)]


@pytest.fixture(scope="module")
def saved_study(animals, clean, tmp_path_factory):
    top = tmp_path_factory.mktemp("aligned")
    shutil.copytree(animals[0], root := top / "work/study")
    table = pd.DataFrame(np.c_[POINTS, moved(FIELD, POINTS)], columns=["y", "x", "target_y", "target_x"])
    table.to_csv(root / "points.csv", index=False)
    result = shutil.copytree(clean.folder, root / "r.acimg")
    acimg.align(result, root / "placed", to=root / "b/out", points=root / "points.csv")
    return (top / "work").rename(top / "saved")


@pytest.fixture
def study(saved_study):
    """Two animals, and a result that a person has placed on the second.

    Its files hold absolute paths, so each test gets a fresh copy at the very place where it was made.
    """
    work = shutil.copytree(saved_study, saved_study.with_name("work"))
    yield work / "study"
    shutil.rmtree(work)


def test_patches_are_placed_and_those_of_another_animal_refused(animals, tmp_path):
    random, truths = np.random.default_rng(0), []
    for number, name in enumerate("aab"):
        image, matrix = vessels.patch(np.load(animals[0] / name / "vessels.npy"), random, blur=0.7)
        tifffile.imwrite(tmp_path / f"{number}.tif", image)
        truths.append(matrix)
    found = acimg.align(
        sorted(tmp_path.glob("*.tif")), tmp_path / "out", to=animals[0] / "a/out", pixel_size=16
    )
    assert found.placements.status.tolist() == ["placed", "placed", "refused"]
    assert max(vessels.error(found.transforms[n], truths[n], image.shape) for n in (0, 1)) < 1
    assert found.transforms[2] is None
    np.testing.assert_array_equal(Revision.open(tmp_path / "out").standing(1).transform, found.transforms[1])
    assert "confidence" in found.warnings[0]


@pytest.mark.usefixtures("unrendered")
def test_a_patch_of_real_vessels_is_placed(real, tmp_path):
    image, matrix = vessels.patch(
        tifffile.imread(path := real / "retinotopy/example_vasculature_map.tif"), np.random.default_rng(0)
    )
    tifffile.imwrite(tmp_path / "patch.tif", image)
    target = acimg.widefield_import(tmp_path / "animal", vessels=path, pixel_size=6).folder
    found = acimg.align(tmp_path / "patch.tif", tmp_path / "out", to=target, pixel_size=6)
    assert vessels.error(found.transforms[0], matrix, image.shape) < 2


def test_frames_compose_through_an_animal_of_the_other_hemisphere(animals, study):
    alignment = acimg.align(study / "b/out", study / "animals", to=study / "a/out")
    found = alignment.placements.iloc[0]
    assert "mirror image" in alignment.warnings[0]
    assert (found.status, found.method, found.mirrored) == ("placed", "maps", True)
    result = acimg.load(study.rename(study.with_name("moved")) / "r.acimg")
    rois, (a, b) = result.rois, animals[1]
    own = 16 * moved(FIELD, rois[["y", "x"]].to_numpy())
    np.testing.assert_allclose(rois[["animal_y_um", "animal_x_um"]], own, atol=1e-6)
    np.testing.assert_allclose(
        rois[["common_y_um", "common_x_um"]], moved(np.linalg.inv(a) @ b, own), atol=15
    )
    np.testing.assert_allclose(
        moved(result.transform("field", "animal"), rois[["y_um", "x_um"]].to_numpy()), own
    )
    np.testing.assert_allclose(rois.widefield_azimuth_deg, windows.retinotopy(moved(b, own))[0], atol=0.3)
    assert set(rois.area) == {"V1"}
    assert np.load(acimg.export(result, study.parent / "r.npz"))["area"][0] == "V1"
    with pytest.raises(acimg.AcimgError, match="one animal is the reference"):
        acimg.align(result.folder.parent / "a/out", study, to=result.folder.parent / "b/out")


@pytest.mark.usefixtures("unrendered")
def test_a_persons_place_outlives_automatic_runs_and_curation(study):
    result, before = study / "r.acimg", (study / "r.acimg/placement.json").read_text()
    assert acimg.align(result, study / "again", to=study / "b/out").placements.status[0] == "kept"
    assert (
        acimg.align(result, study / "again", to=study / "b/out", replace=True).placements.status[0]
        == "refused"
    )
    assert (result / "placement.json").read_text() == before
    with acimg.curate(result) as curation:
        curation.reject([0])
    assert acimg.load(result).rois.animal_y_um.notna().all()
    acimg.align(result, study / "again", to=study / "a/out", points=study / "points.csv")
    assert (
        json.loads((result / "placement.json").read_text())["placements"][0]
        == json.loads(before)["placements"][0]
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [("lost", "cannot be read"), ("redone", "has changed"), ("rescaled", "has changed"), ("torn", "damaged")],
)
@pytest.mark.usefixtures("unrendered")
def test_a_place_that_no_longer_holds_is_a_warning_and_no_number(study, change, message):
    if change == "lost":
        shutil.rmtree(study / "b")
    elif change != "torn":
        study, (name, size) = (
            shutil.copytree(study, study.with_name("copy")),
            ("a", 16) if change == "redone" else ("b", 9),
        )
        acimg.widefield_import(study / "b/out", vessels=study / name / "vessels.npy", pixel_size=size)
    else:
        (study / "r.acimg/placement.json").write_text("{")
    result = acimg.load(study / "r.acimg")
    assert message in result.warnings[-1]
    assert "animal_y_um" not in result.rois
    with pytest.raises(acimg.AcimgError, match=message):
        result.transform()


@pytest.mark.usefixtures("unrendered")
def test_only_aligned_sessions_share_a_frame_and_tracked_cells_count_once(study, clean):
    days = [study / "r.acimg", shutil.copytree(study / "r.acimg", study / "again.acimg")]
    pooled, cells = pool_cells([*days, clean.folder], None, "test"), clean.rois.accepted.sum()
    assert pooled.cells.frame.tolist() == [0] * 2 * cells + [1] * cells
    assert pooled.cells.field.tolist() == np.repeat(range(3), cells).tolist()
    assert [
        "Sessions 0 and 1 lie at one place" in pooled.findings[-1].text,
        "2 frames" in pooled.place_findings[0].text,
    ] == [True] * 2
    once = pool_cells(days, str(acimg.track(days, study / "tracks").folder), "test")
    assert (once.cells.session.tolist(), once.findings) == ([0] * cells, [])


@pytest.mark.usefixtures("unrendered")
def test_points_on_a_line_need_to_be_told_the_mirroring(study):
    (study / "line.csv").write_text("y,x,target_y,target_x\n0,0,50,50\n10,10,51,51\n20,20,52,52\n")
    flags = {"to": study / "a/out", "points": study / "line.csv"}
    assert "--mirror" in acimg.align(study / "r.acimg", study / "line", **flags).warnings[0]
    assert (
        acimg.align(study / "r.acimg", study / "line", **flags, mirror="no").placements.status[0] == "placed"
    )


@pytest.mark.usefixtures("unrendered")
def test_pairs_that_do_not_fit_get_a_warning(study):
    (study / "bad.csv").write_text("y,x,target_y,target_x\n0,0,50,50\n0,70,50,90\n70,70,90,50\n")
    found = acimg.align(
        study / "r.acimg", study / "bad", to=study / "a/out", points=study / "bad.csv", mirror="no"
    )
    assert "µm apart after the fit" in found.warnings[-1]


def test_format_1_of_trials_placements_widefield_maps_and_trackings_still_opens(tmp_path):
    """These files were written once, and are never made again."""
    study = shutil.copytree(Path(__file__).with_name("format-1"), tmp_path / "study")
    shutil.copytree(Path(__file__).parents[2] / "store/format-1.acimg", study / "field", dirs_exist_ok=True)
    result = acimg.load((study / "field").rename(study / "field.acimg"))
    rois = result.rois
    np.testing.assert_allclose(rois.common_y_um, 20 * (2 + rois.y / 10))
    np.testing.assert_allclose(rois.common_x_um, 20 * (3 + rois.x / 10 - 2))
    np.testing.assert_allclose(
        rois.widefield_best_frequency_hz, 4000 * 2 ** ((3 + rois.x / 10) / 5), rtol=0.01
    )
    assert set(rois.area) == {"A1"}
    assert result.trials[["onset_s", "stimulus", "blank"]].to_numpy().tolist() == [
        [2, "a", False],
        [7, "silence", True],
        [12, "b", False],
    ]
    matches = acimg.load_tracking(study / "tracks").matches
    assert (len(matches), matches.cell.nunique()) == (47, 34)


@pytest.mark.parametrize(
    "damage",
    [
        {"target": None},
        {"target": 3},
        {"folder": ""},
        {"target_size": "big"},
        {"matrix": [[1, 2]]},
        {"key": []},
    ],
)
def test_a_damaged_placement_costs_only_the_places(study, damage):
    content = json.loads((path := study / "r.acimg/placement.json").read_text())
    content["placements"][-1] |= damage
    path.write_text(json.dumps(content))
    result = acimg.load(study / "r.acimg")
    assert ("placement.json is damaged" in result.warnings[-1], "area" in result.rois) == (True, False)
