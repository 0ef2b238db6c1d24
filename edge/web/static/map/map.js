// @ts-check
// The view of the plan: metres with y up, drawn as pixels with y down. On a phone it may lie on its side.

import { $, say, svg } from "../shell/dom.js";
import { bounds, clamp, middle, minus, plus, span } from "./geometry.js";
import { tidyLabels } from "./labels.js";

/** @import { Point } from "../types.js" */

const [LEAST_SCALE, MOST_SCALE] = [1, 1000]; // Pixels a metre.
const MARGIN_PX = { wide: [24, 44], narrow: [14, 44] }; // Round the site: across, then down.
const MOST_MARGIN = 1 / 7; // Of the view, for one that has been squeezed.
const NARROW_PX = 600; // A narrower map is taken for a phone's.
const OBLONG = 1.25; // A site this much wider than deep is turned on an upright screen.
// The corners of the view, in metres, while nothing is drawn.
const EMPTY_FLOOR = [
  [0, 0],
  [12, 9],
];
const MIN_GRID_PX = 24;

const element = $("map");
/** @type {Record<string, { group: SVGElement, paint?: () => unknown, markup?: string }>} */
const layers = Object.fromEntries(["grid", "plan", "routers", "over", "cursor"].map((it) => [it, { group: svg("g") }]));
let untidy = false;
element.append(...Object.values(layers).map((layer) => layer.group));

class MapView {
  element = element;
  size = [1, 1];
  centre = [0, 0];
  scale = 50;
  /** The points that "show the whole site" takes in, and whether the view still does. @type {() => Point[]} */
  extent = () => [];
  framed = true;

  /** Whether x runs down the screen, and y to the right. */
  turned = false;

  /** A step on the plan as one on the screen, but for the scale. It is its own inverse.
   * @param {Point} step
   * @returns {Point}
   */
  flip = ([x, y]) => (this.turned ? [y, x] : [x, -y]);
  /** @param {number} degrees @returns {number} */
  angle = (degrees) => (this.turned ? 90 : 0) - degrees;
  /** @param {Point} point @returns {Point} */
  toPixels = (point) => this.flip(minus(point, this.centre)).map((m, axis) => this.size[axis] / 2 + m * this.scale);
  /** @param {Point} pixels @returns {Point} */
  toMetres = (pixels) =>
    plus(this.centre, this.flip(pixels.map((px, axis) => (px - this.size[axis] / 2) / this.scale)));

  /** Sets what a layer shows: a function that returns SVG elements, called again whenever the view changes.
   * @param {string} name
   * @param {() => unknown} [paint]
   */
  draw(name, paint = layers[name].paint) {
    const fresh = svg("g", {}, paint?.());
    const markup = fresh.innerHTML;
    // What has not changed stays, or a picture would flicker.
    if (markup !== layers[name].markup) layers[name].group.replaceChildren(...fresh.childNodes);
    Object.assign(layers[name], { paint, markup });
    if (!untidy) queueMicrotask(tidy);
    untidy = true;
  }

  redraw() {
    for (const name of Object.keys(layers)) this.draw(name);
  }

  /** @param {Point} centre @param {number} scale */
  look(centre, scale, framed = false) {
    Object.assign(this, { centre, scale: clamp(scale, LEAST_SCALE, MOST_SCALE), framed });
    this.redraw();
  }

  /** The pixels within the margins, along the plan's x and y. */
  room() {
    const margins = this.size[0] < NARROW_PX ? MARGIN_PX.narrow : MARGIN_PX.wide;
    const within = this.size.map((px, axis) => px - 2 * Math.min(margins[axis], MOST_MARGIN * px));
    return this.turned ? within.toReversed() : within;
  }

  frame() {
    const points = this.extent();
    const [low, high] = bounds(points.length ? points : EMPTY_FLOOR);
    const scales = this.room().map((px, axis) => px / Math.max(high[axis] - low[axis], 1));
    this.look(middle(low, high), Math.min(...scales), true);
  }

  /** Turns the view if that lets these points fill the screen, unless the user has chosen a way.
   * @param {Point[]} points
   */
  orient(points) {
    const [width, depth] = points.length ? span(points) : [0, 0];
    const fits = innerWidth < NARROW_PX && innerHeight > innerWidth && width > OBLONG * depth;
    this.turned = JSON.parse(localStorage.getItem("turned") ?? "null") ?? fits;
  }

  turn() {
    this.turned = !this.turned;
    localStorage.setItem("turned", String(this.turned));
    this.frame();
  }

  /** Zooms so that the point `about` stays where it is on the screen.
   * @param {number} factor
   * @param {Point} [about]
   */
  zoom(factor, about = this.centre) {
    const scale = clamp(this.scale * factor, LEAST_SCALE, MOST_SCALE);
    this.look(
      about.map((value, axis) => value + ((this.centre[axis] - value) * this.scale) / scale),
      scale,
    );
  }

  /** @param {string} text */
  hint(text) {
    say($("hint"), text);
  }
}

export const map = new MapView();

function tidy() {
  untidy = false;
  tidyLabels(element, [...document.querySelectorAll("#zoom, #floors")]);
}

/** The smallest round length in metres that spans at least `pixels`. @param {number} pixels */
export const roundLength = (pixels) =>
  [0.01, 0.05, 0.1, 0.5, 1, 5, 10, 50].find((metres) => metres * map.scale >= pixels) ?? 100;

/** @param {string} tag @param {string} kind @param {Point[]} points */
export const shape = (tag, kind, points) =>
  svg(tag, { class: kind, points: points.map((point) => map.toPixels(point).map((px) => px.toFixed(1))).join(" ") });

/** A group at a point of the plan. Its children are in pixels.
 * @param {Point} point
 * @param {Record<string, unknown>} attributes
 * @param {...unknown} children
 */
export const pin = (point, attributes, ...children) =>
  Object.assign(svg("g", { ...attributes, transform: `translate(${map.toPixels(point)})` }, children), {
    pixels: map.toPixels(point),
  });

/** @param {string} text @param {number} y */
export const label = (text, y, kind = "") => svg("text", { class: `label ${kind}`, y }, text);

function grid() {
  const step = Math.max(0.5, roundLength(MIN_GRID_PX));
  const [gap, origin] = [step * map.scale, map.toPixels([0, 0])];
  let path = "";
  for (let x = origin[0] % gap; x < map.size[0]; x += gap) path += `M${x},0v9999`;
  for (let y = origin[1] % gap; y < map.size[1]; y += gap) path += `M0,${y}h9999`;
  const metres = roundLength(MIN_GRID_PX * 1.25);
  return [
    svg("path", { class: "grid", d: path }),
    svg("path", { class: "ruler", d: `M12,${map.size[1] - 16}v5h${metres * map.scale}v-5` }),
    svg("text", { class: "label start muted", x: 18 + metres * map.scale, y: map.size[1] - 10 }, `${metres} m`),
  ];
}

map.draw("grid", grid);
new ResizeObserver(([{ contentRect }]) => {
  map.size = [contentRect.width, contentRect.height];
  if (map.framed) map.frame();
  else map.look(map.centre, map.scale);
}).observe($("canvas"));
