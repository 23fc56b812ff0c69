// Checks on one event, made before any alpha is spent on it.

import { check } from "./fields.js";

/** @import { Labels } from "./index.js" */
/** @typedef {{ value: number, seconds: number | null, key: string | null }} Event */

// The collector's limits: it would reject anything beyond them.
const LONGEST_KEY = 256;
const END = Date.UTC(2262, 0, 1) / 1000;
// A day into the year 1678, since a time is rounded down by up to a day.
const EARLIEST = Date.UTC(1678, 0, 2) / 1000;

/** @param {number} value @param {Labels} labels @returns {Event} */
export function checkedEvent(value, labels) {
  check(Number.isFinite(value), "The value must be a finite number. Leave out missing values.");
  check(
    typeof labels === "object" && labels !== null && !(labels instanceof Date),
    "Give the time and the key by name, as in (value, { time, key }).",
  );
  const { time = null, key = null } = labels;
  if (key !== null) checkKey(key);
  const seconds = time instanceof Date ? time.getTime() / 1000 : time;
  check(
    seconds === null || (typeof seconds === "number" && EARLIEST <= seconds && seconds < END),
    "A time must be a Date, or seconds (not milliseconds) since 1970, in the years 1678 to 2261.",
  );
  return { value, seconds, key };
}

/** @param {unknown} key */
function checkKey(key) {
  check(
    // The collector measures a key in its normal form, which can be the longer one.
    typeof key === "string" && [key, key.normalize()].every((k) => [...k].length <= LONGEST_KEY),
    `A key must be null, or text of at most ${LONGEST_KEY} characters.`,
  );
  check(
    !/\p{Surrogate}/u.test(key),
    "The key holds half of a character (a lone surrogate). Cut text between whole characters.",
  );
}
