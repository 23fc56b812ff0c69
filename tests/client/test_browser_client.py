"""The bundled module in headless Chromium, on a plain-http site with an origin of its own."""

import json

from tests.client import node
from tests.client.mock_collector import LOST_ANSWER


def test_one_script_tag_and_one_call(browse, collector):
    page = f"""<script type="module">
      import {{ Reporter }} from "{collector.url}/client.js";
      new Reporter().report(130, {{ key: "eu" }});
    </script>"""
    collector.pages["/shop"] = ("text/html", page)
    collector.post_answers += [(503, "", {"Retry-After": "2"}), LOST_ANSWER]
    found = browse("""
      await browser.addCookies([{ name: "person", value: "ann", url: collector }]);
      const tab = await openTab("/shop");
      await untilStored(1);
      return tab.evaluate(() => [isSecureContext, typeof crypto.subtle, typeof navigator.locks]);
    """)
    assert found == [False, "undefined", "undefined"]
    assert [report["key"] for report in collector.reports] == ["eu"]
    assert len({(post.id, post.body) for post in collector.posts}) == 1
    assert collector.posts[1].time - collector.posts[0].time >= 1.99
    assert not any(post.headers["Cookie"] or post.headers["Referer"] for post in collector.posts)


def test_tabs_spend_one_budget_which_outlasts_the_browser(browse, collector):
    first, second, restarted = browse("""
      const spend = (tab, alpha, values) => tab.evaluate(async ([alpha, values]) => {
        const reporter = new Reporter({ budget: budgetOf(alpha) });
        for (let i = 0; i < values; i++) await reporter.report(i);
        await reporter.flush(patience);
        return reporter.counts;
      }, [alpha, values]);
      const tabs = [await openTab(), await openTab()];
      const counts = await Promise.all(tabs.map((tab) => spend(tab, 60, 50)));
      await restart();
      return [...counts, await spend(await openTab(), 62, 5)];
    """)
    assert first["accepted"] + second["accepted"] == 60
    assert first["overBudget"] + second["overBudget"] == 40
    assert (restarted["accepted"], restarted["overBudget"]) == (2, 3)
    assert len(collector.reports) == 62


def test_reports_leave_with_a_page_that_is_left_or_closed(browse, collector):
    browse("""
      async function tabWithReports(key) {
        const tab = await openTab();
        await tab.evaluate(async (key) => {
          // With no timers, only the page's end can send them.
          window.setTimeout = () => 1;
          const reporter = new Reporter({ token: "s3cret" });
          await reporter.report(1, { key });
          addEventListener("pagehide", () => reporter.report(2, { key: `${key}-last` }));
        }, key);
        return tab;
      }
      await (await tabWithReports("left")).goto("about:blank");
      await (await tabWithReports("closed")).close({ runBeforeUnload: true });
      await untilStored(4);
    """)
    keys = sorted(report["key"] for report in collector.reports)
    assert keys == ["closed", "closed-last", "left", "left-last"]
    assert all(post.query == {"id": post.id, "token": "s3cret"} for post in collector.posts)


def test_an_older_browser_delivers_too(browse, collector):
    browse("""
      const tab = await openTab();
      await tab.evaluate(async () => {
        delete AbortSignal.timeout, delete Request.prototype.keepalive;
        const send = fetch;
        window.fetch = (url, init) => (init.keepalive ? Promise.reject() : send(url, init));
        const reporter = new Reporter();
        reporter.report(1, { key: "open" });
        await reporter.flush(patience);
        addEventListener("pagehide", () => reporter.report(2, { key: "closing" }));
      });
      await tab.goto("about:blank");
      await untilStored(2);
    """)
    assert [report["key"] for report in collector.reports] == ["open", "closing"]


def test_hiding_a_page_repeats_an_unconfirmed_batch_under_its_id(browse, collector):
    collector.post_answers.append((503, "", {"Retry-After": "3000"}))
    counts = browse("""
      return (await openTab()).evaluate(async () => {
        const reporter = new Reporter();
        await reporter.report(1);
        while (!warnings.length) await reporter.flush(0.05);
        // Headless tabs are always visible.
        Object.defineProperty(document, "hidden", { value: true });
        document.dispatchEvent(new Event("visibilitychange"));
        await reporter.flush(patience);
        return reporter.counts;
      });
    """)
    first, second = collector.posts
    assert (second.query["id"], second.body) == (first.headers["Idempotency-Key"], first.body)
    assert (counts["accepted"], counts["waiting"]) == (1, 0)


def test_stored_spending_is_continued_and_never_taken_for_fresh(browse, collector):
    golden = (node.PACKAGE.parents[1] / "tests" / "golden" / "budget-1.json").read_text()
    continued, damaged, unsaved = browse(f"""
      return (await openTab()).evaluate(async (golden) => {{
        Date.now = () => 1772355600_000;
        const open = indexedDB.open("streamldp", 1);
        open.onupgradeneeded = () => open.result.createObjectStore("budgets");
        await new Promise((resolve) => (open.onsuccess = resolve));
        async function reportFrom(state, diskIsFull) {{
          const store = open.result.transaction("budgets", "readwrite").objectStore("budgets");
          store.put(state, 86400);
          if (diskIsFull) {{
            const put = IDBObjectStore.prototype.put;
            IDBObjectStore.prototype.put = function (...given) {{
              put.apply(this, given).onsuccess = () => this.transaction.abort();
            }};
          }}
          const reporter = new Reporter({{ budget: new Budget(3.5, 86400) }});
          await Promise.all([reporter.report(1), reporter.report(2)]);
          await reporter.flush(patience);
          return {{ ...reporter.counts, warning: warnings.at(-1) }};
        }}
        return [await reportFrom(golden), await reportFrom("{{"), await reportFrom(golden, true)];
      }}, {json.dumps(golden)});
    """)
    assert (continued["accepted"], continued["overBudget"]) == (1, 1)
    for counts in (damaged, unsaved):
        assert counts["dropped"] == 2
        assert "IndexedDB" in counts["warning"]
    assert len(collector.reports) == 1
