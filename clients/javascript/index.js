export { Budget } from "./budget.js";
export { Client } from "./client.js";
export { StreamLDPError } from "./fields.js";
