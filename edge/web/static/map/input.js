// @ts-check
// Mouse, fingers and keys on the map. The keyboard moves a cursor that does all that a pointer does.

import { $, say, svg } from "../shell/dom.js";
import { distance, middle, minus, plus, round, times } from "./geometry.js";
import { map, pin } from "./map.js";
import { redrawSoon } from "../shell/view.js";

/** @import { Point } from "../types.js" */
/** @typedef {{ move: (point: Point) => void, drop: () => void, cancel: () => void }} Held */
/**
 * @typedef {object} Handler What a step does with the map.
 * @property {(point: Point) => void} [tap]
 * @property {(point: Point) => void} [hover]
 * @property {(event: KeyboardEvent) => boolean | undefined} [key] Tells whether it used the key.
 * @property {(point: Point) => Held | null | undefined} [grab] Gives something to drag, if there is any.
 */

const DRAG_PX = 6; // A press that moves less is a tap.
const ZOOM_STEP = 1.4; // The factor of one key or button. Two steps about double the scale.
const WHEEL_PX_A_DOUBLING = 400;
const KEY_STEP_M = { plain: 0.1, shift: 1 };
/** @type {Record<string, Point>} */
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

/** @type {{ handler: Handler, cursor: Point | null, byKeyboard: boolean }} */
export const input = { handler: {}, cursor: null, byKeyboard: false };

/** The pixels of each pointer that is down. @type {Map<number, Point>} */
const pointers = new Map();
/** Where the last press began, in pixels and on the plan. */
let press = { pixels: [0, 0], point: [0, 0], moved: false };
/** @type {Held | null | undefined} */
let held = null;

/** @param {Point} point */
export function moveCursor(point) {
  input.cursor = point;
  say($("readout"), input.byKeyboard ? `x ${point[0].toFixed(1)} m, y ${point[1].toFixed(1)} m` : "");
  map.draw("cursor");
}

/** @param {"drop" | "cancel"} how */
function release(how) {
  const last = held;
  held = null;
  last?.[how]();
}

/** @param {Handler} handler */
export function handle(handler) {
  release("cancel");
  input.handler = handler;
}

/** @param {MouseEvent} event */
function pixelsOf(event) {
  const box = map.element.getBoundingClientRect();
  return [event.clientX - box.left, event.clientY - box.top];
}

/** @param {Point} from @param {Point} to */
function pan(from, to) {
  map.look(plus(map.centre, minus(map.toMetres(from), map.toMetres(to))), map.scale);
}

/** @param {PointerEvent} event */
function pointerDown(event) {
  if (event.button) return;
  const pixels = pixelsOf(event);
  map.element.setPointerCapture(event.pointerId);
  pointers.set(event.pointerId, pixels);
  release("cancel");
  input.byKeyboard = false;
  press = { pixels, point: map.toMetres(pixels), moved: pointers.size > 1 };
  moveCursor(press.point);
}

/** @param {PointerEvent} event */
function pointerMove(event) {
  const [before, now] = [pointers.get(event.pointerId), pixelsOf(event)];
  if (!before) return input.handler.hover?.(map.toMetres(now));
  if (!press.moved) {
    if (distance(press.pixels, now) < DRAG_PX) return;
    press.moved = true;
    held = input.handler.grab?.(press.point);
  }
  pointers.set(event.pointerId, now);
  const other = [...pointers].find(([id]) => id !== event.pointerId)?.[1];
  if (other) {
    pan(middle(before, other), middle(now, other));
    map.zoom(distance(now, other) / (distance(before, other) || 1), map.toMetres(middle(now, other)));
  } else if (held) held.move((input.cursor = map.toMetres(now)));
  else pan(before, now);
}

/** @param {PointerEvent} event */
function pointerUp(event) {
  if (!pointers.delete(event.pointerId)) return;
  const finished = event.type === "pointerup";
  release(finished ? "drop" : "cancel");
  if (finished && !press.moved) input.handler.tap?.(press.point);
  redrawSoon();
}

/** A browser follows a touch with a click on whatever lies there by then. One on the map is the map's alone.
 * @param {TouchEvent} event
 */
function touchEnd(event) {
  if (event.cancelable) event.preventDefault();
  if (document.activeElement instanceof HTMLInputElement) document.activeElement.blur(); // Puts the keyboard away.
}

/** @param {Point} from @param {Point} direction @param {boolean} far */
function step(from, direction, far) {
  const offset = times(map.flip(direction), far ? KEY_STEP_M.shift : KEY_STEP_M.plain);
  const to = plus(from, offset).map((value) => round(value, KEY_STEP_M.plain));
  moveCursor(to);
  if (map.toPixels(to).some((px, axis) => px < 0 || px > map.size[axis])) map.look(to, map.scale);
  if (held) held.move(to);
  else input.handler.hover?.(to);
}

/** @param {Point} cursor */
function enter(cursor) {
  if (held) return release("drop");
  held = input.handler.grab?.(cursor);
  if (!held) input.handler.tap?.(cursor);
}

function wakeCursor() {
  const cursor = input.cursor ?? map.centre.map(Math.round);
  input.byKeyboard = true;
  moveCursor(cursor);
  return cursor;
}

/** @param {KeyboardEvent} event */
function keyDown(event) {
  if (event.ctrlKey || event.metaKey || event.altKey || event.key === "Tab" || event.key === "Shift") return;
  const cursor = wakeCursor();
  if (event.key in ARROWS) step(cursor, ARROWS[event.key], event.shiftKey);
  else if (event.key === "Enter" || event.key === " ") enter(cursor);
  else if (event.key === "+" || event.key === "=") map.zoom(ZOOM_STEP, cursor);
  else if (event.key === "-") map.zoom(1 / ZOOM_STEP, cursor);
  else if (event.key === "0") map.frame();
  else if (held) release("cancel");
  else if (!input.handler.key?.(event)) return;
  event.preventDefault();
  redrawSoon();
}

/** @param {WheelEvent} event */
function wheel(event) {
  event.preventDefault();
  map.zoom(2 ** (-event.deltaY / WHEEL_PX_A_DOUBLING), map.toMetres(pixelsOf(event)));
}

map.element.addEventListener("pointerdown", pointerDown);
map.element.addEventListener("pointermove", pointerMove);
map.element.addEventListener("pointerup", pointerUp);
map.element.addEventListener("pointercancel", pointerUp);
map.element.addEventListener("touchend", touchEnd);
map.element.addEventListener("keydown", keyDown);
map.element.addEventListener("wheel", wheel);
map.element.addEventListener("focus", () => map.element.matches(":focus-visible") && wakeCursor());
map.element.addEventListener("blur", () => release("drop"));
$("zoom-in").onclick = () => map.zoom(ZOOM_STEP);
$("zoom-out").onclick = () => map.zoom(1 / ZOOM_STEP);
$("zoom-turn").onclick = () => map.turn();
$("zoom-fit").onclick = () => map.frame();
map.draw("cursor", () => {
  const cross = svg("path", { d: "M-16,0h11M16,0h-11M0,-16v11M0,16v-11" });
  return input.byKeyboard && input.cursor && pin(input.cursor, { class: "cursor" }, cross);
});
