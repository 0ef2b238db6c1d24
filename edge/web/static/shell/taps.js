// @ts-check
// The second half of a double tap must press nothing: not the same button, and not one that has taken its place.
// So the place of a button that was just tapped is covered for a moment. Toggles are not, nor is a button with
// `data-repeat`, which is meant to be tapped in runs.

const COVERED_MS = 450; // Systems take two taps within 300 to 500 ms for a double tap.
const EXEMPT = "[data-repeat], [aria-pressed], [aria-expanded]";

const cover = Object.assign(document.createElement("div"), { id: "tap-cover", hidden: true });
/** Where the last thing to be pressed was, if it was a guarded button. @type {DOMRect | null} */
let place = null;
let timer = 0;

/** Covers the button last tapped. Call it again when the tap's late result changes what lies there. */
export function coverLastTap() {
  if (!place) return;
  const { left, top, width, height } = place;
  Object.assign(cover.style, { left: `${left}px`, top: `${top}px`, width: `${width}px`, height: `${height}px` });
  cover.hidden = false;
  clearTimeout(timer);
  timer = setTimeout(() => (cover.hidden = true), COVERED_MS);
}

/** @param {MouseEvent} event */
function noteTap({ target, detail }) {
  if (target === cover || !(target instanceof Element)) return;
  const button = detail > 0 ? target.closest("button") : null; // A key's click has no detail.
  place = button && !button.matches(EXEMPT) ? button.getBoundingClientRect() : null;
  coverLastTap();
}

/** A key that is held down presses a button once. @param {KeyboardEvent} event */
function ignoreHeldKey(event) {
  const pressing = event.key === "Enter" && event.target instanceof HTMLButtonElement;
  if (event.repeat && pressing && !event.target.matches("[data-repeat]")) event.preventDefault();
}

document.body.append(cover);
document.addEventListener("click", noteTap, true);
document.addEventListener("pointerdown", ({ target }) => target === cover || (place = null), true);
document.addEventListener("keydown", ignoreHeldKey, true);
cover.addEventListener("mousedown", (event) => event.preventDefault()); // The focus stays where it is.
