"""Arranges windows into the page."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape

from streamldp._core.counts import Counts
from streamldp._outputs.history import Window
from streamldp._outputs.wording import key_text


def render(
    windows: Sequence[Window], counts: Counts | None, *, is_cut: bool, running: bool = False
) -> bytes:
    items = "".join(f"<li>{escape(key_text(window.key))}: {window.n:,}" for window in windows)
    return f"<!doctype html><meta charset=utf-8><title>streamldp</title><ul>{items}</ul>".encode()
