// @ts-check
// Keeps the screen awake while the page needs this device heard.
//
// A browser takes the lock back from a hidden page, and Safari gives it only just after a tap. So whenever it is
// wanted and not held, it is asked for again at the next tap, and meanwhile the page says so.

import { html, nothing, redrawSoon } from "./view.js";

/** Browsers give the lock only to pages over HTTPS, or on the hub's own computer. */
export const canStayAwake = "wakeLock" in navigator;

/** @type {WakeLockSentinel | null} */
let lock = null;
let [wanted, asking, refused] = [false, false, false];

async function ask() {
  if (!wanted || !canStayAwake || asking || (lock && !lock.released)) return;
  asking = true;
  lock = await navigator.wakeLock.request("screen").catch(() => null);
  [asking, refused] = [false, !lock];
  if (lock) lock.onrelease = ({ target }) => (refused ||= wanted && target === lock);
  if (!wanted) lock?.release();
  redrawSoon();
}

/** @param {boolean} isWanted */
export function stayAwake(isWanted) {
  [wanted, refused] = [isWanted, false];
  if (wanted) ask();
  else lock?.release();
}

export function awakeNotice() {
  if (!wanted || (canStayAwake && !refused) || !matchMedia("(pointer: coarse)").matches) return nothing;
  const remedy = canStayAwake ? "Tap to ask again" : "Use HTTPS";
  return html`<p class="notice" role="status">
    The browser will not keep the screen awake. ${remedy}, or turn auto-lock off.
  </p>`;
}

for (const name of ["pointerup", "click", "keydown"]) document.addEventListener(name, ask, true);
