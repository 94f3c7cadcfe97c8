"""Runs the commands and code of each page, top to bottom, in a scratch folder with a copy of data/.

A block after `<!-- file: NAME -->` is saved under that name. One after `<!-- not run: REASON -->` is not run.
"""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"(?:^<!-- (file|not run): (.+?) -->\n+)?^```(\w*)\n((?:.*\n)*?)```$", re.MULTILINE)


def blocks(page):
    return BLOCK.findall(page.read_text())


def pages(wanted):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if wanted(page)], ids=lambda page: page.stem
    )


@pages(lambda page: any(not mark and language in ("sh", "python") for mark, _, language, _ in blocks(page)))
def test_the_commands_and_code_of_a_page_run(page, tmp_path, environment):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    environment = environment | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{environment['PATH']}"}
    script = ""
    for mark, name, language, text in blocks(page):
        if mark == "file":
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
        elif not mark and language in ("sh", "python"):
            # A page's Python blocks build on each other.
            script += text * (language == "python")
            command = (
                ["bash", "-euo", "pipefail", "-c", text]
                if language == "sh"
                else [sys.executable, "-c", script]
            )
            result = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
            assert result.returncode == 0, f"{text}\n{result.stdout}\n{result.stderr}"


@pages(lambda page: any(language == "toml" for _, _, language, _ in blocks(page)))
def test_the_toml_of_a_page_is_valid(page):
    for _, _, language, text in blocks(page):
        if language == "toml":
            assert tomllib.loads(text)


@pages(lambda page: "](" in page.read_text())
def test_the_links_of_a_page_lead_somewhere(page):
    prose = re.sub(r"`[^`]*`", "", BLOCK.sub("", page.read_text()))
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", each.lower()).replace(" ", "-") for each in headings]
