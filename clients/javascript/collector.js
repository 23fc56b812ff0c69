// Where the collector is, and the protocols that it hands out.

import { check } from "./fields.js";
import { backOffMs, request } from "./http.js";

// Rides out a restart of the collector: the waits between them add up to 15 s or more.
const PROTOCOL_TRIES = 6;

/** The address, ending in a slash. @param {string | URL | undefined} collector */
export function collectorUrl(collector) {
  let url = null;
  try {
    url = new URL(collector ?? new URL(".", import.meta.url), globalThis.location?.href);
  } catch {
    // Refused below.
  }
  check(
    url && /^https?:$/.test(url.protocol) && !url.username && !url.password && !url.search,
    'Give the collector\'s address, such as { collector: "https://collector.example" }.',
  );
  if (!url.pathname.endsWith("/")) url.pathname += "/";
  return url;
}

/**
 * By measurement, the protocols that came inside this module, if this collector served it. A visit
 * may end before a fetch of them would.
 * @param {URL} collector @returns {Map<string, string | null> | null}
 */
export function servedProtocols(collector) {
  // @ts-expect-error: streamldp/_server/intake/files.py declares it ahead of the bundle.
  const served = typeof STREAMLDP_PROTOCOLS === "undefined" ? null : STREAMLDP_PROTOCOLS;
  return served && import.meta.url.replace(/[^/?#]*([?#].*)?$/, "") === collector.href
    ? new Map(served)
    : null;
}

/** @param {URL} collector @param {string | undefined} measurement By default, the first. */
export function servedProtocol(collector, measurement) {
  const served = servedProtocols(collector);
  return measurement ? served?.get(measurement) : served?.values().next().value;
}

/** @param {URL} collector @param {string | undefined} measurement By default, the first. */
export async function fetchProtocol(collector, measurement) {
  const path = measurement ? `protocols/${encodeURIComponent(measurement)}` : "protocol";
  const url = new URL(`${path}.json`, collector);
  for (let tries = 1; ; tries++) {
    const answer = await request(url);
    if (answer.outcome === "ok") return answer.text;
    check(
      answer.outcome === "retry" && tries < PROTOCOL_TRIES,
      `There is no protocol from ${url}: ${answer.text}.`,
    );
    await new Promise((resolve) => setTimeout(resolve, backOffMs(tries, answer)));
  }
}
