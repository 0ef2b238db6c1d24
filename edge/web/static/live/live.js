// @ts-check
// The live map: each device with its trail, its 95% ellipse and, on request, where else it may be.

import { count, svg } from "../shell/dom.js";
import { goToFloor, showFloors, shownName } from "../map/floors.js";
import { ellipse } from "../map/geometry.js";
import { levelOf, notices, routerList } from "../status/health.js";
import { receiversTitle } from "../status/receivers.js";
import { here } from "../survey/here.js";
import { label, map, pin, shape } from "../map/map.js";
import { drawRouters, drawSite, siteExtent } from "../map/plan.js";
import { refresh, state } from "../shell/state.js";
import { html, nothing, repeat } from "../shell/view.js";

/** @import { Fix, Point } from "../types.js" */
/** @typedef {{ name: string, mac: string }} Device */
/** @typedef {{ time: number, seen: number, point: Point, floor: string }} Footprint */

const TRAIL_MS = 20000; // How far back a device's trail goes.
const TRAIL_SHADES = 4;
const ON_ITS_WAY = 0.5; // From this chance on, a device is said to be moving.
const COLOURS = 6; // As many as the style sheets have classes for.
/** Units of time, in seconds. @type {[string, number][]} */
const SPANS = [
  ["day", 86400],
  ["hour", 3600],
  ["minute", 60],
  ["second", 1],
];

/** @type {Map<string, Footprint[]>} */
const trails = new Map();
/** The device whose floor the map shows. Until the user chooses a device or a floor, it is the first one heard.
 * @type {string | null | undefined}
 */
let followed;

const site = () => state.setup.model?.site ?? state.setup.site;
/** @returns {Device[]} */
const devices = () => state.setup.devices;
/** @returns {Fix[]} */
const fixes = () => state.live.fixes;
/** @param {string} name */
const colour = (name) => `colour-${devices().findIndex((device) => device.name === name) % COLOURS}`;
/** @param {string | null | undefined} name */
const fixOf = (name) => fixes().find(({ device }) => device === name);
/** @param {{ floor: string }} place */
const onShow = ({ floor }) => floor === shownName(site());
/** @param {Fix} fix */
const isOutside = ({ inside }) => inside < 0.5;

function extendTrails() {
  const now = performance.now();
  const located = new Set(fixes().map((fix) => fix.device));
  for (const name of trails.keys()) if (!located.has(name)) trails.delete(name);
  for (const { device, time, x, y, floor } of fixes()) {
    const trail = (trails.get(device) ?? []).filter((step) => now - step.seen < TRAIL_MS);
    if (trail.at(-1)?.time !== time) trail.push({ time, seen: now, point: [x, y], floor });
    trails.set(device, trail);
  }
}

/** @param {string} name */
function drawTrail(name) {
  const steps = trails.get(name) ?? [];
  const points = steps.slice(steps.findLastIndex((step) => !onShow(step)) + 1).map((step) => step.point);
  const length = Math.ceil(points.length / TRAIL_SHADES);
  return Array.from({ length: TRAIL_SHADES }, (_, shade) => {
    const piece = shape("polyline", "trail", points.slice(shade * length, (shade + 1) * length + 1));
    piece.setAttribute("opacity", String((shade + 1) / (TRAIL_SHADES + 1)));
    return piece;
  });
}

/** @param {Fix} fix */
function drawDevice(fix) {
  const { major, minor, degrees } = ellipse(fix);
  const spread = svg("ellipse", {
    rx: major * map.scale,
    ry: minor * map.scale,
    transform: `rotate(${map.angle(degrees)})`,
  });
  const mark = pin(
    [fix.x, fix.y],
    { class: isOutside(fix) ? "fix faded" : "fix" },
    !isOutside(fix) && spread,
    svg("circle", { r: 7 }),
    label(isOutside(fix) ? `${fix.device}, outside` : fix.device, -14),
  );
  return svg("g", { class: `device ${colour(fix.device)}`, "data-device": fix.device }, drawTrail(fix.device), mark);
}

/** @param {Device} device */
function drawLastSeen({ name, mac }) {
  const seen = state.live.last_seen[mac];
  if (!seen || !state.online || fixOf(name) || !onShow(seen)) return null;
  const mark = pin(
    [seen.x, seen.y],
    { class: "last-seen" },
    svg("circle", { r: 6 }),
    label(`${name}, ${ago(seen.time)}`, -14, "muted"),
  );
  return svg("g", { class: `device ${colour(name)}` }, mark);
}

/** @param {{ device: string, spacing: number, cells: number[][] }} posterior */
function drawPosterior({ device, spacing, cells }) {
  const side = spacing * map.scale;
  const squares = cells.map(([x, y, share]) => {
    const [left, top] = map.toPixels([x, y]).map((px) => px - side / 2);
    return svg("rect", { x: left, y: top, width: side, height: side, opacity: 0.75 * Math.sqrt(share) });
  });
  return svg("g", { class: `posterior ${colour(device)}` }, squares);
}

