// The metrics of Google's web-vitals library, as one report of each for a page view.

import { collectorUrl, servedProtocols } from "./collector.js";
import { checkedEvent } from "./event.js";
import { check, checkOptions } from "./fields.js";
import { onLeft } from "./page.js";
import { Reporter } from "./reporter.js";

/** @import * as Public from "./index.js" */

/**
 * @typedef {object} Latest One metric of one page view.
 * @property {Public.Metric} metric
 * @property {boolean} sent
 * @property {boolean} left Whether the page has been left since.
 */

const MEASUREMENTS = ["lcp", "inp", "cls", "fcp", "ttfb"];
// These are settled once the page has been hidden. Sent any sooner, their time of arrival would
// give away their values.
const LOAD_METRICS = ["lcp", "fcp", "ttfb"];

// A view that stays hidden for this long is over: browsers begin to freeze and discard tabs then.
const HIDDEN_MS = 300_000;

/** @param {Public.VitalsOptions} options @returns {(metric: Public.Metric) => void} */
export function vitals(options = {}) {
  checkOptions(options, ["key", "collector", "protocols", "budget", "token"]);
  const { key = null, protocols, ...shared } = options;
  checkedEvent(0, { key });
  // A page's module may also be run on a server, to render it.
  if (!globalThis.document) return () => {};

  /** @type {Map<string, Latest>} */
  const latest = new Map();
  /** @type {Map<string, Reporter>} */
  const reporters = new Map();

  /** @param {string} name */
  function reporterOf(name) {
    const source = protocols?.[name] ? { protocol: protocols[name] } : { measurement: name };
    const reporter = reporters.get(name) ?? new Reporter({ ...shared, ...source });
    reporters.set(name, reporter);
    return reporter;
  }

  /** @param {string} name */
  function send(name) {
    const entry = latest.get(name);
    if (!entry || entry.sent) return;
    entry.sent = true;
    reporterOf(name).report(entry.metric.value, { key });
  }

  const sendAll = () => latest.forEach((_, name) => send(name));
  // A phone may end a hidden page with no further event.
  const isPhone = matchMedia("(hover: none) and (pointer: coarse)").matches;
  let timer = 0;
  function stopTimer() {
    clearTimeout(timer);
    timer = 0;
  }
  function onVisibilityChange() {
    if (!document.hidden) return stopTimer();
    LOAD_METRICS.forEach(send);
    if (isPhone) return sendAll();
    // A running timer is left alone: the library calls back only if a value has changed.
    timer ||= setTimeout(() => (stopTimer(), sendAll()), HIDDEN_MS);
  }
  document.addEventListener("visibilitychange", onVisibilityChange);
  document.addEventListener("freeze", sendAll);
  // Ahead of the reporters' own listeners, which give up the turns that are still unused.
  onLeft(() => {
    sendAll();
    for (const entry of latest.values()) entry.left = true;
  });

  // Each reporter takes its turn now.
  const served = servedProtocols(collectorUrl(shared.collector));
  const names = MEASUREMENTS.filter((name) => served?.has(name) ?? true);
  for (const name of protocols ? Object.keys(protocols) : names) reporterOf(name);

  return (metric) => {
    check(
      typeof metric?.name === "string" && Number.isFinite(metric.value),
      "Pass this function to the web-vitals library, as in onLCP(send).",
    );
    const { id, navigationId, value } = metric;
    const name = metric.name.toLowerCase();
    const before = latest.get(name);
    // A restore from the cache starts a new view, and so does a soft navigation.
    const isNewView = before?.left
      ? before.metric.id !== id
      : before?.metric.navigationId !== navigationId;
    if (isNewView) send(name);
    else if (before?.sent) return;
    latest.set(name, { metric: { name, id, navigationId, value }, sent: false, left: false });
    // The library's listener for the page's hiding may run after this module's.
    if (document.hidden) onVisibilityChange();
  };
}
