"""Fills the templates, which escape all text."""

from __future__ import annotations

import base64
import hashlib
from functools import cache
from importlib import resources
from typing import TYPE_CHECKING, Any

from streamldp._publish.page import drawing

if TYPE_CHECKING:
    from jinja2 import Environment

_RELOAD_SECONDS = 10
_SCRIPT = (resources.files(__package__) / "templates" / "page.js").read_text("utf-8")
_SCRIPT_HASH = base64.b64encode(hashlib.sha256(_SCRIPT.encode()).digest()).decode()

# Keys come from anyone, so even a fault in the escaping must run no other script and fetch nothing.
CONTENT_POLICY = (
    "default-src 'none'; img-src data:; style-src 'unsafe-inline'; "
    f"script-src 'sha256-{_SCRIPT_HASH}'"
)


def filled(name: str, content: dict[str, Any]) -> str:
    return _environment().get_template(name).render(content)


@cache
def _environment() -> Environment:
    from jinja2 import Environment, PackageLoader, StrictUndefined

    environment = Environment(
        loader=PackageLoader("streamldp._publish.page"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.filters["grouped"] = "{:,}".format
    environment.filters["percent"] = "{:.2%}".format
    environment.globals.update(side=drawing.SIDE, ramp=", ".join(drawing.RAMP))
    environment.globals.update(policy=CONTENT_POLICY, script=_SCRIPT, seconds=_RELOAD_SECONDS)
    return environment
