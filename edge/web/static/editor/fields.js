// @ts-check
// The forms beside the map. Each key that is typed goes into the draft at once.

import { state } from "../shell/state.js";
import { hasNodes } from "../status/receivers.js";
import { html, keyed, live, nothing } from "../shell/view.js";
import { draft } from "./draft.js";
import { cornersOf, partsOf, titleOf } from "./parts.js";
import { deleteSelected, lastCorners } from "./select.js";

/** @import { Of, Part } from "./parts.js" */
/**
 * @typedef {object} Options
 * @property {(part: any) => any} [within] Gives what holds the value, if the part itself does not.
 * @property {(string | number)[]} [choices]
 * @property {boolean} [optional] If it is emptied, the value is left out of the file. Others then keep theirs.
 * @property {(text: string) => string | undefined} [refuse] Says why a text will not do.
 */

/** A labelled control for one value of a part.
 * @param {string} title
 * @param {Part} part
 * @param {string | number} key
 * @param {Options} [options]
 */
function field(title, part, key, { within = (it) => it, choices, optional, refuse } = {}) {
  const [id, stored] = [`${part.id} ${title}`, within(part)[key] ?? ""];
  const numeric = optional || typeof stored === "number";
  /** @param {string} text */
  const store = (text) => {
    const problem = text && refuse?.(text);
    if (problem) return problem;
    if (text) draft.change(part, (copy) => (within(copy)[key] = numeric ? Number(text) : text));
    else if (optional) draft.change(part, (copy) => delete within(copy)[key]);
  };
  /** @param {{ target: HTMLInputElement }} event */
  const oninput = ({ target: { value } }) => draft.type(id, value, () => store(value.trim()));
  const typed = draft.typed?.key === id ? draft.typed : null;
  const control = choices
    ? html`<select @input=${oninput}>
        ${choices.map((choice) => html`<option .selected=${live(choice === stored)}>${choice}</option>`)}
      </select>`
    : html`<input type=${numeric ? "number" : "text"} step="any" autocapitalize="off"
        placeholder=${optional ? "unknown" : nothing} aria-invalid=${Boolean(typed?.problem)}
        .value=${live(typed?.text ?? String(stored))} @input=${oninput} @blur=${() => draft.stopTyping()}>`;
  const problem = typed?.problem ? html`<p class="problem" role="alert">${typed.problem}</p>` : nothing;
  return keyed(id, html`<label>${title}${control}</label>${problem}`);
}

/** @param {string} title @param {Part} part */
const material = (title, part, key = "material") => field(title, part, key, { choices: state.setup.materials });

/** @param {string} title @param {Part} part */
function uniqueName(title, part) {
  /** @param {string} text */
  const refuse = (text) => {
    const others = partsOf(draft.plan, part.kind).filter(({ id }) => id !== part.id);
    const taken = others.some((other) => "name" in other && other.name.toLowerCase() === text.toLowerCase());
    return taken ? `Another ${part.kind} is called ${text}. Choose another name.` : undefined;
  };
  return field(title, part, "name", { refuse });
}

export function siteFields() {
  const [site] = partsOf(draft.plan, "site");
  return html`<div class="fields">
    ${field("Site name", site, "name")} ${field("Device height, m", site, "device_height")}
    ${field("Wi-Fi channel", site, "channel")} ${field("Width, MHz", site, "bandwidth", { choices: [20, 40, 80] })}
  </div>`;
}

export function floorFields() {
  const { floor } = draft;
  return html`<div class="fields">
    ${floor.name ? uniqueName("Floor name", floor) : nothing}
    ${material("Outer walls", floor)} ${field("Ceiling height, m", floor, "height")}
    ${floor.name ? [field("Above ground, m", floor, "elevation"), material("Floor made of", floor, "slab")] : nothing}
  </div>`;
}

/** The plan tells a Raspberry Pi by its one antenna. @param {Of<"router">} router */
function piBox(router) {
  const isPi = router.antennas?.length === 1;
  const flip = () => draft.change(router, (copy) => (isPi ? delete copy.antennas : (copy.antennas = [[0, 0, 0]])));
  return html`<label class="check"><input type="checkbox" .checked=${live(isPi)} @change=${flip}>A Raspberry Pi</label>`;
}

/** @param {Part} part */
function ownFields(part) {
  switch (part.kind) {
    case "zone":
      return [field("Zone name", part, "name")];
    case "wall":
      return [material("Material", part), field("Thickness, m", part, "thickness")];
    case "stair":
      return [field("Width, m", part, "width")];
    case "obstacle":
      return [material("Material", part), field("Height, m", part, "height")];
    case "router":
      return [
        uniqueName(hasNodes() ? "Node name" : "Router name", part),
        hasNodes() ? nothing : field("Facing, degrees", part, "yaw", { optional: true }),
        part.position ? field("Above the floor, m", part, 2, { within: (router) => router.position }) : nothing,
        hasNodes() ? nothing : piBox(part),
      ];
    default:
      return [];
  }
}

/** @param {Part} part */
const cornerFields = (part) =>
  cornersOf(part).flatMap((_, index, corners) =>
    ["x", "y"].map((axis, key) => {
      const title = corners.length > 1 ? `Corner ${index + 1}, ${axis}` : axis;
      return field(title, part, key, { within: (it) => cornersOf(it)[index] });
    }),
  );

/** The selected part's card. */
export function inspector() {
  const { selected: part, corner } = draft;
  if (!part) return nothing;
  return html`<div id="inspector" class="card">
    <div class="row">
      <h2 class="grow">${titleOf(draft.plan, part)}${corner >= 0 ? `, corner ${corner + 1}` : ""}</h2>
      <button aria-disabled=${Boolean(lastCorners())} @click=${deleteSelected}>
        ${corner >= 0 ? "Delete corner" : "Delete"}
      </button>
    </div>
    <div class="fields">${ownFields(part)}</div>
    <details><summary>Exact position</summary><div class="fields">${cornerFields(part)}</div></details>
  </div>`;
}
