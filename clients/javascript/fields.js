// Checked access to options and to stored JSON, which may come from anyone.

export class StreamLDPError extends Error {
  name = "StreamLDPError";
}

const LONGEST_TEXT = 4 * 2 ** 20;

/** @param {unknown} holds @param {string} message @returns {asserts holds} */
export function check(holds, message) {
  if (!holds) throw new StreamLDPError(message);
}

/**
 * One stored object, from text or already parsed, with its format version checked.
 * @param {any} stored @param {string} what @param {number} newest
 * @returns {Record<string, any>}
 */
export function parseObject(stored, what, newest) {
  if (typeof stored === "string") {
    try {
      stored = stored.length <= LONGEST_TEXT ? JSON.parse(stored.trim()) : null;
    } catch {
      stored = null;
    }
  }
  check(
    Number.isInteger(stored?.format),
    `This is not a streamldp ${what}. Pass one that streamldp wrote.`,
  );
  check(
    1 <= stored.format && stored.format <= newest,
    `This ${what} is in format ${stored.format}, and this release reads up to ${newest}. Upgrade the client.`,
  );
  return stored;
}

/** A misspelt budget would mean no limit. @param {unknown} options @param {string[]} names */
export function checkOptions(options, names) {
  check(
    typeof options === "object" && options !== null && !(options instanceof URL),
    'Give the options by name, as in ({ collector: "https://..." }).',
  );
  const unknown = Object.keys(options).filter((name) => !names.includes(name));
  check(!unknown.length, `${unknown} is not among ${names.join(", ")}.`);
}

/** @param {any} value @param {string} name @returns {number} */
export function positive(value, name) {
  check(Number.isFinite(value) && value > 0, `${name} must be a finite number above 0.`);
  return value;
}

/** @param {any} value @param {string} name @param {number} lowest @returns {number} */
export function integer(value, name, lowest, highest = Number.MAX_SAFE_INTEGER) {
  check(
    Number.isInteger(value) && lowest <= value && value <= highest,
    `${name} must be a whole number from ${lowest} to ${highest}.`,
  );
  return value;
}

/** @param {unknown} value @param {string} name @param {number} shortest @param {number} longest */
export function list(value, name, shortest, longest) {
  check(
    Array.isArray(value) && shortest <= value.length && value.length <= longest,
    `${name} must be a list of ${shortest === longest ? "" : `${shortest} to `}${longest} entries.`,
  );
  return Array.from(value);
}
