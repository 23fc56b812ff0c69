"""`vitals()` with Google's web-vitals library, in Chromium."""

import json

import pytest

from streamldp import Protocol
from streamldp._device.protocol import mechanism_of
from tests.client import node

NAMES = ["cls", "fcp", "inp", "lcp", "ttfb"]

# With these words every report is a threshold report, and names its value's true interval.
PAGE = """<!doctype html><body style="margin: 0"><div id="gap"></div>
<p style="height: 100vh; margin: 0; background: #eee">Some text <button>Buy</button></p>
<script type="module">
  import * as library from "/web-vitals.js";
  import { vitals } from "%(collector)s/client.js";
  const random = crypto.getRandomValues.bind(crypto);
  crypto.getRandomValues = (words) => (words instanceof Uint32Array ? words : random(words));
  document.querySelector("button").onclick = () => {
    for (const end = performance.now() + 60; performance.now() < end; );
  };
  window.send = vitals({ key: location.search.slice(1) });
  window.seen = {};
  for (const name of ["CLS", "FCP", "INP", "LCP", "TTFB"]) {
    library[`on${name}`](send, { reportAllChanges: location.search.includes("all") });
    library[`on${name}`](({ value }) => (seen[name] = value), { reportAllChanges: true });
  }
  // Headless tabs are always visible. The library does not end its LCP on this imitation.
  window.setHidden = (hidden) => {
    const fakes = { hidden, visibilityState: "hidden" };
    for (const name in fakes) {
      if (hidden) Object.defineProperty(document, name, { value: fakes[name], configurable: true });
      else delete document[name];
    }
    document.dispatchEvent(new Event("visibilitychange", { bubbles: true }));
  };
</script>"""

HELPERS = """
  async function view(query, prepare = () => {}) {
    const tab = await browser.newPage();
    await tab.addInitScript(prepare);
    await tab.goto(`${site}/shop?${query}`);
    await tab.waitForFunction(() => ["CLS", "FCP", "LCP", "TTFB"].every((name) => name in seen));
    await untilTurnsTaken(tab);
    return tab;
  }
"""


@pytest.fixture
def arrived(collector):
    """Serves the page, and gives each report's (key, measurement, interval)."""
    node.need_tools()
    shared = {"alpha": 1, "per": "1d", "one_in": 1}
    protocols = {
        name: Protocol.cells(**shared, name=name, range=(1, 10**6), thresholds=[10**6])
        for name in NAMES
    }
    protocols["cls"] = Protocol.cells(
        **shared, range=(0.001, 10), scale="log", thresholds=[0.1, 0.25]
    )
    # The mock has no /protocols/, which is as slow as a fetch can be.
    collector.serve_inside_the_client(**protocols)
    library = node.PACKAGE / "node_modules" / "web-vitals" / "dist" / "web-vitals.js"
    collector.pages["/web-vitals.js"] = ("text/javascript", library.read_text())
    collector.pages["/shop"] = ("text/html", PAGE % {"collector": collector.url})
    return lambda: sorted(
        (report["key"], name, report["z"][0] - mechanism_of(protocol).circle_size)
        for report in collector.reports
        for name, protocol in protocols.items()
        if protocol.fingerprint == report["protocol"]
    )


@pytest.mark.parametrize(("query", "load_metrics"), [("final", 2), ("all", 3)])
def test_each_metric_arrives_once_with_its_final_value(browse, arrived, query, load_metrics):
    before_hiding, while_hidden = browse(f"""{HELPERS}
      const tab = await view({json.dumps(query)});
      async function shiftTo(height, cls) {{
        await tab.evaluate((height) => (gap.style.height = height), height);
        await tab.waitForFunction((cls) => seen.CLS > cls, cls);
      }}
      await shiftTo("10px", 0);
      const beforeHiding = await stored();
      await tab.evaluate(() => setHidden(true));
      await untilStored({load_metrics});
      const whileHidden = await stored();
      await tab.evaluate(() => setHidden(false));
      await shiftTo("600px", 0.25);
      await tab.click("button");
      await tab.waitForFunction(() => seen.INP);
      await tab.goto(site);
      await untilStored(5);
      return [beforeHiding, whileHidden];
    """)
    assert (before_hiding, while_hidden) == (0, load_metrics)
    assert arrived() == [(query, name, 2 if name == "cls" else 0) for name in NAMES]


def test_a_closed_tab_and_a_hidden_phone_send_a_cls_of_zero_as_good(browse, arrived):
    browse(f"""{HELPERS}
      await (await view("closed")).close({{ runBeforeUnload: true }});
      await untilStored(4);
      const phone = await view("phone-all", () => {{
        const now = Date.now;
        Date.now = () => now() + 86_400_000;
        window.matchMedia = () => ({{ matches: true }});
      }});
      await phone.evaluate(() => setHidden(true));
      await untilStored(8);
    """)
    names = [name for name in NAMES if name != "inp"]
    assert arrived() == [(key, name, 0) for key in ("closed", "phone-all") for name in names]


def test_a_value_that_changes_in_a_hidden_page_does_not_move_its_sending(browse, collector):
    collector.serve_inside_the_client(cls=Protocol.cells(alpha=1, range=(0, 1)))
    waits = browse("""
      const waits = await (await openTab()).evaluate(() => {
        const send = vitals(), waits = [];
        window.setTimeout = (action, ms) => waits.push({ action, ms });
        Object.defineProperty(document, "hidden", { value: true });
        document.dispatchEvent(new Event("visibilitychange"));
        for (const value of [0, 0.1]) send({ name: "CLS", id: "view", value });
        const started = waits.map(({ ms }) => ms);
        waits[0].action();
        return started;
      });
      await untilStored(1);
      return waits;
    """)
    assert (waits, len(collector.reports)) == ([300_000], 1)


def test_a_restored_page_is_a_new_view_and_a_repeated_metric_is_not(browse, collector):
    """With no sampling, so that only `vitals` itself can prevent a second report."""
    collector.serve_inside_the_client(cls=Protocol.cells(alpha=1, range=(0, 1)))
    page = f"""<script type="module">
      import {{ vitals }} from "{collector.url}/client.js";
      const send = vitals();
      let id = "first";
      const repeat = () => [0, 0.1].forEach((value) => send({{ name: "CLS", id, value }}));
      addEventListener("visibilitychange", () => document.hidden && repeat(), true);
      addEventListener("freeze", repeat, true);
      onpageshow = ({{ persisted }}) => {{
        if (persisted) id = "second";
        setTimeout(() => location.assign(persisted ? "/end" : "/away"), 20);
      }};
    </script>"""
    collector.pages["/shop"] = ("text/html", page)
    collector.pages["/away"] = ("text/html", "<script>onload = () => history.back()</script>")
    collector.pages["/end"] = ("text/html", "")
    browse("""
      const tab = await browser.newPage();
      await tab.goto(site + "/shop", { waitUntil: "commit" });
      await until(() => tab.url().endsWith("/end"));
      await untilStored(2);
    """)
    assert len(collector.reports) == 2
