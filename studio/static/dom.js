// Builds the page. A string always becomes a text node, so users' names stay text.

/** @typedef {Node | string | number | false | null | undefined} Leaf */
/** @typedef {Leaf | Leaf[] | Leaf[][]} Content */
/** @typedef {Record<string, string | number | boolean | null | undefined | ((event: Event) => unknown)>} Attributes */

/**
 * Replaces what an element holds. False, null and empty text are left out.
 * @template {Element} E
 * @param {E} element
 * @param {Content[]} content
 */
export function fill(element, ...content) {
  const leaves = content.flat(2).filter((leaf) => leaf || leaf === 0);
  element.replaceChildren(...leaves.map((leaf) => (leaf instanceof Node ? leaf : String(leaf))));
  return element;
}

/**
 * A function listens for the event of its name.
 * @template {Element} E
 * @param {E} element
 * @param {Attributes} attributes
 */
function having(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (value !== false && value !== null && value !== undefined) element.setAttribute(name, String(value));
  }
  return element;
}

/**
 * @template {keyof HTMLElementTagNameMap} K
 * @param {K} name
 * @param {Attributes} attributes
 * @param {Content[]} content
 */
export function html(name, attributes = {}, ...content) {
  return fill(having(document.createElement(name), attributes), ...content);
}

/**
 * @param {string} name
 * @param {Attributes} attributes
 * @param {Content[]} content
 */
export function svg(name, attributes = {}, ...content) {
  return fill(having(document.createElementNS("http://www.w3.org/2000/svg", name), attributes), ...content);
}

/**
 * @template {Element} E
 * @param {string} id
 * @param {new () => E} kind
 */
export function part(id, kind) {
  const element = document.getElementById(id);
  if (!(element instanceof kind)) throw new Error(`The page lacks ${id}.`);
  return element;
}

/** @param {string} id */
export const byId = (id) => part(id, HTMLElement);

/**
 * @param {Content} label
 * @param {() => unknown} click
 * @param {Attributes} attributes
 */
export const button = (label, click, attributes = {}) =>
  html("button", { type: "button", click, ...attributes }, label);

/**
 * @param {[string, string][]} choices each value with its label
 * @param {string | null} chosen
 */
export const options = (choices, chosen) =>
  choices.map(([value, label]) => html("option", { value, selected: value === (chosen ?? "") }, label));

/**
 * The server has escaped every name, and a document of this type runs no script.
 * @param {string} text
 */
export const parsedSvg = (text) => new DOMParser().parseFromString(text, "image/svg+xml").documentElement;

/** @param {Event} event */
export const valueIn = (event) => /** @type {HTMLInputElement} */ (event.target).value;

/**
 * @param {number} count
 * @param {string} noun
 */
export const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

/**
 * Builds part of the page anew, and gives the keyboard back to the control with the same id.
 * @param {() => void} build
 */
export function keepingFocus(build) {
  const before = document.activeElement;
  build();
  const after = document.getElementById(before?.id ?? "");
  if (after === before) return;
  after?.focus({ preventScroll: true });
  if (after instanceof HTMLInputElement) after.select();
}

/**
 * Shows a dialog, and gives its fields if it is confirmed.
 * @param {string} title
 * @param {string} action
 * @param {Content[]} content
 * @returns {Promise<FormData | null>}
 */
export function ask(title, action, ...content) {
  const dialog = part("dialog", HTMLDialogElement);
  const cancel = button("Cancel", () => dialog.close(""));
  const buttons = html("div", { class: "buttons" }, cancel, html("button", { class: "primary", value: "yes" }, action));
  const form = html("form", { method: "dialog" }, html("h2", { id: "dialog-title" }, title), ...content, buttons);
  dialog.returnValue = "";
  fill(dialog, form).showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => resolve(dialog.returnValue ? new FormData(form) : null), { once: true });
  });
}
