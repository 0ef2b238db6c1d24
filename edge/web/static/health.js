// The routers' health and the hub's notices, as lists and on the map.

import { checkButton } from "./check.js";
import { all, count, html, message, row, show } from "./dom.js";
import { state } from "./state.js";

export const healthOf = (name) => state.live?.routers.find((router) => router.name === name);
export const levelOf = (name) => healthOf(name) && { level: healthOf(name).level };
export const isConnected = (name) => !["offline", "starting", undefined].includes(healthOf(name)?.state);
export const nobodyConnected = () =>
  state.live.routers.length > 0 && !state.live.routers.some(({ name }) => isConnected(name));

const CONDITIONS = {
  ok: "Connected",
  degraded: "Connected",
  silent: "Hears nothing",
  offline: "Not connected",
  starting: "Not connected yet",
};

export function describeHealth(name) {
  const { state: condition, rate, loss } = healthOf(name);
  return CONDITIONS[condition] + (rate ? ` · ${count(Math.round(rate), "frame")}/s · ${Math.round(100 * loss)}% lost` : "");
}

function routerRow({ name, level, rate, heard, problems }) {
  const warnings = problems.map((problem) => html("small", { class: "warning" }, message(problem)));
  const others = rate > 0 && !heard && "None of them is from a listed device.";
  return row(name, level, name, [describeHealth(name), others, warnings], isConnected(name) && checkButton(name));
}

export function showHealth() {
  const { routers, notices, fit_due } = state.live;
  const link = (step, text) => location.hash !== `#${step}` && [" ", html("a", { href: `#${step}` }, text)];
  const lines = notices.map((text) => [message(text), ".", text === fit_due && link("fit", "Go to Fit")]);
  const { loopback } = state.setup.listen;
  const unreached = `No router is calling the hub.${loopback ? " Only this computer can reach that address." : ""}`;
  if (routers.length && routers.every((router) => router.state === "offline") && location.hash === "#live") {
    lines.unshift([unreached, link("routers", "Set the routers up")]);
  }
  for (const list of all("section:not([hidden]) .routers")) show(list, routers.map(routerRow));
  for (const box of all("section:not([hidden]) .notices")) {
    show(
      box,
      lines.map((line) => html("p", { class: "notice" }, line)),
    );
  }
}
