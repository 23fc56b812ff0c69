"""One report in a period, and values that are known only as a page closes, in Chromium."""

import json

import pytest

from streamldp import Protocol
from tests.client.mock_collector import PROTOCOL
from tests.command import ROOT

GOLDEN = ROOT / "tests" / "golden"
NINE = 1_772_355_600


def one_in(count, name=None):
    return Protocol.cells(alpha=1, range=(0, 1), per="1d", one_in=count, name=name)


# Each view leaves by itself once its turn is on disk, and /away sends every other one back.
# `Date.now` is moved, as a device's clock may be: by `days` for each view.
VIEWS = """<script type="module">
  import { Budget, Reporter } from "%(collector)s/client.js";
  const [views, days, reportsFrom] = %(plan)s;
  let view;
  const begin = () => (view = sessionStorage.view = Number(sessionStorage.view ?? 0) + 1);
  begin();
  Date.now = () => 1000 * (1772355600 + 86400 * days * view);
  let how = "loaded";
  addEventListener("pageshow", (event) => event.persisted && (begin(), (how = "restored")), true);

  // Leaving before the page has loaded would replace its place in the history.
  const loaded = new Promise((resolve) => addEventListener("pageshow", resolve));
  const close = IDBDatabase.prototype.close;
  IDBDatabase.prototype.close = function () {
    close.call(this);
    const next = view == views ? "/end" : how == "loaded" ? "/away" : `/views?${view}`;
    loaded.then(() => setTimeout(() => location.assign(next), 20));
  };
  const reporter = new Reporter({ budget: %(budget)s });
  addEventListener("pagehide", () => {
    if (view >= reportsFrom) reporter.report(1, { key: `${view}-${how}` });
  });
</script>"""


def go_through_views(browse, collector, protocol, budget, plan, reports):
    collector.serve_inside_the_client(latency=protocol)
    page = VIEWS % {"collector": collector.url, "budget": budget, "plan": json.dumps(plan)}
    collector.pages["/views"] = ("text/html", page)
    collector.pages["/away"] = ("text/html", "<script>onload = () => history.back()</script>")
    collector.pages["/end"] = ("text/html", "")
    browse(f"""
      const tab = await browser.newPage();
      await tab.goto(site + "/views", {{ waitUntil: "commit" }});
      await until(() => tab.url().endsWith("/end"));
      await untilStored({reports});
    """)
    return sorted(report["key"] for report in collector.reports)


def keys(views):
    return sorted(f"{view}-{'loaded' if view % 2 else 'restored'}" for view in views)


@pytest.mark.parametrize(
    ("protocol", "budget", "views"),
    [
        (one_in(1), "new Budget(1, 86400)", 40),
        (one_in(1), "null", 4),
        (PROTOCOL, "new Budget(1, 86400)", 4),
    ],
    ids=["sampling and budget", "sampling", "budget"],
)
def test_a_value_given_in_pagehide_arrives_from_each_chosen_view(
    browse, collector, protocol, budget, views
):
    arrived = go_through_views(browse, collector, protocol, budget, [views, 1, 1], views)
    assert arrived == keys(range(1, views + 1))


def test_one_view_of_a_period_is_chosen(browse, collector):
    (arrived,) = go_through_views(browse, collector, one_in(3), "null", [6, 0, 1], 1)
    assert arrived in keys([1, 2, 3])


@pytest.mark.parametrize(
    ("protocol", "budget"), [(one_in(1), "null"), (PROTOCOL, "new Budget(1, 86400)")]
)
def test_views_without_a_value_pass_their_turn_on(browse, collector, protocol, budget):
    assert go_through_views(browse, collector, protocol, budget, [6, 0, 4], 1) == keys([4])


