// A protocol's fingerprint, exactly as Python computes it.

import { sha256 } from "./sha256.js";

/** Of a cells protocol whose fields have been checked. @param {Record<string, any>} protocol */
export function fingerprint(protocol) {
  const { alpha, format, granularity, parameters, range, resolution, scale } = protocol;
  const { name = null, one_in = null, per = null, thresholds = [] } = protocol;
  const { arc, positions, span, threshold, threshold_response: response, weights } = parameters;
  const threshold_response = thresholds.length
    ? { cutoff: response.cutoff, weight: response.weight }
    : undefined;
  /** @type {Record<string, unknown>} The JSON text of each field. */
  const fields = {
    alpha: pythonFloat(alpha),
    format,
    granularity,
    mechanism: '"cells"',
    parameters: JSON.stringify({ arc, positions, span, threshold, threshold_response, weights }),
    range: `[${range.map(pythonFloat)}]`,
    resolution: resolution === null ? null : pythonFloat(resolution),
    scale: `"${scale}"`,
    ...(format === 2 && {
      name: JSON.stringify(name).replace(/[^ -~]/g, escaped),
      one_in,
      per,
      thresholds: `[${thresholds.map(pythonFloat)}]`,
    }),
  };
  const sorted = Object.keys(fields).sort();
  const canonical = `{${sorted.map((field) => `"${field}":${fields[field]}`)}}`;
  return sha256(new TextEncoder().encode(canonical)).slice(0, 16);
}

/** Python writes JSON in ASCII. @param {string} unit */
function escaped(unit) {
  return `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`;
}

/**
 * Both languages choose the same digits, but Python writes 1.0, -0.0, 1e-05 and 1e+16.
 * @param {number} number
 */
function pythonFloat(number) {
  if (Object.is(number, -0)) return "-0.0";
  const scientific = number.toExponential();
  const exponent = Number(scientific.split("e")[1]);
  if (exponent < -4 || exponent >= 16) return scientific.replace(/e-(\d)$/, "e-0$1");
  return Number.isInteger(number) ? `${number}.0` : `${number}`;
}
