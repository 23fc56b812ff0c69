// The cells mechanism: randomised response on a circle.
//
// Privacy: the level and the noise do not depend on the value, and the reported position is the
// true one plus the noise. So a report's probability changes by at most the ratio of the likeliest
// noise to the rarest, and the constructor refuses a ratio above e^alpha.

import { check, integer, list } from "./fields.js";

const TURN = 2 ** 32;
const TOTAL_WEIGHT = 2 ** 16;
const MOST_CODES = 8192;
const MOST_LEVELS = 128;

export class Cells {
  /**
   * @param {number} allowedExcess The most by which the odds may exceed 1.
   * @param {Record<string, unknown>} parameters
   */
  constructor(allowedExcess, parameters) {
    /** @param {string} name @param {number} lowest @param {number} highest */
    const read = (name, lowest, highest) =>
      integer(parameters?.[name], `The protocol's ${name}`, lowest, highest);
    const positions = read("positions", 4, MOST_CODES);
    const arc = read("arc", 1, positions / 2);
    const span = read("span", TURN / 4, TURN - TURN / 256);
    const threshold = read("threshold", 1, TURN - 1);
    const mostLevels = Math.min(MOST_LEVELS, MOST_CODES / positions);
    const weights = list(parameters.weights, "The level weights", 1, mostLevels);
    let total = 0;
    const levelEnds = weights.map(
      (w) => (total += integer(w, "A level's weight", 0, TOTAL_WEIGHT)),
    );

    const excessOdds = (threshold * positions) / (arc * (TURN - threshold));
    for (const [holds, rule] of [
      [(positions & (positions - 1)) === 0, "positions must be a power of two"],
      [threshold % (arc * positions) === 0, "threshold must be a multiple of arc × positions"],
      [total === TOTAL_WEIGHT, `level weights must add up to ${TOTAL_WEIGHT}`],
      [excessOdds <= allowedExcess, "reports would reveal more than its alpha"],
    ]) {
      check(holds, `The protocol's ${rule}. Write a new one with \`streamldp plan --save FILE\`.`);
    }
    this.positions = positions;
    this.arc = arc;
    this.span = span;
    this.threshold = threshold;
    this.levelEnds = levelEnds;
    /** The number of its codes. */
    this.size = weights.length * positions;
  }

  /**
   * The code for a value on the unit scale, from a 16-bit and a 32-bit random word.
   * @param {number} unit @param {number} levelWord @param {number} noiseWord
   */
  code(unit, levelWord, noiseWord) {
    const { positions, arc, threshold } = this;
    const level = 1 + this.levelEnds.findIndex((end) => levelWord < end);
    const wound = Math.imul(this.#place(unit), level) >>> 0;
    const position = Math.floor(wound / (TURN / positions));
    const noise = noiseWord < threshold ? Math.floor(noiseWord / (threshold / arc)) : noiseWord;
    return (level - 1) * positions + ((position + noise) % positions);
  }

  /** @param {number} unit */
  #place(unit) {
    const third = Math.floor((TURN - this.span) / 3);
    if (unit < 0) return TURN - third;
    return unit > 1 ? this.span + third : Math.floor(unit * this.span);
  }
}
