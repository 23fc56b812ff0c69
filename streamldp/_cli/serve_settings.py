"""The options of `serve` as a collector's settings. Mistakes are refused here, up front."""

import ipaddress
import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

from streamldp._cli import settings
from streamldp._cli.options.serving import DEFAULT_KEYS
from streamldp._core.errors import StreamLDPError
from streamldp._core.times import parse_duration
from streamldp._device.protocol import Protocol
from streamldp._pipeline.job import Job
from streamldp._server.settings import Access, Address, Rules, Settings
from streamldp._sums.reports import ReportSchema
from streamldp._sums.windows import Windowing

_DEFAULT_WINDOW = "1m"
# Time for a device to batch its reports and to try a few times.
_DEFAULT_LATENESS = "10s"
_DEFAULT_EVERY = "10s"


def measurement_jobs(given: SimpleNamespace) -> dict[str, Job]:
    protocols = _protocols(given.protocol)
    windowing = Windowing.parse(given.window or _DEFAULT_WINDOW, given.slide, given.timezone)
    labels = _by_measurement(given.label, protocols, "--label")
    units = _by_measurement(given.unit, protocols, "--unit")
    jobs = {}
    for name, protocol in protocols.items():
        try:
            job = settings.job(given, protocol, ReportSchema(protocol, timed=True), windowing)
        except StreamLDPError as error:
            raise StreamLDPError(f"{name}: {error}") from None
        keys = given.max_keys or max(DEFAULT_KEYS, len(job.limits.allowed or ()))
        limits = replace(job.limits, keys=keys)
        job = replace(job, limits=limits, provisional=True, open_to_senders=True)
        jobs[name] = replace(job, name=labels.get(name, name), unit=units.get(name))
    return jobs


def collector_settings(given: SimpleNamespace, jobs: dict[str, Job]) -> Settings:
    first = next(iter(jobs.values()))
    assert first.windowing is not None
    rules = Rules(
        {name: job.protocol for name, job in jobs.items()},
        first.windowing,
        parse_duration(given.lateness or _DEFAULT_LATENESS, "--lateness"),
        parse_duration(given.every or _DEFAULT_EVERY, "--every"),
        first.limits,
        first.cumulative,
    )
    if given.token and given.token == given.admin_token:
        raise StreamLDPError("Every device knows --token. Choose another --admin-token.")
    access = Access(
        _token(given.token, "--token"),
        () if "*" in given.allow_origin else tuple(map(_origin, given.allow_origin)),
        given.rate_limit,
        tuple(map(_network, given.trusted_proxy)),
    )
    devices, admin = _address(given.listen, "--listen"), _address(given.admin, "--admin")
    admin_token = _token(given.admin_token, "--admin-token")
    return Settings(rules, access, given.state, devices, admin, admin_token, given.out)


def _protocols(paths: Sequence[Path]) -> dict[str, Protocol]:
    found: dict[str, Protocol] = {}
    for path in paths:
        name, protocol = path.stem, Protocol.load(path)
        # The name becomes a folder's, a label and part of an address.
        if name.startswith(".") or not name.isprintable():
            raise StreamLDPError(f"{path} cannot name a measurement. Give the file a plain name.")
        for other, theirs in found.items():
            if other.casefold() == name.casefold():
                raise StreamLDPError(f"Two protocols are named {name}. Rename one of the files.")
            if theirs == protocol:
                raise StreamLDPError(
                    f"{other} and {name} are the same protocol, so their reports cannot be told "
                    "apart. Plan one with a slightly different --range, or tell them by a key."
                )
        found[name] = protocol
    return found


def _by_measurement(entries: Sequence[str], names: Collection[str], flag: str) -> dict[str, str]:
    texts = {}
    for entry in entries:
        name, equals, text = entry.partition("=")
        if not equals and len(names) == 1:
            (name,), text = names, entry
        elif not equals or name not in names:
            raise StreamLDPError(f"Write {flag} NAME=TEXT, with NAME one of {', '.join(names)}.")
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
