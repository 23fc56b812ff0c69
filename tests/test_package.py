"""The package works outside its checkout."""

import os
import shutil
import subprocess
import sys

import streamldp
from tests.command import PATIENCE, ROOT

# Ends the process at the first attempt to use the network.
OFFLINE = """
import os, sys
sys.addaudithook(lambda event, _: event in ("socket.connect", "socket.getaddrinfo") and os._exit(9))
import streamldp._cli.main as entry
assert entry.__file__.startswith(os.getcwd()), entry.__file__
entry.main()
"""


def run(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, **options)
    assert result.returncode == 0, result.stderr
    return result


def test_the_demo_and_init_run_from_a_git_url_by_way_of_a_wheel_with_no_network(tmp_path):
    # A repository of its own, since a checkout may be shallow or have changes.
    source = tmp_path / "source"
    shutil.copytree(ROOT / "streamldp", source / "streamldp")
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, source)
    git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.com"]
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "--message", "All"]):
        run(*git, *step)
    pip = [sys.executable, "-m", "pip", "install", "--no-index", "--no-build-isolation"]
    run(*pip, "--no-deps", "--no-compile", "--target", tmp_path / "site", f"git+{source.as_uri()}")

    place = {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": str(tmp_path / "site")}}
    demo = run(sys.executable, "-c", OFFLINE, "demo", "--out", "out", **place)
    assert "327,346 used, 9,430 rejected" in demo.stderr
    assert "paper's method" in demo.stdout and "p95 <= 340" in demo.stdout
    assert (tmp_path / "out" / "report.html").is_file()
    run(sys.executable, "-c", OFFLINE, "init", "web-vitals", "vitals", **place)
    assert (tmp_path / "vitals" / "dashboard.json").is_file()


def test_every_public_name_loads_and_is_documented():
    page = (ROOT / "docs" / "reference.md").read_text()
    for name in streamldp.__all__:
        assert getattr(streamldp, name).__doc__
        assert f"### `{name}`" in page
