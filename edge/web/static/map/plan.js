// @ts-check
// Draws the floor on show of a site, which is in the shape of its TOML file.

import { svg } from "../shell/dom.js";
import { floorBeside, shownFloor, storey } from "./floors.js";
import { bearing, bounds, clamp, distance, heading, inside, middle, minus, plus, span, times } from "./geometry.js";
import { label, map, pin, shape } from "./map.js";

/** @import { Picture, Point, Router, Stair, Wall, Zone } from "../types.js" */
/** @import { MaybeSite } from "./floors.js" */

const ZONE_TINTS = 5; // As many as the style sheets have classes for.
const THINNEST_WALL_PX = 3;
const SHORTEST_LABELLED_PX = 44;
const LENGTH_REACH_PX = 22; // From a segment to the top of the length that is written above it.
// On a plan that spans less than this, routers shrink and their names move outwards, or they would hide it.
const SMALL_PLAN_PX = 280;
const SMALLEST_ROUTER = 0.7; // Of the full size. Its sign can still be read.
const SEAM_PX = 0.6; // Cells overlap by this much, or rounding would show as lines between them.
const STAIR_LABEL_PX = 26; // From a stair's first step to the word before it.
const TREAD_M = 0.27; // The depth of a step, for drawing only.

/** @param {Router[]} [routers] */
const placed = (routers = []) =>
  routers.flatMap(({ position, ...router }) => (position ? { ...router, position } : []));

/** The points of every floor, so that the view stays put from one floor to the next. @param {MaybeSite} site */
export const siteExtent = (site) => [
  ...[site, ...(site?.floor ?? [])].flatMap((shell) => shell?.outline ?? []),
  ...placed(site?.router).map((router) => router.position),
];
/** @param {Picture} [picture] */
export const pictureExtent = (picture) =>
  picture
    ? [
        [picture.x, picture.y],
        [picture.x + picture.width, picture.y + picture.height],
      ]
    : [];

/** @param {Point[]} segment */
export const long = ([start, end]) => distance(start, end) * map.scale > SHORTEST_LABELLED_PX;

/** Each segment's length, to so many decimals. It is written above the segment, or below if it would leave the map.
 * @param {Point[][]} segments
 */
export const drawLengths = (segments, decimals = 2) =>
  segments.filter(long).map(([start, end]) => {
    const [left, right] = [start, end].map(map.toPixels).toSorted((a, b) => Math.round(a[0] - b[0]) || b[1] - a[1]);
    const degrees = bearing(left, right);
    const top = plus(middle(left, right), times(heading(degrees - 90), LENGTH_REACH_PX));
    const fits = top.every((px, axis) => px >= 0 && px <= map.size[axis]);
    const text = label(`${Number(distance(start, end).toFixed(decimals))} m`, fits ? -9 : 18, "length");
    text.setAttribute("transform", `rotate(${degrees})`);
    return pin(middle(start, end), {}, text);
  });

/** Square cells [x, y] as one shape.
 * @param {Point[]} cells
 * @param {number} spacing
 * @param {Record<string, unknown>} attributes
 */
export function drawCells(cells, spacing, attributes) {
  const side = spacing * map.scale + SEAM_PX;
  const corners = cells.map((cell) => map.toPixels(cell).map((px) => (px - side / 2).toFixed(1)));
  return svg("path", { ...attributes, d: corners.map((corner) => `M${corner}h${side}v${side}h${-side}z`).join("") });
}

/** @param {Picture} picture */
function drawPicture({ x, y, width, height, stamp, floor }) {
  return svg("image", {
    class: "picture",
    href: `api/picture?${new URLSearchParams({ floor, stamp })}`,
    transform: `translate(${map.toPixels([x, y + height])}) rotate(${map.angle(0)})`,
    width: width * map.scale,
    height: height * map.scale,
  });
}

/** @param {Wall} wall */
function drawWall(wall) {
  const line = shape("polyline", `wall ${wall.material}`, [wall.start, wall.end]);
  line.setAttribute("stroke-width", String(Math.max(THINNEST_WALL_PX, wall.thickness * map.scale)));
  return line;
}

