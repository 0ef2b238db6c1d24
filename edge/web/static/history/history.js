// @ts-check
// History: a day's timeline, and on the map one person's trail or where they spent their time.

import { sheets, tabs } from "../home/home.js";
import { colour, drawFloors, drawSomeone, extentOf } from "../home/scene.js";
import { placeOn } from "../home/spread.js";
import { clock, duration } from "../home/words.js";
import { showFloors } from "../map/floors.js";
import { plus } from "../map/geometry.js";
import { map, shape } from "../map/map.js";
import { drawCells } from "../map/plan.js";
import { call } from "../shell/api.js";
import { svg } from "../shell/dom.js";
import { state } from "../shell/state.js";
import { devices } from "../shell/stock.js";
import { html, message, nothing, redraw } from "../shell/view.js";
import { settingsLink } from "../status/sections.js";
import { axisOf, dayOf, midnight, stayAt, totals, wayUpTo } from "./day.js";
import { keepingForm } from "./keeping.js";
import { timeline, zoneName } from "./timeline.js";

/** @import { Sheet } from "../home/spread.js" */
/** @import { Stay, Step } from "./day.js" */
/** @import { Subject } from "./timeline.js" */
/** @typedef {"trail" | "heat"} Layer */
/** @typedef {{ spacing: number, floors: Record<string, number[][]> }} Heat */

const TRAIL_S = 300; // How far back from the slider's time the trail goes.
const RENEWED_S = { empty: 3, filled: 30 }; // Today grows, so it is asked for again this often.
const HUES = 10; // As many as the style sheet has classes for.
const HEAT_S = [0, 10, 60, 600, 3600]; // The seconds in a cell from which each shade begins.

let day = "";
/** @type {Layer} */
let layer = "trail";
let time = 0;
/** What the hub gave for that day, and for the `chosen` one. It is null while that is being asked.
 * @type {{ subjects: Subject[], chosen?: Subject, trail?: Step[], heat?: Heat } | null}
 */
let shown = null;
let problem = "";
let [asked, askedAt] = [0, 0];

/** @param {string} zone */
function hue(zone) {
  /** @type {{ name: string }[]} */
  const zones = state.setup.site?.zone ?? [];
  const index = zones.findIndex(({ name }) => name === zone);
  return index < 0 ? "hue-none" : `hue-${index % HUES}`;
}

/** Each has the colour that Home gives them. @param {Record<string, Record<string, Stay[]>>} answer */
function subjectsOf(answer) {
  /** @type {{ name: string, devices: string[] }[]} */
  const people = state.setup.people;
  const things = devices().filter(({ name }) => !people.some((person) => person.devices.includes(name)));
  const order = [...people.map(({ name }) => `person ${name}`), ...things.map(({ name }) => `device ${name}`)];
  return Object.entries({ person: answer.people, device: answer.devices }).flatMap(([kind, byName]) =>
    Object.entries(byName).flatMap(([name, stays]) => {
      const index = order.indexOf(`${kind} ${name}`);
      return stays.length ? { kind, name, stays, colour: index < 0 ? "plain" : colour(index) } : [];
    }),
  );
}

const axis = () => axisOf(shown?.subjects.flatMap(({ stays }) => stays) ?? [], day);

/** Asks for the day, unless it is `known`, and for the map's layer. Only the last call counts.
 * @param {Subject} [wanted]
 * @param {Subject[]} [known]
 */
async function load(wanted, known) {
  const [mine, span] = [++asked, { start: String(midnight(day)), end: String(midnight(day, 1)) }];
  /** @param {string} view @param {Record<string, string>} [whose] */
  const ask = (view, whose) => call("GET", `history/${view}?${new URLSearchParams({ ...span, ...whose })}`);
  askedAt = state.live.now;
  if (known) shown = { subjects: known, chosen: wanted };
  try {
    const subjects = known ?? subjectsOf(await ask("timeline"));
    const chosen = subjects.find(({ kind, name }) => kind === wanted?.kind && name === wanted.name) ?? subjects[0];
    const drawn = chosen && { [layer]: await ask(layer, { [chosen.kind]: chosen.name }) };
    if (mine !== asked) return;
    if (!known && time >= (shown?.chosen?.stays.at(-1)?.end ?? 0)) time = chosen?.stays.at(-1)?.end ?? 0;
    [shown, problem] = [{ subjects, chosen, ...drawn }, ""];
  } catch (error) {
    if (mine === asked) problem = /** @type {Error} */ (error).message;
  }
  map.redraw();
  redraw();
}

/** @param {string} to */
function goToDay(to) {
  const chosen = shown?.chosen;
  [day, shown, problem] = [to, null, ""];
  map.redraw();
  load(chosen);
}

/** @param {Layer} name */
function showLayer(name) {
  layer = name;
  load(shown?.chosen, shown?.subjects);
}

/** @param {Subject} subject */
function choose(subject, at = time) {
  time = at;
  if (subject !== shown?.chosen) load(subject, shown?.subjects);
  map.draw("over");
}

