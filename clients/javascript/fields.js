// Checked access to stored JSON, which may come from anyone.

export class StreamLDPError extends Error {
  name = "StreamLDPError";
}

const LONGEST_TEXT = 4 * 2 ** 20;

export function check(holds, message) {
  if (!holds) throw new StreamLDPError(message);
}

/** One stored object, from text or already parsed, with its format version checked. */
export function parseObject(stored, what, version) {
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
    stored.format === version,
    `This ${what} is not in format ${version}, the one that this release reads. Upgrade the client.`,
  );
  return stored;
}

export function positive(value, name) {
  check(Number.isFinite(value) && value > 0, `${name} must be a finite number above 0.`);
  return value;
}

export function integer(value, name, lowest, highest = Number.MAX_SAFE_INTEGER) {
  check(
    Number.isInteger(value) && lowest <= value && value <= highest,
    `${name} must be a whole number from ${lowest} to ${highest}.`,
  );
  return value;
}

export function list(value, name, shortest, longest) {
  check(
    Array.isArray(value) && shortest <= value.length && value.length <= longest,
    `${name} must be a list of ${shortest === longest ? "" : `${shortest} to `}${longest} entries.`,
  );
  return Array.from(value);
}
