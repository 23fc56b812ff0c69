export { Budget } from "./budget.js";
export { Client } from "./client.js";
export { Reporter } from "./reporter.js";
export { StreamLDPError } from "./fields.js";
export { vitals } from "./vitals.js";
