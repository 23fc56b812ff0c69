"""What to read from an input, and how it is spelled."""

from click import option

from streamldp._cli.options.kinds import choice, group

columns = group(
    option("--value", metavar="COL", required=True, help="The sensitive number."),
    option("--time", metavar="COL", help="The event time. Without it the input is one window."),
    option("--key", metavar="COL", help="Estimate each value of this public column apart."),
)

input_format = choice("--input-format", "csv jsonl parquet", "[default: from the content]")

spelling = group(
    input_format,
    option("--encoding", metavar="NAME", help="Such as cp1252.  [default: from the content]"),
    option("--delimiter", metavar="CHAR", help="[default: from the content]"),
    choice("--decimal", "point comma", "Settles numbers like 1,234."),
    choice("--date-order", "dmy mdy", "Settles dates like 01/03/2026."),
    option("--time-format", metavar="FORMAT", help="A strptime pattern, s, ms, us, ns or excel."),
)
