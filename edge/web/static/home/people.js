// @ts-check
// People, in Settings: each has a name and devices.

import { Edits, Task } from "../shell/forms.js";
import { change, state } from "../shell/state.js";
import { devices } from "../shell/stock.js";
import { html, live, nothing, repeat } from "../shell/view.js";
import { avatar } from "./cards.js";
import { colour } from "./scene.js";

/** One who is `fixed` was set where the hub is started.
 * @typedef {{ name: string, devices: string[], fixed: boolean }} Person
 */

/** @type {Person} */
const NEWCOMER = { name: "", devices: [], fixed: false };

/** The name of the person whose form is open, which is empty for a new one. @type {string | null} */
let editing = null;
const edits = new Edits();
const task = new Task();

/** @returns {Person[]} */
const people = () => state.setup.people;
/** @param {string} device */
const ownerOf = (device) => people().find((person) => person.devices.includes(device));
/** @param {Person} person @param {{ name: string, mac: string }} device */
const isTicked = (person, { name, mac }) =>
  (ownerOf(name) ?? person) === person && edits.ticked(mac, person.devices.includes(name));

/** @param {string | null} name */
function edit(name) {
  editing = name;
  edits.clear();
  task.clear();
  if (name !== null)
    requestAnimationFrame(() => document.getElementById("person")?.scrollIntoView({ block: "nearest" }));
}

/** A refusal no longer holds once the form is changed. @param {Event} event */
function note(event) {
  edits.note(event);
  task.clear();
}

/** @param {Person} person */
async function save(person) {
  const name = edits.text("name", person.name);
  const chosen = devices().flatMap((device) => (isTicked(person, device) ? device.name : []));
  if (!chosen.length) throw new Error("Tick at least one device.");
  await change("PUT", "people", { name, devices: chosen, former_name: person.name || null });
  edit(null);
  return `Saved ${name.trim()}.`;
}

/** @param {Person} person */
function remove({ name }) {
  const kept = state.setup.history.days ? " Their history stays until you erase it below." : "";
  if (task.busy || !confirm(`Remove ${name}? Their devices are still located.${kept}`)) return;
  task.run(() => change("DELETE", `people?${new URLSearchParams({ name })}`).then(() => edit(null)));
}

/** @param {Person} person */
function form(person) {
  /** @param {{ name: string, mac: string }} device */
  const box = (device) => {
    const owner = ownerOf(device.name) ?? person;
    return html`<label class="check">
      <input
        type="checkbox"
        name=${device.mac}
        ?disabled=${owner !== person}
        .checked=${live(isTicked(person, device))}
      />
      ${device.name}${owner === person ? nothing : html`<small>belongs to ${owner.name}</small>`}
    </label>`;
  };
  return html`<form id="person" class="card grow" @input=${note} @submit=${() => task.run(() => save(person))}>
    <label>
      The person's name
      <input name="name" required maxlength="64" autocomplete="off" .value=${live(edits.text("name", person.name))} />
    </label>
    <fieldset>
      <legend>Their devices</legend>
      ${repeat(devices(), ({ mac }) => mac, box)}
    </fieldset>
    <div class="row">
      <button class="primary grow" aria-disabled=${task.busy}>Save person</button>
      <button type="button" @click=${() => edit(null)}>Cancel</button>
      ${person.name ? html`<button type="button" @click=${() => remove(person)}>Remove person</button>` : nothing}
    </div>
    ${task.outcome()}
  </form>`;
}

/** @param {Person} person @param {number} index */
function row(person, index) {
  const { name, fixed } = person;
  if (editing === name) return html`<li>${form(person)}</li>`;
  return html`<li>
    ${avatar(name, colour(index))}
    <div class="grow">
      <strong>${name}</strong><small>${person.devices.join(", ") || "No device"}</small>
      ${fixed ? html`<small>Set where the hub is started.</small>` : nothing}
    </div>
    ${fixed ? nothing : html`<button aria-label="Change: ${name}" @click=${() => edit(name)}>Change</button>`}
  </li>`;
}

function adding() {
  if (editing === "") return form(NEWCOMER);
  if (devices().every(({ name }) => ownerOf(name)))
    return html`<p class="note">To add a person, first add a device of theirs.</p>`;
  return html`<button class="block" @click=${() => edit("")}>Add a person</button>`;
}

export const peopleSettings = () =>
  html`<p class="note">A person is located by the device that they carry. Only people occupy rooms.</p>
    <ul id="people-settings" class="list">
      ${repeat(people(), ({ name }) => name, row)}
    </ul>
    ${adding()} ${editing === null ? task.outcome() : nothing}`;
