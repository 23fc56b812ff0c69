"""Fills the templates, which escape all text."""

from __future__ import annotations

from functools import cache
from typing import TYPE_CHECKING, Any

from streamldp._publish.page import drawing

if TYPE_CHECKING:
    from jinja2 import Environment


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
    return environment
