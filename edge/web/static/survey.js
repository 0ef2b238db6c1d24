// The survey: walk and tap where you are, or stand at a point.

import { attempt } from "./api.js";
import { legsOf, uncovered } from "./coverage.js";
import { $, count, html, message, say, show, svg } from "./dom.js";
import { floorsOf, goToFloor, pictureOf, showFloors, shownName, storey } from "./floors.js";
import { distance, edges, inside, nearestAlong, round } from "./geometry.js";
import { levelOf, nobodyConnected } from "./health.js";
import { input } from "./input.js";
import { map, pin, shape } from "./map.js";
import { addMark, allSent, marks, undoMark } from "./marks.js";
import { startPicker } from "./picker.js";
import { drawCells, drawLengths, drawRouters, drawSite, siteExtent } from "./plan.js";
import { change, state } from "./state.js";
import { drawMarks, drawTakes, showTakes } from "./takes.js";

const WELL_COVERED = 0.8; // The share of a floor from which the page stops asking for more. It is assumed.

/** The spot to stand at, if one is chosen, and the take being redone there. */
let chosen = null;
let wasRecording = false;
let known = { key: "" }; // The coverage of each floor, and what it was worked out from.
let drawn = null;

const site = () => state.setup.site;
const walking = () => state.live.recording && !state.live.recording.xy;
const act = (method, route, body) => attempt($("survey-problem"), () => change(method, route, body));

function coverage(floor = shownName(site())) {
  const key = JSON.stringify([state.setup.revision, marks()]);
  if (known.key !== key) known = { key, floors: new Map() };
  if (!known.floors.has(floor)) {
    const { takes } = state.setup;
    const parts = storey(
      site(),
      floorsOf(site()).find(({ name }) => name === floor),
    );
    const walks = [...takes.map((take) => take.marks ?? []), marks()];
    const places = [...takes, ...walks.flat()].filter((place) => place.xy && (place.floor ?? "") === floor);
    const legs = walks.flatMap((walk) => legsOf(walk, floor, parts.wall));
    known.floors.set(
      floor,
      uncovered(
        parts,
        places.map((place) => place.xy),
        legs,
      ),
    );
  }
  return known.floors.get(floor);
}

const percent = (floor) => `${Math.floor(100 * coverage(floor).share)}%`;

/** The ways from the nearest walls to a spot, to pace or measure. */
function paces(xy) {
  const { outline, wall } = storey(site());
  const walls = [...edges(outline), ...wall.map(({ start, end }) => [start, end])];
  return [0, 1].map((axis) => [nearestAlong(xy, axis, walls) ?? xy, xy]);
}

function drawSpot() {
  const { xy, floor } = state.live.recording ?? chosen ?? {};
  if (!xy || floor !== shownName(site())) return null;
  const ring = [svg("circle", { r: 13 }), svg("circle", { r: 4, class: "core" })];
  return [
    paces(xy).map((pace) => shape("polyline", "pace", pace)),
    drawLengths(paces(xy), 1),
    pin(xy, { class: "spot chosen" }, ring),
  ];
}

function drawUncovered() {
  drawn = site() && coverage();
  return drawn && drawCells(drawn.cells, drawn.spacing, { class: "uncovered" });
}

function describeRouter(name) {
  const frames = state.live.recording?.frames[name];
  return frames === undefined ? levelOf(name) : { level: frames ? "good" : "bad", text: String(frames) };
}

function tap(point) {
  if (!site() || state.live.recording?.xy) return;
  const { outline, obstacle } = storey(site());
  const [xy, floor] = [point.map((value) => round(value, 0.01)), shownName(site())];
  const free = inside(outline, xy) && (walking() || !obstacle.some((each) => inside(each.outline, xy)));
  say($("survey-problem"), free ? "" : "Nobody can stand there. Tap open floor inside the outline.");
  if (free && walking()) {
    attempt($("survey-problem"), () => addMark(xy, floor));
    navigator.vibrate?.(20);
  } else if (free) chosen = { ...chosen, xy, floor };
  survey.onLive();
  if (free && input.byKeyboard && !walking()) $("record-point").focus();
}

async function record({ xy, floor, name } = {}) {
  const seconds = xy ? Number($("survey-seconds").value) : null;
  if (await act("POST", "recording", { device: $("survey-device").value, xy, floor, name, seconds })) chosen = null;
  $("record").closest("aside").scrollTop = 0;
}

function redo(name) {
  const { xy, floor = "" } = state.setup.takes.find((take) => take.name === name);
  if (!xy) return record({ name });
  chosen = { name, xy, floor };
  goToFloor(floor);
  survey.onLive();
  $("record-point").focus();
}

async function remove(names, question) {
  if (!confirm(question)) return;
  if (names.includes(chosen?.name)) chosen = null;
  for (const name of names) if (!(await act("DELETE", `takes/${encodeURIComponent(name)}`))) return;
}

