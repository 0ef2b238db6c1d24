// @ts-check
// The broker's form, in Settings.

import { Edits, Task } from "../shell/forms.js";
import { change, refresh, state } from "../shell/state.js";
import { html, live, message, nothing } from "../shell/view.js";

/** The broker as the hub has it. The keys in `fixed` were set where the hub is started.
 * @typedef {object} Broker
 * @property {string} url
 * @property {string | null} username
 * @property {boolean} has_password
 * @property {boolean} home_assistant
 * @property {boolean} omlox
 * @property {string[]} fixed
 */

/** @type {Broker} */
const NONE = { url: "", username: null, has_password: false, home_assistant: true, omlox: false, fixed: [] };

const edits = new Edits();
const saving = new Task();

/** @returns {Broker} */
const stored = () => state.setup.broker ?? NONE;

/** What the form shows: what was typed, over what the hub has. */
const shown = () => ({
  url: edits.text("url", stored().url),
  username: edits.text("username", stored().username),
  password: edits.text("password"),
  home_assistant: edits.ticked("home_assistant", stored().home_assistant),
  omlox: edits.ticked("omlox", stored().omlox),
  unencrypted: edits.ticked("unencrypted"),
});

async function save() {
  await refresh(); // So that what was not touched here is sent as it is now.
  const values = shown();
  if (values.password && !state.live.private && !values.unencrypted) {
    throw new Error("The password would cross the network unencrypted, so it was not sent. Tick the box to accept that.");
  }
  await change("PUT", "broker", { ...values, password: values.password || null });
  edits.clear();
}

function condition() {
  const { broker, broker_problem } = state.live;
  if (!state.setup.broker) return ["note", "No broker is set, so positions show only on this page."];
  if (broker_problem) return ["problem", broker_problem];
  if (!state.setup.site) return ["note", "The hub connects once there is a plan."];
  return broker ? ["note good", "Connected to the broker."] : ["note", "Connecting…"];
}

/** @param {string} name */
const isFixed = (name) => stored().fixed.includes(name);

/** @param {"url" | "username" | "password"} name @param {string} title @param {string} placeholder */
const field = (name, title, placeholder) =>
  html`<label>
    ${title}
    <input
      name=${name}
      type=${name === "password" ? "password" : "text"}
      placeholder=${placeholder}
      autocomplete=${name === "password" ? "new-password" : "off"}
      autocapitalize="off"
      spellcheck="false"
      ?disabled=${isFixed(name)}
      .value=${live(shown()[name])}
    />
  </label>`;

/** @param {"home_assistant" | "omlox" | "unencrypted"} name @param {string} title */
const box = (name, title) =>
  html`<label class="check ${name === "unencrypted" ? "notice" : ""}">
    <input name=${name} type="checkbox" ?disabled=${isFixed(name)} .checked=${live(shown()[name])} />
    ${title}
  </label>`;

export function brokerForm() {
  const [style, text] = condition();
  const exposed = !state.live.private && !isFixed("password");
  return html`<form id="broker" class="card" @input=${edits.note} @submit=${() => saving.run(save)}>
    ${field("url", "Broker's address", "mqtt://homeassistant.local:1883")}
    <div class="fields">
      ${field("username", "Username", "")} ${field("password", "Password", stored().has_password ? "unchanged" : "")}
    </div>
    ${exposed ? box("unencrypted", "This page is not on HTTPS. Send the password over the network unencrypted.") : nothing}
    ${box("home_assistant", "Show the devices in Home Assistant")} ${box("omlox", "Also publish for an omlox hub")}
    ${stored().fixed.length ? html`<p class="note">What is grey was set where the hub is started.</p>` : nothing}
    <div class="row"><button class="primary grow" aria-disabled=${saving.busy}>Save broker</button></div>
    ${saving.outcome()}
    <p id="broker-state" class=${style} role="status">${message(text)}</p>
  </form>`;
}
