// @ts-check
// The models: how a new one compares with the one in use, and the earlier ones.

import { Task } from "../shell/forms.js";
import { change, state } from "../shell/state.js";
import { dated } from "../shell/stock.js";
import { html, message, nothing, repeat } from "../shell/view.js";

/** @typedef {{ identity: string, time: number, state?: string }} Kept */
/** @typedef {{ name: string, unit: string, current: number, candidate: number, lower_is_better: boolean }} Row */
/** @typedef {{ verdict: string, text: string, caveat: string, rows: Row[] }} Comparison */
/** @typedef {{ comparison?: Comparison | null, changes?: { text: string }[], cause?: string }} Report */
/** @typedef {{ present: Kept | null, earlier: Kept[], candidate: Kept | null, report: Report | null }} Models */

/** @type {Record<string, string>} */
const WAITING = { worse: "The new model is worse", same: "The new model is no better" };

const [choosing, restoring] = [new Task(), new Task()];
let chosen = ""; // The identity of the model that was last asked for here.

/** @returns {Models} */
export const models = () => state.setup.models;

/** A model is asked for by its identity, so asking twice changes nothing. @param {Kept} model */
async function use({ identity }) {
  await change("POST", "model/restore", { identity });
  chosen = identity;
}

/** @param {Row[]} rows @param {string[]} headings */
function table(rows, headings) {
  /** @param {Row} row @param {number} value @param {number} other */
  const cell = ({ unit, lower_is_better }, value, other) =>
    html`<td class=${(lower_is_better ? value < other : value > other) ? "ahead" : ""}>${value.toFixed(2)} ${unit === "m" ? unit : ""}</td>`;
  /** @param {Row} row */
  const line = (row) =>
    html`<tr>
      <th scope="row">${row.name.replace("RMSE", "Typical error")}</th>
      ${cell(row, row.current, row.candidate)} ${cell(row, row.candidate, row.current)}
    </tr>`;
  return html`<table>
    <thead>
      <tr>
        <td></td>
        ${headings.map((text) => html`<th scope="col">${text}</th>`)}
      </tr>
    </thead>
    <tbody>
      ${rows.map(line)}
    </tbody>
  </table>`;
}

/** @param {Report} report @param {string[]} headings */
const findings = ({ comparison, changes = [] }, headings) =>
  html`${comparison ? html`<p>${message(comparison.text)}</p>` : nothing}
  ${comparison?.rows.length ? table(comparison.rows, headings) : nothing}
  ${comparison ? html`<p class="note">${message(comparison.caveat)}</p>` : nothing}
  ${changes.map(({ text }) => html`<p class="notice">${message(text)}</p>`)}`;

/** The candidate with its two buttons; or else how the model in use won its place. */
export function comparison() {
  const { candidate, report } = models();
  if (!candidate) {
    return html`${choosing.outcome()}${report?.comparison
      ? html`<div id="comparison" class="card comparison">
          <h3>Against the model before it</h3>
          ${findings(report, ["Before", "In use"])}
        </div>`
      : nothing}`;
  }
  const dismiss = () => change("DELETE", "model/candidate");
  return html`<div id="candidate" class="card comparison">
    <h3>${WAITING[report?.comparison?.verdict ?? ""] ?? "A new model waits for you"}</h3>
    <p class="note">${report?.cause ? "Made by the hub itself" : "Made"} on ${dated(candidate.time)}, and not in use.</p>
    ${report?.comparison
      ? findings(report, ["In use", "New"])
      : html`<p>This hub could not compare it with the model in use. <code>trainer evaluate</code> can.</p>`}
    <div class="row">
      <button class="grow primary" aria-disabled=${choosing.busy} @click=${() => choosing.run(dismiss)}>Keep the old</button>
      <button class="grow" aria-disabled=${choosing.busy} @click=${() => choosing.run(() => use(candidate))}>Use the new</button>
    </div>
    ${choosing.outcome()}
  </div>`;
}

export function earlierModels() {
  const { earlier, present } = models();
  /** @param {Kept} model */
  const row = (model) =>
    html`<li>
      <div class="grow">
        <strong>${dated(model.time)}</strong><small>${model.state ?? "the previous model"}</small>
      </div>
      <button
        aria-label="Bring back ${model.state ? `the model of ${dated(model.time)}` : "the previous model"}"
        aria-disabled=${restoring.busy}
        @click=${() => restoring.run(() => use(model))}
      >
        Bring back
      </button>
    </li>`;
  if (!earlier.length) return nothing;
  return html`<h2>Earlier models</h2>
    <ul id="models" class="list">
      ${repeat(earlier, ({ identity }) => identity, row)}
    </ul>
    ${restoring.outcome()}
    <p class="note" role="status">${present?.identity === chosen ? `The model of ${dated(present.time)} is in use.` : ""}</p>`;
}
