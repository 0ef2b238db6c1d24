// @ts-check
// A picture to trace: uploaded, then scaled by one known length, and moved onto the floor below.
// The hub takes each change at once, so that a photo from a phone can be traced elsewhere.
// To undo a change, the hub is asked for its opposite.

import { Task } from "../shell/forms.js";
import { bounds, distance, minus, plus, times } from "../map/geometry.js";
import { map } from "../map/map.js";
import { change, state } from "../shell/state.js";
import { html, live, nothing, redraw } from "../shell/view.js";
import { snap } from "./aim.js";
import { draft } from "./draft.js";
import { floorsIn, groundIn } from "./parts.js";
import { sizes } from "./session.js";
import { neighbour } from "./storeys.js";
import { use } from "./tools.js";

/** @import { Picture, Placement } from "../types.js" */
/** @import { PictureChange } from "./draft.js" */
/** @import { Tool } from "./tools.js" */

const LONGEST_SIDE_PX = 2400; // Chosen as fine enough to trace, and small enough to upload from a phone.
const FIRST_WIDTH_M = 12; // A picture's width until it is scaled, if there is no outline to match.

export const task = new Task();

/** One that was uploaded before the site had floors is the ground's. @returns {Picture | undefined} */
export function picture(floor = draft.floor) {
  const { pictures } = state.setup;
  return pictures[draft.filedAs(floor)] ?? (floor.id === groundIn(draft.base).id ? pictures[""] : undefined);
}

const query = (floor = draft.floor, more = {}) =>
  new URLSearchParams({ floor: picture(floor)?.floor ?? draft.filedAs(floor), ...more });

/** Makes a change, and gives its opposite. It gives none if the picture has been changed elsewhere since.
 * @param {PictureChange} wanted
 * @returns {Promise<PictureChange | undefined>}
 */
export async function changePicture({ floor: id, placement, binned }) {
  const floor = floorsIn(draft.plan).find((it) => it.id === id);
  const now = floor && picture(floor);
  if (binned && floor) {
    return change("POST", `picture/restore?${query(floor)}`, { binned }).then(
      () => ({ floor: id }),
      (error) => (error.status === 400 ? undefined : Promise.reject(error)), // It has left the bin.
    );
  }
  if (binned || !now) return undefined;
  if (!placement) return { floor: id, binned: (await change("DELETE", `picture?${query(floor)}`)).binned };
  await change("PATCH", `picture?${query(floor)}`, placement);
  return { floor: id, placement: now };
}

/** Changes the picture of the floor on show, as one step to undo, and takes up the `next` tool.
 * @param {() => Promise<PictureChange | undefined>} action Gives its opposite.
 * @param {string} [next]
 */
const step = (action, next) =>
  task.run(async () => {
    const { tool, points } = draft;
    const opposite = await action();
    const waited = draft.tool === tool && draft.points === points; // Else the user has gone on to something else.
    if (waited && tool in tools) draft.finishSketch();
    if (opposite) draft.rememberPicture(opposite);
    if (waited && !draft.points.length) frameThenUse(next);
  });

/** @param {string} [tool] */
function frameThenUse(tool) {
  use(tool);
  map.frame();
  map.element.focus();
}

/** Drawing it afresh makes a phone's photo small, and leaves behind where and when it was taken. @param {File} file */
async function shrink(file) {
  const image = await createImageBitmap(file).catch(() => {
    throw new Error(`The file ${file.name} is no picture that this browser reads. Save it as PNG or JPEG.`);
  });
  const factor = Math.min(1, LONGEST_SIDE_PX / Math.max(image.width, image.height));
  const canvas = new OffscreenCanvas(Math.ceil(image.width * factor), Math.ceil(image.height * factor));
  const context = /** @type {OffscreenCanvasRenderingContext2D} */ (canvas.getContext("2d"));
  context.fillStyle = "white";
  context.fillRect(0, 0, canvas.width, canvas.height);
  context.drawImage(image, 0, 0, canvas.width, canvas.height);
  return {
    blob: await canvas.convertToBlob({ type: "image/jpeg", quality: 0.85 }),
    aspect: image.height / image.width,
  };
}