def test_tabs_restarts_and_clock_changes_leave_one_report_in_a_period(browse, collector):
    protocols = [one_in(12, "early").to_json(), one_in(12, "late").to_json()]
    rounds = browse(f"""
      const reportFrom = (tab, day) => tab.evaluate(async ([protocols, day]) => {{
        Date.now = () => 1000 * ({NINE} + 86400 * day);
        const accepted = [];
        for (const protocol of protocols) {{
          const reporter = new Reporter({{ protocol }});
          for (let i = 0; i < 3; i++) await reporter.report(1);
          await reporter.flush(patience);
          if (reporter.counts.accepted + reporter.counts.notChosen != 3) throw warnings;
          accepted.push(reporter.counts.accepted);
        }}
        return accepted;
      }}, [{json.dumps(protocols)}, day]);
      const openTabs = () => Promise.all([1, 2, 3, 4].map(() => openTab()));
      let tabs = await openTabs();
      const round = (day) => Promise.all(tabs.map((tab) => reportFrom(tab, day)));
      const rounds = [await round(0), await round(0), await round(1), await round(0)];
      await restart();
      tabs = await openTabs();
      return [...rounds, await round(1), await round(2)];
    """)
    totals = [[sum(column) for column in zip(*tabs, strict=True)] for tabs in rounds]
    assert totals == [[1, 1], [0, 0], [1, 1], [0, 0], [0, 0], [1, 1]]
    assert len(collector.reports) == 6


def test_a_turn_is_void_after_its_period_and_cannot_be_claimed_twice(browse):
    stale, claims, shared = browse(f"""
      return (await openTab()).evaluate(async ([protocol, unsampled]) => {{
        let day = 0;
        Date.now = () => 1000 * ({NINE} + 86400 * day);
        const overnight = new Reporter({{ protocol }});
        await new Reporter({{ protocol }}).report(1);
        day = 1;
        const stale = [await new Reporter({{ protocol }}).report(1), await overnight.report(1)];

        // As if every tab read a stale copy of a note that the turn is unused.
        day = 2;
        const holder = new Reporter({{ protocol }});
        await new Reporter({{ protocol }}).report(1);
        const getItem = Storage.prototype.getItem, noted = new Set();
        Storage.prototype.getItem = (name) => (noted.size ? noted : noted.add(name)).has(name);
        const claims = [];
        for (let i = 0; i < 3; i++) claims.push(await new Reporter({{ protocol }}).report(1));
        Storage.prototype.getItem = getItem;

        const options = {{ protocol: unsampled, budget: new Budget(1, 86400) }};
        const [idle, busy] = [new Reporter(options), new Reporter(options)];
        return [stale, claims, [await busy.report(1), await idle.report(1)]];
      }}, {json.dumps([one_in(1).to_json(), PROTOCOL.to_json()])});
    """)
    assert stale == [True, False]
    assert claims == [True, False, False]
    assert shared == [True, False]


def test_stored_counters_are_continued_and_never_taken_for_fresh(browse):
    given = [
        (GOLDEN / name).read_text() for name in ("protocol-2-cells.json", "browser-store-1.json")
    ]
    continued, damaged = browse(f"""
      return (await openTab()).evaluate(async ([protocol, golden]) => {{
        Date.now = () => 1000 * {NINE};
        const open = indexedDB.open("streamldp", 1);
        open.onupgradeneeded = () => open.result.createObjectStore("budgets");
        await new Promise((resolve) => (open.onsuccess = resolve));
        async function reportFrom(entries) {{
          const store = open.result.transaction("budgets", "readwrite").objectStore("budgets");
          for (const key in entries) store.put(JSON.stringify(entries[key]), key);
          const reporter = new Reporter({{ protocol }});
          const queued = await Promise.all([1, 2, 3, 4, 5].map((value) => reporter.report(value)));
          return [queued, reporter.counts.dropped];
        }}
        localStorage.setItem(`streamldp unused ${{"5f".repeat(16)}}`, "1");
        const damaged = JSON.parse(golden.replace('"skip": 2', '"skip": -1'));
        return [await reportFrom(JSON.parse(golden)), await reportFrom(damaged)];
      }}, {json.dumps(given)});
    """)
    assert continued == [[False, False, False, True, False], 0]
    assert damaged == [[False] * 5, 5]
