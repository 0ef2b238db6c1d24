// Routers hear only what a device sends, and short frames may give no CSI. So while the page needs this device
// heard, it uploads at a steady rate, and keeps the screen awake where the browser allows.

import { on, state } from "./state.js";

const INTERVAL_MS = 40; // That gives 25 long frames a second.
const BYTES = 1200; // With the request's headers, that fills a frame.
const MAX_WAITING = 2; // A browser has six connections to the hub, and the page needs the others.
const TIMEOUT_MS = 2000; // Then a stuck upload gives up its place.

const body = new Uint8Array(BYTES);
const reasons = new Set();
let timer = null;
let waiting = 0;
let awake = null;

/** Browsers give the lock only to pages over HTTPS, or on the hub's own computer. */
export const canStayAwake = "wakeLock" in navigator;

async function upload() {
  if (waiting >= MAX_WAITING) return;
  waiting += 1;
  await fetch("api/traffic", { method: "POST", body, signal: AbortSignal.timeout(TIMEOUT_MS) }).catch(() => {});
  waiting -= 1;
}

// A browser takes the lock back from a hidden page, so it is asked for again each time that the page shows.
function update() {
  const wanted = reasons.size > 0 && !document.hidden;
  if (wanted === (timer !== null)) return;
  if (wanted) {
    timer = setInterval(upload, INTERVAL_MS);
    awake = navigator.wakeLock?.request("screen").catch(() => null);
  } else {
    clearInterval(timer);
    timer = null;
    awake?.then((lock) => lock?.release());
  }
}

/** Uploads for as long as any `reason` is on. */
export function keepSending(reason, isOn) {
  if (isOn) reasons.add(reason);
  else reasons.delete(reason);
  update();
}

document.addEventListener("visibilitychange", update);
on("live", () => keepSending("recording", state.online && Boolean(state.live?.recording)));
