// The public description that devices and collector share, and the reports made under it.

import { Cells } from "./cells.js";
import { Domain } from "./domain.js";
import { check, integer, parseObject, positive } from "./fields.js";
import { fingerprint } from "./fingerprint.js";
import { checkedSampling } from "./sampler.js";
import { ThresholdResponse } from "./thresholds.js";

/** @import { Event } from "./event.js" */
/** @import { Report } from "./index.js" */

const NEWEST_FORMAT = 2;
const REPORT_FORMAT = 1;
const LONGEST_GRANULARITY = 86_400;

// Odds of e^20 are as near to certainty as a 32-bit word gets, so a larger alpha is left unspent.
const MOST_SPENT = 20;
// Far more than the rounding of the check on the odds, and half of what a protocol's writer leaves.
const MARGIN = 2 ** -41;

export class Protocol {
  #granularity;
  #domain;
  #cells;
  #thresholds;

  /** Refuses one that was edited, or would reveal more than its alpha. @param {unknown} given */
  constructor(given) {
    const stored = parseObject(given, "protocol", NEWEST_FORMAT);
    const { parameters, name = null, thresholds = [] } = stored;
    check(
      stored.mechanism === "cells",
      "This client has only the cells mechanism. Plan with --mechanism cells, or use Python.",
    );
    check(name === null || typeof name === "string", "The protocol's name must be text.");
    this.alpha = positive(stored.alpha, "The protocol's alpha");
    this.sampling = checkedSampling(stored);
    this.#granularity = integer(stored.granularity, "The granularity", 1, LONGEST_GRANULARITY);
    this.#domain = new Domain(stored);

    const allowedExcess = Math.expm1(Math.min(this.alpha, MOST_SPENT)) * (1 - MARGIN);
    this.#cells = new Cells(allowedExcess, parameters);
    const response = parameters.threshold_response;
    this.#thresholds =
      Array.isArray(thresholds) && !thresholds.length
        ? null
        : new ThresholdResponse(allowedExcess, this.#domain, thresholds, response);

    // The fingerprint of format 1 does not cover these fields, so it must not have them.
    const format = name !== null || this.#thresholds || this.sampling ? 2 : 1;
    this.fingerprint = fingerprint(stored);
    check(
      this.fingerprint === stored.fingerprint && format === stored.format,
      "The protocol does not match its fingerprint, so it was edited. " +
        "Write a new one with `streamldp plan --save FILE`.",
    );
    check(
      globalThis.crypto?.getRandomValues,
      "This client needs Web Crypto. Use Node 20 or later.",
    );
  }

  /** Each call costs alpha. @param {Event} event @returns {Report} */
  randomise({ value, seconds, key }) {
    const step = this.#granularity;
    const time = seconds === null ? null : Math.floor(seconds / step) * step;
    return { format: REPORT_FORMAT, protocol: this.fingerprint, time, key, z: [this.#code(value)] };
  }

  /** A word that is independent of the value picks the kind of report. @param {number} value */
  #code(value) {
    const [halves, noiseWord, intervalWord, kindWord] = crypto.getRandomValues(new Uint32Array(4));
    if (this.#thresholds && (kindWord & 0xffff) < this.#thresholds.weight) {
      return this.#cells.size + this.#thresholds.interval(value, intervalWord);
    }
    const unit = this.#domain.toUnit(this.#domain.dither(value, halves >>> 16));
    return this.#cells.code(unit, halves & 0xffff, noiseWord);
  }
}
