// @ts-check
// "I am here", on the live map: one tap on the map or on a room, and the hub records a few seconds with that label.

import { carried, carriedField } from "./carried.js";
import { isOpenFloor } from "./coverage.js";
import { partsOf } from "./covered.js";
import { shownName } from "../map/floors.js";
import { round } from "../map/geometry.js";
import { complain, control, outcomeView, recordingView } from "./recording.js";
import { change, state } from "../shell/state.js";
import { devices, recording } from "../shell/stock.js";
import { html, nothing, redraw } from "../shell/view.js";

let asking = false; // Whether the next tap on the map is the answer.
let told = false; // Whether the hub's last outcome is of this page's label.

/** @param {{ xy: number[], floor: string } | { room: string }} place */
async function tell(place) {
  asking = false;
  told = await control.run(() => change("POST", "here", { device: carried()?.name, ...place }));
}

function toggle() {
  [asking, told] = [!asking, false];
  control.clear();
  redraw();
  requestAnimationFrame(() => document.getElementById("here")?.scrollIntoView({ block: "nearest" }));
}

function question() {
  /** @type {Set<string>} */
  const rooms = new Set(partsOf().zone.map((/** @type {{ name: string }} */ { name }) => name));
  return html`<p class="note">Tap the map where you stand${rooms.size ? ", or choose the room" : ""}. Then keep still.</p>
    <div class="chips">${[...rooms].map((room) => html`<button @click=${() => tell({ room })}>${room}</button>`)}</div>
    ${devices().length > 1 ? carriedField() : nothing}`;
}

/** The Live step shows `view()`, and hands on its `tap` and `leave`. */
export const here = {
  /** @param {number[]} point */
  tap(point) {
    const xy = point.map((value) => round(value, 0.01));
    if (!asking) return;
    if (isOpenFloor(partsOf(), xy)) tell({ xy, floor: shownName(state.setup.site) });
    else complain("Nobody can stand there. Tap open floor inside the outline.");
  },

  leave() {
    asking = told = false;
  },

  view() {
    const now = recording();
    if (!state.setup.model || !devices().length) return nothing;
    return html`<div id="here" class=${asking || told ? "tall" : ""}>
      ${now
        ? recordingView(now)
        : html`<button class="block" @click=${toggle}>${asking ? "Cancel" : "I am here"}</button>`}
      ${asking && !now ? question() : nothing} ${control.outcome()} ${told ? outcomeView() : nothing}
    </div>`;
  },
};
