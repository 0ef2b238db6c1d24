// The plan editor: joins the draft, the tools and the forms, and saves.

import { attempt, call } from "../api.js";
import { $, html, onSubmit, say, show } from "../dom.js";
import { floorsOf, goToFloor, showFloors, shownFloor, storey } from "../floors.js";
import { rectangle } from "../geometry.js";
import { moveCursor } from "../input.js";
import { map, shape } from "../map.js";
import { drawLengths, drawNeighbour, drawRouters, drawSite, pictureExtent, siteExtent } from "../plan.js";
import { refresh, state } from "../state.js";
import { drawAccuracy, showAccuracy } from "./accuracy.js";
import { cornersOf, draft, shell } from "./draft.js";
import { showFields } from "./fields.js";
import { picture, showPicture, startPicture } from "./picture.js";
import { drawHandle, drawSelection } from "./select.js";
import { addFloor, neighbour, removeFloor } from "./storeys.js";
import { aim, sketch, TOOLS } from "./tools.js";

let tool = TOOLS.select;

const tools = () => Object.entries(TOOLS).filter(([, each]) => each.available?.() ?? true);

function use(next = shell().outline ? TOOLS.select : TOOLS.outline) {
  tool = next;
  Object.assign(sketch, { points: [], pointer: null });
  render();
}

function choose(item) {
  draft.selected = item;
  const [corner] = cornersOf(item);
  if (corner) moveCursor(corner.slice(0, 2));
  use(corner ? TOOLS.select : TOOLS.router);
}

function drawSketch() {
  const points = sketch.pointer ? [...sketch.points, sketch.pointer] : sketch.points;
  return [
    shape("polyline", "selection dashed", points),
    points.map((point) => drawHandle(point)),
    !tool.rough && drawLengths(points.slice(1).map((point, index) => [points[index], point])),
  ];
}

function toolButton([name, each], index) {
  const onclick = ({ detail: clicks }) => {
    use(each);
    if (!clicks) map.element.focus();
  };
  const attributes = {
    "data-key": name,
    "aria-pressed": String(each === tool),
    "aria-keyshortcuts": index + 1,
    onclick,
  };
  return html("button", attributes, each.title, html("kbd", { "aria-hidden": "true" }, String(index + 1)));
}

function render() {
  if ($("tools").hidden) return;
  if (tool.available?.() === false) return use();
  show($("tools"), tools().map(toolButton));
  showFloors(draft.site);
  showAccuracy();
  showFields(choose);
  showPicture(tool);
  map.hint(tool.hint());
  $("finish").hidden = !tool.canFinish?.();
  $("abandon").hidden = !sketch.points.length;
  $("rectangle").hidden = Boolean(shell().outline || picture() || neighbour());
  $("outline-copy").hidden = Boolean(shell().outline) || !neighbour()?.outline;
  $("floor-remove").hidden = floorsOf(draft.site).length < 2;
  $("floor-above").disabled = $("floor-below").disabled = !shell().outline;
  say($("floor-title"), shownFloor(draft.site) ? `Floor: ${shell().name}` : "Floor");
  $("undo").disabled = !draft.past.length;
  $("redo").disabled = !draft.future.length;
  $("plan-unsaved").hidden = !draft.dirty();
  $("plan-saved").hidden = draft.dirty() || !draft.version;
  for (const layer of ["plan", "routers", "over"]) map.draw(layer);
}

/** Runs a tool's action. A new outline leads on to the routers. */
function apply(action) {
  const before = shell().outline;
  action();
  sketch.pointer = null;
  if (shell().outline !== before) use(storey(draft.site).router.length ? TOOLS.select : TOOLS.router);
  else render();
}

function key(event) {
  const shortcut = tools()[Number(event.key) - 1]?.[1];
  if (shortcut) use(shortcut);
  else if (event.key === "Escape") use(sketch.points.length ? tool : TOOLS.select);
  else if (event.key === "Backspace" && sketch.points.length) apply(() => sketch.points.pop());
  else if (event.key === "f" && tool.canFinish?.()) apply(tool.finish);
  else return tool.key?.(event);
  return true;
}

