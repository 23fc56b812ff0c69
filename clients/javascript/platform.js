// Small things that the platform lacks.

/** The longest that setTimeout can wait. */
export const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** 128 bits in hex. Plain-http pages have no crypto.randomUUID. */
export function randomId() {
  const bytes = crypto.getRandomValues(new Uint8Array(16));
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
}