/** @param {Pick<Stair, "start" | "end" | "width">} stair */
export function stairOutline({ start, end, width }) {
  const across = times(heading(bearing(start, end) + 90), width / 2);
  return [minus(start, across), minus(end, across), plus(end, across), plus(start, across)];
}

/** @param {Stair} stair @param {string} [floor] */
function drawStair(stair, floor) {
  const [left, top, , right] = stairOutline(stair);
  const count = Math.min(40, Math.round(distance(stair.start, stair.end) / TREAD_M));
  const treads = Array.from({ length: count }, (_, index) => {
    const along = times(minus(top, left), index / count);
    return shape("polyline", "", [plus(left, along), plus(right, along)]);
  });
  const [way, from, to] = stair.floors[0] === floor ? ["up", stair.start, stair.end] : ["down", stair.end, stair.start];
  const before = plus(from, times(heading(bearing(to, from)), STAIR_LABEL_PX / map.scale));
  return svg(
    "g",
    { class: "stair" },
    shape("polygon", "", stairOutline(stair)),
    treads,
    pin(before, {}, label(way, 4, "muted")),
  );
}

/** Under the zone's top edge, away from the corners where routers stand; else at a corner. @param {Zone} zone */
function drawZoneName({ name, outline }) {
  const [low, high] = bounds(outline.map(map.toPixels));
  const spots = [[middle(low, high)[0], low[1] + 16], middle(low, high)].map(map.toMetres);
  const text = Object.assign(label(name, 4, "muted zone-name"), { lowest: high[1] });
  return pin(spots.find((spot) => inside(outline, spot)) ?? outline[0], {}, text);
}

/** The floor below, or else the one above, faintly: something to trace by. @param {MaybeSite} site */
export function drawNeighbour(site) {
  const floor = floorBeside(site, -1) ?? floorBeside(site, 1);
  if (!floor) return null;
  const { outline, wall } = storey(site, floor);
  const walls = wall.map(({ start, end }) => shape("polyline", "", [start, end]));
  return outline && svg("g", { class: "neighbour" }, shape("polygon", "", outline), walls);
}

/** `shading` goes on the floor, beneath the walls.
 * @param {MaybeSite} site
 * @param {Picture | null} [picture]
 * @param {unknown} [shading]
 */
export function drawSite(site, picture, shading) {
  const { outline, zone, obstacle, wall, stair } = storey(site);
  return [
    outline && shape("polygon", "floor", outline),
    picture && drawPicture(picture),
    zone.map((each, index) => shape("polygon", `zone tint-${index % ZONE_TINTS}`, each.outline)),
    shading,
    obstacle.map((each) => shape("polygon", `obstacle ${each.material}`, each.outline)),
    stair.map((each) => drawStair(each, shownFloor(site)?.name)),
    wall.map(drawWall),
    outline && shape("polygon", "outline", outline),
    zone.map(drawZoneName),
  ];
}

/** Each placed router with the way it faces. `describe(name)` gives its `{ level, text }`, if known.
 * @param {MaybeSite} site
 * @param {(name: string) => { level?: string, text?: string } | null | undefined} [describe]
 */
export function drawRouters(site, describe = () => null) {
  const { router, outline } = storey(site);
  const spanPx = outline ? Math.max(...span(outline)) * map.scale : Infinity;
  const size = clamp(spanPx / SMALL_PLAN_PX, SMALLEST_ROUTER, 1);
  return placed(router).map(({ name, position, yaw }) => {
    const { level = "plain", text } = describe(name) ?? {};
    const low = map.toPixels(position)[1] > map.toPixels(middle(...bounds(outline ?? [position])))[1];
    const [inwards, outwards] = low ? [-24, 26] : [33, -17];
    return pin(
      position,
      { class: `router ${level}`, "data-router": name },
      svg(
        "g",
        { transform: `scale(${size})` },
        yaw != null && svg("path", { d: "M13,-6L21,0L13,6Z", transform: `rotate(${map.angle(yaw)})` }),
        svg("rect", { x: -9, y: -9, width: 18, height: 18, rx: 5 }),
        svg("text", { class: "sign", y: 4.5 }, { good: "✓", weak: "!", bad: "×" }[level]),
      ),
      label(text ? `${name} · ${text}` : name, size < 1 ? outwards : inwards),
    );
  });
}
