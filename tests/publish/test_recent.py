import re

from streamldp._core.times import parse_time
from streamldp._publish import recent
from streamldp._publish.page.live import LivePage
from streamldp._publish.recent import RecentRecords
from tests.publish.samples import record, words


def kept(windows):
    """From (index, key, n) of each record."""
    bases = {index: record(index, points=0) for index in {each[0] for each in windows}}
    store = RecentRecords()
    store.add({**bases[index], "key": key, "n": n} for index, key, n in windows)
    snapshot = store.snapshot()
    assert sum(map(len, snapshot.keys.values())) <= recent.MOST_RECORDS
    return snapshot


def test_among_more_keys_than_fit_the_largest_keep_every_window():
    sizes = [i * 7 % 12_000 + 1 for i in range(12_000)]
    snapshot = kept([(index, str(n), n) for index in range(5) for n in sizes])
    assert (snapshot.key_count, snapshot.is_cut) == (12_000, True)
    assert list(snapshot.keys)[:200] == [str(n) for n in range(12_000, 11_800, -1)]
    assert [len(windows) for windows in list(snapshot.keys.values())[:30]] == [5] * 30


def test_large_keys_that_have_gone_give_way():
    old = [(index, f"old{i}", 10_000) for index in range(5) for i in range(70)]
    new = [(index, f"new{i}", 10) for index in range(5, 500) for i in range(60)]
    keys = kept(old + new).keys
    assert min(len(keys[f"new{i}"]) for i in range(60)) > 100
    assert all(key.startswith("new") for key in list(keys)[:30])


def test_a_keys_address_outlasts_its_rank():
    page = LivePage()
    addresses = []
    for index, sizes in enumerate([(10, 20), (900, 20)]):
        page.add([record(index, key=key, n=n) for key, n in zip("ab", sizes, strict=True)], None)
        addresses.append(re.findall(r'href="(#key-\w+)">(\w)<', page.html()))
    assert len(addresses[0]) == 2 and addresses[0] == addresses[1][::-1]


def test_windows_past_their_keep_leave_the_page():
    page = LivePage()
    page.add([record(0, key="old"), *(record(index, key="new") for index in range(3))], None)
    page.forget(parse_time("2026-03-02T00:00:00Z"))
    text = words(page.html())
    assert "2026-03-02 to 2026-03-03" in text and "03-01" not in text and "key 1" in text
