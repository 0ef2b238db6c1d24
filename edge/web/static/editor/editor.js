// @ts-check
// The plan editor: joins the draft, the tools and the map. Listeners change the draft, and all is then drawn from it.

import { $ } from "../shell/dom.js";
import { floors, showFloors } from "../map/floors.js";
import { input } from "../map/input.js";
import { map, shape } from "../map/map.js";
import { drawLengths, drawNeighbour, drawRouters, drawSite, pictureExtent, siteExtent } from "../map/plan.js";
import { html, mount, nothing, redraw, redrawSoon, repeat, useStyles } from "../shell/view.js";
import { drawAccuracy, followAccuracy } from "./accuracy.js";
import { snap } from "./aim.js";
import { draft } from "./draft.js";
import { panel, travel } from "./panel.js";
import { floorsIn, itemsOn, toFile } from "./parts.js";
import { picture, tools as pictureTools } from "./picture.js";
import { drawHandle, drawSelection } from "./select.js";
import { save, saving, session } from "./session.js";
import { TOOLS, use } from "./tools.js";

/** @import { Point } from "../types.js" */

useStyles("editor/editor.css");

/** Where the next tap would land, while a mouse or the keyboard's cursor hovers. @type {Point | null} */
let pointer = null;
/** The plan as it was last drawn. */
let drawn = draft.plan;

const site = () => toFile(draft.plan);
const tool = () => TOOLS[draft.tool] ?? pictureTools[draft.tool];
const offered = () => Object.keys(TOOLS).filter((name) => TOOLS[name].available?.() ?? true);

function drawSketch() {
  const points = pointer ? [...draft.points, pointer] : draft.points;
  return [
    shape("polyline", "selection dashed", points),
    points.map((point) => drawHandle(point)),
    !tool().rough && drawLengths(points.slice(1).map((point, index) => [points[index], point])),
  ];
}

/** Brings the map in line with the draft. */
function showMap() {
  if (tool().available?.() === false) Object.assign(draft, { points: [], tool: "select" });
  if (drawn !== draft.plan && !draft.points.length && !itemsOn(draft.plan, draft.floor).length) {
    if (draft.tool in TOOLS) draft.tool = "outline"; // The floor has been emptied.
  }
  if (drawn !== draft.plan) saving.clear(); // Its message was about another plan.
  if (draft.tool === "select") pointer = null;
  [drawn, floors.chosen] = [draft.plan, draft.floor.name];
  showFloors(site());
  const carried = session.dragging && input.byKeyboard;
  map.hint(carried ? "Arrows move it. Enter puts it down, Escape puts it back." : tool().hint());
  map.redraw();
}

/** @param {string} name @param {number} index */
function toolButton(name, index) {
  /** @param {MouseEvent} event */
  const take = ({ detail: clicks }) => {
    use(name);
    if (!clicks) map.element.focus();
  };
  return html`<button aria-pressed=${name === draft.tool} aria-keyshortcuts=${index + 1} @click=${take}>
    ${TOOLS[name].title}<kbd aria-hidden="true">${index + 1}</kbd>
  </button>`;
}

const takeBack = () => draft.sketch(draft.points.slice(0, -1));

/** The buttons beside the hint, while a shape is being drawn. They vanish, so each hands the focus to the map. */
function sketchButtons() {
  /** @param {() => void} [action] */
  const press = (action) => () => {
    action?.();
    map.element.focus();
  };
  if (!draft.points.length) return nothing;
  const { canFinish, finish } = tool();
  return html`${canFinish?.() ? html`<button class="primary" @click=${press(finish)}>Finish</button>` : nothing}
    <button data-repeat title="Take back the last corner" @click=${press(takeBack)}>Back</button>
    <button @click=${press(() => draft.sketch([]))}>Cancel</button>`;
}

/** @param {KeyboardEvent} event */
function key(event) {
  const [shortcut, drawing] = [offered()[Number(event.key) - 1], draft.points.length > 0];
  if (shortcut) use(shortcut);
  else if (event.key === "Escape") use(drawing ? draft.tool : "select");
  else if ((event.key === "Backspace" || event.key === "Delete") && drawing) takeBack();
  else if (event.key === "f" && tool().canFinish?.()) tool().finish?.();
  else return tool().key?.(event);
  return true;
}

/** @param {Point} point */
function grab(point) {
  const held = tool().grab?.(point);
  if (!held) return null;
  /** @param {() => void} end */
  const release = (end) => () => {
    end();
    session.dragging = false;
    redrawSoon();
  };
  session.dragging = true;
  return {
    /** @param {Point} to */
    move(to) {
      held.move(to);
      showMap();
    },
    drop: release(held.drop),
    cancel: release(held.cancel),
  };
}

/** Shows the floor that was chosen on the map, here or in another step. */
function followFloor() {
  const chosen = floorsIn(draft.plan).find(({ name }) => name === floors.chosen) ?? draft.floor;
  if (chosen === draft.floor) return;
  draft.sketch([]);
  draft.floorId = chosen.id;
  draft.select();
  use();
}

export const plan = {
  worksOffline: true,
  intervalMs: 1000,
  extent: () => [...siteExtent(site()), ...pictureExtent(picture()), ...draft.points],
  onLive: followAccuracy,
  onFloor: followFloor,
  key,
  grab,

  view() {
    showMap();
    return panel();
  },

  /** @param {Point} point */
  tap(point) {
    const { selectedId } = draft;
    pointer = null;
    tool().tap?.(point);
    if (draft.selectedId !== selectedId) $("panel").scrollTop = 0; // To its card.
    redraw();
  },

  /** @param {Point} point */
  hover(point) {
    tool().hover?.(point);
    if (draft.tool === "select" || (tool().rough && draft.points.length === 2)) return;
    pointer = tool().rough ? point : snap(point);
    map.draw("over");
  },

  enter() {
    mount($("tools"), () => repeat(offered(), (name) => name, toolButton));
    mount($("sketch-buttons"), sketchButtons);
    if (!draft.points.length) {
      followFloor();
      use();
    }
    map.draw("plan", () => [drawSite(site(), picture(), drawAccuracy()), drawNeighbour(site())]);
    map.draw("routers", () => drawRouters(site()));
    map.draw("over", () => [!draft.points.length && drawSelection(), drawSketch()]);
  },
};

/** @type {Record<string, ((shifted: boolean) => void) | undefined>} */
const SHORTCUTS = { s: save, z: (shifted) => travel(shifted ? "redo" : "undo"), y: () => travel("redo") };

addEventListener("keydown", (event) => {
  const action = (event.ctrlKey || event.metaKey) && !$("tools").hidden && SHORTCUTS[event.key.toLowerCase()];
  if (!action || session.dragging || (action !== save && event.target instanceof HTMLInputElement)) return;
  event.preventDefault();
  action(event.shiftKey);
  redraw();
});
