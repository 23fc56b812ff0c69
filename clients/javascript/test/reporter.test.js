// What only this reporter has. tests/client holds what it shares with Python's, and browser tests.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";

import { Budget, Reporter, StreamLDPError } from "../index.js";

const golden = new URL("../../../tests/golden/protocol-1-cells.json", import.meta.url);
const protocol = readFileSync(golden, "utf8");
const collector = "https://collector.invalid/behind/a/proxy";

/** Answers GETs with the given responses in turn, and accepts every POST. */
function network(t, ...responses) {
  const seen = { urls: [], reports: [], warnings: [] };
  t.mock.method(console, "warn", (message) => seen.warnings.push(message));
  t.mock.method(globalThis, "fetch", async (url, { body }) => {
    seen.urls.push(String(url));
    if (!body) return responses.shift();
    const lines = body.trim().split("\n");
    seen.reports.push(...lines.map((line) => JSON.parse(line)));
    return Response.json({ accepted: lines.length, rejected: 0 });
  });
  return seen;
}

test("values wait for a protocol that is slow to come", async (t) => {
  const seen = network(t, new Response("", { status: 503 }), new Response(protocol));
  const reporter = new Reporter({ collector });
  const labels = { key: "eu", time: new Date("2026-03-01T09:00:42Z") };
  const queued = reporter.report(130, labels);
  labels.key = "changed";
  assert.equal(reporter.counts.waiting, 1);
  assert.deepEqual([await reporter.flush(Infinity), await queued], [true, true]);
  assert.deepEqual([seen.reports[0].key, seen.reports[0].time], ["eu", 1772355600]);
  const paths = seen.urls.map((url) => url.replace(collector, ""));
  assert.deepEqual(paths, ["/protocol.json", "/protocol.json", "/reports"]);
});

test("without a usable protocol nothing is spent, and the next value asks again", async (t) => {
  const unusable = [new Response("", { status: 404 }), new Response(protocol.replace("720", "72"))];
  const seen = network(t, ...unusable, new Response(protocol));
  const budget = new Budget(5, 1e12);
  const reporter = new Reporter({ collector, budget });
  const queued = [await reporter.report(1), await reporter.report(1), await reporter.report(1)];
  await reporter.flush(Infinity);
  assert.deepEqual(queued, [false, false, true]);
  assert.deepEqual([reporter.counts.dropped, budget.remaining], [2, 4]);
  assert.match(seen.warnings.join(), /404.*fingerprint/);
});

test("bad input throws at once and is not counted", (t) => {
  network(t);
  const reporter = new Reporter({ collector, protocol });
  assert.throws(() => reporter.report(NaN), StreamLDPError);
  assert.throws(() => reporter.report(1, { key: "😀".slice(0, 1) }), /surrogate/);
  assert.ok(Object.values(reporter.counts).every((count) => count === 0));
});

test("bad options are refused", (t) => {
  const seen = network(t);
  for (const [options, message] of [
    [undefined, /address/],
    [collector, /by name/],
    [{ collector: "collector.invalid" }, /address/],
    [{ collector, buget: new Budget(1, 60) }, /buget is not among/],
    [{ collector, budget: 5 }, /must be a Budget/],
    [{ collector, token: "a\n" }, /token/],
    [{ collector, protocol, measurement: "a" }, /not both/],
    [{ collector, protocol, budget: new Budget(0.5, 60) }, /whole budget/],
  ]) {
    assert.throws(() => new Reporter(options), { name: "StreamLDPError", message });
  }
  assert.deepEqual(seen.urls, []);
});
