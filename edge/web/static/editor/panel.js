// @ts-check
// The editor's panel, beside or under the map.

import { bin } from "../survey/bin.js";
import { $, count } from "../shell/dom.js";
import { rectangle } from "../map/geometry.js";
import { notices } from "../status/health.js";
import { receiver } from "../status/receivers.js";
import { moveCursor } from "../map/input.js";
import { map } from "../map/map.js";
import { state } from "../shell/state.js";
import { html, live, nothing, repeat } from "../shell/view.js";
import { accuracyControls } from "./accuracy.js";
import { draft } from "./draft.js";
import { floorFields, inspector, siteFields } from "./fields.js";
import { importControls, importNotes } from "./importing.js";
import { cornersOf, floorsIn, floorsUnder, itemsOn, titleOf } from "./parts.js";
import { changePicture, lengthForm, picture, pictureControls, task } from "./picture.js";
import { save, saving, session, sizes } from "./session.js";
import { addFloor, neighbour, removeFloor } from "./storeys.js";
import { setOutline, use } from "./tools.js";
import { warnings } from "./warnings.js";

/** @import { Part } from "./parts.js" */

const MOST_WARNINGS = 5; // An outline in the wrong place would give one for every part.

/** @param {"undo" | "redo"} way */
export function travel(way) {
  if (task.busy) return;
  task.clear();
  const go = () => draft.travel(way, changePicture);
  if ((way === "undo" ? draft.past : draft.future).at(-1)?.picture) task.run(go);
  else go();
}

/** Selects a part from a list, on whichever floor it is. @param {Part} part */
function choose(part) {
  const [corner] = cornersOf(part);
  const floors = part.kind === "floor" ? [part.id] : floorsUnder(part);
  use(corner ? "select" : "router");
  if (!floors.includes(draft.floor.id)) draft.floorId = floors[0];
  draft.select(part);
  if (corner) moveCursor(corner.slice(0, 2));
  $("panel").scrollTop = 0;
}

/** One line, so that what is under it stays put. @param {number} doubts How many warnings there are. */
function status(doubts) {
  const more = doubts ? `, with ${count(doubts, "warning")} below.` : ".";
  if (draft.dirty()) return html`<p id="plan-unsaved" class="note warning">Not saved yet${more}</p>`;
  if (draft.points.length) return html`<p class="note warning">The shape that you are drawing is not saved yet.</p>`;
  if (!draft.version || state.setup.site_problem || draft.typed?.problem) return nothing;
  return html`<p id="plan-saved" class="note">
    <span class=${doubts ? "warning" : ""}>Saved${more}</span>
    <a href="#routers">Next: ${receiver()}s</a>
  </p>`;
}

/** The quickest way to an outline, for a floor that has none. */
function start() {
  const other = neighbour()?.outline;
  if (draft.floor.outline) return nothing;
  if (other) return html`<button class="block" @click=${() => setOutline(other)}>Copy the faint outline</button>`;
  if (picture()) return nothing;
  const [width, depth] = [sizes.text("width", 8), sizes.text("depth", 6)];
  const draw = () => {
    setOutline(rectangle([0, 0], [Number(width), Number(depth)]));
    map.frame();
    map.element.focus();
  };
  /** @param {string} title @param {string} name @param {string} text */
  const side = (title, name, text) =>
    html`<label>${title}
      <input name=${name} type="number" min="1" max="500" step="any" required .value=${live(text)}>
    </label>`;
  return html`<form id="rectangle" class="card" @submit=${draw} @input=${sizes.note}>
    <h2>Start with a rectangle</h2>
    <div class="row">${side("Width, m", "width", width)}${side("Depth, m", "depth", depth)}<button>Draw</button></div>
    <p class="note">Or tap the corners of any shape on the map, over a picture if you have one.</p>
  </form>`;
}

/** @param {{ part: Part, text: string }} warning */
const warningLine = ({ part, text }) =>
  html`<p class="notice plan-warning">${text} <button @click=${() => choose(part)}>Show</button></p>`;

/** @param {Part} part */
const chip = (part) =>
  html`<button aria-pressed=${part.id === draft.selectedId} @click=${() => choose(part)}>
    ${titleOf(draft.plan, part)}${cornersOf(part).length ? "" : ", not placed"}
  </button>`;

function floorButtons() {
  /** @param {boolean} up */
  const add = (up) => () => {
    draft.sketch([]);
    addFloor(up);
    use();
    $("panel").scrollTop = 0;
  };
  return html`<div class="chips">
    <button ?disabled=${!draft.floor.outline} @click=${add(true)}>Add a floor above</button>
    <button ?disabled=${!draft.floor.outline} @click=${add(false)}>Add a floor below</button>
    ${floorsIn(draft.plan).length > 1 ? html`<button @click=${removeFloor}>Remove this floor</button>` : nothing}
  </div>`;
}

export function panel() {
  const { site_problem, reserved_names, site_path } = state.setup;
  const [doubts, items] = [warnings(draft.plan, reserved_names), itemsOn(draft.plan, draft.floor)];
  return html`<div class="row">
      <button class="primary grow" aria-disabled=${saving.busy} @click=${save}>Save plan</button>
      <button data-repeat aria-disabled=${!draft.past.length} @click=${() => travel("undo")}>Undo</button>
      <button data-repeat aria-disabled=${!draft.future.length} @click=${() => travel("redo")}>Redo</button>
    </div>
    <div id="plan-problem">
      ${saving.outcome()}${site_problem ? html`<p class="problem">${site_problem}</p>` : nothing}
    </div>
    <div id="plan-status" role="status">${status(doubts.length)}</div>
    ${session.merged ? html`<p class="notice" role="status">${session.merged}</p>` : nothing}
    ${importNotes()} ${lengthForm()} ${start()} ${importControls(true)} ${inspector()}
    ${doubts.slice(0, MOST_WARNINGS).map(warningLine)}
    ${state.online && state.setup.site ? notices() : nothing}
    ${accuracyControls()}
    <h2>Site</h2>
    ${siteFields()}
    <h2>${draft.floor.name ? `Floor: ${draft.floor.name}` : "Floor"}</h2>
    ${floorFields()} ${floorButtons()}
    <h2>Picture to trace</h2>
    ${pictureControls()}
    ${bin(["plan", "picture"])}
    <h2>On the plan</h2>
    <div class="chips">${repeat(items, ({ id }) => id, chip)}</div>
    <p class="note">${items.length ? "" : "Nothing yet. A plan needs an outline and routers."}</p>
    ${importControls(false)}
    <p class="note">The plan's file is <code>${site_path}</code>.</p>`;
}
