// @ts-check
// A day's rooms as one bar for each person, over an axis with a slider.

import { avatar } from "../home/cards.js";
import { clock, duration } from "../home/words.js";
import { html, live, nothing, repeat } from "../shell/view.js";
import { stayAt } from "./day.js";

/** @import { axisOf, Stay } from "./day.js" */
/** A person, or a device of nobody's.
 * @typedef {{ kind: string, name: string, colour: string, stays: Stay[] }} Subject
 */
/**
 * @typedef {object} Timeline
 * @property {Subject[]} subjects
 * @property {Subject} chosen
 * @property {ReturnType<typeof axisOf>} axis
 * @property {number | null} time The slider's, if it is shown.
 * @property {(zone: string) => string} hue The class of a zone's colour.
 * @property {(subject: Subject, time?: number) => void} choose
 */

const NAMED_SHARE = 0.13; // A stay that is narrower than this share of the bar has no room for its name.
const SLIDER_STEPS = 1440; // Each is a minute, if the axis is a whole day.

/** @param {string} zone */
export const zoneName = (zone) => zone || "elsewhere";

/** @param {Timeline} timeline */
export function timeline({ subjects, chosen, axis, time, hue, choose }) {
  const length = axis.end - axis.start;
  /** @param {number} seconds */
  const percent = (seconds) => `${((100 * seconds) / length).toFixed(3)}%`;
  /** @param {number} at */
  const left = (at) => `left: ${percent(at - axis.start)}`;

  /** @param {Stay} stay */
  const piece = ({ start, end, zone }) =>
    html`<span class=${hue(zone)} .style="${left(start)}; width: ${percent(end - start)}">
      ${end - start > NAMED_SHARE * length ? zoneName(zone) : nothing}
    </span>`;

  /** @param {Subject} subject */
  const row = (subject) => {
    const { name, colour, stays } = subject;
    /** @param {MouseEvent & { currentTarget: HTMLElement }} event A key's click has no `detail`, and no place. */
    const press = ({ currentTarget, clientX, detail }) => {
      const { left, width } = currentTarget.getBoundingClientRect();
      choose(subject, detail ? axis.start + (length * (clientX - left)) / width : undefined);
    };
    const stay = time === null ? undefined : stayAt(stays, time);
    return html`<button class="lane" aria-label=${name} aria-pressed=${subject === chosen} @click=${press}>
      <span class="who">
        ${avatar(name, colour)} <strong>${name}</strong>
        <small
          >${time === null ? "" : stay ? `${zoneName(stay.zone)}, ${duration(stay.end - stay.start)}` : "away, or not known"}</small
        >
      </span>
      <span class="bar">${stays.map(piece)}${time === null ? nothing : html`<i .style=${left(time)}></i>`}</span>
    </button>`;
  };

  /** @param {number} time */
  const slider = (time) =>
    html`<input
      type="range"
      aria-label="Time of day"
      aria-valuetext=${clock(time)}
      max=${SLIDER_STEPS}
      .value=${live(String(Math.round((SLIDER_STEPS * (time - axis.start)) / length)))}
      @input=${(/** @type {{ target: HTMLInputElement }} */ { target }) =>
        choose(chosen, axis.start + (length * target.valueAsNumber) / SLIDER_STEPS)}
    />`;

  return html`<div id="timeline">
    ${repeat(subjects, ({ kind, name }) => `${kind} ${name}`, row)}
    <div class="ticks" aria-hidden="true">
      ${axis.ticks.map((at) => html`<small .style=${left(at)}>${clock(at)}</small>`)}
    </div>
    ${time === null ? nothing : slider(time)}
  </div>`;
}
