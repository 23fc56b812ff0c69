// Which of a device's events is reported: systematic sampling, with at most one in a period.

import { integer, parseObject } from "./fields.js";

/** @typedef {{ period: number, oneIn: number }} Sampling */

const FORMAT = 1;
const LONGEST_PERIOD = 3660 * 86_400;
const MOST_ONE_IN = 1e9;

/** @param {Record<string, unknown>} protocol @returns {Sampling | null} */
export function checkedSampling({ per = null, one_in = null }) {
  if (per === null && one_in === null) return null;
  return {
    period: integer(per, "The protocol's period in seconds", 1, LONGEST_PERIOD),
    oneIn: integer(one_in, "The protocol's one_in", 1, MOST_ONE_IN),
  };
}

/** In each period it skips a random number of events below M, chooses one, and then no other. */
export class Sampler {
  #sampling;
  /** The first second of the latest period seen. */
  #start = -Infinity;
  /** @type {number | null} The events still to skip, or null once one has been chosen. */
  #skip = null;

  /** @param {Sampling} sampling */
  constructor(sampling) {
    this.#sampling = sampling;
  }

  /** When the period of the latest event ends, in epoch seconds. */
  get end() {
    return this.#start + this.#sampling.period;
  }

  /** Count an event, and say whether it is chosen. */
  next() {
    const { period, oneIn } = this.#sampling;
    const now = Date.now() / 1000;
    // Only ever forwards: a clock that is set back stays in the latest period seen.
    if (now >= this.end) {
      this.#start = Math.floor(now / period) * period;
      this.#skip = randomBelow(oneIn);
    }
    const chosen = this.#skip === 0;
    this.#skip = this.#skip ? this.#skip - 1 : null;
    return chosen;
  }

  toJSON() {
    return { format: FORMAT, start: this.#start, skip: this.#skip };
  }

  /** Continue from a saved state. A damaged one is refused. @param {unknown} state */
  restore(state) {
    const { start, skip } = parseObject(state, "counter", FORMAT);
    this.#start = integer(start, "A counter's start", -Number.MAX_SAFE_INTEGER);
    this.#skip = skip === null ? null : integer(skip, "A counter", 0, this.#sampling.oneIn - 1);
  }
}

/** Exactly uniform: words past the last whole multiple are drawn again. @param {number} count */
function randomBelow(count) {
  for (;;) {
    const [word] = crypto.getRandomValues(new Uint32Array(1));
    if (word < 2 ** 32 - (2 ** 32 % count)) return word % count;
  }
}
