// The life of a page view.

/**
 * Call back as the page is left, after the page's own listeners, which may still report values.
 *
 * Leaving fires `pagehide` and `visibilitychange`, in either order. A listener that the first adds
 * for the second is the last to run. A page that was never visible has only one, and no call.
 * @param {() => void} callback
 */
export function onLeft(callback) {
  let hidden = document.hidden;
  const onVisibilityChange = () => {
    hidden = document.hidden;
    removeEventListener("pagehide", callback);
    if (hidden) addEventListener("pagehide", callback, { once: true });
  };
  addEventListener("visibilitychange", onVisibilityChange, true);
  addEventListener("pagehide", () => {
    if (!hidden) addEventListener("visibilitychange", callback, { once: true });
  });
}

/** Call back as the page returns from the back-forward cache. @param {() => void} callback */
export function onRestored(callback) {
  addEventListener("pageshow", (event) => event.persisted && callback(), true);
}
