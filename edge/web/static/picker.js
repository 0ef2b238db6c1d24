// Helps to find one's own device among the senders heard, and lists it.

import { attempt, call } from "./api.js";
import { $, count, html, onSubmit, row, show } from "./dom.js";
import { change, state } from "./state.js";
import { keepSending } from "./traffic.js";

const INTERVAL_MS = 1000; // The hub counts senders second by second.
const form = $("add-device");

function choose(mac) {
  form.elements.mac.value = mac;
  form.elements.name.focus();
  form.elements.name.select();
}

function senderRow({ mac, rate, router, rssi_dbm, private: random }) {
  const listed = state.setup.devices.find((device) => device.mac === mac);
  const strength = rssi_dbm === null ? `heard by ${router}` : `${rssi_dbm} dBm at ${router}`;
  const details = [
    `${strength} · ${count(Math.round(rate), "frame")}/s`,
    listed ? `listed as ${listed.name}` : random && "a private address: set it to stay fixed for this network",
  ];
  const button = html("button", { "aria-label": `Choose ${mac}`, onclick: () => choose(mac) }, "Choose");
  return row(mac, null, mac, details, !listed && button);
}

async function listen() {
  const watching = $("picker").open && !$("picker").closest("section").hidden && !document.hidden;
  keepSending("picker", watching);
  const { senders } = watching ? await call("GET", "senders").catch(() => ({ senders: [] })) : { senders: [] };
  const nothing = html("li", { class: "note" }, "Listening. No sender is heard yet.");
  const choosing = watching && $("senders").contains(document.activeElement); // Rows must not move under the keys.
  if (!choosing) show($("senders"), senders.length ? senders.map(senderRow) : nothing);
  setTimeout(listen, INTERVAL_MS);
}

export function startPicker(onAdded) {
  listen();
  onSubmit(form, async (device) => {
    if (!(await attempt($("picker-problem"), () => change("POST", "devices", device)))) return;
    form.reset();
    $("picker").open = false;
    onAdded(device.name.trim());
  });
}
