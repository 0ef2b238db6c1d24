// @ts-check
// A view is a function from state to a lit-html template. No control holds state, and lists are drawn by key.

import * as keyedModule from "../vendor/lit-html/directives/keyed.js";
import * as liveModule from "../vendor/lit-html/directives/live.js";
import * as repeatModule from "../vendor/lit-html/directives/repeat.js";
import * as litModule from "../vendor/lit-html/lit-html.js";

// The copies are minified, so their types come from the package.
/** @type {typeof import("lit-html")} */
export const { html, nothing, render } = /** @type {any} */ (litModule);
/** @type {typeof import("lit-html/directives/keyed.js")} */
export const { keyed } = /** @type {any} */ (keyedModule);
/** @type {typeof import("lit-html/directives/live.js")} */
export const { live } = /** @type {any} */ (liveModule);
/** @type {typeof import("lit-html/directives/repeat.js")} */
export const { repeat } = /** @type {any} */ (repeatModule);

/** @type {Map<HTMLElement, () => unknown>} */
const views = new Map();
let due = false;

/** Has `element` show `view` from the next redraw on.
 * @param {HTMLElement} element
 * @param {() => unknown} view
 */
export function mount(element, view) {
  views.set(element, view);
}

/** Draws every view that is on show, now. If the focused control goes, what held it gets the focus. */
export function redraw() {
  const holders = [];
  for (let it = document.activeElement; it instanceof HTMLElement; it = it.parentElement) holders.push(it);
  for (const [element, view] of views) if (!element.hidden) render(view(), element);
  const heir = holders.find((it) => it.isConnected);
  if (!heir || heir === holders[0]) return;
  if (!heir.hasAttribute("tabindex")) heir.tabIndex = -1;
  heir.focus({ preventScroll: true });
}

/** Redraws before the next frame, once however often it is called. */
export function redrawSoon() {
  if (due) return;
  due = true;
  requestAnimationFrame(() => {
    due = false;
    redraw();
  });
}

/** Adds a view's own style sheet to the page.
 * @param {string} name Its path under static/.
 */
export function useStyles(name) {
  const href = new URL(`../${name}`, import.meta.url).href;
  document.head.append(Object.assign(document.createElement("link"), { rel: "stylesheet", href }));
}

/** One of the hub's messages as a sentence, with what it puts in backticks as code.
 * @param {string} text
 */
export const message = (text) =>
  (text.charAt(0).toUpperCase() + text.slice(1))
    .split("`")
    .map((part, index) => (index % 2 ? html`<code>${part}</code>` : part));

/** A command to type, with a button that copies it.
 * @param {string} text
 */
export function command(text) {
  /** @param {{ target: HTMLElement }} event */
  const copy = ({ target }) => {
    getSelection()?.selectAllChildren(/** @type {Element} */ (target.previousElementSibling));
    document.execCommand("copy"); // The clipboard API needs HTTPS or loopback; this works over plain HTTP too.
  };
  const words = text.split(" ").map((word, index) => html`${index ? " " : ""}<span>${word}</span>`);
  return html`<div class="command">
    <pre tabindex="0">${words}</pre>
    <button type="button" @click=${copy}>Copy</button>
  </div>`;
}

// So a listener only has to change the state. No form is ever sent by the browser itself.
for (const name of ["click", "input", "change", "submit", "toggle"]) document.addEventListener(name, redrawSoon, true);
document.addEventListener("submit", (event) => event.preventDefault());
