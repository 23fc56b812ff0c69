// From a value to the collector: pay for it, randomise it, and queue the report.

import { spendDurably } from "./budget-store.js";
import { checkBudget } from "./budget.js";
import { Client } from "./client.js";
import { checkedEvent } from "./event.js";
import { check } from "./fields.js";
import { backOffMs, request } from "./http.js";
import { Ledger } from "./ledger.js";
import { Outbox } from "./outbox.js";

/** @import { Budget } from "./budget.js" */
/** @import * as Public from "./index.js" */
/** @typedef {{ value: number, labels: Public.Labels, resolve: (queued: boolean) => void }} Held */

// About a megabyte of reports.
const MOST_WAITING = 10_000;
// Rides out a restart of the collector: the waits between them add up to 15 s or more.
const PROTOCOL_TRIES = 6;
// The longest that setTimeout can wait.
const LONGEST_MS = 2 ** 31 - 1;

/** @implements {Public.Reporter} */
export class Reporter {
  #ledger = new Ledger();
  #outbox;
  #protocolUrl;
  /** @type {Budget | null} */
  #budget = null;
  /** @type {Client | null} */
  #client = null;
  /** @type {Held[]} Values that wait, in memory only, for the protocol or for the budget's store. */
  #held = [];
  #working = false;
  #flushing = 0;

  /** @param {Public.ReporterOptions} options */
  constructor(options = {}) {
    check(
      typeof options === "object" && options !== null && !(options instanceof URL),
      'Give the options by name: new Reporter({ collector: "https://..." }).',
    );
    const { collector, measurement, protocol, budget = null, token = null, ...unknown } = options;
    // A misspelt budget would mean no limit.
    check(
      !Object.keys(unknown).length,
      `${Object.keys(unknown)} is not among collector, measurement, protocol, budget and token.`,
    );
    check(!measurement || !protocol, "Give the measurement's name or its protocol, not both.");
    check(
      token === null || (typeof token === "string" && /^[!-~]+$/.test(token)),
      "The token must be ASCII text with no spaces or line breaks.",
    );
    checkBudget(budget);
    const base = baseUrl(collector ?? new URL(".", import.meta.url));
    const path = measurement ? `protocols/${encodeURIComponent(measurement)}` : "protocol";
    this.#protocolUrl = new URL(`${path}.json`, base);
    this.#outbox = new Outbox(new URL("reports", base), token, this.#ledger);
    this.#budget = budget;
    if (protocol) this.#use(protocol);
    else this.#work();
  }

  get counts() {
    return { ...this.#ledger.counts };
  }

  /** @param {number} value @param {Public.Labels} labels @returns {Promise<boolean>} */
  report(value, labels = {}) {
    const { seconds, key } = checkedEvent(value, labels);
    this.#ledger.admit();
    if (this.#outbox.paused) {
      this.#ledger.drop(1, "The collector refuses them, so none are made for a minute.");
    } else if (this.#ledger.counts.waiting > MOST_WAITING) {
      this.#ledger.drop(1, "The queue is full. Await flush() between large batches.");
    } else {
      return new Promise((resolve) => {
        this.#held.push({ value, labels: { time: seconds, key }, resolve });
        if (!this.#working) this.#work();
      });
    }
    return Promise.resolve(false);
  }

  async flush(seconds = 10) {
    check(typeof seconds === "number" && seconds >= 0, "flush takes the seconds to wait at most.");
    this.#flushing++;
    this.#outbox.hurry();
    const emptied = await this.#ledger.emptied(Math.min(1000 * seconds, LONGEST_MS));
    this.#flushing--;
    return emptied;
  }

  async #work() {
    this.#working = true;
    try {
      const client = this.#client ?? this.#use(await this.#fetchProtocol());
      while (this.#held.length) await this.#release(client, this.#held.length);
    } catch (error) {
      const { message } = /** @type {Error} */ (error);
      this.#ledger.drop(this.#held.length, message);
      for (const { resolve } of this.#held.splice(0)) resolve(false);
    }
    this.#working = false;
  }

  /** Turn the first held values into reports, paying first. @param {Client} client @param {number} wanted */
  async #release(client, wanted) {
    const granted = this.#budget ? await spendDurably(this.#budget, client.alpha, wanted) : wanted;
    this.#held.splice(0, wanted).forEach(({ value, labels, resolve }, index) => {
      const report = index < granted && client.privatise(value, labels);
      if (report) this.#outbox.add(report);
      else this.#ledger.settle("overBudget", 1);
      resolve(Boolean(report));
    });
    if (this.#flushing) this.#outbox.hurry();
  }

  /** @param {string | object} protocol */
  #use(protocol) {
    const client = new Client(protocol);
    checkBudget(this.#budget, client.alpha);
    return (this.#client = client);
  }

  async #fetchProtocol() {
    for (let tries = 1; ; tries++) {
      const answer = await request(this.#protocolUrl);
      if (answer.outcome === "ok") return answer.text;
      check(
        answer.outcome === "retry" && tries < PROTOCOL_TRIES,
        `There is no protocol from ${this.#protocolUrl}: ${answer.text}.`,
      );
      await new Promise((resolve) => setTimeout(resolve, backOffMs(tries, answer)));
    }
  }
}

/** @param {string | URL} collector */
function baseUrl(collector) {
  let url = null;
  try {
    url = new URL(collector, globalThis.location?.href);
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