function showRecording({ name, xy, elapsed, seconds, frames, dropped }) {
  const doing = xy ? "stand still" : `${Math.floor(elapsed)} s, ${count(marks().length, "tap")}`;
  say($("recording-title"), `Recording ${name}: ${doing}`);
  Object.assign($("recording-time"), { max: seconds, value: elapsed, hidden: !xy });
  Object.assign($("mark-undo"), { hidden: Boolean(xy), disabled: !marks().length });
  const max = Math.max(1, ...Object.values(frames));
  const bars = Object.entries(frames).map(([router, value]) =>
    html(
      "li",
      {},
      html("span", {}, router),
      html("meter", { max, value, "aria-label": router }),
      count(value, "frame"),
    ),
  );
  show($("recording-routers"), bars, dropped > 0 && html("li", { class: "warning" }, "The hub's disk is too slow."));
}

function hint() {
  const { recording } = state.live;
  if (!site()) return "Draw and save the plan first.";
  if (recording && nobodyConnected()) return "No router is connected, so nothing is being recorded.";
  if (!state.setup.devices.length) return "First add the device that you will carry.";
  if (recording?.xy) return "Hold the device as you usually do.";
  const stairs = shownName(site()) && " After the stairs, choose your floor.";
  if (recording) return `Tap where you are, every few steps and at each turn.${stairs}`;
  if (chosen?.name) return `Go back to ${chosen.name}, or tap where it really is, then record it again.`;
  if (!chosen) return `Walk through the hatched parts, and tap where you are. ${percent()} is covered.`;
  const [across, along] = paces(chosen.xy).map((pace) => distance(...pace).toFixed(1));
  return `Stand on the ring, ${across} m and ${along} m from the walls, or tap where you stand. Then record.`;
}

function coverageSummary() {
  const names = shownName(site()) ? floorsOf(site()).map(({ name }) => name) : [""];
  const thin = names.filter((name) => coverage(name).share < WELL_COVERED);
  const next = state.setup.takes.length > 0 && html("a", { href: "#fit" }, "Next: fit the model");
  if (!thin.length) return ["The survey covers the site well. ", next];
  return [
    `Much of ${thin.join(" and ") || "the floor"} is still uncovered. Two minutes of walking cover a flat. `,
    next,
  ];
}

export const survey = {
  intervalMs: 200,
  extent: () => siteExtent(site()),
  tap,

  enter() {
    map.draw("plan", () => drawSite(site(), pictureOf(site(), state.setup.pictures), drawUncovered()));
    map.draw("routers", () => drawRouters(site(), describeRouter));
    map.draw("over", () => [drawTakes(), drawMarks(marks(), "fresh"), drawSpot()]);
    $("picker").open = !state.setup.devices.length;
  },

  onSetup() {
    const { devices, survey_problem } = state.setup;
    show(
      $("survey-device"),
      devices.map(({ name }) => html("option", { "data-key": name, value: name }, name)),
    );
    showTakes(redo, remove);
    show($("survey-coverage"), survey_problem ?? (site() && coverageSummary()));
  },

  onFloor() {
    if (!chosen?.name) chosen = null;
  },

  onLive() {
    const { recording, outcome } = state.live;
    const focused = document.activeElement.closest("#record, #recording");
    $("record").hidden = Boolean(recording) || !state.setup.devices.length || !site();
    $("recording").hidden = !recording;
    $("survey-coverage").hidden = Boolean(recording);
    if (recording) showRecording(recording);
    if (wasRecording !== Boolean(recording) && focused) $(recording ? "record-stop" : "record-walk").focus();
    if (wasRecording && !recording) navigator.vibrate?.(200);
    wasRecording = Boolean(recording);
    say($("record-point"), chosen?.name ? `Record ${chosen.name} again` : chosen ? "Record here" : "Stand at a point");
    $("record-point").classList.toggle("primary", Boolean(chosen));
    $("record-walk").classList.toggle("primary", !chosen);
    $("survey-unconnected").hidden = !nobodyConnected();
    show($("survey-outcome"), outcome && message(outcome.text));
    $("survey-outcome").className = outcome?.kept ? "note" : "problem";
    showFloors(site(), (name) => html("small", {}, percent(name)));
    map.hint(hint());
    if (site() && drawn !== coverage()) map.draw("plan");
    map.draw("over");
  },
};

$("record-point").onclick = () => {
  if (chosen) return record(chosen);
  const floor = shownName(site());
  if (state.setup.suggestions[floor]) chosen = { xy: state.setup.suggestions[floor], floor };
  survey.onLive();
};
$("record-walk").onclick = () => record();
$("mark-undo").onclick = () => attempt($("survey-problem"), undoMark);
$("record-stop").onclick = () => allSent().then(() => act("POST", "recording/stop"));
$("record-discard").onclick = () => act("DELETE", "recording");
startPicker((name) => {
  $("survey-device").value = name;
  $("record-walk").focus();
});
