// @ts-check
// On a phone the panel is a sheet under the map. Its handle is dragged to any height, or tapped for low or high.
// Nothing that a finger does on the map changes that height, or the map would move under the finger.

import { $, count, say } from "./dom.js";
import { clamp } from "../map/geometry.js";

const DRAG_PX = 6; // A press that moves less is a tap.
const [LEAST_PX, MOST_SHARE] = [56, 0.72]; // The sheet keeps one row, and leaves the rest of the screen to the map.

const [handle, panel] = [$("panel-handle"), $("panel")];
/** @type {{ y: number, height: number, moved: boolean } | null} */
let press = null;

/** @param {number | null} pixels Null gives the step's own height. */
function setHeight(pixels) {
  const most = MOST_SHARE * innerHeight;
  const height = pixels === null ? "" : `${Math.round(clamp(pixels, LEAST_PX, most))}px`;
  document.body.style.setProperty("--panel", height);
  handle.ariaExpanded = String(pixels !== null && pixels > most - LEAST_PX);
}

export const sheet = {
  expand: () => setHeight(Infinity),

  reset() {
    setHeight(null);
    panel.scrollTop = 0;
  },

  /** Says on the handle how many notices the panel has. @param {number} notices */
  badge: (notices) => say($("panel-badge"), notices ? count(notices, "notice") : ""),
};

function toggle() {
  if (handle.ariaExpanded === "true") return sheet.reset();
  sheet.expand();
  const first = $("panel-badge").textContent && panel.querySelector("section:not([hidden]) :is(.notice, .warning)");
  if (first) first.scrollIntoView({ block: "nearest" });
}

handle.addEventListener("pointerdown", ({ pointerId, clientY }) => {
  handle.setPointerCapture(pointerId);
  press = { y: clientY, height: panel.offsetHeight, moved: false };
});
handle.addEventListener("pointermove", ({ clientY }) => {
  if (!press || !(press.moved ||= Math.abs(clientY - press.y) >= DRAG_PX)) return;
  setHeight(press.height + press.y - clientY);
});
handle.addEventListener("pointerup", () => {
  if (press && !press.moved) toggle();
  press = null;
});
handle.addEventListener("pointercancel", () => (press = null));
// The click that follows a touch would press whatever has moved there.
handle.addEventListener("touchend", (event) => event.cancelable && event.preventDefault());
handle.addEventListener("click", ({ detail: clicks }) => clicks || toggle()); // A key, or a screen reader.
