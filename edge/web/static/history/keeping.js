// @ts-check
// Turning history on and off, and erasing it.

import { call } from "../shell/api.js";
import { count } from "../shell/dom.js";
import { Edits, Task } from "../shell/forms.js";
import { change, state } from "../shell/state.js";
import { allTakes, dated, devices, sized } from "../shell/stock.js";
import { html, live, nothing } from "../shell/view.js";

/** @typedef {{ first: number | null, bytes: number, people: string[], devices: string[] }} Summary */

const USUAL_DAYS = 30;
const EVERYTHING = JSON.stringify({ everything: true });

/** @type {Summary} */
let summary = { first: null, bytes: 0, people: [], devices: [] };
const edits = new Edits();
const [keeping, erasing] = [new Task(), new Task()];

const load = async () => void (summary = await call("GET", "history"));
export const enterKeeping = () => load().catch(() => {}); // The shell says that the hub does not answer.

/** @param {number} days */
function keep(days) {
  const question = days
    ? `Erase what is older than ${count(days, "day")}, for good?`
    : "Turn history off, and erase all of it for good?";
  if (keeping.busy || (days < state.setup.history.days && !confirm(question))) return;
  keeping.run(async () => {
    await change("PUT", "history", { days });
    edits.clear();
    await load();
    return days ? `History is kept for ${count(days, "day")}.` : "History is off, and erased.";
  });
}

export function keepingForm() {
  const { days, fixed } = state.setup.history;
  const typed = () => edits.text("days", days || USUAL_DAYS);
  const buttons = html`<button class="primary" aria-disabled=${keeping.busy}>
      ${days ? "Apply" : "Turn history on"}
    </button>
    ${days ? html`<button type="button" @click=${() => keep(0)}>Turn off</button>` : nothing}`;
  return html`<form id="keeping" class="card" @input=${edits.note} @submit=${() => keep(Number(typed()))}>
    <p class="note">
      ${days ? "History is on." : "History is off."} A history shows where people went, and when, so tell those who
      carry the devices. It stays on the hub.
    </p>
    <div class="row">
      <label>
        Days to keep
        <input
          name="days"
          type="number"
          required
          min="0.01"
          max="3660"
          step="any"
          ?disabled=${fixed}
          .value=${live(typed())}
        />
      </label>
      ${fixed ? nothing : buttons}
    </div>
    ${fixed ? html`<p class="note">What is grey was set where the hub is started.</p>` : nothing} ${keeping.outcome()}
  </form>`;
}

/** What can be erased, by the request that does it. That includes whoever has since been removed. */
function erasable() {
  /** @type {{ name: string }[]} */
  const people = state.setup.people;
  /** @param {string} kind @param {string[]} stored @param {{ name: string }[]} listed */
  const of = (kind, stored, listed) =>
    [...new Set([...listed.map(({ name }) => name), ...stored])].map((name) => ({
      request: JSON.stringify({ [kind]: name }),
      title: kind === "person" ? name : `the device ${name}`,
    }));
  return [
    ...of("person", summary.people, people),
    ...of("device", summary.devices, devices()),
    { request: EVERYTHING, title: "everybody" },
  ];
}

function erase() {
  const chosen = erasable().find(({ request }) => request === edits.text("whose"));
  if (!chosen || erasing.busy || !confirm(`Erase the history and last position of ${chosen.title}, for good?`)) return;
  erasing.run(async () => {
    await change("POST", "history/erase", JSON.parse(chosen.request));
    edits.clear();
    await load();
    return `Erased the history of ${chosen.title}.`;
  });
}

export function historySettings() {
  const stored =
    summary.first === null
      ? "No history is stored."
      : `What is stored goes back to ${dated(summary.first)}, and takes ${sized(summary.bytes)}.`;
  const chosen = edits.text("whose");
  return html`${keepingForm()}
    <form id="erasing" class="card" @input=${edits.note} @submit=${erase}>
      <p class="note">${stored}</p>
      <div class="row">
        <label>
          Erase the history of
          <select name="whose" required>
            <option value="" .selected=${live(!chosen)}>Choose…</option>
            ${erasable().map(
              ({ request, title }) =>
                html`<option value=${request} .selected=${live(request === chosen)}>${title}</option>`,
            )}
          </select>
        </label>
        <button aria-disabled=${erasing.busy}>Erase</button>
      </div>
      ${erasing.outcome()}
      ${
        allTakes().some(({ daily }) => daily)
          ? html`<p class="note">The walks of daily use also show where people went. Delete them under Survey.</p>`
          : nothing
      }
    </form>`;
}
