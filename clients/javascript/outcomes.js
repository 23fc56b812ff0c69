// What became of each value. Every loss is counted, and each cause is said once on the console.

/** @import { Counts } from "./index.js" */

// Node's. Browsers have none.
const process = /** @type {any} */ (globalThis).process;

/** @type {Set<Outcomes>} Those with values waiting. */
const unfinished = new Set();

function warnOfUnfinished() {
  for (const outcomes of unfinished) {
    outcomes.warn(`The program is ending. Reports not delivered: ${outcomes.counts.waiting}.`);
  }
}

export class Outcomes {
  counts = { accepted: 0, rejected: 0, notChosen: 0, overBudget: 0, dropped: 0, waiting: 0 };
  /** @type {Set<string>} */
  #said = new Set();
  /** @type {Set<() => void>} */
  #onEmpty = new Set();

  admit() {
    this.counts.waiting++;
    if (!unfinished.size) process?.on?.("exit", warnOfUnfinished);
    unfinished.add(this);
  }

  /** @param {Exclude<keyof Counts, "waiting">} outcome @param {number} count */
  settle(outcome, count) {
    this.counts[outcome] += count;
    this.counts.waiting -= count;
    if (this.counts.waiting) return;
    unfinished.delete(this);
    if (!unfinished.size) process?.off?.("exit", warnOfUnfinished);
    for (const notify of this.#onEmpty) notify();
  }

  /** @param {number} count @param {string} why */
  drop(count, why) {
    this.warn(`Dropping reports. ${why}`);
    this.settle("dropped", count);
  }

  /** @param {string} message */
  warn(message) {
    if (!this.#said.has(message)) console.warn(`streamldp: ${message}`);
    this.#said.add(message);
  }

  /** Whether nothing is waiting, within the time. @param {number} ms @returns {Promise<boolean>} */
  emptied(ms) {
    return new Promise((resolve) => {
      const finish = () => {
        clearTimeout(timer);
        this.#onEmpty.delete(finish);
        resolve(!this.counts.waiting);
      };
      const timer = setTimeout(finish, this.counts.waiting ? ms : 0);
      this.#onEmpty.add(finish);
    });
  }
}
