import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { test } from "node:test";

import { Budget, Client, StreamLDPError, vitals } from "../index.js";
import { sha256 } from "../sha256.js";

const golden = (name) =>
  readFileSync(new URL(`../../../tests/golden/${name}`, import.meta.url), "utf8");
const PROTOCOL = golden("protocol-1-cells.json");
const refusal = (message) => ({ name: "StreamLDPError", message });

function edited(changes, parameters = {}) {
  const stored = JSON.parse(PROTOCOL);
  return { ...stored, parameters: { ...stored.parameters, ...parameters }, ...changes };
}

test("fixed random words give the shared codes", (t) => {
  let words;
  // A single word is for a sampler, and 0 chooses its first event.
  t.mock.method(globalThis.crypto, "getRandomValues", ({ length }) => (length > 1 ? words : [0]));
  const files = ["cells-vectors.json", "threshold-vectors.json"];
  for (const { protocol, cases } of files.flatMap((name) => JSON.parse(golden(name)).suites)) {
    for (const [value, dither, level, ...rest] of cases) {
      const code = rest.pop();
      words = [dither * 2 ** 16 + level, ...rest];
      assert.deepEqual(
        new Client(protocol).privatise(value).z,
        [code],
        `${protocol.fingerprint}: ${value}`,
      );
    }
  }
});

test("reports have the golden fields", () => {
  const client = new Client(PROTOCOL);
  const made = [
    client.privatise(130, { time: new Date("2026-03-01T09:00:42.5Z"), key: "eu" }),
    client.privatise(95, { time: 1772355700, key: 'süd "1"' }),
    client.privatise(300, { time: 1772442000 }),
    client.privatise(9000),
  ];
  const expected = golden("reports-1-cells.jsonl")
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
  const inTheClear = (report) => ({ ...report, z: report.z.length });
  assert.deepEqual(made.map(inTheClear), expected.map(inTheClear));
  assert.equal(client.privatise(1, { time: -1 }).time, -60);
});

test("a protocol that would reveal more than its alpha is refused", () => {
  const { threshold, arc, positions } = JSON.parse(PROTOCOL).parameters;
  const weaker = [edited({ alpha: 0.999 }), edited({}, { threshold: threshold + arc * positions })];
  for (const protocol of weaker) assert.throws(() => new Client(protocol), refusal(/reveal more/));
  assert.throws(() => new Client(edited({}, { threshold: threshold - 1 })), refusal(/multiple/));
});

test("a damaged protocol is refused", () => {
  const stored = JSON.parse(PROTOCOL);
  const damaged = [undefined, "", "[".repeat(1e6), "null", golden("protocol-1-laplace.json")];
  for (const junk of [undefined, "1", NaN, -1, [], {}, [1, [2]], true]) {
    for (const name of Object.keys(stored)) damaged.push(edited({ [name]: junk }));
    for (const name of Object.keys(stored.parameters)) damaged.push(edited({}, { [name]: junk }));
  }
  damaged.push(edited({ scale: "log" }), edited({ format: 2 }), edited({}, { weights: [65535] }));
  for (const protocol of damaged) assert.throws(() => new Client(protocol), StreamLDPError);
});

test("an edited protocol is refused, however it was spelled", () => {
  for (const changes of [
    { range: [0, 721] },
    { alpha: 2 },
    { granularity: 1 },
    { resolution: 2 },
  ]) {
    assert.throws(() => new Client(edited(changes)), refusal(/fingerprint/));
  }
  assert.equal(new Client(JSON.stringify(edited({}), null, 2)).alpha, 1);
});

test("SHA-256 agrees with Node's at every length over several blocks", () => {
  for (let length = 0; length < 300; length++) {
    const message = Uint8Array.from({ length }, (_, i) => 131 * i + length);
    assert.equal(sha256(message), createHash("sha256").update(message).digest("hex"));
  }
});

test("editing the protocol afterwards changes nothing", () => {
  const protocol = edited({});
  const client = new Client(protocol);
  protocol.parameters.weights.fill(0);
  protocol.alpha = 9;
  assert.equal(client.alpha, 1);
  assert.ok(client.privatise(1).z[0] >= 0);
});

test("bad input is refused, is not echoed and costs nothing", () => {
  const budget = new Budget(1, 86400);
  const client = new Client(PROTOCOL, budget);
  const calls = [NaN, Infinity, "31337", null, undefined, [31337], 31337n].map((value) => [value]);
  for (const labels of [{ time: Date.now() }, { time: new Date(NaN) }, { key: 7 }, new Date(), 5]) {
    calls.push([31337, labels]);
  }
  calls.push([31337, { key: "k".repeat(257) }]);
  for (const call of calls) {
    assert.throws(
      () => client.privatise(...call),
      (error) => error instanceof StreamLDPError && !error.stack.includes("31337"),
    );
  }
  assert.equal(budget.remaining, 1);
});

