// Mouse, fingers and keys on the map. The keyboard moves a cursor that does all that a pointer does.

import { $, say, svg } from "./dom.js";
import { distance, middle, minus, plus, round, times } from "./geometry.js";
import { map, pin } from "./map.js";

const DRAG_PX = 6; // A press that moves less is a tap.
const ZOOM_STEP = 1.4; // The factor of one key or button. Two steps about double the scale.
const WHEEL_PX_A_DOUBLING = 400;
const KEY_STEP_M = { plain: 0.1, shift: 1 };
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

/** `handler` is the present step's: any of `tap(point)`, `hover(point)`, `key(event)`, and `grab(point)`,
 * which may return something to drag: `{ move(point), drop(), cancel() }`.
 */
export const input = { handler: {}, cursor: null, byKeyboard: false };

const pointers = new Map();
let press = null;
let held = null;

export function moveCursor(point) {
  input.cursor = point;
  say($("readout"), input.byKeyboard ? `x ${point[0].toFixed(1)} m, y ${point[1].toFixed(1)} m` : "");
  map.draw("cursor");
}

function release(how) {
  held?.[how]();
  held = null;
}

export function handle(handler) {
  release("cancel");
  input.handler = handler;
}

function pixelsOf(event) {
  const box = map.element.getBoundingClientRect();
  return [event.clientX - box.left, event.clientY - box.top];
}

function pan(from, to) {
  map.look(plus(map.centre, minus(map.toMetres(from), map.toMetres(to))), map.scale);
}

function pointerDown(event) {
  if (event.button) return;
  map.element.setPointerCapture(event.pointerId);
  pointers.set(event.pointerId, pixelsOf(event));
  release("cancel");
  input.byKeyboard = false;
  moveCursor(map.toMetres(pixelsOf(event)));
  press = { at: pixelsOf(event), moved: pointers.size > 1 };
}

function pointerMove(event) {
  const [before, now] = [pointers.get(event.pointerId), pixelsOf(event)];
  if (!before) return input.handler.hover?.(map.toMetres(now));
  if (!press.moved) {
    if (distance(press.at, now) < DRAG_PX) return;
    press.moved = true;
    held = input.handler.grab?.(map.toMetres(press.at));
  }
  pointers.set(event.pointerId, now);
  const other = [...pointers].find(([id]) => id !== event.pointerId)?.[1];
  if (other) {
    pan(middle(before, other), middle(now, other));
    map.zoom(distance(now, other) / (distance(before, other) || 1), map.toMetres(middle(now, other)));
  } else if (held) held.move(map.toMetres(now));
  else pan(before, now);
}

function pointerUp(event) {
  if (!pointers.delete(event.pointerId)) return;
  const finished = event.type === "pointerup";
  release(finished ? "drop" : "cancel");
  if (finished && !press.moved) input.handler.tap?.(map.toMetres(press.at));
}

function step(direction, far) {
  const offset = times(map.flip(direction), far ? KEY_STEP_M.shift : KEY_STEP_M.plain);
  moveCursor(plus(input.cursor, offset).map((value) => round(value, KEY_STEP_M.plain)));
  if (map.toPixels(input.cursor).some((px, axis) => px < 0 || px > map.size[axis])) map.look(input.cursor, map.scale);
  if (held) held.move(input.cursor);
  else input.handler.hover?.(input.cursor);
}

function enter() {
  if (held) return release("drop");
  held = input.handler.grab?.(input.cursor);
  if (!held) input.handler.tap?.(input.cursor);
}

function wakeCursor() {
  input.byKeyboard = true;
  moveCursor(input.cursor ?? map.centre.map(Math.round));
}

function keyDown(event) {
  if (event.ctrlKey || event.metaKey || event.altKey || event.key === "Tab" || event.key === "Shift") return;
  wakeCursor();
  if (event.key in ARROWS) step(ARROWS[event.key], event.shiftKey);
  else if (event.key === "Enter" || event.key === " ") enter();
  else if (event.key === "+" || event.key === "=") map.zoom(ZOOM_STEP, input.cursor);
  else if (event.key === "-") map.zoom(1 / ZOOM_STEP, input.cursor);
  else if (event.key === "0") map.frame();
  else if (held) release("cancel");
  else if (!input.handler.key?.(event)) return;
  event.preventDefault();
}

function wheel(event) {
  event.preventDefault();
  map.zoom(2 ** (-event.deltaY / WHEEL_PX_A_DOUBLING), map.toMetres(pixelsOf(event)));
}

const listeners = {
  pointerdown: pointerDown,
  pointermove: pointerMove,
  pointerup: pointerUp,
  pointercancel: pointerUp,
  keydown: keyDown,
  wheel,
  focus: () => map.element.matches(":focus-visible") && wakeCursor(),
  blur: () => release("drop"),
};
for (const [name, listener] of Object.entries(listeners)) map.element.addEventListener(name, listener);
$("zoom-in").onclick = () => map.zoom(ZOOM_STEP);
$("zoom-out").onclick = () => map.zoom(1 / ZOOM_STEP);
$("zoom-turn").onclick = () => map.turn();
$("zoom-fit").onclick = () => map.frame();
map.draw(
  "cursor",
  () =>
    input.byKeyboard &&
    pin(input.cursor, { class: "cursor" }, svg("path", { d: "M-16,0h11M16,0h-11M0,-16v11M0,16v-11" })),
);
