// What became of each value. Every loss is counted, and each cause is said once on the console.

// Node's. Browsers have none.
const process = /** @type {any} */ (globalThis).process;

/** @type {Set<Ledger>} Those with values waiting. */
const unfinished = new Set();

function warnOfUnfinished() {
  for (const ledger of unfinished) {
    ledger.warn(`The program is ending. Reports not delivered: ${ledger.counts.waiting}.`);
  }
}

export class Ledger {
  counts = { accepted: 0, rejected: 0, overBudget: 0, dropped: 0, waiting: 0 };
  /** @type {Set<string>} */
  #said = new Set();
  /** @type {Set<() => void>} */
  #onEmpty = new Set();

  admit() {
    this.counts.waiting++;
    if (!unfinished.size) process?.on?.("exit", warnOfUnfinished);
    unfinished.add(this);
  }

  /** @param {"accepted" | "rejected" | "overBudget" | "dropped"} fate @param {number} count */
  settle(fate, count) {
    this.counts[fate] += count;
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
