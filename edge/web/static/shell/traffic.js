// @ts-check
// Routers hear only what a device sends, and short frames may give no CSI. So while the page needs this device
// heard, it uploads at a steady rate, and keeps the screen awake where the browser allows.

import { stayAwake } from "./awake.js";
import { on, state } from "./state.js";

export { canStayAwake } from "./awake.js";

const INTERVAL_MS = 40; // That gives 25 long frames a second.
const BYTES = 1200; // With the request's headers, that fills a frame.
const MAX_WAITING = 2; // A browser has six connections to the hub, and the page needs the others.
const TIMEOUT_MS = 2000; // Then a stuck upload gives up its place.

const body = new Uint8Array(BYTES);
const reasons = new Set();
let timer = 0;
let waiting = 0;

async function upload() {
  if (waiting >= MAX_WAITING) return;
  waiting += 1;
  await fetch("api/traffic", { method: "POST", body, signal: AbortSignal.timeout(TIMEOUT_MS) }).catch(() => {});
  waiting -= 1;
}

function update() {
  const wanted = reasons.size > 0 && !document.hidden;
  if (wanted === Boolean(timer)) return;
  clearInterval(timer);
  timer = wanted ? setInterval(upload, INTERVAL_MS) : 0;
  stayAwake(wanted);
}

/** Uploads for as long as any `reason` is on. @param {string} reason @param {boolean} isOn */
export function keepSending(reason, isOn) {
  if (isOn) reasons.add(reason);
  else reasons.delete(reason);
  update();
}

document.addEventListener("visibilitychange", update);
on("live", () => keepSending("recording", state.online && Boolean(state.live?.recording)));
