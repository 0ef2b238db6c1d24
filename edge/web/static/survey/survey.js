// @ts-check
// The survey: walk and tap where you are, or stand at a point.

import { bin } from "./bin.js";
import { carried, carriedField } from "./carried.js";
import { isOpenFloor } from "./coverage.js";
import { coverage, coverageSummary, partsOf, percent } from "./covered.js";
import { svg } from "../shell/dom.js";
import { goToFloor, pictureOf, showFloors, shownName } from "../map/floors.js";
import { Edits } from "../shell/forms.js";
import { distance, edges, nearestAlong, round } from "../map/geometry.js";
import { levelOf, nobodyConnected, notices, routerList } from "../status/health.js";
import { hasNodes, receiver, receiversTitle } from "../status/receivers.js";
import { input } from "../map/input.js";
import { map, pin, shape } from "../map/map.js";
import { addMark, marks } from "./marks.js";
import { enterPicker, picker } from "./picker.js";
import { drawCells, drawLengths, drawRouters, drawSite, siteExtent } from "../map/plan.js";
import { complain, control, isUnheard, outcomeView, recordingView } from "./recording.js";
import { change, state } from "../shell/state.js";
import { devices, ownTakes, recording } from "../shell/stock.js";
import { drawMarks, drawTakes, takeList } from "./takes.js";
import { html, message, nothing, redraw } from "../shell/view.js";

/** @typedef {import("../shell/stock.js").Point} Point */
/** @typedef {import("../shell/stock.js").Take} Take */
/** @typedef {{ xy: Point, floor: string }} Spot */

const edits = new Edits();
/** Where to stand, if that is chosen. @type {Spot | null} */
let spot = null;
/** The take that the next recording replaces. @type {Take | null} */
let redoing = null;
let wasRecording = false;
/** The coverage that the map shows. @type {ReturnType<typeof coverage> | null} */
let drawn = null;

const usualSeconds = () => String(state.setup.receivers.point_s);
const site = () => state.setup.site;
const walking = () => Boolean(recording()) && !recording()?.xy && !recording()?.room;
/** A redo is made with the take's own device, if that is still listed. */
const device = () => devices().find(({ mac }) => mac === redoing?.device) ?? carried();
/** @param {string} id */
const focus = (id) => document.getElementById(id)?.focus();

/** The ways from the nearest walls to a spot, to pace or measure. @param {Point} xy */
function paces(xy) {
  const { outline, wall } = partsOf();
  const walls = [...edges(outline), ...wall.map((/** @type {any} */ { start, end }) => [start, end])];
  return [0, 1].map((axis) => [nearestAlong(xy, axis, walls) ?? xy, xy]);
}

function drawSpot() {
  const { xy, floor } = recording() ?? spot ?? {};
  if (!xy || floor !== shownName(site())) return null;
  const ring = [svg("circle", { r: 13 }), svg("circle", { r: 4, class: "core" })];
  const lines = paces(xy).map((pace) => shape("polyline", "pace", pace));
  return [lines, drawLengths(paces(xy), 1), pin(xy, { class: "spot chosen" }, ring)];
}

function drawUncovered() {
  drawn = site() && coverage();
  return drawn && drawCells(drawn.cells, drawn.spacing, { class: "uncovered" });
}

/** @param {string} name */
function describeRouter(name) {
  const now = state.online ? recording() : null;
  if (now?.frames[name] === undefined) return levelOf(name);
  const unheard = hasNodes() ? "plain" : "bad"; // A node hears only what is near it.
  return { level: now.frames[name] && !now.silent.includes(name) ? "good" : unheard, text: String(now.frames[name]) };
}

/** @param {Spot | null} newSpot @param {Take | null} [take] */
function choose(newSpot, take = null) {
  [spot, redoing] = [newSpot, take];
  control.clear();
  survey.onLive();
  redraw();
}

/** During a redo, a tap elsewhere means a new point: it never moves the old one. @param {number[]} point */
function tap(point) {
  if (!site() || (recording() && !walking())) return;
  const xy = /** @type {Point} */ (point.map((value) => round(value, 0.01)));
  const floor = shownName(site());
  if (!isOpenFloor(walking() ? { ...partsOf(), obstacle: [] } : partsOf(), xy)) {
    return complain("Nobody can stand there. Tap open floor inside the outline.");
  }
  if (!walking()) {
    choose({ xy, floor });
    if (input.byKeyboard) focus("record-point");
    return;
  }
  addMark(xy, floor).catch(complain);
  navigator.vibrate?.(20);
  choose(null);
}

/** @param {Spot | null} where A walk has none. */
async function record(where) {
  const seconds = where && Number(edits.text("seconds", usualSeconds()));
  const body = { device: device()?.name, ...where, name: redoing?.name, seconds };
  if (!(await control.run(() => change("POST", "recording", body)))) return;
  choose(null);
  document.getElementById("panel")?.scrollTo(0, 0);
}

/** @param {Take} take */
function redo(take) {
  if (recording()) return complain("A take is being recorded. Stop it first.");
  if (take.xy) goToFloor(take.floor ?? "");
  choose(take.xy && { xy: take.xy, floor: take.floor ?? "" }, take);
  focus("record-again");
}

