// A picture to trace: uploaded, then scaled by one known length, and moved onto the floor below.

import { attempt } from "../api.js";
import { $, onSubmit } from "../dom.js";
import { pictureOf, shownFloor } from "../floors.js";
import { bounds, distance, minus, plus, times } from "../geometry.js";
import { map } from "../map.js";
import { change, state } from "../state.js";
import { draft, shell } from "./draft.js";
import { neighbour } from "./storeys.js";
import { aim, sketch } from "./tools.js";

const LONGEST_SIDE_PX = 2400; // Chosen as fine enough to trace, and small enough to upload from a phone.
const FIRST_WIDTH_M = 12; // A picture's width until it is scaled, if there is no outline to match.

const form = $("picture-length");
const act = (action) => attempt($("picture-problem"), action);

const filedAs = () => (shownFloor(draft.site) ? draft.filed[shownFloor(draft.site).id] : "");
export const picture = () => pictureOf(draft.site, state.setup.pictures, filedAs());
const route = (more) => `picture?${new URLSearchParams({ floor: picture()?.floor ?? filedAs(), ...more })}`;

/** Drawing it afresh makes a phone's photo small, and leaves behind where and when it was taken. */
async function shrink(file) {
  const image = await createImageBitmap(file).catch(() => {
    throw new Error(`${file.name} is no picture that this browser reads. Save it as PNG or JPEG.`);
  });
  const factor = Math.min(1, LONGEST_SIDE_PX / Math.max(image.width, image.height));
  const canvas = new OffscreenCanvas(Math.ceil(image.width * factor), Math.ceil(image.height * factor));
  const context = Object.assign(canvas.getContext("2d"), { fillStyle: "white" });
  context.fillRect(0, 0, canvas.width, canvas.height);
  context.drawImage(image, 0, 0, canvas.width, canvas.height);
  return {
    blob: await canvas.convertToBlob({ type: "image/jpeg", quality: 0.85 }),
    aspect: image.height / image.width,
  };
}

async function upload(file) {
  const { blob, aspect } = await shrink(file);
  const [low, high] = bounds(
    shell().outline ??
      neighbour()?.outline ?? [
        [0, 0],
        [FIRST_WIDTH_M, 0],
      ],
  );
  const width = high[0] - low[0];
  await change("PUT", route({ x: low[0], y: low[1], width, height: width * aspect }), blob);
}

/** The first end of the known line stays where it is once something is drawn; until then the origin does. */
async function rescale(length) {
  const { x, y, width, height } = picture();
  const factor = length / distance(...sketch.points);
  const fixed = shell().outline ? sketch.points[0] : [x, y];
  const [left, bottom] = plus(fixed, times(minus([x, y], fixed), factor));
  await change("PATCH", route(), { x: left, y: bottom, width: width * factor, height: height * factor });
}

export const scale = {
  hint: () =>
    ["Tap one end of a length that you know, such as a wall.", "Tap its other end."][sketch.points.length] ??
    "Type the real length of that line.",
  rough: true,
  tap(point) {
    if (sketch.points.length === 2) sketch.points.length = 0;
    if (!sketch.points.some((other) => distance(other, point) === 0)) sketch.points.push(point);
    form.hidden = sketch.points.length < 2;
    if (!form.hidden) setTimeout(() => form.elements.metres.focus());
  },
};

const align = {
  hint: () =>
    sketch.points.length
      ? "Tap where that corner belongs."
      : "Tap a corner on the picture, to line it up with the plan.",
  rough: true,
  async tap(point) {
    if (!sketch.points.length) return sketch.points.push(point);
    const [{ x, y, width, height }, from] = [picture(), sketch.points.pop()];
    const [left, bottom] = plus([x, y], minus(aim(point), from));
    if (await act(() => change("PATCH", route(), { x: left, y: bottom, width, height }))) align.done();
  },
};

export function showPicture(tool) {
  $("picture-actions").hidden = !picture();
  $("picture-choice").hidden = Boolean(picture());
  form.hidden = tool !== scale || sketch.points.length < 2;
}

/** `use(tool)` takes up a tool, or the natural next one. */
export function startPicture(use) {
  const frameThenUse = (tool) => {
    use(tool);
    map.frame();
    map.element.focus();
  };
  $("picture-file").onchange = async ({ target }) => {
    if (target.files[0] && (await act(() => upload(target.files[0])))) frameThenUse(scale);
    target.value = "";
  };
  $("picture-scale").onclick = () => frameThenUse(scale);
  $("picture-move").onclick = () => frameThenUse(align);
  align.done = frameThenUse;
  $("picture-remove").onclick = async () => (await act(() => change("DELETE", route()))) && frameThenUse();
  onSubmit(
    form,
    async ({ metres }) => (await act(() => rescale(Number(metres)))) && frameThenUse(neighbour()?.outline && align),
  );
}
