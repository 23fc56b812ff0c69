// A site's spending, kept in the browser and shared by its tabs and workers.
//
// IndexedDB runs one write transaction at a time across tabs, on plain-http pages too. With
// localStorage a tab can read a stale copy, even while it holds a lock.

import { Budget, catchUp, spend } from "./budget.js";
import { StreamLDPError } from "./fields.js";

const DATABASE = "streamldp";
const VERSION = 1;
const STORE = "budgets";

/**
 * Pay for as many of the wanted reports as fit, and give their number once that is on disk.
 * Outside a browser there is no store, and the budget lives in memory.
 * @param {Budget} budget @param {number} cost @param {number} wanted @returns {Promise<number>}
 */
export async function spendDurably(budget, cost, wanted) {
  const pay = () => {
    let granted = 0;
    while (granted < wanted && budget[spend](cost)) granted++;
    return granted;
  };
  if (!globalThis.indexedDB && !globalThis.document) return pay();

  try {
    return await withStoredSpending(budget, pay);
  } catch (error) {
    throw new StreamLDPError(`The budget cannot be kept in this browser's IndexedDB: ${error}`);
  }
}

/** @param {Budget} budget @param {() => number} pay */
async function withStoredSpending(budget, pay) {
  const database = await open();
  try {
    const transaction = database.transaction(STORE, "readwrite", { durability: "strict" });
    const store = transaction.objectStore(STORE);
    // Each period has its own entry, or a short one would renew a long one.
    const { period } = budget.toJSON();
    const saved = await result(store.get(period));
    if (saved !== undefined) budget[catchUp](Budget.fromJSON(saved));
    const granted = pay();
    if (granted) store.put(JSON.stringify(budget), period);
    return await new Promise((resolve, reject) => {
      transaction.oncomplete = () => resolve(granted);
      transaction.onabort = () => reject(transaction.error);
    });
  } finally {
    database.close();
  }
}

function open() {
  const request = indexedDB.open(DATABASE, VERSION);
  request.onupgradeneeded = () => request.result.createObjectStore(STORE);
  return result(request);
}

/** @template T @param {IDBRequest<T>} request @returns {Promise<T>} */
function result(request) {
  return new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result);
    request.onerror = () => reject(request.error);
  });
}
