"""Remarks to the user, kept off standard output."""

import sys

from streamldp._publish.wording import printable


def notice(message: str) -> None:
    print(printable(message), file=sys.stderr)
