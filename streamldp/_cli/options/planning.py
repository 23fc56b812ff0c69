"""The options of `plan`."""

from click import option

from streamldp._cli.options.kinds import PATH, group

plan = group(
    option("--error", type=float, help="The relative error to reach, such as 0.1."),
    option("--granularity", metavar="TIME", help="Round report times down to this.  [default: 1m]"),
    option(
        "--save", type=PATH, metavar="FILE", help="Write the protocol, for devices and collector."
    ),
)
