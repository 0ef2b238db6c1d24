// The Routers step: each router's key, its bundle and its install command, until it comes up.

import { attempt, call, download } from "./api.js";
import { checkButton } from "./check.js";
import { $, command, html, message, say, show } from "./dom.js";
import { showFloors } from "./floors.js";
import { describeHealth, healthOf, isConnected, levelOf } from "./health.js";
import { map } from "./map.js";
import { drawRouters, drawSite, siteExtent } from "./plan.js";
import { change, state } from "./state.js";

const LOOPBACK = /^(127\.|localhost$|\[?::1\]?$)/;
const NUMERIC = /^[\d.]+$|^\[/;

const form = $("bundle-options");
const packing = new Set();
const reopened = new Set(); // Routers that are connected, but whose steps the user has asked for.
const problems = new Map();

const route = (name, leaf) => `routers/${encodeURIComponent(name)}/${leaf}`;

/** A file's name that needs no quotes in any shell, and that no browser changes. */
function fileOf(name) {
  const plain = name.replace(/[^A-Za-z0-9]+/g, "-").replace(/^-|-$/g, "");
  const number = state.setup.site.router.findIndex((router) => router.name === name) + 1;
  return `${plain === name ? name : `router${number}${plain && `-${plain}`}`}.tar.gz`;
}

async function act(name, action) {
  problems.delete(name);
  await action().catch((error) => problems.set(name, error.message));
  routers.onLive();
}

async function bundle(name) {
  const { host, country, unencrypted } = form.elements;
  packing.add(name);
  routers.onLive();
  const options = { host: host.value, country: country.value, unencrypted: unencrypted.checked };
  await act(name, () =>
    download("POST", route(name, "bundle"), options, fileOf(name)).finally(() => packing.delete(name)),
  );
}

function revoke(name) {
  if (confirm(`Lock ${name} out? It will need a new key and a new bundle.`))
    act(name, () => change("DELETE", route(name, "key")));
}

function button(text, name, onclick, attributes = {}) {
  return html("button", { "data-key": text, "aria-label": `${text}: ${name}`, onclick, ...attributes }, text);
}

function steps(name) {
  const { keys } = state.setup;
  if (keys && !keys.includes(name)) {
    const make = () => act(name, () => change("POST", route(name, "key")));
    return html("div", { class: "row" }, button("Make its key", name, make, { class: "primary grow" }));
  }
  const fetching = { class: "primary grow", disabled: packing.has(name) };
  return [
    html(
      "div",
      { class: "row" },
      button(packing.has(name) ? "Packing…" : "Download its bundle", name, () => bundle(name), fetching),
      keys && button("Revoke key", name, () => revoke(name)),
    ),
    html("p", { class: "note" }, "Run this in the folder that you saved it in, with the router's address:"),
    command(`csiloc router install ${fileOf(name)} admin@ROUTER_IP --driver dhd.ko --nexutil nexutil`),
  ];
}

function card({ name, floor }) {
  const connected = isConnected(name);
  const keyless = state.setup.keys?.includes(name) === false;
  const open = !connected || keyless || reopened.has(name);
  const toggle = () => {
    if (!reopened.delete(name)) reopened.add(name);
    routers.onLive();
  };
  const waiting = keyless ? "It has no key yet." : "Waiting for it to call the hub…";
  const title = html(
    "div",
    { class: "grow" },
    html("strong", {}, name),
    floor && ` · ${floor}`,
    html("small", {}, connected ? describeHealth(name) : waiting),
  );
  const warnings = (connected || state.live.refusing) && healthOf(name)?.problems;
  return html(
    "li",
    { class: "card", "data-key": name },
    html(
      "div",
      { class: "row head" },
      html("span", { class: `mark ${connected ? healthOf(name).level : "plain"}` }),
      title,
      connected && checkButton(name),
      connected && button("Bundle", name, toggle, { "aria-expanded": String(open) }),
    ),
    html("div", {}, warnings && warnings.map((text) => html("p", { class: "note warning" }, message(text)))),
    html("div", {}, open && steps(name)),
    html("p", { class: "problem", role: "alert" }, problems.has(name) && message(problems.get(name))),
  );
}

function spare(name) {
  const text = html("span", { class: "grow" }, `${name} has a key, but is not on the plan.`);
  return html(
    "li",
    { class: "card row", "data-key": name },
    text,
    button("Revoke key", name, () => revoke(name)),
  );
}

/** The number that this browser reached the hub by is the likeliest to work from a router too. */
async function suggestAddress() {
  const { addresses } = await call("GET", "addresses");
  const own = NUMERIC.test(location.hostname) && !LOOPBACK.test(location.hostname) ? [location.hostname] : [];
  const choices = [...new Set([...own, ...addresses])];
  show(
    $("addresses"),
    choices.map((value) => html("option", { value })),
  );
  form.elements.host.value ||= choices[0] ?? location.hostname;
}

export const routers = {
  intervalMs: 500,
  extent: () => siteExtent(state.setup.site),

  enter() {
    map.draw("plan", () => drawSite(state.setup.site));
    map.draw("routers", () => drawRouters(state.setup.site, (name) => isConnected(name) && levelOf(name)));
    map.draw("over", null);
    map.hint("");
    attempt($("routers-problem"), suggestAddress);
  },

  onLive() {
    const { site, keys, listen } = state.setup;
    const names = site?.router.map(({ name }) => name) ?? [];
    const up = names.filter(isConnected).length;
    say($("routers-title"), site ? `${up} of ${names.length} routers connected` : "Draw and save the plan first");
    show($("router-cards"), site?.router.map(card), keys?.filter((name) => !names.includes(name)).map(spare));
    form.hidden = !site;
    $("bundle-unencrypted").hidden = state.live.private || !keys;
    $("routers-loopback").hidden = !listen.loopback || up > 0;
    $("routers-next").hidden = !up;
    showFloors(site);
  },
};

form.onsubmit = (event) => event.preventDefault();
