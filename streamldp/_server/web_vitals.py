"""The files of `init web-vitals`: a collector's whole set-up for Google's five page metrics."""

import os
from importlib import resources
from pathlib import Path
from typing import NamedTuple

import jinja2

from streamldp._core.errors import StreamLDPError
from streamldp._device.protocol import Protocol

CONFIG = "streamldp.toml"

# About where a window's p75 becomes sharp. It affects only accuracy.
_EXPECTED_N = 5_000


class Vital(NamedTuple):
    """A value up to `good` is good, and one over `poor` is poor, as web-vitals rates them."""

    label: str
    unit: str | None
    range: tuple[float, float]
    good: float
    poor: float
    resolution: float | None = None

    @property
    def name(self) -> str:
        return self.label.lower()

    @property
    def objective(self) -> str:
        return f"p75 <= {self.good:g}"

    def protocol(self, alpha: float, one_in: int) -> Protocol:
        return Protocol.cells(
            alpha=alpha,
            range=self.range,
            scale="log",
            resolution=self.resolution,
            expected_n=_EXPECTED_N,
            # The page sends no time, so nothing is gained by ruling out short windows.
            granularity=1,
            name=self.name,
            thresholds=[self.good, self.poor],
            per="1d",
            one_in=one_in,
        )


# A value below its range still counts as good. CLS's range starts at its first step, which tells
# the estimator that the many values below it are zeros, and no cause for a warning.
VITALS = (
    Vital("LCP", "ms", (100, 30_000), 2_500, 4_000),
    Vital("INP", "ms", (8, 5_000), 200, 500),
    Vital("CLS", None, (0.001, 2), 0.1, 0.25, resolution=0.001),
    Vital("FCP", "ms", (100, 20_000), 1_800, 3_000),
    Vital("TTFB", "ms", (10, 20_000), 800, 1_800),
)


def write_setup(folder: Path, alpha: float, one_in: int) -> list[str]:
    """Write every file and name them, or write none if one is there already."""
    files = {f"{v.name}.json": v.protocol(alpha, one_in).to_json() + "\n" for v in VITALS}
    # Grafana has Jinja's usual brackets for its own use.
    templates = jinja2.Environment(
        "<%", "%>", "<<", ">>", "<#", "#>", trim_blocks=True, keep_trailing_newline=True
    )
    for source in (resources.files("streamldp") / "_data" / "web-vitals").iterdir():
        name, text = source.name.removesuffix(".jinja"), source.read_text(encoding="utf-8")
        is_template = name != source.name
        files[name] = templates.from_string(text).render(vitals=VITALS) if is_template else text
    if taken := sorted(name for name in files if os.path.lexists(folder / name)):
        raise StreamLDPError(
            f"{folder} already has {', '.join(taken)}, so nothing was written. Name another folder."
        )
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        with open(folder / name, "x", encoding="utf-8") as file:
            file.write(text)
    return sorted(files)
