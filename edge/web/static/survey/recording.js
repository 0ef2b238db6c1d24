// @ts-check
// The take that is being recorded, and how the last one went.

import { awakeNotice } from "../shell/awake.js";
import { bringBack } from "./bin.js";
import { count } from "../shell/dom.js";
import { Task } from "../shell/forms.js";
import { allSent, marks, undoMark } from "./marks.js";
import { change, state } from "../shell/state.js";
import { hasNodes, receiver } from "../status/receivers.js";
import { html, message, nothing, redraw, useStyles } from "../shell/view.js";

/** @typedef {import("../shell/stock.js").Recording} Recording */

useStyles("survey/survey.css");

/** Starting, stopping and choosing share one task, since each takes the place of the last. */
export const control = new Task();

/** Shows why a tap was not taken. @param {unknown} error */
export function complain(error) {
  control.problem = error instanceof Error ? error.message : String(error);
  redraw();
}

/** Whether no router has heard the device lately. @param {Recording} recording */
export const isUnheard = ({ silent, frames }) => silent.length === Object.keys(frames).length;

/** @param {Recording} recording */
function routerBars({ frames, silent, dropped }) {
  const most = Math.max(1, ...Object.values(frames));
  /** @param {[string, number]} router */
  const bar = ([name, number]) =>
    html`<li class=${silent.includes(name) && !hasNodes() ? "bad" : ""}>
      <span>${name}</span><meter max=${most} value=${silent.includes(name) ? 0 : number} aria-label=${name}></meter
      >${silent.includes(name) ? "hears nothing" : count(number, hasNodes() ? "report" : "frame")}
    </li>`;
  return html`<ul id="recording-routers" class="bars">
      ${Object.entries(frames).map(bar)}
    </ul>
    ${dropped ? html`<p class="notice">The hub's disk is too slow.</p>` : nothing}`;
}

/** @param {Recording} recording */
export function recordingView(recording) {
  const { id, name, xy, room, elapsed, seconds } = recording;
  const walking = !xy && !room;
  const stop = () => control.run(() => allSent().then(() => change("POST", `recording/stop?id=${id}`)));
  const discard = () => control.run(() => change("DELETE", `recording?id=${id}`));
  const undo = () => undoMark().catch(complain);
  const doing = walking ? `${Math.floor(elapsed)} s, ${count(marks().length, "tap")}` : "stand still";
  return html`<div id="recording">
    <div class="row">
      <button id="record-stop" class="primary grow" aria-disabled=${control.busy} @click=${stop}>Stop and keep</button>
      ${walking ? html`<button data-repeat aria-disabled=${!marks().length} @click=${undo}>Undo tap</button>` : nothing}
      <button aria-disabled=${control.busy} @click=${discard}>Discard</button>
    </div>
    ${state.online && isUnheard(recording)
      ? html`<p class="problem" role="alert">
          No ${receiver()} hears the device${walking ? ", so taps do not count" : ""}.
          ${hasNodes() ? "Is its Bluetooth still on?" : "Is it still on this Wi-Fi?"}
        </p>`
      : nothing}
    ${awakeNotice()}
    <h2 id="recording-title">Recording ${name}: ${doing}</h2>
    ${walking ? nothing : html`<progress max=${seconds} value=${elapsed} aria-labelledby="recording-title"></progress>`}
    ${state.online ? routerBars(recording) : html`<p class="note">Your taps are kept until the hub answers.</p>`}
  </div>`;
}

export function outcomeView() {
  /** @type {import("../shell/stock.js").Outcome | null} */
  const outcome = state.live.outcome;
  if (!outcome) return html`<div id="survey-outcome" role="status"></div>`;
  const { kept, text, flawed, binned, asks } = outcome;
  const restorable = state.setup.bin.some((/** @type {{ id: string }} */ { id }) => id === binned);
  /** @param {string} label @param {() => unknown} action */
  const choice = (label, action, kind = "") =>
    html`<button class=${kind} aria-disabled=${control.busy} @click=${() => control.run(action)}>${label}</button>`;
  if (restorable && !asks) {
    return html`<div id="survey-outcome" class="offer" role="status">
      <span class="grow">${message(text)}</span>${choice("Keep it", () => bringBack(binned))}
    </div>`;
  }
  return html`<div id="survey-outcome" class=${restorable ? "tall" : ""} role="status">
    <p class=${flawed || binned ? "notice" : kept ? "note" : "problem"}>${message(text)}</p>
    ${restorable
      ? html`<div class="row">
          ${choice("Keep the old one", () => change("DELETE", "recording/outcome"), "grow primary")}
          ${choice("Use the new one", () => bringBack(binned), "grow")}
        </div>`
      : nothing}
  </div>`;
}
