// A limit on the alpha that one device spends per period.

import { check, integer, list, parseObject, positive } from "./fields.js";

/** @import * as Public from "./index.js" */

const FORMAT = 1;
const MOST_COSTS = 1000;

// Lets 3 × 0.1 fit in 0.3, which as floats it does not. A protocol's real loss is further below
// its alpha than this, so the limit still holds.
const ROUNDING = 1 + 2 ** -49;

// Methods for the client and the store alone: the package does not export these names.
export const spend = Symbol("spend");
export const catchUp = Symbol("catchUp");

/** @implements {Public.Budget} */
export class Budget {
  #alpha;
  #period;
  #start = 0;
  /** @type {Map<number, number>} Reports by their alpha. A running total of floats would drift. */
  #spent = new Map();

  /** @param {number} alpha @param {number} period */
  constructor(alpha, period) {
    this.#alpha = positive(alpha, "A budget's alpha");
    this.#period = integer(period, "A budget's period in seconds", 1);
  }

  get remaining() {
    this.#renew();
    return Math.max(0, this.#alpha - this.#total());
  }

  /** @returns {Public.BudgetState} */
  toJSON() {
    const limit = { alpha: this.#alpha, period: this.#period };
    return { format: FORMAT, ...limit, start: this.#start, spent: [...this.#spent] };
  }

  /** @param {unknown} state */
  static fromJSON(state) {
    const stored = parseObject(state, "budget", FORMAT);
    const budget = new Budget(stored.alpha, stored.period);
    budget.#start = integer(stored.start, "A budget's start", 0);
    for (const entry of list(stored.spent, "A budget's spending", 0, MOST_COSTS)) {
      const [cost, reports] = list(entry, "Each part of a budget's spending", 2, 2);
      budget.#record(
        positive(cost, "A report's alpha"),
        integer(reports, "A number of reports", 1),
      );
    }
    return budget;
  }

  /** Pay for one report, if it fits. @param {number} cost */
  [spend](cost) {
    this.#renew();
    if (!this.#spent.has(cost) && this.#spent.size === MOST_COSTS) return false;
    const fits = (this.#alpha * ROUNDING - this.#total()) / cost >= 1;
    if (fits) this.#record(cost, 1);
    return fits;
  }

  /** Take in what another copy of this budget has spent. @param {Budget} other */
  [catchUp](other) {
    if (other.#start < this.#start) return;
    if (other.#start > this.#start) this.#spent.clear();
    this.#start = other.#start;
    for (const [cost, reports] of other.#spent) {
      this.#spent.set(cost, Math.max(reports, this.#spent.get(cost) ?? 0));
    }
  }

  /** @param {number} cost @param {number} reports */
  #record(cost, reports) {
    this.#spent.set(cost, (this.#spent.get(cost) ?? 0) + reports);
  }

  #total() {
    let total = 0;
    for (const [cost, reports] of this.#spent) total += cost * reports;
    return total;
  }

  #renew() {
    // Only ever forwards: a clock that is set back stays in the latest period seen.
    const now = Math.floor(Date.now() / 1000);
    if (now >= this.#start + this.#period) {
      this.#start = now - (now % this.#period);
      this.#spent.clear();
    }
  }
}

/**
 * Refuse anything but null, or a budget whose fresh period pays for one report.
 * @param {unknown} budget @returns {asserts budget is Budget | null}
 */
export function checkBudget(budget, cost = 0) {
  if (budget === null) return;
  check(budget instanceof Budget, "The budget must be a Budget, such as new Budget(5, 86400).");
  check(
    cost <= budget.toJSON().alpha * ROUNDING,
    `One report costs alpha = ${cost}, which is more than the whole budget. ` +
      "Raise the budget, or use a protocol with a smaller alpha.",
  );
}
