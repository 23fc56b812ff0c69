import os
import subprocess
import sys
import zipfile

import streamldp
from tests.command import PATIENCE, ROOT

# Ends the process at the first attempt to use the network.
OFFLINE_DEMO = """
import os, sys
sys.addaudithook(lambda event, _: event in ("socket.connect", "socket.getaddrinfo") and os._exit(9))
import streamldp._cli.main as entry
assert entry.__file__.startswith(os.getcwd()), entry.__file__
sys.argv[1:] = ["demo", "--out", "out"]
entry.main()
"""


def test_the_demo_runs_from_a_built_wheel_with_no_network(tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True, timeout=PATIENCE)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    result = subprocess.run(
        [sys.executable, "-c", OFFLINE_DEMO],
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": str(tmp_path / "site")},
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    assert result.returncode == 0, result.stderr
    assert "327,346 used, 9,430 rejected" in result.stderr
    assert "paper's method" in result.stdout
    assert (tmp_path / "out" / "report.html").is_file()


def test_every_public_name_loads_and_is_documented():
    page = (ROOT / "docs" / "python.md").read_text()
    for name in streamldp.__all__:
        assert getattr(streamldp, name).__doc__
        assert f"`{name}" in page