/** @param {string} name */
function togglePosterior(name) {
  state.query = state.query.posterior === name ? {} : { posterior: name };
  refresh();
}

/** @param {number} time */
function ago(time) {
  const seconds = Math.max(1, state.live.now - time);
  const [unit, length] = SPANS.find(([, span]) => seconds >= span) ?? ["second", 1];
  return `${count(Math.floor(seconds / length), unit)} ago`;
}

/** @param {Fix} fix */
const place = (fix) => (isOutside(fix) ? "outside the building" : [fix.zone, fix.floor].filter(Boolean).join(", "));

/** Where a device is, or where and when it was last seen, in a line or two. @param {Device} device */
export function whereabouts({ name, mac }) {
  const [fix, seen] = [fixOf(name), state.live.last_seen[mac]];
  /** @param {{ x: number, y: number }} at */
  const xy = ({ x, y }) => `x ${x.toFixed(1)}, y ${y.toFixed(1)}`;
  if (fix && isOutside(fix)) return [place(fix)];
  if (fix) {
    const where = [place(fix), fix.moving >= ON_ITS_WAY && "moving"].filter(Boolean).join(" · ");
    return [where, `${xy(fix)}, within ${ellipse(fix).major.toFixed(1)}\u00a0m`].filter(Boolean);
  }
  const home = state.live.home[name];
  const absence = home === null ? "not known" : home === false && seen ? "away" : "not heard";
  if (!seen) return [absence];
  const when = new Date(1000 * seen.time).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
  return [`${absence}, last seen ${ago(seen.time)}`, `${place(seen) || xy(seen)} · ${when}`];
}

/** @param {string} name */
function toggleFollowed(name) {
  followed = followed === name ? null : name;
  live.onLive();
}

/** @param {Device} device */
function deviceRow(device) {
  const { name } = device;
  /** @param {string} text @param {boolean} pressed @param {(name: string) => void} action */
  const toggle = (text, pressed, action) =>
    html`<button aria-pressed=${pressed} aria-label="${text}: ${name}" @click=${() => action(name)}>${text}</button>`;
  return html`<li>
    <span class="mark ${fixOf(name) ? colour(name) : "plain"}"></span>
    <div class="grow"><strong>${name}</strong>${whereabouts(device).map((line) => html`<small>${line}</small>`)}</div>
    ${shownName(site()) ? toggle("Follow", followed === name, toggleFollowed) : nothing}
    ${toggle("Likely area", state.query.posterior === name, togglePosterior)}
  </li>`;
}

function follow() {
  if (followed === undefined) followed = fixes()[0]?.device;
  const fix = fixOf(followed);
  if (fix?.floor && !onShow(fix)) goToFloor(fix.floor);
  /** @param {Fix} fix */
  const dot = ({ device }) => html`<span class="mark ${colour(device)}"></span>`;
  showFloors(site(), (name) =>
    fixes()
      .filter((each) => each.floor === name && !isOutside(each))
      .map(dot),
  );
}

function hint() {
  if (!state.setup.model) return `There is no model yet. Go through Plan, ${receiversTitle()}, Survey and Fit.`;
  if (!devices().length) return "No device is listed. Add one under Survey.";
  return "";
}

/** The live map alone, behind a screen that has nothing of its own to draw. */
export const backdrop = {
  intervalMs: 500,
  extent: () => siteExtent(site()),

  enter() {
    map.draw("plan", () => drawSite(site()));
    map.draw("routers", () => drawRouters(site(), levelOf));
    map.draw("over", () => {
      const [{ posterior }, shown] = [state.live, fixes().filter(onShow)];
      const shaded = shown.some(({ device }) => device === posterior?.device) && drawPosterior(posterior);
      return [shaded, devices().map(drawLastSeen), shown.map(drawDevice)];
    });
    map.hint("");
  },

  onFloor() {
    followed = null;
  },

  onLive() {
    extendTrails();
    follow();
    map.draw("over");
  },
};

export const live = {
  ...backdrop,
  intervalMs: 80,
  tap: here.tap,
  leave: here.leave,

  onLive() {
    backdrop.onLive();
    map.hint(hint());
  },

  badge: () => notices().length + state.live.routers.filter((/** @type {any} */ it) => it.problems.length).length,

  view: () =>
    html`<ul id="devices" class="list" aria-label="Devices">
        ${repeat(devices(), ({ mac }) => mac, deviceRow)}
      </ul>
      ${notices()} ${here.view()}
      <p class="note">The ellipse should hold the device 95% of the time.</p>
      <h2>${receiversTitle()}</h2>
      ${routerList()}`,
};
