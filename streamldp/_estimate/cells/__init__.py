"""Estimates from the table of `cells` reports."""

from streamldp._collect.record import Findings
from streamldp._collect.summary import Summary
from streamldp._device.cells import Cells
from streamldp._device.protocol import Protocol, domain_of, mechanism_of
from streamldp._estimate.cells import change
from streamldp._estimate.cells.channel import Channel, channel_of
from streamldp._estimate.cells.record import check, findings
from streamldp._estimate.query import Query

__all__ = ["change_p_value", "check", "estimate"]


def estimate(summary: Summary, query: Query) -> Findings:
    channel = channel_for(summary.protocol)
    return findings(domain_of(summary.protocol), channel, channel.counts(summary.sums), query)


def change_p_value(previous: Summary, current: Summary) -> float:
    """For two windows with no report in common."""
    channel = channel_for(current.protocol)
    return change.p_value(channel, *(channel.counts(s.sums) for s in (previous, current)))


def channel_for(protocol: Protocol) -> Channel:
    mechanism = mechanism_of(protocol)
    assert isinstance(mechanism, Cells)
    return channel_of(mechanism)
