// @ts-check
// Keeps the map's labels from printing over one another. Each tries a few places, and is hidden if none is free.

/** @import { Point } from "../types.js" */
/** @typedef {{ node: Element, x: number, y: number, width: number, height: number }} Box Its middle, and its size. */
/** @typedef {(box: Box, mark: Point) => Point[]} Places */

const CLEAR_PX = 26; // From a mark's middle to the middle of a label above or below it.
const BESIDE_PX = 14; // From a mark's middle to the near end of a label beside it.
const LINE_PX = 18; // From one line of labels to the next.

/** @param {Box} a @param {Box} b */
const overlap = (a, b) => Math.abs(a.x - b.x) * 2 < a.width + b.width && Math.abs(a.y - b.y) * 2 < a.height + b.height;

/** @type {Places} */
const around = ({ width }, [x, y]) => [
  [x, y - CLEAR_PX],
  [x, y + CLEAR_PX],
  [x + BESIDE_PX + width / 2, y],
  [x - BESIDE_PX - width / 2, y],
  [x, y - CLEAR_PX - LINE_PX],
  [x, y + CLEAR_PX + LINE_PX],
];
/** @type {Places} */
const below = ({ x, y, node }) =>
  [1, 2, 3].map((lines) => [x, y + lines * LINE_PX]).filter(([, lower]) => lower < /** @type {any} */ (node).lowest);

/** The kinds of label in the order that they choose, each with its other places. What stands still chooses first.
 * @type {[string, Places | null][]}
 */
const KINDS = [
  [".router .label", around],
  [".zone-name", below],
  [".device .label", around],
  [".length", null],
  [".stair .label, .take .label", null],
];

/** @param {Element} element @param {Element[]} overlays */
export function tidyLabels(element, overlays) {
  const frame = element.getBoundingClientRect();
  /** @param {Element} node */
  const boxOf = (node) => {
    const { left, top, width, height } = node.getBoundingClientRect();
    const [dx, dy] = ["dx", "dy"].map((name) => Number(node.getAttribute(name)));
    return { node, x: left - frame.left + width / 2 - dx, y: top - frame.top + height / 2 - dy, width, height };
  };
  /** @param {Box} box @param {Point} middle */
  const within = (box, [x, y]) => ({
    ...box,
    x: Math.max(box.width / 2, Math.min(frame.width - box.width / 2, x)),
    y: Math.max(box.height / 2, Math.min(frame.height - box.height / 2, y)),
  });
  const kinds = KINDS.map(([query, others]) => ({ boxes: [...element.querySelectorAll(query)].map(boxOf), others }));
  const blocked = [...overlays, ...element.querySelectorAll(".router rect, .label.start, .floor-name")].map(boxOf);
  const dots = [...element.querySelectorAll(".device circle")].map(boxOf); // What stands still does not dodge them.
  /** @type {Box[]} */
  let placed = [];
  for (const { boxes, others } of kinds) {
    for (const box of boxes) {
      const mark = /** @type {any} */ (box.node.parentNode).pixels;
      const inView = mark[0] > 0 && mark[0] < frame.width && mark[1] > 0 && mark[1] < frame.height;
      const places = others && inView ? [[box.x, box.y], ...others(box, mark)].map((at) => within(box, at)) : [box];
      const isDevice = Boolean(box.node.closest(".device"));
      const taken = [...blocked, ...placed, ...(isDevice ? dots : [])];
      let place = places.find((at) => !taken.some((other) => overlap(at, other)));
      if (!place && isDevice) {
        [place] = places; // A device's name matters most, so the others give way.
        for (const other of placed) if (overlap(places[0], other)) other.node.setAttribute("visibility", "hidden");
        placed = placed.filter((other) => !overlap(places[0], other));
      }
      box.node.setAttribute("visibility", place ? "visible" : "hidden");
      if (!place) continue;
      box.node.setAttribute("dx", String(place.x - box.x));
      box.node.setAttribute("dy", String(place.y - box.y));
      placed.push(place);
    }
  }
}
