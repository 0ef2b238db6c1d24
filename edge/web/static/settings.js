// The Settings screen: the broker, Home Assistant, and each device.

import { attempt } from "./api.js";
import { $, html, message, onSubmit, say, show } from "./dom.js";
import { change, state } from "./state.js";
import { backdrop, whereabouts } from "./live.js";

const form = $("broker");
let shown = null; // The broker that the form was filled from. What is being typed stays until that changes.

function fillBroker() {
  const { broker } = state.setup;
  if (shown === JSON.stringify(broker)) return;
  shown = JSON.stringify(broker);
  for (const name of ["url", "username", "password", "home_assistant", "omlox"]) {
    const control = form.elements[name];
    control.disabled = broker?.fixed.includes(name) ?? false;
    if (control.type === "checkbox") control.checked = broker?.[name] ?? name === "home_assistant";
    else control.value = broker?.[name] ?? "";
  }
  form.elements.password.placeholder = broker?.has_password ? "unchanged" : "";
  $("broker-fixed").hidden = !broker?.fixed.length;
}

function brokerState() {
  const { broker, broker_problem } = state.live;
  if (!state.setup.broker) return "No broker is set, so positions show only on this page.";
  if (broker_problem) return message(broker_problem);
  if (!state.setup.site) return "The hub connects once there is a plan.";
  return broker ? "Connected to the broker." : "Connecting…";
}

async function saveBroker() {
  const { url, username, password, home_assistant, omlox, unencrypted } = form.elements;
  if (password.value && !state.live.private && !unencrypted.checked) {
    throw new Error(
      "The password would cross the network unencrypted, so it was not sent. Tick the box to accept that.",
    );
  }
  await change("PUT", "broker", {
    url: url.value,
    username: username.value,
    password: password.value || null,
    home_assistant: home_assistant.checked,
    omlox: omlox.checked,
    unencrypted: unencrypted.checked,
  });
  password.value = "";
}

/** Listeners outlive a rename, so they find the device by its MAC. */
function act(event, mac, action) {
  event.preventDefault();
  const device = state.setup.devices.find((each) => each.mac === mac);
  const card = event.target.closest("form");
  attempt($("settings-problem"), () => action(device, `devices/${encodeURIComponent(device.name)}`, card.elements));
}

async function saveDevice(device, route, fields) {
  const own = (key) => (device.fixed.includes(key) ? "" : fields[key].value);
  await change("PUT", route, {
    name: fields.name.value,
    address: own("address") || null,
    away_after_s: own("away_after_s") ? Number(own("away_after_s")) : null,
  });
  say($("settings-saved"), `Saved ${fields.name.value}.`);
}

const removeDevice = ({ name }, route) => confirm(`Stop locating ${name}?`) && change("DELETE", route);

function deviceCard(device) {
  const { name, mac, fixed } = device;
  const field = (title, key, attributes) =>
    html(
      "label",
      {},
      title,
      html("input", {
        name: key,
        value: device[key] ?? "",
        disabled: fixed.includes(key),
        autocapitalize: "off",
        ...attributes,
      }),
    );
  const away = { type: "number", min: 0.5, max: 86400, step: "any", placeholder: state.setup.presence.away_after_s ?? "automatic" };
  return html(
    "form",
    { class: "card", "data-key": mac, "aria-label": name, onsubmit: (event) => act(event, mac, saveDevice) },
    html("p", { class: "note" }, `${mac} · ${whereabouts(device).join(" · ")}`),
    html(
      "div",
      { class: "fields" },
      field("Name", "name", { required: true, maxlength: 64 }),
      field("Away after, seconds", "away_after_s", away),
      field("IP address", "address", { placeholder: "optional" }),
      html(
        "div",
        { class: "row" },
        html("button", { class: "primary grow" }, "Save"),
        !fixed.includes("name") &&
          html("button", { type: "button", onclick: (event) => act(event, mac, removeDevice) }, "Remove"),
      ),
    ),
    fixed.length > 0 && html("p", { class: "note" }, "What is grey was set where the hub is started."),
  );
}

export const settings = {
  ...backdrop,

  onSetup() {
    const { away_when_outside, fixed } = state.setup.presence;
    fillBroker();
    Object.assign($("away-outside"), { checked: away_when_outside, disabled: fixed.length > 0 });
  },

  onLive() {
    backdrop.onLive();
    show($("broker-state"), brokerState());
    $("broker-state").className = state.live.broker_problem ? "problem" : state.live.broker ? "note good" : "note";
    $("broker-unencrypted").hidden = state.live.private || form.elements.password.disabled;
    show($("device-settings"), state.setup.devices.map(deviceCard));
  },
};

onSubmit(form, () => attempt($("broker-problem"), saveBroker));
$("away-outside").onchange = ({ target }) =>
  attempt($("settings-problem"), () => change("PUT", "presence", { away_when_outside: target.checked }));
