// The live map: each device with its trail, its 95% ellipse and, on request, where else it may be.

import { $, count, html, row, show, svg } from "./dom.js";
import { goToFloor, showFloors, shownName } from "./floors.js";
import { ellipse } from "./geometry.js";
import { levelOf } from "./health.js";
import { label, map, pin, shape } from "./map.js";
import { drawRouters, drawSite, siteExtent } from "./plan.js";
import { refresh, state } from "./state.js";

const TRAIL_MS = 20000; // How far back a device's trail goes.
const TRAIL_SHADES = 4;
const COLOURS = 6; // As many as the style sheets have classes for.
// Units of time, in seconds.
const SPANS = [
  ["day", 86400],
  ["hour", 3600],
  ["minute", 60],
  ["second", 1],
];

const trails = new Map();
/** The device whose floor the map shows. Until the user chooses a device or a floor, it is the first one heard. */
let followed;

const site = () => state.setup.model?.site ?? state.setup.site;
const colour = (name) => `colour-${state.setup.devices.findIndex((device) => device.name === name) % COLOURS}`;
const fixOf = (name) => state.live.fixes.find(({ device }) => device === name);
const onShow = ({ floor }) => floor === shownName(site());
const isOutside = ({ inside }) => inside < 0.5;

function extendTrails() {
  const now = performance.now();
  const located = new Set(state.live.fixes.map((fix) => fix.device));
  for (const name of trails.keys()) if (!located.has(name)) trails.delete(name);
  for (const { device, time, x, y, floor } of state.live.fixes) {
    const trail = (trails.get(device) ?? []).filter((step) => now - step.seen < TRAIL_MS);
    if (trail.at(-1)?.time !== time) trail.push({ time, seen: now, point: [x, y], floor });
    trails.set(device, trail);
  }
}

function drawTrail(name) {
  const steps = trails.get(name) ?? [];
  const points = steps.slice(steps.findLastIndex((step) => !onShow(step)) + 1).map((step) => step.point);
  const length = Math.ceil(points.length / TRAIL_SHADES);
  return Array.from({ length: TRAIL_SHADES }, (_, shade) => {
    const piece = shape("polyline", "trail", points.slice(shade * length, (shade + 1) * length + 1));
    piece.setAttribute("opacity", (shade + 1) / (TRAIL_SHADES + 1));
    return piece;
  });
}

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

function drawLastSeen({ name, mac }) {
  const seen = state.live.last_seen[mac];
  if (!seen || fixOf(name) || !onShow(seen)) return null;
  const mark = pin(
    [seen.x, seen.y],
    { class: "last-seen" },
    svg("circle", { r: 6 }),
    label(`${name}, ${ago(seen.time)}`, -14, "muted"),
  );
  return svg("g", { class: `device ${colour(name)}` }, mark);
}

function drawPosterior({ device, spacing, cells }) {
  const side = spacing * map.scale;
  const squares = cells.map(([x, y, share]) => {
    const [left, top] = map.toPixels([x, y]).map((px) => px - side / 2);
    return svg("rect", { x: left, y: top, width: side, height: side, opacity: 0.75 * Math.sqrt(share) });
  });
  return svg("g", { class: `posterior ${colour(device)}` }, squares);
}

function togglePosterior(name) {
  state.query = state.query.posterior === name ? {} : { posterior: name };
  refresh();
}

function ago(time) {
  const seconds = Math.max(1, state.live.now - time);
  const [unit, length] = SPANS.find(([, span]) => seconds >= span);
  return `${count(Math.floor(seconds / length), unit)} ago`;
}

const place = (fix) => (isOutside(fix) ? "outside the building" : [fix.zone, fix.floor].filter(Boolean).join(", "));

/** Where a device is, or where and when it was last seen, in a line or two. */
export function whereabouts({ name, mac }) {
  const [fix, seen] = [fixOf(name), state.live.last_seen[mac]];
  const xy = ({ x, y }) => `x ${x.toFixed(1)}, y ${y.toFixed(1)}`;
  if (fix)
    return [place(fix), !isOutside(fix) && `${xy(fix)}, within ${ellipse(fix).major.toFixed(1)}\u00a0m`].filter(Boolean);
  if (!seen) return ["not heard"];
  const when = new Date(1000 * seen.time).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
  return [
    `${state.live.home[name] === false ? "away" : "not heard"}, last seen ${ago(seen.time)}`,
    `${place(seen) || xy(seen)} · ${when}`,
  ];
}

function toggleFollowed(name) {
  followed = followed === name ? null : name;
  live.onLive();
}

function deviceRow(device) {
  const { name } = device;
  const toggle = (text, pressed, action) =>
    html(
      "button",
      {
        "data-key": text,
        "aria-pressed": String(pressed),
        "aria-label": `${text}: ${name}`,
        onclick: () => action(name),
      },
      text,
    );
  return row(
    name,
    fixOf(name) ? colour(name) : "plain",
    name,
    whereabouts(device),
    shownName(site()) && toggle("Follow", followed === name, toggleFollowed),
    toggle("Likely area", state.query.posterior === name, togglePosterior),
  );
}

function follow() {
  if (followed === undefined) followed = state.live.fixes[0]?.device;
  const fix = fixOf(followed);
  if (fix?.floor && !onShow(fix)) goToFloor(fix.floor);
  const dot = ({ device }) => html("span", { class: `mark ${colour(device)}` });
  showFloors(site(), (name) => state.live.fixes.filter((each) => each.floor === name && !isOutside(each)).map(dot));
}

function hint() {
  if (!state.setup.model) return "There is no model yet. Go through Plan, Routers, Survey and Fit.";
  if (!state.setup.devices.length) return "No device is listed. Add one under Survey.";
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
      const { posterior, fixes } = state.live;
      const shaded = posterior && onShow(fixOf(posterior.device)) && drawPosterior(posterior);
      return [shaded, state.setup.devices.map(drawLastSeen), fixes.filter(onShow).map(drawDevice)];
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

  onLive() {
    backdrop.onLive();
    map.hint(hint());
    show($("devices"), state.setup.devices.map(deviceRow));
  },
};
