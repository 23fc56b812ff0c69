// Turns that a page reserved and did not use, on their way to the site's next event.
//
// A closing page can write only to localStorage, where tabs may read stale copies. So its note
// there grants nothing by itself: the turn must also be struck from the list of reserved ones, in
// a transaction, and only one tab can do that. A note that is lost wastes a turn, and no more.

/** @import { Turn } from "./limits.js" */

const PREFIX = "streamldp unused ";

/** The caller must never use the turn after this. @param {Turn} turn */
export function noteUnused({ id }) {
  if (id) withNotes((notes) => notes.setItem(PREFIX + id, "1"));
}

/** Strike an unused turn from the list, and give it. @param {Turn[]} reserved */
export function claimUnused(reserved) {
  const index = reserved.findIndex(({ id }) => withNotes((notes) => notes.getItem(PREFIX + id)));
  const claimed = index < 0 ? [] : reserved.splice(index, 1);
  forgetUnused(claimed);
  return claimed[0];
}

/** @param {Turn[]} turns */
export function forgetUnused(turns) {
  for (const { id } of turns) withNotes((notes) => notes.removeItem(PREFIX + id));
}

/** @template T @param {(notes: Storage) => T} action */
function withNotes(action) {
  try {
    return action(localStorage);
  } catch {
    // Workers have none, and a browser may forbid it.
    return null;
  }
}