/** The routers that have takes or a key, and are no longer in the draft. */
function losses() {
  const { site, takes, keys } = state.setup;
  const kept = draft.site.router.flatMap(({ id, name }) => [draft.filed[id], name]);
  const used = (name) => keys?.includes(name) || takes.some((take) => !take.missing.includes(name));
  return (site?.router ?? []).map(({ name }) => name).filter((name) => !kept.includes(name) && used(name));
}

async function save() {
  const bare = [...draft.site.floor, shell()].find((each) => !each.outline);
  if (bare && shownFloor(draft.site)) {
    goToFloor(bare.name);
    plan.onFloor();
  }
  if (bare) throw new Error("Draw the outline first.");
  if (!draft.site.router.length) throw new Error("Place at least one router first.");
  const gone = losses().join(", ");
  if (gone && !confirm(`The hub will no longer use ${gone}, nor what it recorded. Save anyway?`)) return;
  const [body, done] = draft.submission();
  done((await call("PUT", "site", body)).version);
  await refresh();
  render();
}

export const plan = {
  worksOffline: true,
  intervalMs: 1000,
  extent: () => [...siteExtent(draft.site), ...pictureExtent(picture())],
  tap: (point) => apply(() => tool.tap(point)),
  grab: (point) => tool.grab?.(point),
  key,

  hover(point) {
    if (tool === TOOLS.select || (tool.rough && sketch.points.length === 2)) return;
    sketch.pointer = tool.rough ? point : aim(point);
    map.draw("over");
  },

  enter() {
    map.draw("plan", () => [drawSite(draft.site, picture(), drawAccuracy()), drawNeighbour(draft.site)]);
    map.draw("routers", () => drawRouters(draft.site));
    map.draw("over", () => [!sketch.points.length && drawSelection(), drawSketch()]);
    use();
  },

  leave() {
    $("finish").hidden = $("abandon").hidden = true;
  },

  onFloor() {
    draft.selected = null;
    use();
  },

  onSetup() {
    const { site, blank_site, site_version, site_path, site_problem } = state.setup;
    if (!draft.site || (!draft.dirty() && draft.version !== site_version)) draft.load(site ?? blank_site, site_version);
    say($("site-path"), site_path);
    $("accuracy").disabled = !state.setup.trainer;
    $("accuracy-elsewhere").hidden = state.setup.trainer;
    if (site_problem) say($("plan-problem"), site_problem);
    render();
  },
};

draft.onChange = () => {
  say($("plan-problem"), state.setup.site_problem ?? "");
  render();
};
startPicture(use);
$("save").onclick = () => attempt($("plan-problem"), save);
for (const [id, up] of [
  ["floor-above", true],
  ["floor-below", false],
]) {
  $(id).onclick = () => {
    addFloor(up);
    use();
    $("panel").scrollTop = 0;
  };
}
$("floor-remove").onclick = removeFloor;
$("outline-copy").onclick = () => apply(() => draft.add("outline", structuredClone(neighbour().outline)));
$("undo").onclick = draft.undo;
$("redo").onclick = draft.redo;
const vanishing = { finish: () => apply(tool.finish), abandon: () => use(tool), "item-delete": draft.removeSelected };
for (const [id, action] of Object.entries(vanishing)) {
  $(id).onclick = () => {
    action();
    map.element.focus();
  };
}
onSubmit($("rectangle"), ({ width, depth }) => {
  apply(() => draft.add("outline", rectangle([0, 0], [Number(width), Number(depth)])));
  map.frame();
  map.element.focus();
});
addEventListener("beforeunload", (event) => draft.dirty() && event.preventDefault());
addEventListener("keydown", (event) => {
  if ($("tools").hidden || !(event.ctrlKey || event.metaKey)) return;
  const button = { s: "save", z: event.shiftKey ? "redo" : "undo", y: "redo" }[event.key.toLowerCase()];
  if (!button || (button !== "save" && event.target.matches("input"))) return;
  event.preventDefault();
  event.target.dispatchEvent(new Event("change")); // What is being typed belongs in the file too.
  $(button).click();
});
