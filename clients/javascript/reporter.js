// From a value to the collector: take its turn, randomise it, and queue the report.

import { checkBudget } from "./budget.js";
import { collectorUrl, fetchProtocol, servedProtocol } from "./collector.js";
import { checkedEvent } from "./event.js";
import { check, checkOptions } from "./fields.js";
import { Limits } from "./limits.js";
import { Outbox } from "./outbox.js";
import { Outcomes } from "./outcomes.js";
import { LONGEST_TIMER_MS } from "./platform.js";
import { Protocol } from "./protocol.js";
import { Reservation } from "./reservation.js";

/** @import { Event } from "./event.js" */
/** @import * as Public from "./index.js" */
/** @import { Turn } from "./limits.js" */
/** @typedef {{ event: Event, resolve: (queued: boolean) => void }} Held */
/** @typedef {{ protocol: Protocol, limits: Limits, reservation: Reservation | null }} Setup */

// About a megabyte of reports.
const MOST_WAITING = 10_000;

/** @implements {Public.Reporter} */
export class Reporter {
  #outcomes = new Outcomes();
  #outbox;
  #collector;
  #measurement;
  #budget;
  /** @type {Setup | null} Once the protocol is known. */
  #setup = null;
  /** @type {Held[]} Values that wait, in memory only, for the protocol or for their turns. */
  #held = [];
  #working = false;
  #flushing = 0;

  /** @param {Public.ReporterOptions} options */
  constructor(options = {}) {
    checkOptions(options, ["collector", "measurement", "protocol", "budget", "token"]);
    const { collector, measurement, protocol, budget = null, token = null } = options;
    check(!measurement || !protocol, "Give the measurement's name or its protocol, not both.");
    check(
      token === null || (typeof token === "string" && /^[!-~]+$/.test(token)),
      "The token must be ASCII text with no spaces or line breaks.",
    );
    checkBudget(budget);
    this.#collector = collectorUrl(collector);
    this.#measurement = measurement;
    this.#budget = budget;
    this.#outbox = new Outbox(new URL("reports", this.#collector), token, this.#outcomes);
    if (protocol) this.#use(protocol);
    this.#work();
  }

  get counts() {
    return { ...this.#outcomes.counts };
  }

  /** @param {number} value @param {Public.Labels} labels @returns {Promise<boolean>} */
  report(value, labels = {}) {
    const event = checkedEvent(value, labels);
    this.#outcomes.admit();
    if (this.#outbox.paused) {
      this.#outcomes.drop(1, "The collector refuses them, so none are made for a minute.");
    } else if (this.#outcomes.counts.waiting > MOST_WAITING) {
      this.#outcomes.drop(1, "The queue is full. Await flush() between large batches.");
    } else {
      return new Promise((resolve) => {
        this.#held.push({ event, resolve });
        this.#work();
      });
    }
    return Promise.resolve(false);
  }

  async flush(seconds = 10) {
    check(typeof seconds === "number" && seconds >= 0, "flush takes the seconds to wait at most.");
    this.#flushing++;
    this.#outbox.hurry();
    const emptied = await this.#outcomes.emptied(Math.min(1000 * seconds, LONGEST_TIMER_MS));
    this.#flushing--;
    return emptied;
  }

  /** It awaits only what it lacks, so that a closing page's value leaves within `report`. */
  async #work() {
    if (this.#working) return;
    this.#working = true;
    try {
      const { protocol, limits, reservation } =
        this.#setup ??
        this.#use(
          servedProtocol(this.#collector, this.#measurement) ??
            (await fetchProtocol(this.#collector, this.#measurement)),
        );
      while (this.#held.length || reservation?.due) {
        if (!this.#held.length) {
          await reservation?.renew();
          continue;
        }
        const ready = limits.stored ? reservation?.use() : limits.next();
        for (const turn of ready ? [ready] : await limits.take(this.#held.length)) {
          const spare = turn.outcome === "overBudget" && reservation?.takeOver();
          this.#release(protocol, spare || turn);
        }
        if (this.#flushing) this.#outbox.hurry();
      }
    } catch (error) {
      const { message } = /** @type {Error} */ (error);
      this.#outcomes.drop(this.#held.length, message);
      for (const { resolve } of this.#held.splice(0)) resolve(false);
    }
    this.#working = false;
  }

  /** Settle the first held value. @param {Protocol} protocol @param {Turn} turn */
  #release(protocol, { outcome }) {
    const { event, resolve } = /** @type {Held} */ (this.#held.shift());
    if (outcome === "granted") this.#outbox.add(protocol.randomise(event));
    else this.#outcomes.settle(outcome, 1);
    resolve(outcome === "granted");
  }

  /** @param {string | object} given */
  #use(given) {
    const protocol = new Protocol(given);
    const limits = new Limits(protocol, this.#budget);
    const inPage = limits.stored && "document" in globalThis;
    const reservation = inPage ? new Reservation(limits, () => this.#work()) : null;
    return (this.#setup = { protocol, limits, reservation });
  }
}
