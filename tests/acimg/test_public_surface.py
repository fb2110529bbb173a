"""All that has been released keeps working. A release adds to released.json, and removes nothing."""

import pytest

import acimg
from acimg.checks.finding import explanations
from released import RELEASED, flags, library, lost_columns


@pytest.mark.parametrize("name", RELEASED["functions"])
def test_a_function_takes_its_released_arguments(name):
    was, now = RELEASED["functions"][name], library()[0][name]
    released = set(was["positional"] + was["named"])  # one that gains a default still takes every old call
    now = {
        kind: [bare if (bare := text.partition("=")[0]) in released else text for text in now[kind]]
        for kind in ("positional", "named")
    }
    assert now["positional"][: len(was["positional"])] == was["positional"]
    assert set(was["named"]) <= set(now["named"])
    new = set(now["positional"] + now["named"]) - set(was["positional"] + was["named"])
    assert [own for own in new if "=" not in own and "*" not in own] == []


def test_classes_keep_their_attributes():
    classes = library()[1]
    assert [
        f"{name}.{own}"
        for name, was in RELEASED["classes"].items()
        for own in was
        if own not in classes[name]
    ] == []


def test_commands_keep_their_flags():
    now = flags()
    assert [
        f"{name} {own}" for name, was in RELEASED["flags"].items() for own in was if own not in now[name]
    ] == []


def test_findings_keep_their_codes():
    assert set(RELEASED["codes"]) <= explanations().keys()


def test_settings_keep_their_names(clean):
    assert set(RELEASED["settings"]) <= clean.settings.keys()


def test_a_result_keeps_its_columns_and_coordinates(folder, tmp_path):
    (tmp_path / "trials.csv").write_text(
        "onset_s,stimulus\n" + "".join(f"{2 * n},{'ab'[n % 2]}\n" for n in range(1, 9))
    )
    result = acimg.attach_trials(folder, tmp_path / "trials.csv")
    tables = {"rois": result.rois, "footprints": result.footprints, "trials": result.trials}
    tables |= {"findings": result.findings}
    tables |= {"responsiveness": result.responsiveness(), "not_carried": acimg.curate(folder).not_carried}
    assert lost_columns(tables) == {}
    for name, was in RELEASED["arrays"].items():
        array = own() if callable(own := getattr(result, name)) else own
        assert list(array.dims) == was["dims"]
        assert set(was["coords"]) <= set(array.coords)
