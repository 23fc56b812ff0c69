// Sorts and searches the table of keys, and reloads a live page. All else works without script.
"use strict";
const SHORT_LIST = 25;
const RELOAD_MS = 10000;
const one = (selector) => document.querySelector(selector);
const all = (selector) => [...document.querySelectorAll(selector)];
const state = { search: "", column: -1, reversed: false, whole: false, paused: false };
const rows = all("#keys tbody.keys tr");
const stored = `streamldp ${location.pathname}${location.search}`;
const focusable = () => all("a, button, input");
const identity = (node) => node.id || `${node.getAttribute("href")} ${node.className}`;

try {
  Object.assign(state, JSON.parse(sessionStorage.getItem(stored)));
} catch {
  // Without storage, a reload forgets the reader's choices.
}

function compare(a, b) {
  const sign = state.reversed ? -1 : 1;
  const [x, y] = [a, b].map((row) => row.cells[state.column]?.dataset.order);
  if (state.column === 0) return sign * x.localeCompare(y, undefined, { numeric: true });
  // An empty cell comes last either way.
  return x === undefined || y === undefined ? !x - !y : sign * (y - x);
}

function arrange() {
  if (!one("#search")) return;
  const wanted = state.search.trim().toLowerCase();
  const sorted = state.column < 0 ? rows : [...rows].sort(compare);
  const found = sorted.filter((row) => row.cells[0].dataset.order.toLowerCase().includes(wanted));
  const shown = state.whole ? found : found.slice(0, SHORT_LIST);
  one("#keys tbody.keys").replaceChildren(...shown);
  one("#found").textContent =
    shown.length < rows.length ? `${shown.length} of ${rows.length} keys shown` : "";
  one("#whole").hidden = found.length <= SHORT_LIST;
  one("#whole").textContent = state.whole ? "Show fewer" : `Show all ${found.length}`;
  one("#unsort").ariaPressed = state.column < 0;
  all("#keys thead th").forEach((heading, column) => {
    const ascending = (column === 0) !== state.reversed;
    heading.ariaSort = column !== state.column ? null : ascending ? "ascending" : "descending";
  });
}

function on(selector, event, change) {
  for (const node of all(selector)) {
    node.addEventListener(event, () => {
      Object.assign(state, change(node));
      arrange();
    });
  }
}

document.documentElement.classList.add("scripted");
on("#search", "input", (node) => ({ search: node.value }));
on("#whole", "click", () => ({ whole: !state.whole }));
on("#unsort", "click", () => ({ column: -1 }));
on("#keys thead button", "click", (node) => {
  const column = node.closest("th").cellIndex;
  return { column, reversed: column === state.column && !state.reversed };
});
on("[name=range]", "change", (node) => ({ range: node.value }));
on("#live", "change", (node) => ({ paused: !node.checked }));

for (const node of all("#search")) node.value = state.search;
for (const node of all("#live")) node.checked = !state.paused;
for (const node of all("[name=range]")) if (node.value === state.range) node.checked = true;
arrange();

addEventListener("pagehide", () => {
  try {
    sessionStorage.setItem(stored, JSON.stringify(state));
  } catch {
    // As above.
  }
});

if (one("#live")) {
  // After the load, since a fragment in the address would take the focus away again.
  const focused = focusable().find((node) => identity(node) === state.focus);
  addEventListener("load", () => focused?.focus({ preventScroll: true }));
  delete state.focus;
  let timer;
  // A reload waits until the reader has been still for a while.
  const wait = () => {
    clearTimeout(timer);
    timer = setTimeout(() => {
      if (state.paused) return;
      state.focus = identity(document.activeElement);
      location.reload();
    }, RELOAD_MS);
  };
  for (const event of ["keydown", "click", "wheel", "touchmove"]) addEventListener(event, wait);
  wait();
}
