// Reports on their way to the collector. Once a batch has been tried, neither its reports nor its
// id change, so the collector counts it once however often it arrives.

import { backOffMs, request } from "./http.js";

/** @import { Answer } from "./http.js" */
/** @import { Ledger } from "./ledger.js" */

// Reports made within this time share a request.
const LINGER_MS = 1000;
// A browser sends at most this much for a page that is closing.
const KEEPALIVE_BYTES = 65_536;
// Leaves room there for the page's own beacons.
const BATCH_BYTES = KEEPALIVE_BYTES / 2;
// The collector remembers an id this long. A later retry could count twice.
const RETRY_FOR_MS = 600_000;
// A wrong token or protocol is not mended at once, and meanwhile alpha would be spent for nothing.
const PAUSE_MS = 60_000;

class Batch {
  id = crypto.getRandomValues(new Uint8Array(16)).reduce((id, byte) => id + hex(byte), "");
  body = "";
  bytes = 0;
  count = 0;
  /** @type {number | null} */
  firstTry = null;
  /** Whether a request that outlives the page is carrying it. */
  keptAlive = false;
}

export class Outbox {
  #url;
  #headers;
  #ledger;
  /** @type {Batch[]} */
  #batches = [];
  #failures = 0;
  #pausedUntil = 0;
  #sending = false;
  /** @type {any} */
  #timer = null;

  /** @param {URL} url @param {Record<string, string>} headers @param {Ledger} ledger */
  constructor(url, headers, ledger) {
    this.#url = url;
    this.#headers = headers;
    this.#ledger = ledger;
  }

  /** Whether the collector has just turned a whole batch away. */
  get paused() {
    return Date.now() < this.#pausedUntil;
  }

  /** @param {object} report */
  add(report) {
    const line = JSON.stringify(report) + "\n";
    const bytes = new TextEncoder().encode(line).length;
    let batch = this.#batches.at(-1);
    if (!batch) this.#watchPage("addEventListener");
    if (!batch || batch.firstTry !== null || batch.bytes + bytes > BATCH_BYTES) {
      this.#batches.push((batch = new Batch()));
    }
    batch.body += line;
    batch.bytes += bytes;
    batch.count++;
    if (!this.#sending && !this.#timer) this.#sendIn(LINGER_MS);
    if (this.#batches.length > 1) this.hurry();
    // A hidden page may be closed with no further event.
    if (globalThis.document?.hidden && !this.#failures && batch.count === 1) {
      queueMicrotask(this.#sendBeforeLeaving);
    }
  }

  /** Stop waiting for more reports. A back-off still runs its course. */
  hurry() {
    if (this.#timer && !this.#failures) this.#sendNext();
  }

  /** @param {number} ms */
  #sendIn(ms) {
    this.#timer = setTimeout(() => this.#sendNext(), ms);
    // A collector that is down must not keep a Node program from ending.
    if (this.#failures) this.#timer.unref?.();
  }

  async #sendNext() {
    clearTimeout(this.#timer);
    this.#timer = null;
    this.#sending = true;
    while (this.#batches.length && !this.#timer) {
      const failure = await this.#send(this.#batches[0], false);
      this.#failures = failure ? this.#failures + 1 : 0;
      if (failure) this.#sendIn(backOffMs(this.#failures, failure));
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
    batch.firstTry ??= Date.now();
    if (Date.now() - batch.firstTry > RETRY_FOR_MS) {
      this.#remove(batch);
      this.#ledger.drop(batch.count, "The collector did not confirm them in ten minutes.");
      return null;
    }
    const url = new URL(this.#url);
    const headers = { ...this.#headers };
    // A header would cost a closing page a preflight request.
    if (keepalive) url.searchParams.set("id", batch.id);
    else headers["Idempotency-Key"] = batch.id;
    const answer = await request(url, { method: "POST", body: batch.body, headers, keepalive });
    // Both kinds of request may have carried it.
    return !this.#batches.includes(batch) || this.#settle(batch, answer) ? null : answer;
  }

  /** Whether the answer is final. @param {Batch} batch @param {Answer} answer */
  #settle(batch, { outcome, text }) {
    const receipt = outcome === "ok" ? readReceipt(text, batch.count) : null;
    if (!receipt && outcome !== "refused") {
      const why = outcome === "ok" ? "its answer is not a streamldp collector's" : text;
      this.#ledger.warn(`Sending to ${this.#url} failed, and will be tried again: ${why}.`);
      return false;
    }
    this.#remove(batch);
    if (!receipt) {
      this.#pausedUntil = Date.now() + PAUSE_MS;
      this.#ledger.drop(batch.count, `Check the address ${this.#url} and the token: ${text}.`);
      return true;
    }
    for (const reason of receipt.reasons) {
      this.#ledger.warn(`The collector rejected reports: ${JSON.stringify(reason)}.`);
      if (reason === "another protocol") this.#pausedUntil = Date.now() + PAUSE_MS;
    }
    this.#ledger.settle("rejected", receipt.rejected);
    this.#ledger.settle("accepted", batch.count - receipt.rejected);
    return true;
  }

  /** @param {Batch} batch */
  #remove(batch) {
    this.#batches.splice(this.#batches.indexOf(batch), 1);
    if (!this.#batches.length) this.#watchPage("removeEventListener");
  }
}

/** Null if another server answered, such as a login portal. @param {string} text @param {number} sent */
function readReceipt(text, sent) {
  try {
    const { accepted, rejected, reasons } = JSON.parse(text);
    if (![accepted, rejected].every((n) => Number.isInteger(n) && n >= 0 && n <= sent)) return null;
    return { rejected, reasons: rejected ? Object.keys(reasons ?? { "no reason given": 1 }) : [] };
  } catch {
    return null;
  }
}

/** @param {number} byte */
function hex(byte) {
  return byte.toString(16).padStart(2, "0");
}
