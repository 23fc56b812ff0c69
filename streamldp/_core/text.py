"""Small text files, as an editor or a shell may have saved them."""

import codecs
import io
import os


def open_text(path: str | os.PathLike[str]) -> io.TextIOWrapper:
    """UTF-8 or, by its mark, UTF-16. Bytes that are neither read as U+FFFD."""
    file = open(path, "rb")  # noqa: SIM115
    is_utf16 = file.peek(2).startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return io.TextIOWrapper(file, "utf-16" if is_utf16 else "utf-8-sig", errors="replace")
