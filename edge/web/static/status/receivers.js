// @ts-check
// Which kind of receiver the site has: routers with an agent, or nodes that publish RSSI to the broker.

import { Task } from "../shell/forms.js";
import { change, on, state } from "../shell/state.js";
import { html, live } from "../shell/view.js";

const KINDS = { routers: "Routers with Nexmon", espresense: "ESPresense nodes", rssi: "Others that publish RSSI" };

const choosing = new Task();

export const hasNodes = () => state.setup.receivers.kind !== "routers";
/** What the page calls one of them. */
export const receiver = () => (hasNodes() ? "node" : "router");
export const receiversTitle = () => (hasNodes() ? "Nodes" : "Routers");

/** @param {Event} event */
function choose({ target }) {
  const kind = /** @type {HTMLSelectElement} */ (target).value;
  choosing.run(() => change("PUT", "receivers", { kind }));
}

export function receiversField() {
  const { kind, fixed } = state.setup.receivers;
  /** @param {[string, string]} choice */
  const option = ([value, title]) => html`<option value=${value} .selected=${live(value === kind)}>${title}</option>`;
  return html`<label>
      The site's receivers
      <select id="receivers" ?disabled=${fixed} @change=${choose}>
        ${Object.entries(KINDS).map(option)}
      </select>
    </label>
    ${choosing.outcome()}`;
}

on("setup", () => {
  const [link, step] = ['nav a[href="#routers"]', '[data-step="routers"]'].map((it) => document.querySelector(it));
  if (link && step) link.textContent = step.ariaLabel = receiversTitle();
});
