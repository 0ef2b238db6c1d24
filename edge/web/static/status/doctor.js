// @ts-check
// The doctor: the whole chain checked, with what to do about each fault.

import { call } from "../shell/api.js";
import { count } from "../shell/dom.js";
import { Task } from "../shell/forms.js";
import { backdrop } from "../live/live.js";
import { state } from "../shell/state.js";
import { html, message, nothing } from "../shell/view.js";

/** @typedef {{ level: keyof typeof LEVELS, subject: string, text: string }} Finding */

const LEVELS = { FAIL: ["bad", "Fault"], warn: ["weak", "Warning"], ok: ["good", "Fine"] };

const examining = new Task();
/** The last check, while it may still hold. @type {{ findings: Finding[], at: Date } | null} */
let result = null;
let wasOnline = true;

function examine() {
  examining.run(async () => {
    result = null;
    result = { findings: (await call("POST", "doctor")).findings, at: new Date() };
  });
}

/** @param {string} level */
const withLevel = (level) => result?.findings.filter((finding) => finding.level === level) ?? [];

function summary() {
  if (!result) return examining.busy ? "Checking. This takes a few seconds…" : "";
  const [faults, warnings] = [withLevel("FAIL").length, withLevel("warn").length];
  const verdict = faults || warnings ? `${count(faults, "fault")} and ${count(warnings, "warning")}` : "Everything works";
  return `${verdict}, as of ${result.at.toLocaleTimeString([], { timeStyle: "short" })}.`;
}

/** Flags are set as code, also where the terminal's text has them bare. @param {string} text */
const asCode = (text) => text.replace(/`[^`]*`|--[a-z-]+/g, (found) => (found.startsWith("`") ? found : `\`${found}\``));

/** @param {Finding} finding */
function findingRow({ level, subject, text }) {
  const [mark, word] = LEVELS[level];
  const title = subject.charAt(0).toUpperCase() + subject.slice(1);
  return html`<li>
    <span class="mark ${mark}"></span>
    <div class="grow">
      <strong>${title} <span class="note ${mark}">${word}</span></strong>
      <small>${message(asCode(text))}</small>
    </div>
  </li>`;
}

export const doctor = {
  ...backdrop,

  enter() {
    backdrop.enter();
    examine();
  },

  onLive() {
    backdrop.onLive();
    const isBack = state.online && !wasOnline;
    wasOnline = state.online;
    if (!state.online) result = null;
    if (isBack) examine();
  },

  view: () =>
    html`<div class="row">
        <h2 class="grow">Doctor</h2>
        <button aria-disabled=${examining.busy} @click=${examine}>Check again</button>
      </div>
      <p id="doctor-summary" role="status">${summary()}</p>
      ${examining.outcome()}
      <ul id="findings" class="list">
        ${result ? Object.keys(LEVELS).flatMap(withLevel).map(findingRow) : nothing}
      </ul>`,
};
