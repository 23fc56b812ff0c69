// Values to reports, on the device that owns them.

import { checkedEvent } from "./event.js";
import { Limits } from "./limits.js";
import { Protocol } from "./protocol.js";

/** @import * as Public from "./index.js" */

/** @implements {Public.Client} */
export class Client {
  #protocol;
  #limits;

  /** @param {string | object} protocol @param {Public.Budget | null} budget */
  constructor(protocol, budget = null) {
    this.#protocol = new Protocol(protocol);
    this.#limits = new Limits(this.#protocol, budget);
  }

  get alpha() {
    return this.#protocol.alpha;
  }

  /** @param {number} value @param {Public.Labels} labels @returns {Public.Report | null} */
  privatise(value, labels = {}) {
    const event = checkedEvent(value, labels);
    return this.#limits.next().outcome === "granted" ? this.#protocol.randomise(event) : null;
  }
}
