"""The page in headless Chromium, at desktop and phone widths and by keyboard."""

import json
import shutil
from pathlib import Path

import pytest

from streamldp._publish.page.live import Dashboard, LivePage
from streamldp._publish.wording import printable
from tests.client import node
from tests.publish.samples import DAY, HOSTILE_KEYS, counts, judged, log_record, page_of, with_p99

FLAGS = [
    "--disable-gpu",
    "--disable-background-networking",
    "--host-resolver-rules=MAP * ~NOTFOUND",
]


@pytest.fixture
def browse(tmp_path):
    """Opens a page, runs the body of an async function on it, and gives its result."""
    names = ("chromium", "chromium-browser", "google-chrome")
    if (chromium := next(filter(None, map(shutil.which, names)), None)) is None:
        pytest.skip("Chromium is not on PATH")
    node.need_tools()

    def run(html, body):
        (path := tmp_path / "report.html").write_text(html, "utf-8")
        source = Path(__file__).with_name("browser.js").read_text()
        source += f"const found = await (async () => {{ {body} }})();"
        source += "console.log(JSON.stringify([found, faults])); await browser.close();"
        given = {"launch": {"executablePath": chromium, "args": FLAGS}, "address": path.as_uri()}
        found, faults = json.loads(node.script(source, given))
        assert faults == [], "the page fetched something, or its script failed"
        return found

    return run


def assert_legible(found):
    assert (found["overflow"], found["clipped"], found["collisions"]) == (0, 0, [])
    assert found["smallestText"] >= 12
    assert min(found["plotWidths"]) > min(found["width"] / 3, 200)
    assert all(found["images"]) and found["active"] == 1


def test_the_page_of_the_demo(browse, demo):
    for found in browse((demo.out / "report.html").read_text("utf-8"), "return layouts();"):
        assert_legible(found)
        for part in ("327,346", "9,430", "truth", "Density over time", "Quantiles over", "Privacy"):
            assert part in found["text"]
        assert found["images"] and {"p95", "mean"} <= set(found["columns"])


def test_hostile_text_stays_text_and_each_key_has_a_view(browse):
    keys = [*HOSTILE_KEYS, "w" * 100]
    attack = "</title></style>" + HOSTILE_KEYS[0] + HOSTILE_KEYS[1]
    texts = {"privacy": attack, "warnings": [{"code": "x", "message": attack}]}
    shape = {"length": DAY / 24, "value_name": attack[:53], **texts}
    records = [
        with_p99(log_record(i, key=key, n=10**6 - rank, **shape), "at_least", 10**4, 2_500, 10**4)
        for i in range(60)
        for rank, key in enumerate(keys)
    ]
    totals = counts()
    totals.reject("bad row", 1, [(attack, 2)])
    layouts, views = browse(
        page_of(records, totals),
        """
        const found = await layouts(), views = [await texts(".key h2")];
        for (const link of (await page.locator("tbody.keys a").all()).reverse()) {
          await link.press("Enter");
          views.push(await texts(".key h2"));
        }
        return [found, views];
        """,
    )
    for found in layouts:
        assert_legible(found)
        assert {"p95", "p99", "mean"} <= set(found["columns"])
        assert found["title"] == f"{attack[:53]} · streamldp"
        assert found["text"].count(attack) == 4
    assert views == [[printable(key)] for key in [keys[0], *reversed(keys)]]


def test_an_overview_of_500_keys_is_legible_and_works_by_keyboard(browse):
    pages = {name: LivePage() for name in ("LCP", "INP", "CLS", "FCP", "TTFB")}
    for name, page in pages.items():
        for i in range(500):
            status = "missed" if (name, i) in (("LCP", 404), ("INP", 77)) else "met"
            shape = {"key": f"page {i}", "n": 1_000 - i, "points": 0}
            page.add([judged(0, status, centre=40 + i / 100, **shape)], None)
    found = browse(
        Dashboard(pages).html(running=False),
        """
        const found = { layouts: await layouts(), first: await keys() };
        await tabTo("#search");
        await page.keyboard.type("PAGE 49");
        found.searched = [await keys(), await texts("#found")];
        await tabTo("#sort-0");
        await page.keyboard.press("Enter");
        await page.keyboard.press("Enter");
        found.byName = await keys();
        await page.fill("#search", "");
        await tabTo("#sort-2");
        await page.keyboard.press("Space");
        found.byInp = await keys();
        await tabTo("#whole");
        await page.keyboard.press("Enter");
        await page.press("#unsort", "Enter");
        found.whole = await keys();
        return found;
        """,
    )
    for each in found["layouts"]:
        assert_legible(each)
    assert found["first"] == ["page 404", "page 77", *(f"page {i}" for i in range(23))]
    assert found["searched"] == [
        [f"page {i}" for i in (49, *range(490, 500))],
        ["11 of 500 keys shown"],
    ]
    assert found["byName"] == found["searched"][0][::-1] and found["byInp"][0] == "page 77"
    assert len(found["whole"]) == 500 and found["whole"][:25] == found["first"]


def test_a_live_page_keeps_the_readers_choices_when_it_reloads_and_can_be_paused(browse):
    page = LivePage()
    page.add([judged(i, key=key, length=DAY / 24) for i in range(60) for key in "ab"], None)
    found = browse(
        page.html(),
        """
        const ticks = () => texts(".view .flat .x-tick b");
        const seen = async () => [await ticks(), await keys(), await texts(".key h2")];
        const found = { whole: await ticks() };
        await tabTo("[name=range]");
        await page.keyboard.press("ArrowLeft");
        await page.fill("#search", "b");
        await page.press("tbody.keys a", "Enter");
        await page.focus("#sort-0");
        found.before = await seen();
        await Promise.all([page.waitForEvent("load"), page.clock.fastForward(10000)]);
        found.after = await seen();
        found.focus = await page.evaluate(() => document.activeElement.id);
        await page.press("#live", "Space");
        await page.evaluate(() => (navigation.onnavigate = () => console.log("reloaded")));
        await page.clock.fastForward(60000);
        return found;
        """,
    )
    assert found["whole"][0] == "Mar 1"
    assert found["before"] == [["12:00", "18:00", "Mar 3", "06:00", "12:00"], ["b"], ["b"]]
    assert (found["after"], found["focus"]) == (found["before"], "sort-0")
