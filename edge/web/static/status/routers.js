// @ts-check
// The Routers step: each router's key, its bundle and its install command, until it comes up.

import { call, download } from "../shell/api.js";
import { checkButton } from "./check.js";
import { showFloors } from "../map/floors.js";
import { Edits, Task } from "../shell/forms.js";
import { describeHealth, healthOf, isConnected, levelOf, notices } from "./health.js";
import { map } from "../map/map.js";
import { nodesView } from "./nodes.js";
import { hasNodes, receiversField } from "./receivers.js";
import { drawRouters, drawSite, siteExtent } from "../map/plan.js";
import { change, state } from "../shell/state.js";
import { command, html, live, message, nothing, repeat } from "../shell/view.js";

/** @typedef {{ name: string, floor?: string, antennas?: number[][] }} Router */

const LOOPBACK = /^(127\.|localhost$|\[?::1\]?$)/;
const NUMERIC = /^[\d.]+$|^\[/;

const options = new Edits();
const suggesting = new Task();
/** Where routers may reach the hub, the likeliest first. @type {string[]} */
let addresses = [];
/** Routers that are connected, but whose steps the user has asked for. @type {Set<string>} */
const reopened = new Set();
/** @type {Set<string>} */
const packing = new Set();
/** @type {Map<string, Task>} */
const tasks = new Map();

/** @returns {Router[]} */
const planned = () => state.setup.site?.router ?? [];
/** @param {string} name @param {string} leaf */
const route = (name, leaf) => `routers/${encodeURIComponent(name)}/${leaf}`;
/** @param {string} name */
const isKeyless = (name) => state.setup.keys?.includes(name) === false;
/** @param {string} name */
const isUp = (name) => isConnected(name) && !isKeyless(name);
const host = () => options.text("host", addresses[0]);

/** @param {string} name */
function taskOf(name) {
  const task = tasks.get(name) ?? new Task();
  tasks.set(name, task);
  return task;
}

/** A file's name that needs no quotes in any shell, and that no browser changes. @param {string} name */
function fileOf(name) {
  const plain = name.replace(/[^A-Za-z0-9]+/g, "-").replace(/^-|-$/g, "");
  const number = planned().findIndex((router) => router.name === name) + 1;
  return `${plain === name ? name : `router${number}${plain && `-${plain}`}`}.tar.gz`;
}

/** @param {string} name */
function bundle(name) {
  const body = { host: host(), country: options.text("country"), unencrypted: options.ticked("unencrypted") };
  if (taskOf(name).busy) return;
  packing.add(name);
  taskOf(name).run(() => download("POST", route(name, "bundle"), body, fileOf(name)).finally(() => packing.delete(name)));
}

/** @param {string} name */
function revoke(name) {
  if (!taskOf(name).busy && confirm(`Lock ${name} out? It will need a new key and a new bundle.`)) {
    taskOf(name).run(() => change("DELETE", route(name, "key")));
  }
}

/** @param {string} name */
const makeKey = (name) => taskOf(name).run(() => change("POST", route(name, "key")));

/** @param {string} text @param {string} name @param {(name: string) => unknown} action */
const button = (text, name, action, style = "") =>
  html`<button
    class=${style}
    aria-label="${text}: ${name}"
    aria-disabled=${taskOf(name).busy}
    @click=${() => action(name)}
  >
    ${text}
  </button>`;

/** The first button stays the same element as its job changes, and so keeps the focus. @param {string} name */
function steps(name) {
  const keyless = isKeyless(name);
  const fetching = packing.has(name) ? "Packing…" : "Download its bundle";
  const isPi = planned().find((router) => router.name === name)?.antennas?.length === 1;
  const target = isPi ? "USER@PI_IP" : "admin@ROUTER_IP --driver dhd.ko --nexutil nexutil";
  const install = html`<p class="note">Run this in the folder that you saved it in, with the router's address:</p>
    ${command(`csiloc router install ${fileOf(name)} ${target}`)}`;
  return html`<div class="row">
      ${button(keyless ? "Make its key" : fetching, name, keyless ? makeKey : bundle, "primary grow")}
      ${state.setup.keys && !keyless ? button("Revoke key", name, revoke) : nothing}
    </div>
    ${taskOf(name).outcome()} ${keyless ? nothing : install}`;
}

/** A router's mark, its condition and its warnings. One that has never called is only awaited. @param {string} name */
function standing(name) {
  const health = healthOf(name);
  const known = health && (isUp(name) || health.locked_out || (health.state === "offline" && health.version));
  if (known) return { level: health.level, text: describeHealth(health), warnings: health.problems };
  if (isConnected(name)) return { level: "bad", text: "Locked out", warnings: [] }; // The hub is about to notice.
  const text = isKeyless(name) ? "It has no key yet." : "Waiting for it to call the hub…";
  const refused = health && state.live.refusing;
  return { level: refused ? "weak" : "plain", text, warnings: refused ? health.problems : [] };
}

/** @param {Router} router */
function card({ name, floor }) {
  const { level, text, warnings } = standing(name);
  const open = !isUp(name) || reopened.has(name);
  const toggle = () => reopened.delete(name) || reopened.add(name);
  const more = html`${checkButton(name)}
    <button aria-label="Bundle: ${name}" aria-expanded=${open} @click=${toggle}>Bundle</button>`;
  return html`<li class="card">
    <div class="row head">
      <span class="mark ${level}"></span>
      <div class="grow"><strong>${name}</strong>${floor ? ` · ${floor}` : ""}<small>${text}</small></div>
      ${isUp(name) ? more : nothing}
    </div>
    ${warnings.map((warning) => html`<p class="note warning">${message(warning)}</p>`)} ${open ? steps(name) : nothing}
  </li>`;
}

/** @param {string} name */
const spare = (name) =>
  html`<li class="card">
    <div class="row">
      <span class="grow">${name} has a key, but is not on the plan.</span>
      ${button("Revoke key", name, revoke)}
    </div>
    ${taskOf(name).outcome()}
  </li>`;

function optionsForm() {
  const consent = html`<label class="check notice">
    <input name="unencrypted" type="checkbox" .checked=${live(options.ticked("unencrypted"))} />
    This page is not on HTTPS. Send the routers' secret keys over the network unencrypted.
  </label>`;
  return html`<form id="bundle-options" @input=${options.note}>
    <div class="row">
      <label class="wide">
        The hub's address, for the routers
        <input name="host" list="addresses" autocapitalize="off" spellcheck="false" .value=${live(host())} />
      </label>
      <label>
        Country
        <input
          name="country"
          maxlength="2"
          placeholder="optional"
          autocapitalize="characters"
          .value=${live(options.text("country"))}
        />
      </label>
    </div>
    <datalist id="addresses">${addresses.map((address) => html`<option value=${address}></option>`)}</datalist>
    <p class="note">
      Each bundle holds this address, so it must stay the same. The country is two letters, like DE. Without it, each
      router keeps its own.
    </p>
    ${state.setup.keys && !state.live.private ? consent : nothing} ${suggesting.outcome()}
  </form>`;
}

/** The number that this browser reached the hub by is the likeliest to work from a router too. */
async function suggestAddresses() {
  const { hostname } = location;
  const remote = LOOPBACK.test(hostname) ? [] : [hostname];
  const own = (await call("GET", "addresses")).addresses;
  addresses = [...new Set(NUMERIC.test(hostname) ? [...remote, ...own] : [...own, ...remote])];
}

function view() {
  const names = planned().map(({ name }) => name);
  const up = names.filter(isUp).length;
  /** @type {string[]} */
  const unplanned = (state.setup.keys ?? []).filter((/** @type {string} */ name) => !names.includes(name));
  const title = state.setup.site ? `${up} of ${names.length} routers connected` : "Draw and save the plan first";
  const loopback = html`<p id="routers-loopback" class="notice">
    Only this computer can reach the hub, which is enough for a dry run. Real routers need it to listen on the network,
    as <code>csiloc hub FOLDER</code> does without <code>--listen</code>.
  </p>`;
  return html`<h2 id="routers-title">${title}</h2>
    ${up ? html`<p class="note"><a href="#survey">Next: survey</a></p>` : receiversField()}
    ${state.setup.listen.loopback && !up ? loopback : nothing} ${notices()}
    ${state.setup.site ? optionsForm() : nothing}
    <ul id="router-cards" class="cards">
      ${repeat(planned(), ({ name }) => name, card)} ${repeat(unplanned, (name) => name, spare)}
    </ul>
    <p class="note">
      <code>dhd.ko</code> and <code>nexutil</code> are Nexmon's two files, needed only the first time. The manual's
      hardware page says how to prepare a router and get them.
    </p>
    ${up ? receiversField() : nothing}`;
}

export const routers = {
  intervalMs: 500,
  extent: () => siteExtent(state.setup.site),
  view: () => (hasNodes() ? nodesView() : view()),

  enter() {
    /** @param {string} name */
    const look = (name) => (!hasNodes() && standing(name).level === "plain" ? null : levelOf(name));
    map.draw("plan", () => drawSite(state.setup.site));
    map.draw("routers", () => drawRouters(state.setup.site, look));
    map.draw("over", () => null);
    map.hint("");
    suggesting.run(suggestAddresses);
  },

  onLive: () => showFloors(state.setup.site),
};
