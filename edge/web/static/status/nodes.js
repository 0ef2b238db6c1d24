// @ts-check
// The second step of a site with nodes: their broker, and each node as it comes up.

import { state } from "../shell/state.js";
import { command, html, nothing } from "../shell/view.js";
import { brokerForm } from "./broker.js";
import { isConnected, notices, routerList } from "./health.js";
import { receiversField } from "./receivers.js";

function strangers() {
  /** @type {string[]} */
  const names = state.live.strangers;
  if (!names.length) return nothing;
  return html`<p id="strangers" class="notice">
    Not on the plan, and so not used: ${names.join(", ")}. <a href="#plan">Place them, or correct a name</a>
  </p>`;
}

const LAST_BLUETOOTH_CHANNEL = 14; // Wi-Fi's channels up to this one are in Bluetooth's band.

/** The plan's channel says how much its walls let through. */
function wrongBand() {
  const { site, receivers } = state.setup;
  if (receivers.kind !== "espresense" || site.radio.channel <= LAST_BLUETOOTH_CHANNEL) return nothing;
  return html`<p class="notice">
    Bluetooth passes walls as Wi-Fi at 2.4 GHz does. <a href="#plan">Set the plan's channel to 6, and its width to 20</a>
  </p>`;
}

/** @param {string} site @param {string} node */
const ownTopic = (site, node) =>
  html`<p class="note">Each receiver publishes what it hears like this, under its name on the plan:</p>
    ${command(`csiloc/${site}/rssi/${node} {"id": "watch", "rssi": -67}`)}`;

export function nodesView() {
  const { site, receivers, devices } = state.setup;
  if (!site) return html`<h2 id="routers-title">Draw or import the plan first</h2>${receiversField()}`;
  /** @type {string[]} */
  const names = site.router.map((/** @type {{ name: string }} */ { name }) => name);
  const up = names.filter(isConnected).length;
  const next = devices.length ? html`<a href="#live">Next: the live map</a>` : html`<a href="#survey">Next: add a device</a>`;
  const broker = html`<h2>The broker that the nodes publish to</h2>${brokerForm()}`;
  return html`<h2 id="routers-title">${up} of ${names.length} nodes connected</h2>
    ${up ? html`<p class="note">${next}</p>` : nothing} ${state.setup.broker ? notices() : nothing}
    ${state.setup.broker ? [wrongBand(), strangers(), routerList()] : nothing}
    ${receivers.kind === "rssi" ? ownTopic(site.name, names[0]) : nothing} ${broker} ${receiversField()}`;
}
