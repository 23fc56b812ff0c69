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

export interface ReporterOptions {
  /** The address of `streamldp serve`. By default, the place that this module was loaded from. */
  collector?: string | URL;
  /** The name of the measurement whose protocol to fetch. By default, the collector's first. */
  measurement?: string;
  /** The protocol itself, as text or parsed, in place of fetching it. */
  protocol?: string | object;
  /** In a browser its spending is stored, and shared by all the site's tabs. By default, no limit. */
  budget?: Budget | null;
  /** The bearer token, if the collector asks for one. */
  token?: string | null;
}

/** Every value given to `report` is in exactly one of these. */
export interface Counts {
  /** The collector has stored the report. */
  accepted: number;
  /** The collector received the report and will not use it. */
  rejected: number;
  /** The protocol's sampling did not choose the event, so no report was made. */
  notChosen: number;
  /** The budget was spent, so no report was made. */
  overBudget: number;
  /** Given up, with the reason on the console. */
  dropped: number;
  /** Not yet confirmed by the collector. */
  waiting: number;
}

/**
 * Randomises values and delivers the reports to a collector, in batches and with retries.
 * In a browser it stores the counter of a protocol that samples, for all the site's tabs.
 *
 * @example new Reporter({ budget: new Budget(5, 86400) }).report(130, { key: "eu" });
 */
export class Reporter {
  constructor(options?: ReporterOptions);

  readonly counts: Counts;

  /**
   * Bad input throws at once and costs nothing. The promise never rejects, and need not be awaited:
   * it tells whether a report was queued. With no time, it counts in the window in which it arrives.
   * Under sampling or a budget, only a page view's first value can be reported as the page closes.
   */
  report(value: number, labels?: Labels): Promise<boolean>;

  /** Send now, and wait at most `seconds` (10). True once nothing is waiting. */
  flush(seconds?: number): Promise<boolean>;
}

export interface VitalsOptions extends Pick<ReporterOptions, "collector" | "budget" | "token"> {
  /** The series that this page belongs to, such as its template. It is not hidden. */
  key?: string | null;
  /** By measurement, such as "lcp", the protocols themselves, in place of fetching them. */
  protocols?: Record<string, string | object>;
}

/** What `vitals` reads of the web-vitals library's metric objects. */
export interface Metric {
  name: string;
  value: number;
  id: string;
  navigationId?: number | string;
}

/**
 * A callback for the web-vitals library. It reports each metric's final value, at most once for a
 * page view, to the measurement of its name in lower case. Call it once, as the page loads.
 *
 * @example const send = vitals({ key: "checkout" }); onCLS(send); onINP(send); onLCP(send);
 */
export function vitals(options?: VitalsOptions): (metric: Metric) => void;

/**
 * Randomises values under a `cells` protocol, and leaves their delivery to you. It keeps its
 * sampling counter and its budget in memory only.
 */
export class Client {
  /**
   * @param protocol The file that `streamldp plan --save` wrote, as text or parsed. It is refused
   *   if it was edited, or if its reports would reveal more than its alpha.
   */
  constructor(protocol: string | object, budget?: Budget | null);

  /** The most that one report reveals about one value. */
  readonly alpha: number;

  /**
   * A report, or null if the event is not chosen or the budget is spent. To retry a delivery, send
   * the same report again: a second call would spend alpha a second time.
   */
  privatise(value: number, labels?: Labels): Report | null;
}

/** At most `alpha` in each `period` of seconds, counted from the epoch on the device's clock. */
export class Budget {
  constructor(alpha: number, period: number);

  /** The alpha left in the current period. */
  readonly remaining: number;

  /** With a `Client`, save this before sending each report. It holds no values. */
  toJSON(): BudgetState;

  /** Continue from a saved state. A damaged one is refused, never taken for a fresh one. */
  static fromJSON(state: string | BudgetState): Budget;
}
