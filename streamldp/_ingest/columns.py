"""Finds the columns that the user named, and says what there is when one is missing."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

from streamldp._core.errors import StreamLDPError
from streamldp._ingest.schema import EventSchema, check_roles, folded, role_of

# The names that lead to a field, through the objects around it.
Path = tuple[str, ...]

_MOST_LISTED = 30
# Longer runs of digits, or a number by itself, may be data that is taken for a name.
_LIKE_DATA = re.compile(r"\d{3}|\d[.,:]\d|(?<!\w)\d|@")
_LONGEST_NAME = 60


class MissingColumn(StreamLDPError):
    """Another sheet, or the name of a folder, may still have the column."""


def find_columns(schema: EventSchema, names: Sequence[str], source: str) -> dict[str, int]:
    """By role, the positions of the columns that exist. An exact name beats one in another case."""
    positions = {}
    loose = [folded(name) for name in names]
    for role, wanted in schema.roles.items():
        matches = [index for index, name in enumerate(names) if name.strip() == wanted]
        if not matches:
            loosely = folded(wanted)
            matches = [index for index, name in enumerate(loose) if name == loosely]
        if len(matches) > 1:
            raise StreamLDPError(
                f"{source} has {len(matches)} columns called {wanted!r}. "
                f"Rename all but the one that --{role_of(role)} means."
            )
        if matches:
            positions[role] = matches[0]
    check_roles(dict(positions))
    return positions


def missing_column(
    schema: EventSchema, found: Iterable[str], names: Sequence[str], source: str, remedy: str = ""
) -> MissingColumn:
    """The error for the first role that is not among those `found`. "" is a name kept back."""
    role = next(role for role in schema.roles if role not in set(found))
    named = [name.strip() for name in names]
    shown = [
        name for name in named if 0 < len(name) <= _LONGEST_NAME and not _LIKE_DATA.search(name)
    ]
    listed = [repr(name) for name in shown[:_MOST_LISTED]]
    if len(listed) < len(named):
        listed.append(f"{len(named) - len(listed)} not shown")
    return MissingColumn(
        f"{source} has no column {schema.roles[role]!r}. "
        f"Its columns: {', '.join(listed) or 'none'}. Give --{role_of(role)} one of them.{remedy}"
    )


def outermost(paths: Iterable[Path]) -> list[str]:
    """Names to list. Those inside an object are left out, since it may map people to values."""
    return list(dict.fromkeys(path[0] + ".*" * (len(path) > 1) for path in paths))
