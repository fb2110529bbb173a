"""The list of codes, and the codes that the bare texts of earlier releases get."""

import ast
import json
import runpy
from pathlib import Path

import pytest

from acimg import checks
from acimg.checks.finding import SEVERITIES, explanations, finding, in_plane
from acimg.checks.stored import as_json, from_json, recognised

ROOT = Path(__file__).parents[3]
# The warnings of versions 0.4 and 0.5, with a 7 for each number and name in them.
OLD_TEXTS = json.loads(Path(__file__).with_name("old_texts.json").read_text("utf-8"))


def test_the_checks_use_exactly_the_codes_that_are_explained():
    paths = [path for path in Path(checks.__file__).parent.glob("*.py") if path.name != "stored.py"]
    trees = [ast.parse(path.read_text("utf-8")) for path in paths]
    nodes = [node for tree in trees for node in ast.walk(tree)]
    calls = [
        node for node in nodes if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "finding"
    ]
    assert {
        call.args[0].value for call in calls if isinstance(call.args[0], ast.Constant)
    } <= explanations().keys()
    assert explanations().keys() - {node.value for node in nodes if isinstance(node, ast.Constant)} == {
        "unrecognised"
    }
    assert {about.severity for about in explanations().values()} == set(SEVERITIES)


def test_the_page_of_codes_is_current():
    script = runpy.run_path(str(ROOT / "docs/update_findings.py"))
    assert script["PAGE"].read_text("utf-8") == script["page"](), "run docs/update_findings.py"


def test_every_warning_of_an_earlier_release_gets_its_code_and_stays_a_warning():
    found = {text: recognised(text) for text in OLD_TEXTS}
    assert {text: entry.code for text, entry in found.items()} == OLD_TEXTS
    assert as_json(found.values())["warnings"] == list(OLD_TEXTS)


@pytest.mark.parametrize(
    ("text", "code", "plane"),
    [
        ("Plane 2: No cells were found. Check --channel.", "no-cells", 2),
        ("a.acimg was refused. No cells were found.", "alignment-refused", None),
        ("Something that no release said.", "unrecognised", None),
    ],
)
def test_an_old_text_keeps_its_plane_and_is_not_taken_for_what_it_quotes(text, code, plane):
    found = recognised(text)
    assert (found.code, found.plane, found.text) == (code, plane, text)


def test_findings_come_back_from_json():
    findings = [
        *in_plane([finding("ripple", "Stripes.", 7.5)], 1, 2),
        finding("indicator-assumed", "A note."),
    ]
    stored = json.loads(
        json.dumps(as_json([*findings, finding("ripple", "", float("inf"))]), allow_nan=False)
    )
    assert from_json(stored)[:2] == findings
    assert stored["warnings"] == ["Plane 1: Stripes.", ""]
