// Whether an event may be reported: the protocol's sampling decides first, and then the budget.
// Neither is ever shown a value.

import { Budget, catchUp, checkBudget, spend } from "./budget.js";
import { parseObject } from "./fields.js";
import { randomId } from "./platform.js";
import { Sampler } from "./sampler.js";
import { hasStore, transact } from "./store.js";
import { claimUnused, forgetUnused } from "./unused-turns.js";

/** @import { Protocol } from "./protocol.js" */

/**
 * @typedef {object} Turn The decision on one event, which can be made before its value is known.
 * @property {"granted" | "notChosen" | "overBudget"} outcome
 * @property {number} until The end of its period, in epoch seconds. It is void from then on.
 * @property {string} [id] If a page has reserved it.
 */

const RESERVED_FORMAT = 1;
// More than a site has open tabs. Older entries are of turns that were used, or lost in a crash.
const MOST_RESERVED = 64;

export class Limits {
  #protocol;
  #sampler;
  #budget;

  /** @param {Protocol} protocol @param {unknown} budget */
  constructor(protocol, budget) {
    checkBudget(budget, protocol.alpha);
    this.#protocol = protocol;
    this.#sampler = protocol.sampling && new Sampler(protocol.sampling);
    this.#budget = budget;
    /** Whether `take` must wait for the browser's store. */
    this.stored = Boolean(this.#sampler || budget) && hasStore();
    const { alpha = null, period = null } = budget?.toJSON() ?? {};
    /** Limits of one kind can use each other's turns. Without sampling, only the cost matters. */
    this.kind = `${this.#sampler ? protocol.fingerprint : protocol.alpha} ${alpha} ${period}`;
  }

  /** The next event's turn, kept in memory only. @returns {Turn} */
  next() {
    const [sampler, budget] = [this.#sampler, this.#budget];
    if (sampler && !sampler.next()) return { outcome: "notChosen", until: sampler.end };
    const until = sampler?.end ?? Infinity;
    if (!budget) return { outcome: "granted", until };
    const outcome = budget[spend](this.#protocol.alpha) ? "granted" : "overBudget";
    const { start, period } = budget.toJSON();
    return { outcome, until: Math.min(until, start + period) };
  }

  /**
   * The next events' turns, once they are on disk. Those that pages left unused come first.
   * @param {number} count @param {boolean} reserve Whether they are for values yet to come.
   * @returns {Promise<Turn[]>}
   */
  take(count, reserve = false) {
    const [sampler, budget] = [this.#sampler, this.#budget];
    return transact(async (store) => {
      // Each period has its own entry, or a short one would renew a long one.
      const budgetKey = budget?.toJSON().period ?? 0;
      const counterKey = `counter ${this.#protocol.fingerprint}`;
      const reservedKey = `reserved ${this.kind}`;
      const [spending, counter, listed] = await Promise.all(
        [budgetKey, counterKey, reservedKey].map(store.get),
      );
      if (spending !== undefined) budget?.[catchUp](Budget.fromJSON(spending));
      if (counter !== undefined) sampler?.restore(counter);
      /** @type {Turn[]} */
      const before = listed ? parseObject(listed, "list of turns", RESERVED_FORMAT).turns : [];
      const reserved = before.filter(isCurrent);
      forgetUnused(before.filter((turn) => !reserved.includes(turn)));

      const turns = Array.from({ length: count }, () => claimUnused(reserved) ?? this.next());
      if (reserve) {
        for (const turn of turns) if (turn.outcome !== "overBudget") turn.id = randomId();
        reserved.push(...turns.filter((turn) => turn.id));
      }
      if (budget) store.put(budgetKey, budget);
      if (sampler) store.put(counterKey, sampler);
      store.put(reservedKey, { format: RESERVED_FORMAT, turns: reserved.slice(-MOST_RESERVED) });
      return turns;
    });
  }
}

/** @param {Turn} turn */
export function isCurrent(turn) {
  return Date.now() < 1000 * turn.until;
}
