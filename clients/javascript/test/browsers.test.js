// The bundle against MDN's record of what the oldest supported browsers have. Its syntax is
// esbuild's concern, whose --target names those browsers.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { test } from "node:test";

const read = (path) => readFileSync(new URL(path, import.meta.url), "utf8");
const bundle = read("../../../streamldp/_data/client.js");
const targets = /--target=(\S+)/.exec(read("../package.json"))[1].split(",");
const OLDEST = targets.map((target) => /(\D+)(.*)/.exec(target).slice(1));

// Names on the client's own data, which newer browsers also have on other things.
const OWN = ".alpha .bytes .drop .format .lines .navigationId .reasons restore .take .use".split(
  " ",
);
// The client checks for these before it relies on them.
const CHECKED = [".keepalive"];

const { api, javascript } = createRequire(import.meta.url)("@mdn/browser-compat-data");

function isEverywhere({ __compat }) {
  return OLDEST.every(([browser, version]) =>
    [__compat.support[browser === "ios" ? "safari_ios" : browser]].flat().some((entry) => {
      const isPlain = !entry.flags && !entry.prefix && !entry.alternative_name;
      return isPlain && parseFloat(`${entry.version_added}`.replace("≤", "")) <= Number(version);
    }),
  );
}

/** Globals, static members, and the members that are too new on whatever has them. */
function tooNew(source) {
  const supported = new Map();
  const note = (name, feature) => supported.set(name, supported.get(name) || isEverywhere(feature));
  for (const [name, feature] of Object.entries({ ...api, ...javascript.builtins })) {
    note(name, feature);
    for (const [key, member] of Object.entries(feature)) {
      if (!member.__compat) continue;
      const plain = key.replace(/_static$/, "");
      note(`.${plain}`, member);
      note(`${name}.${plain}`, member);
      if (name === "Window") note(plain, member);
    }
  }
  const code = source.replace(/\\\n/g, "").replace(/^\/\/.*|"(\\.|[^"\\\n])*"/g, "");
  const patterns = [/[A-Z]\w+\.\w+/g, /\.\w+/g, /(?<![.\w])([A-Z]\w+|\w+(?=\())/g];
  const used = new Set(patterns.flatMap((pattern) => code.match(pattern) ?? []));
  return [...used].filter((name) => supported.get(name) === false).sort();
}

test("the bundle uses nothing that the oldest browsers lack", () => {
  const found = tooNew(bundle).filter((name) => ![...OWN, ...CHECKED].includes(name));
  assert.deepEqual(found, []);
});

test("the check finds what they lack", () => {
  const source = "AbortSignal.timeout(1); [].at(-1); structuredClone(new URLPattern()); [].flat()";
  assert.deepEqual(tooNew(source), [".at", "AbortSignal.timeout", "URLPattern", "structuredClone"]);
});

test("the manual names them", () => {
  const { chrome, firefox, safari } = Object.fromEntries(OLDEST);
  const named = `Chrome and Edge ${chrome}, Firefox ${firefox} and Safari ${safari}`;
  assert.ok(read("../../../docs/devices.md").replace(/\s+/g, " ").includes(named));
});