function drawTrail() {
  const [trail, chosen, all] = [shown?.trail, shown?.chosen, sheets()];
  if (!trail || !chosen) return null;
  const lines = wayUpTo(trail, time, TRAIL_S).map((piece) =>
    shape(
      "polyline",
      "trail",
      piece.map((step) => placeOn(all, step)).filter((point) => point !== undefined),
    ),
  );
  const last = stayAt(chosen.stays, time) && trail.findLast((step) => step.time <= time);
  return [
    svg("g", { class: `way ${chosen.colour}` }, lines),
    last && drawSomeone(chosen.name, placeOn(all, last), chosen.colour),
  ];
}

/** @param {Sheet} sheet */
function drawHeat({ name, offset }) {
  if (!shown?.heat) return null;
  const { spacing, floors } = shown.heat;
  const cells = Object.entries(floors).flatMap(([floor, cells]) => (!name || floor === name ? cells : []));
  return HEAT_S.map((least, k) => {
    const band = cells.filter(([, , seconds]) => seconds >= least && seconds < (HEAT_S[k + 1] ?? Infinity));
    return (
      band.length &&
      drawCells(
        band.map((cell) => plus(cell, offset)),
        spacing,
        { class: `heat heat-${k}` },
      )
    );
  });
}

function dayPicker() {
  const today = dayOf(state.live.now);
  /** @param {number} later @param {string} sign @param {string} title */
  const step = (later, sign, title) =>
    html`<button
      data-repeat
      aria-label=${title}
      ?disabled=${later > 0 && day >= today}
      @click=${() => goToDay(dayOf(midnight(day, later)))}
    >
      ${sign}
    </button>`;
  /** @param {{ target: HTMLInputElement }} event */
  const pick = ({ target }) => target.value && target.validity.valid && goToDay(target.value);
  return html`<div class="days">
    ${step(-1, "‹", "The day before")}
    <input type="date" aria-label="Day" min="2020-01-01" max=${today} .value=${day} @change=${pick} />
    ${step(1, "›", "The day after")}
  </div>`;
}

/** The slider's time, between buttons that go to the change of room before and after it. @param {Stay[]} stays */
function moment(stays) {
  const changes = stays.map(({ start }) => start);
  /** @param {number | undefined} to @param {string} sign @param {string} title */
  const jump = (to, sign, title) =>
    html`<button
      data-repeat
      aria-label=${title}
      aria-disabled=${to === undefined}
      @click=${() => shown?.chosen && choose(shown.chosen, to)}
    >
      ${sign}
    </button>`;
  return html`<div class="days">
    ${jump(
      changes.findLast((at) => at < time),
      "‹",
      "The room before",
    )}
    <output>${clock(time, { second: "2-digit" })}</output>
    ${jump(
      changes.find((at) => at > time),
      "›",
      "The room after",
    )}
  </div>`;
}

const heatKey = () =>
  html`<ul class="heat-key" aria-label="Time at a spot">
    ${HEAT_S.map((least, k) => html`<li><span class="heat-${k}"></span>${least ? duration(least) : "less"}</li>`)}
  </ul>`;

function dayView() {
  if (!shown?.chosen)
    return html`<p class="note">${shown ? "Nothing was recorded on this day." : problem ? "" : "Loading…"}</p>`;
  const { subjects, chosen } = shown;
  /** @param {Layer} name @param {string} title */
  const toggle = (name, title) =>
    html`<button aria-pressed=${layer === name} @click=${() => showLayer(name)}>${title}</button>`;
  /** @param {[string, number]} total */
  const total = ([zone, seconds]) =>
    html`<li>
      <span class="swatch ${hue(zone)}"></span><span class="grow">${zoneName(zone)}</span>${duration(seconds)}
    </li>`;
  return html`${timeline({ subjects, chosen, axis: axis(), time: layer === "trail" ? time : null, hue, choose })}
    <div class="heading">
      ${layer === "trail" ? moment(chosen.stays) : heatKey()}
      <div class="chips">${toggle("trail", "Trail")}${toggle("heat", "Heat map")}</div>
    </div>
    <h2>Where ${chosen.name} was</h2>
    <ul id="totals" class="list">
      ${totals(chosen.stays).map(total)}
    </ul>`;
}

function view() {
  if (!state.setup.history.days)
    return html`<div class="heading">
        <h2>History</h2>
        ${tabs("history")}
      </div>
      ${keepingForm()}`;
  return html`<div class="heading">${dayPicker()}${tabs("history")}</div>
    ${problem ? html`<p class="problem" role="alert">${message(problem)}</p>` : nothing} ${dayView()}
    <p class="note">${settingsLink("history", "Erase history, or turn it off")}</p>`;
}

export const past = {
  intervalMs: 1000,
  extent: () => extentOf(sheets()),
  view,

  enter() {
    showFloors(null);
    map.draw("plan", () => drawFloors(sheets(), (zone) => layer === "trail" && `room ${hue(zone)}`, drawHeat));
    map.draw("routers", () => null);
    map.draw("over", drawTrail);
    map.hint("");
    goToDay(dayOf(state.live.now));
  },

  onLive() {
    const due = state.live.now - askedAt > RENEWED_S[shown?.chosen ? "filled" : "empty"];
    if (due && state.setup.history.days && (problem || (shown && day === dayOf(state.live.now)))) load(shown?.chosen);
  },

  /** It may be erased before the next visit. */
  leave() {
    asked += 1;
    shown = null;
  },
};
