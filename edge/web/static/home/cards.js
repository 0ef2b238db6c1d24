// @ts-check
// Who is where, and since when: one card each, on Home and on the wall.

import { html, nothing, repeat } from "../shell/view.js";
import { colour } from "./scene.js";
import { initial, place, since } from "./words.js";

/** @import { Household, Someone } from "../types.js" */

/** @param {string} name @param {string} style */
export const avatar = (name, style) =>
  html`<span class="avatar ${style}" aria-hidden="true"><span>${initial(name)}</span></span>`;

/** @param {Someone} someone @param {number} index @param {number} now */
function card(someone, index, now) {
  const { name, home, zone, floor, last_zone, device, left = [] } = someone;
  const aside = home && zone ? floor : home !== null && last_zone && `last in ${last_zone}`;
  const carried = home && device !== name && device;
  return html`<li class=${home ? "" : "absent"} aria-label=${name}>
    ${avatar(name, home ? colour(index) : "plain")}
    <div class="grow">
      <div class="who"><strong>${name}</strong>${carried ? html`<small>by ${carried}</small>` : nothing}</div>
      <div><span class="where">${place(someone)}</span> <small>${aside || ""}</small></div>
      <div class="who">
        <small>${since(someone, now)}</small>
        ${left.map((it) => html`<small>${it.name} in ${it.zone}</small>`)}
      </div>
    </div>
  </li>`;
}

/** @param {Household} household @param {number} now */
export function cards({ people, things }, now) {
  /** @param {Someone[]} all @param {number} first @param {string} title */
  const list = (all, first, title) =>
    html`<ul class="people ${first ? "lesser" : ""}" aria-label=${title}>
      ${repeat(
        all,
        ({ name }) => name,
        (someone, k) => card(someone, first + k, now),
      )}
    </ul>`;
  return [
    people.length ? list(people, 0, "People") : nothing,
    things.length ? list(things, people.length, "Devices") : nothing,
  ];
}
