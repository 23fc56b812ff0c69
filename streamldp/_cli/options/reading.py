"""What to read from an input, and how it is written."""

from typing import Any

from click import option

from streamldp._cli.options.kinds import choice, group


def _columns(flag: str, text: str) -> Any:
    # None when it is not given, like any other option.
    return option(
        flag, metavar="COL", multiple=True, help=text, callback=lambda *got: got[2] or None
    )


def _words(flag: str, meaning: str) -> Any:
    return option(flag, metavar="WORD", multiple=True, help=f"{meaning} Repeatable.")


columns = group(
    option("--value", metavar="COL", required=True, help="The column with the sensitive number."),
    _columns("--time", "The event time, or twice for a date and a clock. Without it: one window."),
    _columns("--key", "Estimate each value of this public column apart. Repeatable."),
)

input_format = choice(
    "--input-format", "csv jsonl parquet", "The kind of file.  [default: from the content]"
)
encoding = option(
    "--encoding", metavar="NAME", help="The text's, such as cp1252.  [default: from the content]"
)
count = option(
    "--count",
    metavar="COL",
    help="The column that says how many reports a row stands for, in a warehouse's GROUP BY. "
    "Files only: such counts are trusted.",
)

parse_options = group(
    input_format,
    encoding,
    option(
        "--delimiter",
        metavar="CHAR",
        help="What separates a CSV's fields, or tab.  [default: from the content]",
    ),
    choice("--decimal", "point comma", "The decimal mark, for numbers like 1,234."),
    choice("--date-order", "dmy mdy", "Day or month first, for dates like 01/03/2026."),
    option(
        "--time-format",
        metavar="FORMAT",
        help="A strptime pattern, or a count of time: s, ms, us, ns, excel, ticks (.NET) or "
        "filetime (Windows).",
    ),
    option("--year", metavar="YEAR", help="For dates without one: 2026, 2025-12 or recent."),
    choice("--unit", "ns us ms s min h d", "Read durations such as 1.2s in this unit."),
    option("--sheet", metavar="NAME", multiple=True, help="A workbook's sheet. Repeatable."),
    _words("--below", "A value such as Low, which lies under the range."),
    _words("--above", "A value such as High, which lies over the range."),
    _words("--missing", "A value such as -1, which stands for none."),
)
