// Reports on their way to the collector. Once a batch has been tried, neither its reports nor its
// id change, so the collector counts it once however often it arrives.

import { backOffMs, request } from "./http.js";
import { randomId } from "./platform.js";

/** @import { Answer } from "./http.js" */
/** @import { Outcomes } from "./outcomes.js" */

// Reports made within this time share a request.
const LINGER_MS = 1000;
// A browser sends at most this much for a page that is closing.
const KEEPALIVE_BYTES = 65_536;
// Leaves room there for the page's own beacons.
const BATCH_BYTES = KEEPALIVE_BYTES / 2;
// The collector may forget an id after this, and a report would be far from its own window.
const RETRY_FOR_MS = 600_000;
// A batch expires as a whole, so it takes no report much newer than its first.
const OPEN_FOR_MS = 60_000;
// A wrong token or protocol is not mended at once, and meanwhile alpha would be spent for nothing.
const PAUSE_MS = 60_000;

class Batch {
  id = randomId();
  /** @type {string[]} */
  lines = [];
  bytes = 0;
  tried = false;
  /** Whether a request that outlives the page is carrying it. */
  keptAlive = false;

  /** @param {string[]} lines */
  constructor(lines, made = Date.now()) {
    this.made = made;
    for (const line of lines) this.add(line);
  }

  /** @param {string} line */
  add(line) {
    this.lines.push(line);
    this.bytes += new TextEncoder().encode(line).length;
  }

  get open() {
    return !this.tried && this.bytes < BATCH_BYTES && Date.now() - this.made < OPEN_FOR_MS;
  }

  halves() {
    const { lines, made } = this;
    const middle = lines.length >> 1;
    return [new Batch(lines.slice(0, middle), made), new Batch(lines.slice(middle), made)];
  }
}

export class Outbox {
  #url;
  #token;
  #outcomes;
  /** @type {Batch[]} */
  #batches = [];
  #failures = 0;
  #pausedUntil = 0;
  #sending = false;
  /** @type {any} */
  #timer = null;

  /** @param {URL} url @param {string | null} token @param {Outcomes} outcomes */
  constructor(url, token, outcomes) {
    this.#url = url;
    this.#token = token;
    this.#outcomes = outcomes;
  }

  /** Whether the collector has just turned reports away for a reason that will last. */
  get paused() {
    return Date.now() < this.#pausedUntil;
  }

  /** @param {object} report */
  add(report) {
    const line = JSON.stringify(report) + "\n";
    const last = this.#batches[this.#batches.length - 1];
    if (last?.open) return last.add(line);
    this.#batches.push(new Batch([line]));
    if (!last) this.#watchPage("addEventListener");
    else if (!last.tried) this.hurry();
    if (!this.#sending && !this.#timer) this.#sendIn(LINGER_MS);
    // A hidden page may be closed with no further event.
    if (globalThis.document?.hidden && !this.#failures) queueMicrotask(this.#sendBeforeLeaving);
  }

  /** Stop waiting for more reports. A back-off still runs its course. */
  hurry() {
    if (this.#timer && !this.#failures) this.#sendAll();
  }

  /** @param {number} ms */
  #sendIn(ms) {
    this.#timer = setTimeout(() => this.#sendAll(), ms);
    // A collector that is down must not keep a Node program from ending.
    if (this.#failures) this.#timer.unref?.();
  }

  async #sendAll() {
    clearTimeout(this.#timer);
    this.#timer = null;
    this.#sending = true;
    while (this.#batches.length && !this.#timer) {
      const failure = await this.#send(this.#batches[0], false);
      if (failure) this.#sendIn(backOffMs(++this.#failures, failure));
    }
    this.#sending = false;
  }

  #sendBeforeLeaving = () => {
    let bytes = 0;
    for (const batch of [...this.#batches]) {
      if ((bytes += batch.bytes) > KEEPALIVE_BYTES) break;
      if (batch.keptAlive) continue;
      batch.keptAlive = true;
      this.#send(batch, true).then(() => (batch.keptAlive = false));
    }
  };

  #sendIfHidden = () => document.hidden && this.#sendBeforeLeaving();

  /** @param {"addEventListener" | "removeEventListener"} action */
  #watchPage(action) {
    if (!globalThis.document) return;
    document[action]("visibilitychange", this.#sendIfHidden);
    window[action]("pagehide", this.#sendBeforeLeaving);
  }

  /**
   * Gives the answer if the batch must be tried again.
   * @param {Batch} batch @param {boolean} keepalive @returns {Promise<Answer | null>}
   */
  async #send(batch, keepalive) {
    if (Date.now() - batch.made > RETRY_FOR_MS) {
      this.#remove(batch);
      this.#outcomes.drop(batch.lines.length, "The collector did not confirm them in ten minutes.");
      return null;
    }
    batch.tried = true;
    const url = new URL(this.#url);
    const headers = new Headers();
    if (keepalive) {
      // A header would cost a closing page a preflight request.
      url.searchParams.set("id", batch.id);
      if (this.#token) url.searchParams.set("token", this.#token);
    } else {
      headers.set("Idempotency-Key", batch.id);
      if (this.#token) headers.set("Authorization", `Bearer ${this.#token}`);
    }
    const body = batch.lines.join("");
    if (keepalive && !("keepalive" in Request.prototype)) {
      // Firefox before 133. A beacon has no answer, so the batch stays until one confirms it.
      navigator.sendBeacon(url, body);
      return null;
    }
    const answer = await request(url, { method: "POST", body, headers, keepalive });
    // Both kinds of request may have carried it.
    return !this.#batches.includes(batch) || this.#settle(batch, answer) ? null : answer;
  }

  /** Whether the answer is final. @param {Batch} batch @param {Answer} answer */
  #settle(batch, { outcome, text }) {
    const count = batch.lines.length;
    const receipt = outcome === "ok" ? readReceipt(text, count) : null;
    if (receipt) {
      this.#remove(batch);
      for (const reason of receipt.reasons) {
        this.#outcomes.warn(`The collector rejected reports: ${JSON.stringify(reason)}.`);
        if (reason === "another protocol") this.#pausedUntil = Date.now() + PAUSE_MS;
      }
      this.#outcomes.settle("rejected", receipt.rejected);
      this.#outcomes.settle("accepted", count - receipt.rejected);
    } else if (outcome === "too large" && count > 1) {
      this.#batches.splice(this.#batches.indexOf(batch), 1, ...batch.halves());
    } else if (outcome === "too large" || outcome === "refused") {
      this.#remove(batch);
      this.#pausedUntil = Date.now() + PAUSE_MS;
      this.#outcomes.drop(count, `Check the address ${this.#url} and the token: ${text}.`);
    } else {
      const why = outcome === "ok" ? "its answer is not a streamldp collector's" : text;
      this.#outcomes.warn(`Sending to ${this.#url} failed, and will be tried again: ${why}.`);
      return false;
    }
    return true;
  }

  /** @param {Batch} batch */
  #remove(batch) {
    this.#failures = 0;
    this.#batches.splice(this.#batches.indexOf(batch), 1);
    if (!this.#batches.length) this.#watchPage("removeEventListener");
  }
}

/**
 * Null if another server answered, such as a network's login page.
 * @param {string} text @param {number} sent
 */
function readReceipt(text, sent) {
  try {
    const { accepted, rejected, reasons } = JSON.parse(text);
    const counted = [accepted, rejected].every((count) => Number.isInteger(count) && count >= 0);
    if (!counted || accepted + rejected !== sent) return null;
    return { rejected, reasons: Object.keys(reasons ?? {}) };
  } catch {
    return null;
  }
}
