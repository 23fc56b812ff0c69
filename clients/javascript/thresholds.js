// Threshold reports: k-ary randomised response over the k intervals that k - 1 thresholds make.
//
// Privacy: the words from `cutoff` up divide evenly among the intervals, whatever the value, and
// those below it name the true one. The constructor refuses a ratio above e^alpha between the two.

import { check, integer, list } from "./fields.js";

/** @import { Domain } from "./domain.js" */

const WORDS = 2 ** 32;
const MOST_THRESHOLDS = 8;

// With a resolution, a value this part of a step above a threshold is on it: 0.1 * 3 exceeds 0.3.
const SLACK = 2 ** -10;

export class ThresholdResponse {
  /**
   * @param {number} allowedExcess The most by which the odds may exceed 1.
   * @param {Domain} domain @param {unknown} thresholds @param {Record<string, unknown>} parameters
   */
  constructor(allowedExcess, domain, thresholds, parameters) {
    const listed = list(thresholds, "The thresholds", 1, MOST_THRESHOLDS);
    check(
      listed.every((each, i) => Number.isFinite(each) && (i === 0 || each > listed[i - 1])) &&
        domain.low <= listed[0] &&
        listed[listed.length - 1] <= domain.high,
      "The protocol's thresholds must be ascending numbers within its range.",
    );
    this.ends = listed.map((threshold) => threshold + (domain.resolution ?? 0) * SLACK);
    this.size = listed.length + 1;
    /** The chance, out of 2^16, that a report is of this kind. */
    this.weight = integer(parameters?.weight, "The thresholds' weight", 1, 2 ** 16 - 1);
    this.cutoff = integer(parameters?.cutoff, "The thresholds' cutoff", 1, WORDS - 1);
    const noise = WORDS - this.cutoff;
    check(
      noise % this.size === 0 && (this.cutoff * this.size) / noise <= allowedExcess,
      "The protocol's threshold reports would reveal more than its alpha. " +
        "Write a new one with `streamldp plan --save FILE`.",
    );
  }

  /**
   * The interval to report for a value in the user's units, from a 32-bit random word.
   * @param {number} value @param {number} word
   */
  interval(value, word) {
    return word < this.cutoff ? this.ends.filter((end) => value > end).length : word % this.size;
  }
}
