// The public map from the user's units to the unit interval.

import { check, list, positive } from "./fields.js";

const LARGEST = 1e100;

export class Domain {
  /** @param {Record<string, any>} protocol */
  constructor({ range, scale, resolution }) {
    const [low, high] = list(range, "The protocol's range", 2, 2);
    check(
      [low, high].every((end) => Number.isFinite(end) && Math.abs(end) <= LARGEST) && low < high,
      "The protocol's range must be two numbers, the lower first.",
    );
    check(
      scale === "linear" || (scale === "log" && low >= 1 / LARGEST),
      "The protocol's scale must be linear, or log with a positive range.",
    );
    check(
      resolution === null || positive(resolution, "The protocol's resolution") <= high - low,
      "The protocol's resolution must be no wider than its range.",
    );
    this.low = low;
    this.high = high;
    this.scale = scale;
    this.resolution = resolution;
  }

  /**
   * Spread a rounded value over its step, by a 16-bit word, reflecting it at the range's ends.
   * @param {number} value @param {number} word
   */
  dither(value, word) {
    const { low, high, resolution } = this;
    if (resolution === null || value < low || value > high) return value;
    const offset = (word + 0.5) / 2 ** 16 - 0.5;
    const spread = low + Math.abs(value + offset * resolution - low);
    return Math.max(high - Math.abs(high - spread), low);
  }

  /** Values outside the range land outside [0, 1], maybe at infinity. @param {number} value */
  toUnit(value) {
    const { low, high } = this;
    if (this.scale === "linear") return (value - low) / (high - low);
    return Math.log(Math.max(value, 0) / low) / Math.log(high / low);
  }
}