function standOrSuggest() {
  const floor = shownName(site());
  if (spot) record(spot);
  else if (state.setup.suggestions[floor]) choose({ xy: state.setup.suggestions[floor], floor });
}

function hint() {
  const now = recording();
  if (!site()) return "Draw and save the plan first.";
  if (now && nobodyConnected()) return `No ${receiver()} is connected, so nothing is being recorded.`;
  if (now && state.online && isUnheard(now)) return `No ${receiver()} hears the device, so nothing is being recorded.`;
  if (!devices().length) return "First add the device that you will carry.";
  if (now && !walking()) return "Hold the device as you usually do.";
  const stairs = shownName(site()) && " After the stairs, choose your floor.";
  if (now) return `${hasNodes() ? "Walk slowly. " : ""}Tap where you are, every few steps and at each turn.${stairs}`;
  if (redoing) return `Go to ${spot ? redoing.name : "the walk's start"} with “${device()?.name}”. Then record.`;
  if (!spot) return `Walk through the hatched parts, and tap where you are. ${percent()} is covered.`;
  const [across, along] = paces(spot.xy).map(([from, to]) => distance(from, to).toFixed(1));
  return `Stand on the ring, ${across} m and ${along} m from the walls, or tap where you stand. Then record.`;
}

function starters() {
  /** @param {string} id @param {string} text @param {boolean} primary @param {() => unknown} action */
  const button = (id, text, primary, action) =>
    html`<button id=${id} class="grow ${primary ? "primary" : ""}" aria-disabled=${control.busy} @click=${action}>${text}</button>`;
  if (!devices().length || !site()) return nothing;
  return redoing
    ? html`<div id="record" class="row">
        ${button("record-again", `Record ${redoing.name} again`, true, () => record(spot))}
        <button @click=${() => choose(null)}>Cancel</button>
      </div>`
    : html`<div id="record" class="row">
        ${button("record-walk", "Start walking", !spot, () => record(null))}
        ${button("record-point", spot ? "Record here" : "Stand at a point", Boolean(spot), standOrSuggest)}
      </div>`;
}

function problems() {
  const { survey_problem, disk_full } = state.setup;
  const problem = survey_problem ?? (disk_full && "the hub's disk is full; remove takes, or empty the bin");
  return problem ? html`<p class="problem" role="alert">${message(problem)}.</p>` : nothing;
}

function view() {
  const now = recording();
  /** @param {string} seconds */
  const option = (seconds) =>
    html`<option value=${seconds} .selected=${seconds === edits.text("seconds", usualSeconds())}>${seconds} s</option>`;
  return html`${nobodyConnected()
      ? html`<p id="survey-unconnected" class="notice">
          No ${receiver()} is connected, so nothing can be recorded. <a href="#routers">Set the ${receiver()}s up</a>
        </p>`
      : nothing}
    <div id="recorder">${now ? recordingView(now) : starters()}</div>
    <div id="survey-problem">${control.outcome()}${problems()}</div>
    ${outcomeView()} ${site() && devices().length && !now ? coverageSummary() : nothing} ${picker()}
    <div class="fields">
      ${devices().length ? carriedField(redoing?.device) : nothing}
      <label
        >Time at a point
        <select name="seconds" @change=${edits.note}>
          ${(hasNodes() ? ["20", usualSeconds(), "60"] : ["3", usualSeconds(), "30"]).map(option)}
        </select>
      </label>
    </div>
    <div>${takeList(redo)} ${bin(["take"])}</div>
    <h2>${receiversTitle()}</h2>
    ${notices()} ${routerList()}`;
}

/** The keyboard stays with the recorder's main button as that changes, and the hand feels a take end. */
function followRecording() {
  if (wasRecording === Boolean(recording())) return;
  wasRecording = !wasRecording;
  if (!wasRecording) navigator.vibrate?.(200);
  if (!document.activeElement?.closest("#recorder")) return;
  redraw();
  focus(wasRecording ? "record-stop" : "record-walk");
}

export const survey = {
  intervalMs: 200,
  worksOffline: true,
  extent: () => siteExtent(site()),
  tap,
  view,

  enter() {
    map.draw("plan", () => drawSite(site(), pictureOf(site(), state.setup.pictures), drawUncovered()));
    map.draw("routers", () => drawRouters(site(), describeRouter));
    map.draw("over", () => [drawTakes(), drawMarks(marks(), "fresh"), drawSpot()]);
    enterPicker();
  },

  leave() {
    spot = redoing = null;
  },

  onSetup() {
    const same = ownTakes().some(({ name, time }) => name === redoing?.name && time === redoing.time);
    if (redoing && !same) spot = redoing = null; // Another page has removed or replaced it.
  },

  onFloor() {
    if (!redoing) spot = null;
  },

  onLive() {
    followRecording();
    showFloors(site(), (name) => html`<small>${percent(name)}</small>`);
    map.hint(hint());
    if (site() && drawn !== coverage()) map.draw("plan");
    map.draw("over");
  },
};
