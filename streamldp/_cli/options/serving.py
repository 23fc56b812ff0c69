"""The options of `serve`."""

from typing import Any

from click import option

from streamldp._cli.options.kinds import PATH, Count, duration, group

# Anyone can invent a key, and each costs an estimate and some seventy metric series.
DEFAULT_KEYS = 1_000


def _repeatable(flag: str, metavar: str, text: str, **more: Any) -> Any:
    return option(flag, metavar=metavar, multiple=True, help=f"{text} Repeatable.", **more)


def _address(flag: str, default: str, text: str) -> Any:
    return option(flag, metavar="HOST:PORT", default=default, show_default=True, help=text)


def _token(flag: str, variable: str, text: str) -> Any:
    return option(flag, metavar="TOKEN", envvar=variable, show_envvar=True, help=text)


measurements = group(
    _repeatable(
        "--protocol",
        "FILE",
        "A protocol that `plan --save` wrote. The file's name is the measurement's.",
        type=PATH,
        required=True,
    ),
    _repeatable("--label", "[NAME=]TEXT", "What the page calls a measurement."),
    _repeatable("--unit", "[NAME=]TEXT", "A measurement's unit, such as ms."),
)

storage = group(
    option("--state", type=PATH, metavar="DIR", required=True, help="Keep reports and sums here."),
    option("--out", type=PATH, metavar="DIR", help="Keep every window's results in DIR/NAME."),
    duration("--every", "Estimate open windows this often, as not final.  [default: 10s]"),
    duration("--lateness", "Keep a window open this long after its end.  [default: 10s]"),
)

listeners = group(
    _address("--listen", "127.0.0.1:8470", "For devices."),
    _address("--admin", "127.0.0.1:8471", "For the page, the estimates and the metrics."),
    _token("--token", "STREAMLDP_TOKEN", "Ask devices for this bearer token."),
    _token("--admin-token", "STREAMLDP_ADMIN_TOKEN", "Ask for this one on --admin."),
    _repeatable("--allow-origin", "URL", "Take reports only from this site's pages."),
    option("--rate-limit", type=Count(), help="Reports a minute from each sender."),
    _repeatable("--trusted-proxy", "ADDRESS", "Believe this proxy's or network's X-Forwarded-For."),
)
