// @ts-check
// The survey's takes, as a list and on the map.

import { bringBack } from "./bin.js";
import { legsOf } from "./coverage.js";
import { count, svg } from "../shell/dom.js";
import { shownName } from "../map/floors.js";
import { Task } from "../shell/forms.js";
import { label, map, pin, shape } from "../map/map.js";
import { change, state } from "../shell/state.js";
import { allTakes, dated, devices, freeing, lasting, ownTakes, total } from "../shell/stock.js";
import { html, message, nothing, repeat } from "../shell/view.js";

/** @typedef {import("../shell/stock.js").Take} Take */
/** @typedef {import("../shell/stock.js").Mark} Mark */

const NAMES_FROM_PX_A_METRE = 45;
const UNDO_MS = 15000; // Then the offer goes, and the bin remains.
const DAILY_ROWS = 30; // The newest stretches that are listed one by one.

const task = new Task();
/** The takes that were removed last, with their ids in the bin. @type {{ name: string, id: string }[]} */
let removed = [];
let removedAtMs = 0;

/** @param {Take | Mark} place */
const here = (place) => place.xy && (place.floor ?? "") === shownName(state.setup.site);

/** @param {Mark[]} marks @param {string} [kind] */
export function drawMarks(marks, kind = "") {
  const legs = legsOf(marks, shownName(state.setup.site), []).map((leg) => shape("polyline", "", leg));
  /** @param {Mark} mark */
  const dot = ({ xy, heard }) => pin(xy, { class: heard === false && "unheard" }, svg("circle", { r: kind ? 5 : 3.5 }));
  return svg("g", { class: `walk ${kind}` }, legs, marks.filter(here).map(dot));
}

export function drawTakes() {
  const named = map.scale >= NAMES_FROM_PX_A_METRE;
  /** @param {Take} take */
  const dot = ({ name, xy }) =>
    xy && pin(xy, { class: "take" }, svg("circle", { r: 5 }), named && label(name, 19, "muted"));
  return [ownTakes().map(({ marks }) => marks && drawMarks(marks)), ownTakes().filter(here).map(dot)];
}

/** A take goes to the bin, so nobody is asked first, unless the bin may have no room. @param {string[]} names */
function remove(names) {
  const question = `The hub's disk is full, so ${count(names.length, "take")} may be deleted for good. Go on?`;
  if (state.setup.disk_full && !confirm(question)) return;
  task.run(async () => {
    removed = [];
    for (const name of names) {
      const { binned } = await change("DELETE", `takes/${encodeURIComponent(name)}`);
      removed.push({ name, id: binned });
      removedAtMs = performance.now();
    }
  });
}

function undoRemoval() {
  const binned = new Set(state.setup.bin.map((/** @type {{ id: string }} */ { id }) => id));
  const items = removed.filter(({ id }) => binned.has(id));
  if (!items.length || performance.now() - removedAtMs > UNDO_MS) return nothing;
  const undo = async () => {
    for (const { id } of items) await bringBack(id);
  };
  return html`<div class="offer" role="status">
    <span class="grow">${items.length > 1 ? `${items.length} takes are` : `${items[0].name} is`} in the bin.</span>
    <button aria-disabled=${task.busy} @click=${() => task.run(undo)}>Undo</button>
  </div>`;
}

/** @param {Take} take */
function describe({ xy, floor, room, marks, daily, seconds }) {
  if (xy) return `${floor ? `${floor}, ` : ""}x ${xy[0].toFixed(1)}, y ${xy[1].toFixed(1)}`;
  if (room) return `somewhere in ${room}`;
  return `a walk${seconds ? ` of ${lasting(seconds)}` : ""}${daily ? "" : ` with ${count(marks?.length ?? 0, "tap")}`}`;
}

/** @param {Take} take @param {((take: Take) => void) | null} redo */
function takeRow(take, redo) {
  const { name, missing, strays, simulated, problem, faults = [] } = take;
  const device = devices().length > 1 && devices().find(({ mac }) => mac === take.device);
  const warnings = [
    simulated && "Simulated: no real router recorded it",
    missing.length > 0 && `Not heard by ${missing.join(", ")}`,
    strays && `Its recordings by ${strays.join(", ")} are unused, since the plan has no router of that name`,
    ...faults,
    problem,
  ].filter((text) => typeof text === "string");
  return html`<li class="take-row">
    <span class="mark ${problem ? "bad" : warnings.length ? "weak" : "good"}"></span>
    <div class="grow">
      <strong>${take.daily ? dated(take.time) : name}</strong>
      <small>${describe(take)}${device ? ` · ${device.name}` : ""}</small>
      ${take.daily ? nothing : html`<small>${dated(take.time)}</small>`}
    </div>
    ${redo && !take.room ? html`<button aria-label="Redo ${name}" @click=${() => redo(take)}>Redo</button>` : nothing}
    <button aria-label="Remove ${name}" aria-disabled=${task.busy} @click=${() => remove([name])}>Remove</button>
    ${warnings.map((text) => html`<small class="warning">${message(text)}</small>`)}
  </li>`;
}

/** @param {Take[]} takes @param {((take: Take) => void) | null} redo */
const rows = (takes, redo) =>
  repeat(
    takes.toReversed(),
    ({ name }) => name,
    (take) => takeRow(take, redo),
  );

/** Opens the list of daily use, and brings it into view once the Survey step shows. */
export function revealDaily() {
  const reveal = () => {
    document.getElementById("daily-takes")?.setAttribute("open", "");
    document.getElementById("daily-takes")?.scrollIntoView({ block: "start" });
  };
  addEventListener("hashchange", () => requestAnimationFrame(reveal), { once: true });
}

function dailyList() {
  const takes = allTakes().filter(({ daily }) => daily);
  if (!takes.length) return nothing;
  const empty = () =>
    confirm("Delete every take of daily use for good? The model keeps what it has learned.") &&
    task.run(() => change("DELETE", "daily"));
  const more = takes.length - DAILY_ROWS;
  return html`<details id="daily-takes">
    <summary>Daily use: ${count(takes.length, "take")}, ${lasting(total(takes, ({ seconds }) => seconds))}</summary>
    <button class="block" @click=${empty}>Delete them all${freeing(total(takes, ({ size }) => size))}</button>
    <ul class="list">
      ${rows(takes.slice(-DAILY_ROWS), null)}
    </ul>
    ${more > 0 ? html`<p class="note">And ${more} more, back to ${dated(takes[0].time)}.</p>` : nothing}
  </details>`;
}

/** @param {(take: Take) => void} redo What a take's Redo does. */
export function takeList(redo) {
  const takes = ownTakes();
  const simulated = takes.filter((take) => take.simulated).map(({ name }) => name);
  return html`<h2 id="takes-title">${count(takes.length, "take")}</h2>
    ${simulated.length
      ? html`<p id="simulated" class="notice">
          Some takes are simulated, and say nothing about your rooms.
          <button class="block" @click=${() => remove(simulated)}>Remove the simulated takes</button>
        </p>`
      : nothing}
    ${task.outcome()}
    <ul id="takes" class="list">
      ${rows(takes, redo)}
    </ul>
    ${undoRemoval()} ${dailyList()}`;
}
