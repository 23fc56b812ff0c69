/** One randomised value. Send it as a line of JSON. */
export interface Report {
  format: 1;
  /** The protocol's fingerprint. */
  protocol: string;
  /** Epoch seconds, rounded down to the protocol's granularity. */
  time: number | null;
  key: string | null;
  z: number[];
}

/** What a report carries in the clear. */
export interface Labels {
  /** A date, or seconds (not milliseconds) since 1970. */
  time?: Date | number | null;
  key?: string | null;
}

export interface BudgetState {
  format: 1;
  alpha: number;
  period: number;
  start: number;
  spent: [alpha: number, reports: number][];
}

/** Bad input or settings. The message names the cause and the remedy, and never a value. */
export class StreamLDPError extends Error {}

/** Randomises values under a `cells` protocol. */
export class Client {
  /**
   * @param protocol The file that `streamldp plan --save` wrote, as text or parsed. It is refused
   *   if its reports would reveal more than its alpha.
   */
  constructor(protocol: string | object, budget?: Budget | null);

  /** The most that one report reveals about one value. */
  readonly alpha: number;

  /**
   * A report, or null if the budget is spent. To retry a delivery, send the same report again:
   * a second call would spend alpha a second time.
   */
  privatise(value: number, labels?: Labels): Report | null;
}

/** At most `alpha` in each `period` of seconds, counted from the epoch on the device's clock. */
export class Budget {
  constructor(alpha: number, period: number);

  /** The alpha left in the current period. */
  readonly remaining: number;

  /** Save `JSON.stringify(budget)` before sending each report. It holds no values. */
  toJSON(): BudgetState;

  /** Continue from a saved state. A damaged one is refused, never taken for a fresh one. */
  static fromJSON(state: string | BudgetState): Budget;
}
