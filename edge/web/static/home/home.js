// @ts-check
// Home, the first view of a site that runs: who is where.

import { showFloors } from "../map/floors.js";
import { map } from "../map/map.js";
import { refresh, state } from "../shell/state.js";
import { html, nothing, repeat } from "../shell/view.js";
import { notices } from "../status/health.js";
import { settingsLink } from "../status/sections.js";
import { cards } from "./cards.js";
import { drawHousehold, drawRooms, extentOf, sheetsOf } from "./scene.js";
import { headcount } from "./words.js";

/** @import { Household } from "../types.js" */
/** @typedef {{ name: string, people: string[] | null }} Room */

/** @returns {Household & { rooms: Room[] }} */
const household = () => (state.online && state.live.household) || { people: [], things: [], rooms: [] };
export const sheets = () => sheetsOf(state.setup.site ?? state.setup.model?.site);

/** The choice between Home and its history. @param {"home" | "history"} shown */
export const tabs = (shown) =>
  html`<div class="tabs">
    <a href="#home" aria-current=${shown === "home"}>Now</a>
    <a href="#history" aria-current=${shown === "history"}>History</a>
  </div>`;

/** @param {Room} room */
const roomChip = ({ name, people }) =>
  html`<li class=${people?.length ? "occupied" : ""}>
    ${name}${people?.length ? html` <strong>${people.join(", ")}</strong>` : nothing}
  </li>`;

function advice() {
  const { model, devices, people } = state.setup;
  if (!model) return html`<p class="note">There is no model yet. Go through Plan, Routers, Survey and Fit.</p>`;
  if (!devices.length) return html`<p class="note">No device is listed. ${settingsLink("devices", "Add a device")}</p>`;
  if (people.length) return nothing;
  return html`<p class="note">
    Say whose devices these are, to see people and who is in each room. ${settingsLink("people", "Add people")}
  </p>`;
}

function view() {
  const { people, rooms } = household();
  return html`<div class="heading">
      <h2>${people.length ? headcount(people) : "Home"}</h2>
      ${tabs("home")}
    </div>
    ${cards(household(), state.live.now)} ${advice()} ${notices()}
    ${
      people.length && rooms.length
        ? html`<h2>Rooms</h2>
            <ul class="rooms" aria-label="Rooms">
              ${repeat(rooms, ({ name }) => name, roomChip)}
            </ul>`
        : nothing
    }`;
}

export const home = {
  intervalMs: 400,
  extent: () => extentOf(sheets()),
  badge: () => notices().length,
  view,

  enter() {
    state.query = { household: "" };
    refresh();
    showFloors(null);
    map.draw("plan", () => drawRooms(sheets(), household()));
    map.draw("routers", () => null);
    map.draw("over", () => drawHousehold(sheets(), household()));
    map.hint("");
  },

  onLive() {
    map.draw("plan");
    map.draw("over");
  },
};