/** @param {File} file */
async function upload(file) {
  const [{ floor }, outline] = [draft, draft.floor.outline ?? neighbour()?.outline];
  const { blob, aspect } = await shrink(file);
  const [[x, y], [right]] = outline ? bounds(outline) : [[0, 0], [FIRST_WIDTH_M]];
  await change("PUT", `picture?${query(floor, { x, y, width: right - x, height: (right - x) * aspect })}`, blob);
  return { floor: floor.id };
}

/** @param {(old: Placement) => Placement} move @param {string} [next] */
function place(move, next) {
  const old = picture();
  if (old) step(() => changePicture({ floor: draft.floor.id, placement: move(old) }), next);
}

/** The first end of the known line stays where it is once something is drawn; until then the origin does. */
function rescale() {
  const factor = Number(sizes.text("metres")) / distance(draft.points[0], draft.points[1]);
  place(({ x, y, width, height }) => {
    const fixed = draft.floor.outline ? draft.points[0] : [x, y];
    const [left, bottom] = plus(fixed, times(minus([x, y], fixed), factor));
    return { x: left, y: bottom, width: width * factor, height: height * factor };
  }, neighbour()?.outline && "align");
}

/** @type {Record<string, Tool>} */
export const tools = {
  scale: {
    rough: true,
    available: () => Boolean(picture()),
    hint: () =>
      ["Tap one end of a length that you know, such as a wall.", "Tap its other end."][draft.points.length] ??
      "Type the real length of that line.",
    tap(point) {
      const [first] = draft.points;
      draft.sketch(draft.points.length === 1 && distance(first, point) > 0 ? [first, point] : [point]);
      redraw();
      setTimeout(() => document.getElementById("real-length")?.focus()); // After the tap has taken the focus.
    },
  },
  align: {
    rough: true,
    available: () => Boolean(picture()),
    hint: () =>
      draft.points.length
        ? "Tap where that corner belongs."
        : "Tap a corner on the picture, to line it up with the plan.",
    tap(point) {
      if (!draft.points.length) return draft.sketch([point]);
      const [dx, dy] = minus(snap(point), draft.points[0]);
      place(({ x, y, width, height }) => ({ x: x + dx, y: y + dy, width, height }));
    },
  },
};

/** The form that asks for the known length, once its line is drawn. */
export const lengthForm = () =>
  draft.tool === "scale" && draft.points.length === 2
    ? html`<form class="card row" @submit=${rescale} @input=${sizes.note}>
        <label>Real length of that line, m
          <input id="real-length" name="metres" type="number" min="0.1" max="500" step="any" required
            .value=${live(sizes.text("metres"))}>
        </label>
        <button class="primary" aria-disabled=${task.busy}>Scale</button>
      </form>`
    : nothing;

export function pictureControls() {
  /** @param {{ target: HTMLInputElement }} event */
  const choose = async ({ target }) => {
    const file = target.files?.[0];
    if (file) await step(() => upload(file), "scale");
    target.value = "";
  };
  const remove = () => step(() => changePicture({ floor: draft.floor.id }));
  const controls = picture()
    ? html`<div class="chips">
        <button @click=${() => frameThenUse("scale")}>Set its scale</button>
        <button @click=${() => frameThenUse("align")}>Line it up</button>
        <button aria-disabled=${task.busy} @click=${remove}>Remove picture</button>
      </div>`
    : html`<label>A scan or photo of the floor plan
        <input id="picture-file" type="file" accept="image/png,image/jpeg,image/webp" @change=${choose}>
      </label>`;
  const note =
    draft.past.at(-1)?.picture?.binned && !picture() ? "The picture is in the bin. Undo brings it back." : "";
  return html`${controls}<div id="picture-problem">${task.outcome()}<p class="note" role="status">${note}</p></div>`;
}
