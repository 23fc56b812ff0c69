// A site's counters and spending, kept in the browser and shared by its tabs and workers.
//
// IndexedDB runs one write transaction at a time across tabs, on plain-http pages too. With
// localStorage a tab can read a stale copy, even while it holds a lock.

import { StreamLDPError } from "./fields.js";

// Pages with an older client share these, and could not open a later version.
const DATABASE = "streamldp";
const VERSION = 1;
const STORE = "budgets";

/**
 * @typedef {object} Entries Each is the text of a JSON object.
 * @property {(key: string | number) => Promise<string | undefined>} get
 * @property {(key: string | number, state: object) => void} put
 */

/** A page that is denied IndexedDB counts as having a store, and so makes no reports. */
export function hasStore() {
  return "indexedDB" in globalThis || "document" in globalThis;
}

/**
 * Read and change entries with no other tab in between. Gives the result once they are on disk.
 * @template T @param {(entries: Entries) => Promise<T>} update @returns {Promise<T>}
 */
export async function transact(update) {
  let database;
  try {
    const opening = indexedDB.open(DATABASE, VERSION);
    opening.onupgradeneeded = () => opening.result.createObjectStore(STORE);
    database = await result(opening);
    const transaction = database.transaction(STORE, "readwrite", { durability: "strict" });
    const store = transaction.objectStore(STORE);
    const before = new Map();
    const updated = await update({
      get: async (key) => before.set(key, await result(store.get(key))).get(key),
      put(key, state) {
        // Most events come after the period's report, and need not wait for the disk.
        const text = JSON.stringify(state);
        if (text !== before.get(key)) store.put(text, key);
      },
    });
    return await new Promise((resolve, reject) => {
      transaction.oncomplete = () => resolve(updated);
      transaction.onabort = () => reject(transaction.error);
    });
  } catch (error) {
    throw new StreamLDPError(`The limits cannot be kept in this browser's IndexedDB: ${error}`);
  } finally {
    database?.close();
  }
}

/** @template T @param {IDBRequest<T>} request @returns {Promise<T>} */
function result(request) {
  return new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result);
    request.onerror = () => reject(request.error);
  });
}
