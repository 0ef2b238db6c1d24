// Leads through the five steps and two further screens, which share one map.
//
// A step has `intervalMs`, `extent()` and `enter()`; it may have `onSetup()`, `onLive()`, `onFloor()`,
// `leave()`, and the map's handlers (input.js). Its `view()` gives its panel. While the hub does not answer, the
// panel is put away, since what it says may no longer hold, unless the step `worksOffline`.

import { $, all, say } from "./dom.js";
import { doctor } from "./doctor.js";
import { draft } from "./editor/draft.js";
import { plan } from "./editor/editor.js";
import { fit } from "./fit.js";
import { floors } from "./floors.js";
import { isConnected, showHealth } from "./health.js";
import { handle } from "./input.js";
import { live } from "./live.js";
import { map } from "./map.js";
import { siteExtent } from "./plan.js";
import { routers } from "./routers.js";
import { settings } from "./settings.js";
import { follow, on, state } from "./state.js";
import { survey } from "./survey.js";
import "./taps.js";
import { mount, redraw } from "./view.js";

const STEPS = new Map(Object.entries({ plan, routers, survey, fit, live, doctor, settings }));
const FIRST_INTERVAL_MS = 200; // Between requests to the hub, until a step is open.

let step = null;
let hadModel = false;

const panelOf = (name) => document.querySelector(`section[data-step="${name}"]`);

function done() {
  const { site, takes, model } = state.setup;
  const connected = site?.router.every(({ name }) => isConnected(name));
  return {
    plan: site && !draft.dirty(),
    routers: connected,
    survey: takes.length > 0,
    fit: model && !state.live.fit_due,
  };
}

function firstStep() {
  const { site, takes, model } = state.setup;
  if (model || !site) return model ? "#live" : "#plan";
  return takes.length || done().routers ? "#survey" : "#routers";
}

/** On a phone, the panel under the map can be pulled up over it. */
function expandPanel(expanded) {
  $("panel-handle").ariaExpanded = String(expanded);
  document.body.classList.toggle("expanded", expanded);
}

function open() {
  if (!state.setup) return;
  if (!STEPS.has(location.hash.slice(1))) {
    history.replaceState(null, "", firstStep());
  }
  const name = location.hash.slice(1);
  step?.leave?.();
  step = STEPS.get(name);
  state.query = {};
  for (const part of all("[data-step]")) part.hidden = part.dataset.step !== name;
  for (const link of all("nav a")) link.ariaCurrent = link.hash === location.hash ? "step" : null;
  document.body.dataset.at = name;
  expandPanel(false);
  $("panel").scrollTop = 0;
  if (step.view) mount(panelOf(name), step.view);
  handle(step);
  map.orient(siteExtent(state.setup.site));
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
  if (step === fit && model && !hadModel) location.hash = "#live";
  hadModel = Boolean(model);
  if (!step) return open();
  step.onSetup?.();
  if (map.framed && step !== plan) map.frame();
  else map.look(map.centre, map.scale, map.framed);
}

function showLive() {
  $("offline").hidden = state.online;
  if (!step) return;
  for (const link of all("nav a")) link.classList.toggle("done", state.online && Boolean(done()[link.hash.slice(1)]));
  $("unknown").hidden = state.online || Boolean(step.worksOffline ?? step === survey);
  panelOf(document.body.dataset.at).hidden = !$("unknown").hidden;
  step.onLive?.();
  map.draw("routers");
  redraw();
  showHealth();
}

on("setup", showSetup);
on("live", showLive);
addEventListener("hashchange", open);
$("panel-handle").onclick = () => expandPanel(!document.body.classList.contains("expanded"));
floors.onChange = () => {
  step.onFloor?.();
  showLive();
};
follow(() => step?.intervalMs ?? FIRST_INTERVAL_MS);
