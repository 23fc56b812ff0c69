"""The options of `plan`."""

from click import option

from streamldp._cli.options import reading
from streamldp._cli.options.kinds import PATH, Numbers, group

plan = group(
    option("--quantiles", type=Numbers(), help="Predict their errors.  [default: 0.5,0.95,0.99]"),
    option("--within", type=float, help="Find the n that keeps the quantiles this close."),
    option("--error", type=float, help="Find the n for this relative error of the curve, as 0.1."),
    option("--reader-epsilon", type=float, help="Find the alpha that gives readers this epsilon."),
    option("--delta", type=float, help="The delta of the readers' epsilon.  [default: 1e-6]"),
    option("--granularity", metavar="TIME", help="Round report times down to this.  [default: 1m]"),
    option(
        "--save", type=PATH, metavar="FILE", help="Write the protocol, for devices and collector."
    ),
    option(
        "--sample",
        metavar="FILE",
        help="PUBLIC values like those you will collect. They are not protected.",
    ),
    option("--value", metavar="COL", help="The sample's column."),
    reading.spelling,
)
