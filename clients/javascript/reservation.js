// A closing page has no time to save anything. So each page view takes one turn as it loads, which
// its first value then uses without waiting.

import { isCurrent } from "./limits.js";
import { onLeft, onRestored } from "./page.js";
import { LONGEST_TIMER_MS } from "./platform.js";
import { noteUnused } from "./unused-turns.js";

/** @import { Limits, Turn } from "./limits.js" */

/** @type {Set<Reservation>} Those of this page that hold a turn. */
const holding = new Set();

export class Reservation {
  #limits;
  #onDue;
  /** Whether this page view has yet to report a value. */
  #wanted = true;
  /** @type {Turn | null} */
  #turn = null;
  #timer = 0;

  /** @param {Limits} limits @param {() => void} onDue Asks the owner to call `renew`. */
  constructor(limits, onDue) {
    this.#limits = limits;
    this.#onDue = onDue;
    document.addEventListener("visibilitychange", () => this.#watch());
    onLeft(() => {
      const turn = this.use();
      if (turn) noteUnused(turn);
    });
    onRestored(() => {
      this.#wanted = true;
      onDue();
    });
  }

  get due() {
    return this.#wanted && !(this.#turn && isCurrent(this.#turn));
  }

  async renew() {
    [this.#turn] = await this.#limits.take(1, true);
    holding.add(this);
    this.#watch();
  }

  /** Give up the turn, unless its period is over: it would be a second one in the next. */
  use() {
    const turn = this.#turn;
    this.#turn = null;
    this.#wanted = false;
    holding.delete(this);
    return turn && isCurrent(turn) ? turn : null;
  }

  /** A turn that another reporter paid for, so that an idle one cannot keep a budget's last alpha. */
  takeOver() {
    for (const other of holding) {
      if (other.#limits.kind === this.#limits.kind && other.#turn?.outcome === "granted") {
        return other.use();
      }
    }
    return null;
  }

  /** Renew in each new period, but not in the background, where old tabs would use up the turns. */
  #watch() {
    clearTimeout(this.#timer);
    if (!this.#wanted || document.hidden) return;
    const left = this.#turn ? 1000 * this.#turn.until - Date.now() : 0;
    if (left <= 0) this.#onDue();
    else this.#timer = setTimeout(() => this.#watch(), Math.min(left, LONGEST_TIMER_MS));
  }
}
