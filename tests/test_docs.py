"""Runs the commands and code of each page, top to bottom, in a scratch folder with a copy of data/.

A block after `<!-- file: NAME -->` is saved under that name. One after `<!-- not run: REASON -->` is not run.
One after `<!-- long: REASON -->` runs only with EFFMAT_LONG_PAGES set, as `make design-study` does.
Plain commands run in this process, which spares their imports. Those of the README start the executables.

The page's numbers are held to what its commands have printed so far. Each line of a `text` block must have
been printed. After `<!-- printed: LABEL; LABEL; not 1 2 -->`, each number of a paragraph or table, other than
1 and 2, must be a rounded number from a row that starts with one of those labels.
"""

import io
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from contextlib import redirect_stdout
from decimal import Decimal
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"(?:^<!-- (file|not run|long): (.+?) -->\n+)?^```(\w*)\n((?:.*\n)*?)```$", re.MULTILINE)
CLAIM = re.compile(r"^<!-- (printed): (.+?) -->\n+()((?:.+\n)+)", re.MULTILINE)
NUMBER = re.compile(r"(?<![\w.])-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?(?![\w³²])")
# What a page's unit is in the SI units that the commands print.
UNITS = {"%": 1e-2, "mm": 1e-3, "g": 1e-3, "kW": 1e3, "kPa": 1e3, "MPa": 1e6, "GPa": 1e9}


def blocks(page):
    text = page.read_text()
    found = sorted([*BLOCK.finditer(text), *CLAIM.finditer(text)], key=re.Match.start)
    every = [each.groups("") for each in found]
    runs_long = "EFFMAT_LONG_PAGES" in os.environ
    return [("" if runs_long and mark == "long" else mark, *rest) for mark, *rest in every]


def numbers(text):
    return [Decimal(each.replace(",", "")) for each in NUMBER.findall(text.replace("−", "-"))]


def lines_not_printed(block, output):
    def is_same(line, other):
        shown, printed = ([float(each) for each in numbers(text)] for text in (line, other))
        # The last digits that a solver prints vary with the machine.
        close = pytest.approx(printed, rel=1e-4, abs=1e-9 * max(map(abs, printed), default=0))
        return NUMBER.sub("#", line).split() == NUMBER.sub("#", other).split() and shown == close

    lines = [line for line in block.splitlines() if line.strip()]
    return [line for line in lines if not any(is_same(line, other) for other in output.splitlines())]


def numbers_not_printed(paragraph, labels, output):
    labels, _, others = labels.partition("; not ")
    printed = []
    for label in labels.split("; "):
        rows = re.findall(rf"^ *{re.escape(label)}(?!\w)(.*(?:\n {{4}}.*)*)", output, re.MULTILINE)
        assert rows, f"no row starts with '{label}' in\n{output}"
        printed += [float(each) for each in numbers(" ".join(rows))]
    prose = re.sub(r"`[^`]*`|\]\([^)]*\)", "", paragraph)
    scales = [1, *(scale for unit, scale in UNITS.items() if re.search(rf"\d {unit}(?!\w)", prose))]

    def is_printed(number):
        # Prose may give a size without its sign.
        values = [(each if number < 0 else abs(each)) / scale for each in printed for scale in scales]
        return float(number) in [
            pytest.approx(each, abs=0.55 * 10.0 ** number.as_tuple().exponent) for each in values
        ]

    return [str(each) for each in numbers(prose) if each not in numbers(others) and not is_printed(each)]


def is_plain(block):
    """Whether it has only our commands, and nothing that a shell would act on."""
    unquoted = re.sub(r"""'[^']*'|"[^"$`\\]*"| #.*""", "", block)
    return bool(re.fullmatch(r"((offline|online) [\w ./,=:+-]*\n)+", unquoted))


def pages(wanted):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if wanted(page)], ids=lambda page: page.stem
    )


@pages(lambda page: any(not mark and language in ("sh", "python") for mark, _, language, _ in blocks(page)))
def test_the_commands_of_a_page_run_and_print_its_numbers(
    page, tmp_path, monkeypatch, environment, command_here
):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "data", tmp_path / "data")
    names, output = {"__name__": "__main__"}, ""
    for mark, name, language, text in blocks(page):
        if mark == "file":
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
        elif not mark and language == "python":
            # A page's Python blocks build on each other.
            with redirect_stdout(io.StringIO()) as printed:
                exec(text, names)
            output += printed.getvalue()
        elif not mark and language == "sh" and is_plain(text) and page.name != "README.md":
            for line in text.splitlines():
                result = command_here(*shlex.split(line, comments=True))
                output += result.stdout + result.stderr
        elif not mark and language == "sh":
            path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{environment['PATH']}"}
            command = ["bash", "-euo", "pipefail", "-c", text]
            result = subprocess.run(command, env=environment | path, capture_output=True, text=True)
            assert result.returncode == 0, f"{text}\n{result.stdout}\n{result.stderr}"
            output += result.stdout + result.stderr
        elif not mark and language == "text" and output:
            assert not lines_not_printed(text, output), output
        elif mark == "printed":
            assert not numbers_not_printed(text, name, output), f"{text}\n{output}"


def test_a_number_that_was_not_printed_is_found():
    output = "max  71.26775\ntip  (8.4e-05, -9.846e-05)\nflux  1,247\n      30.2\n"
    assert lines_not_printed("max   71.26776\nmax  71.3\nmin  71.26775", output) == [
        "max  71.3",
        "min  71.26775",
    ]
    prose = "After 3 s, `x1 = 2` has 71 °C, not 71.0 or −71, and sinks by 0.098 mm under 1,247 and 30 W."
    assert numbers_not_printed(prose, "max; tip; flux; not 3", output) == ["71.0", "-71"]
    assert numbers_not_printed(prose, "max; flux", output) == ["3", "71.0", "-71", "0.098"]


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
