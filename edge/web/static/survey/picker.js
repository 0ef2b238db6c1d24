// @ts-check
// Helps to find one's own device among the senders heard, and lists it.

import { call } from "../shell/api.js";
import { carry } from "./carried.js";
import { count } from "../shell/dom.js";
import { Edits, Task } from "../shell/forms.js";
import { change } from "../shell/state.js";
import { devices, shownId } from "../shell/stock.js";
import { keepSending } from "../shell/traffic.js";
import { hasNodes, receiver } from "../status/receivers.js";
import { html, live, nothing, redraw, repeat } from "../shell/view.js";

/** @typedef {{ mac: string, rate: number, router: string, rssi_dbm: number | null, private?: boolean, id?: string,
 *   name?: string, shared?: boolean }} Sender */

const INTERVAL_MS = 1000; // The hub counts senders second by second.
const FIRST_NAME = "phone";
const ADVICE = {
  private: "a private address: set it to stay fixed for this network",
  shared: "all devices of its model have this id: enrol it on a node first",
};
/** How to find one's device, and why it may be missing. */
const HELP = {
  router: [
    "Open this list on the device, or start an upload on it, and hold it beside a router: it rises to the top.",
    "A Wi-Fi 6 or 7 device on a Wi-Fi 6 or 7 access point sends data that the routers cannot decode: " +
      "set that network to 802.11ac (Wi-Fi 5).",
  ],
  node: [
    "Hold the device beside a node for a few seconds: it rises to the top.",
    "A phone or a watch needs to be enrolled on a node's own page first, or to run a beacon app. " +
      "You can also type id: and the id that the nodes show.",
  ],
};

const [adding, edits] = [new Task(), new Edits()];
let open = false;
/** @type {Sender[]} */
let senders = [];

const element = () => document.querySelector("section:not([hidden]) #picker");
/** @param {string} selector */
const focus = (selector) => /** @type {HTMLElement | null} */ (document.querySelector(selector))?.focus();

/** The Survey step calls it as it is entered. */
export function enterPicker() {
  open = !devices().length;
}

/** @param {string} mac */
function choose(mac) {
  edits.changed.mac = mac;
  redraw();
  const name = /** @type {HTMLInputElement} */ (element()?.querySelector("[name=name]"));
  name.focus();
  name.select();
}

async function add() {
  const known = new Set(devices().map(({ mac }) => mac));
  await change("POST", "devices", { name: edits.text("name", FIRST_NAME), mac: edits.text("mac") });
  const added = devices().find(({ mac }) => !known.has(mac));
  if (added) carry(added.mac);
  edits.clear();
  open = false;
}

/** @param {Sender} sender */
function senderRow(sender) {
  const { mac, id, name, rate, router, rssi_dbm } = sender;
  const listed = devices().find((device) => device.mac === mac);
  const strength = rssi_dbm === null ? `heard by ${router}` : `${rssi_dbm} dBm at ${router}`;
  const detail = hasNodes() ? name : `${count(Math.round(rate), "frame")}/s`;
  const advice = sender.private ? ADVICE.private : sender.shared ? ADVICE.shared : "";
  const pick = () => choose(id ? `id:${id}` : mac);
  return html`<li>
    <div class="grow">
      <strong>${shownId(sender)}</strong>
      <small>${[strength, detail].filter(Boolean).join(" · ")}</small>
      <small>${listed ? `listed as ${listed.name}` : advice}</small>
    </div>
    ${listed ? nothing : html`<button aria-label="Choose ${shownId(sender)}" @click=${pick}>Choose</button>`}
  </li>`;
}

async function listen() {
  const watching = open && Boolean(element()) && !document.hidden;
  keepSending("picker", watching && !hasNodes());
  const heard = watching ? await call("GET", "senders").catch(() => null) : null;
  const choosing = watching && document.activeElement?.closest("#senders"); // Rows must not move under the keys.
  if (!choosing) senders = heard?.senders ?? [];
  setTimeout(listen, INTERVAL_MS);
}

export const picker = () =>
  html`<details
    id="picker"
    .open=${open}
    @toggle=${(/** @type {ToggleEvent} */ { newState }) => (open = newState === "open")}
  >
    <summary>Add a device</summary>
    <p class="note">
      ${HELP[receiver()][0]} Other senders are shown only while this list is open, and are never stored.
    </p>
    <ul id="senders" class="list">
      ${repeat(senders, ({ mac }) => mac, senderRow)}
      ${senders.length ? nothing : html`<li class="note">Listening. No sender is heard yet.</li>`}
    </ul>
    <form class="row" @input=${edits.note} @submit=${async () => (await adding.run(add)) && focus("#record-walk")}>
      <label
        >Name
        <input name="name" .value=${live(edits.text("name", FIRST_NAME))} maxlength="64" required autocapitalize="off"
      /></label>
      <label class="wide"
        >${hasNodes() ? "Its id or MAC" : "MAC address"}
        <input name="mac" .value=${live(edits.text("mac"))} required autocapitalize="off" spellcheck="false"
      /></label>
      <button class="primary" aria-disabled=${adding.busy}>Add</button>
    </form>
    ${adding.outcome()}
    <p class="note">Not in the list? ${HELP[receiver()][1]}</p>
  </details>`;

listen();
