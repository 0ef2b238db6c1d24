// Elements from plain values. Text always goes in as text, never as markup.

/** An element that the page always has. @param {string} id */
export const $ = (id) => /** @type {HTMLElement} */ (document.getElementById(id));
export const all = (selector) => [...document.querySelectorAll(selector)];

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...present(children));
  return element;
}

export const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
/** @type {(tag: string, attributes?: Record<string, unknown>, ...children: unknown[]) => SVGElement} */
export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Nested children as one list, without those that a condition left out. */
export const present = (children) => [children].flat(Infinity).filter(Boolean);

/** Sets text only when it differs, so that a screen reader does not repeat it. */
export function say(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** Makes `parent` show `children`, keeping the nodes that stay, and so the focus and a press in progress.
 *
 * A kept node keeps its first listeners: give a node whose listeners depend on an item that item's `data-key`.
 */
export function show(parent, ...children) {
  const wanted = present(children).map((child) => (child instanceof Node ? child : new Text(child)));
  wanted.forEach((fresh, index) => {
    const old = parent.childNodes[index];
    if (old?.nodeName !== fresh.nodeName || old.dataset?.key !== fresh.dataset?.key) {
      parent.insertBefore(fresh, old ?? null);
      old?.remove();
    } else if (old instanceof Text) {
      say(old, fresh.data);
    } else if (!old.isEqualNode(fresh)) {
      for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
      for (const { name, value } of fresh.attributes) old.setAttribute(name, value);
      show(old, [...fresh.childNodes]);
    }
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

export function onSubmit(form, action) {
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    action(Object.fromEntries(new FormData(form)));
  });
}

export const count = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** One of the hub's messages, with what it puts in backticks as code. */
export const message = (text) =>
  sentence(text)
    .split("`")
    .map((part, index) => (index % 2 ? html("code", {}, part) : part));

/** A list row: a mark, a title with lines of detail, and buttons. */
export function row(key, mark, title, details, ...buttons) {
  const lines = present(details).map((line) => (line instanceof Node ? line : html("small", {}, line)));
  const text = html("div", { class: "grow" }, html("strong", {}, title), lines);
  return html("li", { "data-key": key }, mark && html("span", { class: `mark ${mark}` }), text, buttons);
}

/** A command to type, with a button that copies it. */
export function command(text) {
  const onclick = ({ target }) => {
    getSelection().selectAllChildren(target.previousSibling);
    document.execCommand("copy"); // The clipboard API needs HTTPS or loopback; this works over plain HTTP too.
  };
  const copy = html("button", { type: "button", onclick }, "Copy");
  const words = text.split(" ").map((word, index) => [index > 0 && " ", html("span", {}, word)]);
  return html("div", { class: "command" }, html("pre", { tabindex: 0 }, words), copy);
}