test("budgets follow the shared stories, through a saved state at every step", (t) => {
  const { protocols, stories } = JSON.parse(golden("budget-vectors.json"));
  let now;
  t.mock.method(Date, "now", () => now * 1000);
  for (const { name, alpha, period, steps } of stories) {
    let budget = new Budget(alpha, period);
    for (const [clock, cost, granted] of steps) {
      now = clock;
      const client = new Client(
        protocols.find((protocol) => protocol.alpha === cost),
        budget,
      );
      assert.equal(client.privatise(0.5) !== null, granted, name);
      budget = Budget.fromJSON(JSON.stringify(budget));
    }
  }
});

test("the golden budget is read and written", (t) => {
  t.mock.method(Date, "now", () => 1772355600_000);
  const budget = Budget.fromJSON(golden("budget-1.json"));
  assert.equal(budget.remaining, 1.5);
  assert.deepEqual(JSON.parse(JSON.stringify(budget)), JSON.parse(golden("budget-1.json")));
});

test("bad budgets are refused", () => {
  const state = JSON.parse(golden("budget-1.json"));
  const changes = [{ spent: [[1, -5]] }, { spent: [[-1, 5]] }, { spent: null }, { start: "0" }];
  for (const stored of [null, "{", ...changes.map((change) => ({ ...state, ...change }))]) {
    assert.throws(() => Budget.fromJSON(stored), StreamLDPError);
  }
  assert.throws(() => new Budget(Infinity, 60), StreamLDPError);
  assert.throws(() => new Budget(1, "1d"), refusal(/seconds/));
  assert.throws(() => new Client(PROTOCOL, new Budget(0.5, 60)), refusal(/whole budget/));
});

test("format 2 is refused if it is damaged, edited, or passed off as format 1", () => {
  const stored = JSON.parse(golden("protocol-2-cells.json"));
  const response = stored.parameters.threshold_response;
  const withResponse = (changes) => ({
    ...stored,
    parameters: { ...stored.parameters, threshold_response: { ...response, ...changes } },
  });
  const damaged = [{ ...stored, format: 1 }, edited({ per: 60, one_in: 2 }), edited({ name: "a" })];
  for (const junk of [undefined, null, "1", NaN, -1, 7, [], {}, [3000], [4000, 2500], true]) {
    for (const name of ["name", "thresholds", "per", "one_in"]) {
      damaged.push({ ...stored, [name]: junk });
    }
    damaged.push(withResponse({ weight: junk }), withResponse({ cutoff: junk }));
  }
  for (const protocol of damaged) assert.throws(() => new Client(protocol), StreamLDPError);
  for (const cutoff of [response.cutoff + 3, response.cutoff - 1]) {
    assert.throws(() => new Client(withResponse({ cutoff })), refusal(/reveal more/));
  }
  assert.throws(() => new Client({ ...stored, format: 3 }), refusal(/Upgrade/));
});

test("a released client refuses format 2, and goes on with format 1", async () => {
  const released = await import("../../../tests/golden/client-23c2eb1.mjs");
  assert.throws(() => new released.Client(golden("protocol-2-cells.json")), refusal(/Upgrade/));
  const names = [released.Client, Client].map((Made) => new Made(PROTOCOL).privatise(1).protocol);
  assert.equal(names[0], names[1]);
});

test("each of a period's first M events has the same chance, and only one is chosen", (t) => {
  const client = new Client(golden("protocol-2-cells.json"));
  const realNow = Date.now;
  t.after(() => (Date.now = realNow));
  const counts = Array(20).fill(0);
  for (let day = 0; day < 4000; day++) {
    // A clock that is set back renews nothing.
    const chosen = [...Array(45).keys()].filter((event) => {
      Date.now = () => 86_400_000 * (event % 2 ? day - 1 : day);
      return client.privatise(event);
    });
    assert.equal(chosen.length, 1);
    counts[chosen[0]]++;
  }
  // Binomial(4000, 1/20) leaves this range under once in 10^8 tries, and there are twenty.
  assert.ok(counts.length === 20 && counts.every((count) => 115 <= count && count <= 290));
});

test("vitals refuses bad options, and does nothing outside a page", () => {
  assert.throws(() => vitals({ buget: 1 }), refusal(/buget is not among/));
  assert.throws(() => vitals({ key: 7 }), refusal(/key/));
  assert.equal(vitals({ key: "a" })({ name: "CLS", value: 0 }), undefined);
});
