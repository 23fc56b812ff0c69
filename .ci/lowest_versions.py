"""Prints pip constraints that pin each dependency to the lowest version that we allow."""

import re
from pathlib import Path

project = (Path(__file__).parents[1] / "pyproject.toml").read_text()
for name, version in re.findall(r'^    "([\w-]+)>=([\d.]+)', project, re.MULTILINE):
    print(f"{name}=={version}")
