"""The README's commands and the pages' Python snippets run, and their links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.command import PATIENCE, ROOT

README = ROOT / "README.md"
PAGES = [README, *sorted((ROOT / "docs").glob("*.md"))]
ENVIRONMENT = {
    **os.environ,
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    "MPLBACKEND": "Agg",
}


def snippets(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def run(command, folder):
    result = subprocess.run(
        command, cwd=folder, env=ENVIRONMENT, capture_output=True, text=True, timeout=PATIENCE
    )
    assert result.returncode == 0, result.stderr
    return result


def test_the_readmes_make_commands(tmp_path):
    assert re.findall(r"^make (\w+)", snippets(README, "sh")[0], re.MULTILINE) == ["demo", "test"]
    # This environment stands in for .venv, and the tests are only collected, since this is one.
    make = ["make", "-f", ROOT / "Makefile", f"BIN={Path(sys.executable).parent}"]
    make += ["-o", ".venv/base", "-o", ".venv/dev"]
    assert "327,346 used" in run([*make, "demo"], tmp_path).stderr
    assert (tmp_path / "streamldp-demo" / "report.html").is_file()
    listed = run([*make, "test", f"PYTEST_ARGS=--collect-only {__file__}"], tmp_path).stdout
    assert "test_the_readmes_make_commands" in listed


def test_the_readmes_other_commands(tmp_path):
    (tmp_path / "streamldp").symlink_to(ROOT / "streamldp")
    script = "\n".join(snippets(README, "sh")[1:])
    totals = re.findall(
        r"([\d,]+) used", run(["bash", "-euo", "pipefail", "-c", script], tmp_path).stderr
    )
    assert totals == ["327,346", "2", "327,346", "327,346"]


@pytest.mark.parametrize("name", ["README.md", "docs/python.md", "docs/beam.md"])
def test_python_snippets(name, tmp_path):
    program = "\n".join(snippets(ROOT / name, "python"))
    assert "'value':" in run([sys.executable, "-c", program], tmp_path).stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w\- ]", "", h.lower()).replace(" ", "-") for h in headings
            ]
