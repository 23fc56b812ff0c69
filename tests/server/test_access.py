import pytest

from streamldp._server.http import Refused
from streamldp._server.intake.access import AccessControl, RateLimit
from streamldp._server.settings import Access


def test_the_rate_limit_is_per_sender_and_earned_back():
    rate = RateLimit(60)
    rate.spend(b"one", 60, now=0)
    with pytest.raises(Refused) as refusal:
        rate.spend(b"one", 10, now=4)
    assert (refusal.value.status, refusal.value.headers) == (429, [(b"retry-after", b"6")])
    rate.spend(b"other", 60, now=4)
    rate.spend(b"one", 10, now=10)


@pytest.mark.parametrize(
    ("peer", "forwarded", "sender"),
    [
        ("198.51.100.9", ["203.0.113.1"], "198.51.100.9"),
        ("192.0.2.1", [], "192.0.2.1"),
        ("192.0.2.1", ["203.0.113.1, 203.0.113.2, 192.0.2.7"], "203.0.113.2"),
        ("::ffff:192.0.2.1", ["203.0.113.1", "203.0.113.2:4711"], "203.0.113.2"),
        ("192.0.2.1", ["[2001:db8::5]:4711"], "2001:db8::6"),
    ],
)
def test_only_a_trusted_proxy_names_the_sender(peer, forwarded, sender):
    access = AccessControl(Access(proxies=("192.0.2.0/24",)))
    found = access.sender(peer, [(b"x-forwarded-for", value.encode()) for value in forwarded])
    assert found == access.sender(sender, [])
    assert found not in (access.sender("203.0.113.1", []), access.sender("2001:db8:0:1::6", []))
