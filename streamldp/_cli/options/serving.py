"""The options of `serve`."""

from typing import Any

from click import option

from streamldp._cli.options import shared
from streamldp._cli.options.kinds import PATH, Count, duration, group


def _repeatable(flag: str, metavar: str, text: str, **more: Any) -> Any:
    return option(flag, metavar=metavar, multiple=True, help=f"{text} Repeatable.", **more)


def _addresses(devices: str, admin: str) -> Any:
    text = "For the page, the estimates and the metrics."
    return group(
        option("--listen", metavar="HOST:PORT", help=f"For devices.  [default: {devices}]"),
        option("--admin", metavar="HOST:PORT", help=f"{text}  [default: {admin}]"),
    )


def _token(flag: str, variable: str, text: str) -> Any:
    return option(flag, metavar="TOKEN", envvar=variable, show_envvar=True, help=text)


measurements = group(
    option(
        "--config",
        type=PATH,
        metavar="FILE",
        help="These options as TOML, with a table for each measurement. Flags override it.",
    ),
    _repeatable(
        "--protocol",
        "FILE",
        "A protocol that `plan --save` wrote. The file's name is the measurement's.",
        type=PATH,
    ),
    _repeatable("--label", "[NAME=]TEXT", "What the page calls a measurement."),
    _repeatable("--unit", "[NAME=]TEXT", "A measurement's unit, such as ms."),
)

timing = group(
    duration("--every", "Estimate open windows this often, as not final.  [default: 10s]"),
    duration("--lateness", "Keep a window open this long after its end.  [default: 10s]"),
    title="Windows and keys",
)

storage = group(
    option("--state", type=PATH, metavar="DIR", help="Keep reports and sums here."),
    option("--out", type=PATH, metavar="DIR", help="Keep every window's results in DIR/NAME."),
    shared.keep,
    option("--total", is_flag=True, help="List the all-keys total in --out and /estimates too."),
    option(
        "--metrics",
        metavar="A,B,...",
        callback=lambda _, __, text: text and tuple(text.replace(",", " ").split()),
        help="For fewer series, some of: the figures quantile, mean, share and outside; open "
        "windows besides closed ones; keys besides their total.  [default: all]",
    ),
    title="Output",
)

listeners = group(
    _addresses("127.0.0.1:8470", "127.0.0.1:8471"),
    _token("--token", "STREAMLDP_TOKEN", "Ask devices for this bearer token."),
    _token("--admin-token", "STREAMLDP_ADMIN_TOKEN", "Ask for this one on --admin."),
    _repeatable("--allow-origin", "URL", "Take reports only from this site's pages."),
    option("--rate-limit", type=Count(), help="Reports a minute from each sender."),
    _repeatable("--trusted-proxy", "ADDRESS", "Believe this proxy's or network's X-Forwarded-For."),
    title="Listeners",
)

demo_listeners = group(_addresses("a free port", "a free port"), title="With --live")
