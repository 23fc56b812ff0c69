// Values to reports, on the device that owns them.

import { Budget, affords, spend } from "./budget.js";
import { Cells } from "./cells.js";
import { Domain } from "./domain.js";
import { check, integer, parseObject, positive } from "./fields.js";

const PROTOCOL_FORMAT = 1;
const REPORT_FORMAT = 1;
const LONGEST_GRANULARITY = 86_400;

// The collector would reject a longer one, after its alpha was spent.
const LONGEST_KEY = 256;

// The years 1 to 9999, in seconds from the epoch.
const EARLIEST = -62_135_596_800;
const LATEST = 253_402_300_799;

export class Client {
  #alpha;
  #fingerprint;
  #granularity;
  #domain;
  #cells;
  #budget;

  constructor(protocol, budget = null) {
    const stored = parseObject(protocol, "protocol", PROTOCOL_FORMAT);
    check(
      stored.mechanism === "cells",
      "This client has only the cells mechanism. Plan with --mechanism cells, or use Python.",
    );
    check(
      typeof stored.fingerprint === "string" && /^[0-9a-f]{16}$/.test(stored.fingerprint),
      "The protocol has no fingerprint. Write a new one with `streamldp plan --save FILE`.",
    );
    this.#alpha = positive(stored.alpha, "The protocol's alpha");
    this.#fingerprint = stored.fingerprint;
    this.#granularity = integer(stored.granularity, "The granularity", 1, LONGEST_GRANULARITY);
    this.#domain = new Domain(stored);
    this.#cells = new Cells(this.#alpha, stored.parameters);
    check(
      budget === null || budget instanceof Budget,
      "The budget must be a Budget, such as new Budget(5, 86400).",
    );
    check(
      budget === null || budget[affords](this.#alpha),
      `One report costs alpha = ${this.#alpha}, which is more than the whole budget. ` +
        "Raise the budget, or use a protocol with a smaller alpha.",
    );
    check(
      globalThis.crypto?.getRandomValues,
      "This client needs Web Crypto. Use Node 20 or later.",
    );
    this.#budget = budget;
  }

  get alpha() {
    return this.#alpha;
  }

  privatise(value, labels = {}) {
    check(Number.isFinite(value), "The value must be a finite number. Leave out missing values.");
    check(
      typeof labels === "object" && labels !== null && !(labels instanceof Date),
      "Give the time and the key by name: privatise(value, { time, key }).",
    );
    const { time = null, key = null } = labels;
    check(
      key === null || (typeof key === "string" && [...key].length <= LONGEST_KEY),
      `A key must be null, or text of at most ${LONGEST_KEY} characters.`,
    );
    const stamp = time === null ? null : this.#coarseTime(time);
    if (this.#budget && !this.#budget[spend](this.#alpha)) return null;

    const [halves, noiseWord] = globalThis.crypto.getRandomValues(new Uint32Array(2));
    const unit = this.#domain.toUnit(this.#domain.dither(value, halves >>> 16));
    const code = this.#cells.code(unit, halves & 0xffff, noiseWord);
    return { format: REPORT_FORMAT, protocol: this.#fingerprint, time: stamp, key, z: [code] };
  }

  #coarseTime(time) {
    const seconds = time instanceof Date ? time.getTime() / 1000 : time;
    check(
      Number.isFinite(seconds) && EARLIEST <= seconds && seconds <= LATEST,
      "A time must be a Date, or seconds (not milliseconds) since 1970.",
    );
    return Math.floor(seconds / this.#granularity) * this.#granularity;
  }
}
