"""Rewrite the list of codes in findings.md, from ``checks/codes.toml``."""

from itertools import groupby
from pathlib import Path

from acimg.checks.finding import explanations

PAGE = Path(__file__).with_name("findings.md")
MARK = "<!-- The rest of this page is written by docs/update_findings.py. -->\n"
HEADER = "| Code | Severity | What was measured | Why it matters | What to do |\n|---|---|---|---|---|\n"


def page() -> str:
    text = PAGE.read_text("utf-8").partition(MARK)[0] + MARK
    for family, entries in groupby(explanations().items(), key=lambda entry: entry[1].family):
        text += f"\n## {family}\n\n{HEADER}"
        for code, about in entries:
            text += f"| `{code}` | {about.severity} | {about.measured} | {about.matters} | {about.remedy} |\n"
    return text


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
