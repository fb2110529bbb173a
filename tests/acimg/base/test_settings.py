import re
from pathlib import Path

import numpy as np
import pytest

import acimg
from acimg.base.settings import Settings, UsedSettings, flag, with_preset
from acimg.base.settings_files import make_settings

TOML = "# Größe in µm\npixel-size = 1.2\nIndicator = 'gcamp8M'\nbad_frames = [3, '5-7']\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_file_as_people_save_it(tmp_path, encoding, newline):
    (file := tmp_path / "acimg.toml").write_bytes(TOML.replace("\n", newline).encode(encoding))
    assert make_settings({}, file) == Settings(pixel_size=1.2, indicator="GCaMP8m", bad_frames="3,5-7")


def test_arguments_override_the_file_which_overrides_the_preset(tmp_path):
    (file := tmp_path / "acimg.toml").write_text("preset = 'Classic'\nfs = 5\nneuropil_sigma = 50")
    settings = with_preset(make_settings({"fs": np.float32(7), "tau": None}, file))
    assert (settings.fs, settings.neuropil_sigma, settings.baseline) == (7, 50, "minimum")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("pixelsize = 1", "nearest known one is 'pixel_size'"),
        ("tau = 1,5", "decimal point"),
        ("tau = 1500", r"tau in .* cannot be 1500.*\(in s\)"),
        ("fs = nan", "finite"),
        ("fs = true", "true and false"),
        ("[traces]\ntau = 1", "without a heading"),
        ("pixel-size = 1\npixel_size = 2", "twice"),
        ("axes = 'XYQ'", "T, Y and X"),
        ("# \xb5m", "Line 1 .* UTF-8"),
    ],
)
def test_mistakes_are_named(tmp_path, text, message):
    (file := tmp_path / "acimg.toml").write_text(text, "latin-1")
    with pytest.raises(acimg.AcimgError, match=message):
        make_settings({}, file)


def test_the_docs_list_every_setting():
    text = (Path(__file__).parents[3] / "docs/settings.md").read_text("utf-8")
    rows = dict(re.findall(r"^\| `(--[\w-]+)` \|(.*)$", text, re.MULTILINE))
    assert list(rows) == [flag(name) for name in Settings.model_fields], "run docs/update_settings.py"
    assert all(field.description in rows[flag(name)] for name, field in Settings.model_fields.items())


def test_the_settings_of_a_result_have_the_same_defaults():
    optional = {
        name: field.default for name, field in UsedSettings.model_fields.items() if not field.is_required()
    }
    assert optional == {name: Settings.model_fields[name].default for name in optional}
