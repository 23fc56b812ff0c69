// A protocol's fingerprint, exactly as Python computes it.

import { sha256 } from "./sha256.js";

/** Of a cells protocol whose fields have been checked. @param {Record<string, any>} protocol */
export function fingerprint({ alpha, format, granularity, parameters, range, resolution, scale }) {
  const { arc, positions, span, threshold, weights } = parameters;
  const canonical =
    `{"alpha":${pythonFloat(alpha)},"format":${format},"granularity":${granularity},` +
    `"mechanism":"cells",` +
    `"parameters":${JSON.stringify({ arc, positions, span, threshold, weights })},` +
    `"range":[${range.map(pythonFloat)}],` +
    `"resolution":${resolution === null ? null : pythonFloat(resolution)},"scale":"${scale}"}`;
  return sha256(new TextEncoder().encode(canonical)).slice(0, 16);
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
