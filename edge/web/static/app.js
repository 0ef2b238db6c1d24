// @ts-check
// Leads through the five steps and the further screens, which share one map.

import { $, say } from "./shell/dom.js";
import { doctor } from "./status/doctor.js";
import { plan } from "./editor/editor.js";
import { unsaved } from "./editor/session.js";
import { fit } from "./fit/fit.js";
import { floors } from "./map/floors.js";
import { past } from "./history/history.js";
import { home } from "./home/home.js";
import { isConnected } from "./status/health.js";
import { handle } from "./map/input.js";
import { live } from "./live/live.js";
import { map } from "./map/map.js";
import { siteExtent } from "./map/plan.js";
import { routers } from "./status/routers.js";
import { settings } from "./status/settings.js";
import { sheet } from "./shell/sheet.js";
import { follow, on, state } from "./shell/state.js";
import { survey } from "./survey/survey.js";
import "./shell/taps.js";
import { mount, redraw } from "./shell/view.js";

/** @import { Handler } from "./map/input.js" */
/** @import { Point, Site } from "./types.js" */
/**
 * @typedef {object} Screen
 * @property {number} intervalMs Between requests to the hub.
 * @property {() => Point[]} extent What the map takes in.
 * @property {() => void} enter
 * @property {() => unknown} view Its panel.
 * @property {() => number} [badge] How many notices the panel has.
 * @property {boolean} [worksOffline] Else its panel is put away while the hub does not answer: it may no longer hold.
 * @property {() => void} [onSetup]
 * @property {() => void} [onLive]
 * @property {() => void} [onFloor]
 * @property {() => void} [leave]
 * @typedef {Screen & Handler} Step
 */

/** @type {Map<string, Step>} */
const STEPS = new Map(Object.entries({ home, history: past, plan, routers, survey, fit, live, doctor, settings }));
const FIRST_INTERVAL_MS = 200; // Between requests to the hub, until a step is open.

const links = [...document.querySelectorAll("nav a")].filter((link) => link instanceof HTMLAnchorElement);
/** What is shown for one step only. */
const parts = [...document.querySelectorAll("[data-step]")].filter((part) => part instanceof HTMLElement);

/** @type {Step | undefined} */
let step;
let panel = $("unknown");
let hadModel = false;

/** @returns {Record<string, unknown>} */
function done() {
  /** @type {{ site: Site | null, takes: unknown[], model: unknown }} */
  const { site, takes, model } = state.setup;
  return {
    "#plan": site && !unsaved(),
    "#routers": site?.router.every(({ name }) => isConnected(name)),
    "#survey": takes.length > 0,
    "#fit": model && !state.live.fit_due,
  };
}

function showTicks() {
  const finished = state.online ? done() : {};
  for (const link of links) link.classList.toggle("done", Boolean(finished[link.hash]));
}

function firstStep() {
  const { site, takes, model } = state.setup;
  if (model || !site) return model ? "#home" : "#plan";
  return takes.length || done()["#routers"] ? "#survey" : "#routers";
}

function open() {
  if (!state.setup) return;
  if (!STEPS.has(location.hash.slice(1))) history.replaceState(null, "", firstStep());
  const name = location.hash.slice(1);
  step?.leave?.();
  step = /** @type {Step} */ (STEPS.get(name));
  state.query = {};
  for (const part of parts) {
    part.hidden = part.dataset.step !== name;
    if (!part.hidden && part.matches("section")) panel = part;
  }
  const current = step === past ? "#home" : location.hash;
  for (const link of links) link.ariaCurrent = link.hash === current ? "step" : null;
  document.body.dataset.at = name;
  sheet.reset();
  const { view } = step;
  mount(panel, () => {
    showTicks(); // An edit takes Plan's away at once.
    return view();
  });
  handle(step);
  map.orient(step === survey || step === live ? siteExtent(state.setup.site) : []); // The others have a low map.
  map.extent = step.extent;
  step.onSetup?.();
  step.enter();
  map.frame();
  showLive();
}

function showSetup() {
  const { site, model } = state.setup;
  const name = (model?.site ?? site)?.name ?? "";
  say($("site-name"), name);
  document.title = name ? `${name} · csiloc` : "csiloc";
  $("home-link").hidden = !model;
  if (step === fit && model && !hadModel) location.hash = "#live";
  hadModel = Boolean(model);
  if (!step) return open();
  step.onSetup?.();
  if (map.framed && step !== plan) map.frame();
  else map.redraw();
}

function showLive() {
  $("offline").hidden = state.online;
  if (!step) return;
  showTicks();
  panel.hidden = !(state.online || step.worksOffline);
  $("unknown").hidden = !panel.hidden;
  step.onLive?.();
  map.draw("routers");
  redraw();
  sheet.badge(state.online ? (step.badge?.() ?? 0) : 0);
}

on("setup", showSetup);
on("live", showLive);
addEventListener("hashchange", open);
floors.onChange = () => {
  step?.onFloor?.();
  showLive();
};
follow(() => step?.intervalMs ?? FIRST_INTERVAL_MS);
