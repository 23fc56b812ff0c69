// Requests to the collector, and how long to wait after one fails.

// Long enough for a full batch on a slow mobile link.
const TIMEOUT_MS = 30_000;
// The wait doubles from the first to the longest, so a short outage costs little delay.
const FIRST_WAIT_MS = 1000;
const LONGEST_WAIT_MS = 60_000;
// So that a mistaken header cannot silence a device for days.
const LONGEST_RETRY_AFTER_MS = 3_600_000;
// Of a refusal's text: a proxy may answer with a whole page.
const LONGEST_QUOTE = 200;

/**
 * @typedef {object} Answer
 * @property {"ok" | "retry" | "too large" | "refused"} outcome
 * @property {string} text The body, or else what went wrong.
 * @property {number} retryAfterMs
 */

/** Never rejects. @param {URL} url @param {RequestInit} [options] @returns {Promise<Answer>} */
export async function request(url, options) {
  const timeout = new AbortController();
  const timer = setTimeout(() => timeout.abort(), TIMEOUT_MS);
  try {
    const response = await fetch(url, {
      ...options,
      // Cookies and the page's address would tell the collector who is reporting.
      credentials: "omit",
      referrerPolicy: "no-referrer",
      redirect: "error",
      signal: timeout.signal,
    });
    const { ok, status, headers } = response;
    const body = await response.text();
    if (ok) return { outcome: "ok", text: body, retryAfterMs: 0 };
    const passing = status === 408 || status === 429 || status >= 500;
    return {
      outcome: passing ? "retry" : status === 413 ? "too large" : "refused",
      text: `it answered ${status} ${JSON.stringify(body.trim().slice(0, LONGEST_QUOTE))}`,
      retryAfterMs: retryAfterMs(headers.get("Retry-After") ?? ""),
    };
  } catch {
    const text = "it cannot be reached, redirects, or does not allow this page's origin";
    return { outcome: "retry", text, retryAfterMs: 0 };
  } finally {
    clearTimeout(timer);
  }
}

/**
 * Partly random, so that devices do not all return at once.
 * @param {number} failures In a row, this one included. @param {Answer} answer
 */
export function backOffMs(failures, answer) {
  const step = Math.min(FIRST_WAIT_MS * 2 ** (failures - 1), LONGEST_WAIT_MS);
  return Math.max(answer.retryAfterMs, step / 2) + (Math.random() * step) / 2;
}

/** @param {string} header Seconds, or a date. */
function retryAfterMs(header) {
  const wait = /^\d+$/.test(header) ? 1000 * Number(header) : Date.parse(header) - Date.now();
  return wait > 0 ? Math.min(wait, LONGEST_RETRY_AFTER_MS) : 0;
}
