// Values to reports, on the device that owns them.

import { checkBudget, spend } from "./budget.js";
import { Cells } from "./cells.js";
import { Domain } from "./domain.js";
import { checkedEvent } from "./event.js";
import { check, integer, parseObject, positive } from "./fields.js";
import { fingerprint } from "./fingerprint.js";

/** @import * as Public from "./index.js" */

const PROTOCOL_FORMAT = 1;
const REPORT_FORMAT = 1;
const LONGEST_GRANULARITY = 86_400;

/** @implements {Public.Client} */
export class Client {
  #alpha;
  #fingerprint;
  #granularity;
  #domain;
  #cells;
  #budget;

  /** @param {string | object} protocol @param {Public.Budget | null} budget */
  constructor(protocol, budget = null) {
    const stored = parseObject(protocol, "protocol", PROTOCOL_FORMAT);
    check(
      stored.mechanism === "cells",
      "This client has only the cells mechanism. Plan with --mechanism cells, or use Python.",
    );
    this.#alpha = positive(stored.alpha, "The protocol's alpha");
    this.#granularity = integer(stored.granularity, "The granularity", 1, LONGEST_GRANULARITY);
    this.#domain = new Domain(stored);
    this.#cells = new Cells(this.#alpha, stored.parameters);
    this.#fingerprint = fingerprint(stored);
    check(
      this.#fingerprint === stored.fingerprint,
      "The protocol does not match its fingerprint, so it was edited. " +
        "Write a new one with `streamldp plan --save FILE`.",
    );
    checkBudget(budget, this.#alpha);
    check(
      globalThis.crypto?.getRandomValues,
      "This client needs Web Crypto. Use Node 20 or later.",
    );
    this.#budget = budget;
  }

  get alpha() {
    return this.#alpha;
  }

  /** @param {number} value @param {Public.Labels} labels @returns {Public.Report | null} */
  privatise(value, labels = {}) {
    const { seconds, key } = checkedEvent(value, labels);
    if (this.#budget && !this.#budget[spend](this.#alpha)) return null;

    const [halves, noiseWord] = globalThis.crypto.getRandomValues(new Uint32Array(2));
    const unit = this.#domain.toUnit(this.#domain.dither(value, halves >>> 16));
    const code = this.#cells.code(unit, halves & 0xffff, noiseWord);
    const step = this.#granularity;
    const time = seconds === null ? null : Math.floor(seconds / step) * step;
    return { format: REPORT_FORMAT, protocol: this.#fingerprint, time, key, z: [code] };
  }
}
