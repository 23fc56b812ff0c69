"""From the flags and the config file to a collector's settings. Mistakes are refused up front."""

import ipaddress
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from streamldp._core import fields
from streamldp._core.errors import StreamLDPError
from streamldp._core.times import parse_duration
from streamldp._device.protocol import Protocol
from streamldp._pipeline.job import Job, make_job
from streamldp._pipeline.settings import QuerySettings, WindowSettings, from_options
from streamldp._publish.folder.retention import Retention
from streamldp._publish.page.writer import PAGE
from streamldp._server.config_file import CollectorOptions, ConfigFile, MeasurementOptions
from streamldp._server.settings import Access, Address, Rules, Settings

# What --metrics chooses from: four figures, the open windows, and each key besides the total.
METRICS = ("quantile", "mean", "share", "outside", "open", "keys")

_DEFAULT_WINDOW = "1m"
# Anyone can invent a key, and each costs an estimate and dozens of metric series.
_DEFAULT_KEYS = 1_000


@dataclass(frozen=True)
class Measurement:
    name: str
    job: Job
    rules: Rules
    every: int
    """How often open windows are estimated, in microseconds."""
    retention: Retention
    total: bool
    """Whether the all-keys total is a row of --out and /estimates."""
    metrics: tuple[str, ...]


def configure(path: Path | None, flags: Mapping[str, Any]) -> tuple[Settings, list[Measurement]]:
    """The `flags` that were given come first, then a measurement's table, then the file's top."""
    file = ConfigFile.read(path) if path else ConfigFile()
    protocols = {name: table.get("protocol") for name, table in file.measurements.items()}
    stems = [Path(each).stem for each in flags.get("protocol", ())]
    _check_names([name for name in protocols if name not in stems] + stems)
    protocols |= zip(stems, flags.get("protocol", ()), strict=True)
    texts = {key: _by_measurement(flags, key, protocols) for key in ("label", "unit")}
    measurements: list[Measurement] = []
    for name, protocol in protocols.items():
        options = {**file.top, **file.measurements.get(name, {})}
        options |= {key: value for key, value in flags.items() if key not in texts}
        options |= {key: by_name[name] for key, by_name in texts.items() if name in by_name}
        with file.naming_places(flags, name):
            measurements.append(_measurement(name, options | {"protocol": protocol}))
        for other in measurements[:-1]:
            if other.job.protocol == measurements[-1].job.protocol:
                raise StreamLDPError(
                    f"{other.name} and {name} are the same protocol, so their reports cannot be "
                    "told apart. Plan each with its own --name, or tell them by a key."
                )
    with file.naming_places(flags):
        return _settings(from_options(CollectorOptions, {**file.top, **flags})), measurements


def _measurement(name: str, options: Mapping[str, Any]) -> Measurement:
    own, windows = from_options(MeasurementOptions, options), from_options(WindowSettings, options)
    if own.protocol is None:
        raise StreamLDPError(f'It has no protocol. Add one, as in protocol = "{name}.json".')
    if not windows.window:
        windows = replace(windows, window=_DEFAULT_WINDOW)
    if windows.max_keys is None:
        windows = replace(windows, max_keys=max(_DEFAULT_KEYS, len(windows.keys or ())))
    job = make_job(
        Protocol.load(own.protocol),
        None,
        windows=windows,
        query=from_options(QuerySettings, options),
        name=own.label or name,
        unit=own.unit,
        provisional=True,
        open_to_senders=True,
        total=True,
    )
    assert job.windowing is not None
    if unknown := [each for each in own.metrics or () if each not in METRICS]:
        raise StreamLDPError(f"--metrics has no {unknown[0]!r}. Choose from {', '.join(METRICS)}.")
    lateness = parse_duration(own.lateness, "--lateness")
    return Measurement(
        name,
        job,
        Rules(job.protocol, job.windowing, lateness, job.limits, job.cumulative),
        parse_duration(own.every, "--every"),
        Retention.parse(own.keep, own.keep_sums),
        own.total,
        METRICS if own.metrics is None else own.metrics,
    )


def _settings(options: CollectorOptions) -> Settings:
    if options.state is None:
        raise StreamLDPError("The collector needs a folder for its sums. Name one with --state.")
    if options.token and options.token == options.admin_token:
        raise StreamLDPError("Every device knows --token. Choose another --admin-token.")
    rate = options.rate_limit
    access = Access(
        _token(options.token, "--token"),
        () if "*" in options.allow_origin else tuple(map(_origin, options.allow_origin)),
        None if rate is None else fields.integer(rate, "--rate-limit", 1, 2**62),
        tuple(map(_network, options.trusted_proxy)),
    )
    return Settings(
        access,
        Path(options.state),
        _address(options.listen, "--listen"),
        _address(options.admin, "--admin"),
        _token(options.admin_token, "--admin-token"),
        Path(options.out) if options.out else None,
    )


def _check_names(names: Sequence[str]) -> None:
    if not names:
        raise StreamLDPError(
            "There is nothing to collect. Give --protocol, or a --config file with a "
            "[measurements.NAME] table. `streamldp init web-vitals DIR` writes one."
        )
    # A name becomes a folder's, a label and part of an address.
    for at, name in enumerate(names):
        if not (re.fullmatch(r"[^./\\][^/\\]*", name) and name.isprintable()) or name == PAGE:
            raise StreamLDPError(f"{name!r} cannot name a measurement. Choose a plain name.")
        if name.casefold() in map(str.casefold, names[:at]):
            raise StreamLDPError(f"Two measurements are named {name}. Rename one.")


def _by_measurement(flags: Mapping[str, Any], key: str, names: Collection[str]) -> dict[str, str]:
    texts = {}
    for entry in flags.get(key, ()):
        name, equals, text = entry.partition("=")
        if not equals and len(names) == 1:
            (name,), text = names, entry
        elif not equals or name not in names:
            raise StreamLDPError(f"Write --{key} NAME=TEXT, with NAME one of {', '.join(names)}.")
        texts[name] = text
    return texts


def _address(text: str, flag: str) -> Address:
    match = re.fullmatch(r"(?:\[([^]]+)\]|([^:]+)):([0-9]{1,5})", text)
    if not match or int(match[3]) >= 2**16:
        raise StreamLDPError(f"{flag} needs HOST:PORT, as in 127.0.0.1:8470 or [::1]:8470.")
    return Address(match[1] or match[2], int(match[3]))


def _token(text: str | None, flag: str) -> str | None:
    if text is not None and not re.fullmatch("[!-~]+", text):
        raise StreamLDPError(f"{flag} must be ASCII text with no spaces, and not empty.")
    return text


def _origin(text: str) -> str:
    """As a browser writes it."""
    match = re.fullmatch(r"([a-z][a-z0-9+.-]*)://([a-z0-9_.:\[\]-]+)/?", text.lower())
    if not match:
        raise StreamLDPError(
            "--allow-origin needs a scheme and one ASCII host, and no path, as in "
            "https://shop.example.com."
        )
    usual_port = {"http": ":80", "https": ":443"}.get(match[1], "")
    return f"{match[1]}://{match[2].removesuffix(usual_port)}"


def _network(text: str) -> str:
    try:
        return str(ipaddress.ip_network(text, strict=False))
    except ValueError:
        raise StreamLDPError(
            "--trusted-proxy needs an IP address or a network, as in 127.0.0.1 or 10.0.0.0/8."
        ) from None
