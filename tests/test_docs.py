"""The manual runs: every `sh`, `console` and `python` block, and every link."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT, SAMPLES


def marks_of(page, code):
    """The staffing experiments simulate for seconds each, and tests/experiments/ covers what they do."""
    is_experiment = page.name in ("experiments.md", "automation.md") and "clinic.py" in code and "--staff" in code
    return [pytest.mark.thorough] if is_experiment else []


PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", SAMPLES / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCKS = [
    pytest.param(language, code, id=f"{page.relative_to(ROOT)} {number}", marks=marks_of(page, code))
    for page in PAGES
    for number, (language, code) in enumerate(re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.M | re.S), 1)
    if language in ("sh", "console", "python")
]


@pytest.mark.parametrize(("language", "code"), BLOCKS)
def test_examples_run(tmp_path, language, code):
    (tmp_path / "sample_traces").symlink_to(SAMPLES)
    shown = None
    if language == "console":
        code, _, shown = code.removeprefix("$ ").partition("\n")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    environment.pop("GITHUB_STEP_SUMMARY", None)
    command = [sys.executable, "-c", code] if language == "python" else ["bash", "-ec", code]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, encoding="utf-8", timeout=120)
    assert (done.returncode, done.stderr) == (0, "")
    if shown is not None:
        assert done.stdout.startswith(shown.removesuffix("...\n"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text()):
        target = (page.parent / path if path else page).read_text(errors="replace")
        headings = [
            re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in re.findall(r"^#+ (.*)", target, re.M)
        ]
        assert not anchor or anchor in headings, f"{path}#{anchor}"
