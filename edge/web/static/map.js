// The view of the plan: metres with y up, drawn as pixels with y down. On a phone it may lie on its side.

import { $, present, say, svg } from "./dom.js";
import { bounds, clamp, middle, minus } from "./geometry.js";
import { tidyLabels } from "./labels.js";

const PIXELS_A_METRE = [1, 1000]; // The least and the greatest zoom.
const MARGIN_PX = { wide: [24, 44], narrow: [14, 44] }; // Round the site: across, then down.
const NARROW_PX = 600; // A narrower map is taken for a phone's.
const OBLONG = 1.25; // A site this much wider than deep is turned on an upright screen.
// The corners of the view, in metres, while nothing is drawn.
const EMPTY_FLOOR = [
  [0, 0],
  [12, 9],
];
const MIN_GRID_PX = 24;

const element = $("map");
const layers = new Map(["grid", "plan", "routers", "over", "cursor"].map((name) => [name, { group: svg("g") }]));
let untidy = false;
element.append(...[...layers.values()].map((layer) => layer.group));

export const map = {
  element,
  size: [1, 1],
  centre: [0, 0],
  scale: 50,
  /** The points that "show the whole site" takes in, and whether the view still does. */
  extent: () => [],
  framed: true,

  /** Whether x runs down the screen, and y to the right. */
  turned: false,

  /** A step on the plan as one on the screen, but for the scale. It is its own inverse. */
  flip: ([x, y]) => (map.turned ? [y, x] : [x, -y]),
  angle: (degrees) => (map.turned ? 90 : 0) - degrees,
  toPixels: (point) => map.flip(minus(point, map.centre)).map((m, axis) => map.size[axis] / 2 + m * map.scale),
  toMetres: (pixels) =>
    map.flip(pixels.map((px, axis) => (px - map.size[axis] / 2) / map.scale)).map((m, axis) => map.centre[axis] + m),

  /** Sets what a layer shows: a function that returns SVG elements, called again whenever the view changes. */
  draw(name, paint = layers.get(name).paint) {
    layers.get(name).paint = paint;
    layers.get(name).group.replaceChildren(...present(paint?.()));
    if (!untidy) queueMicrotask(tidy);
    untidy = true;
  },

  redraw() {
    for (const name of layers.keys()) map.draw(name);
  },

  look(centre, scale, framed = false) {
    Object.assign(map, { centre, scale: clamp(scale, ...PIXELS_A_METRE), framed });
    map.redraw();
  },

  frame() {
    const points = map.extent();
    const [low, high] = bounds(points.length ? points : EMPTY_FLOOR);
    const margins = map.size[0] < NARROW_PX ? MARGIN_PX.narrow : MARGIN_PX.wide;
    const scales = map
      .flip(minus(high, low))
      .map((m, axis) => (map.size[axis] - 2 * margins[axis]) / Math.max(Math.abs(m), 1));
    map.look(middle(low, high), Math.min(...scales), true);
  },

  /** Turns the view if that lets these points fill the screen, unless the user has chosen a way. */
  orient(points) {
    const [width, depth] = points.length ? minus(...bounds(points).toReversed()) : [0, 0];
    const fits = innerWidth < NARROW_PX && innerHeight > innerWidth && width > OBLONG * depth;
    map.turned = JSON.parse(localStorage.getItem("turned")) ?? fits;
  },

  turn() {
    map.turned = !map.turned;
    localStorage.setItem("turned", map.turned);
    map.frame();
  },

  /** Zooms so that the point `about` stays where it is on the screen. */
  zoom(factor, about = map.centre) {
    const scale = clamp(map.scale * factor, ...PIXELS_A_METRE);
    map.look(
      about.map((value, axis) => value + ((map.centre[axis] - value) * map.scale) / scale),
      scale,
    );
  },

  hint: (text) => say($("hint"), text),
};

function tidy() {
  untidy = false;
  tidyLabels(element, [$("zoom"), $("floors")]);
}

/** The smallest round length in metres that spans at least `pixels`. */
export const roundLength = (pixels) =>
  [0.01, 0.05, 0.1, 0.5, 1, 5, 10, 50].find((metres) => metres * map.scale >= pixels) ?? 100;

export const shape = (tag, kind, points) =>
  svg(tag, { class: kind, points: points.map((point) => map.toPixels(point).map((px) => px.toFixed(1))).join(" ") });

/** A group at a point of the plan. Its children are in pixels. */
export const pin = (point, attributes, ...children) =>
  Object.assign(svg("g", { ...attributes, transform: `translate(${map.toPixels(point)})` }, children), {
    pixels: map.toPixels(point),
  });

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
