// The view Settings: a form whose every change is saved to plant.yaml at once.

import { byId, fill, html, options, valueIn } from "./dom.js";
import { changeSettings, plant, Refused } from "./server.js";

const view = byId("settings-view");

export function showSettings() {
  if (!view.childElementCount) {
    const [usual, others] = [true, false].map((wanted) =>
      groups(plant.settings.filter((each) => each.usual === wanted)),
    );
    const note = "Each change is saved to plant.yaml at once. An empty field takes its default.";
    const rest = html("details", {}, html("summary", {}, "All other settings"), others);
    fill(view, html("h2", {}, "Settings"), html("p", { class: "muted" }, note), usual, rest);
  }
  // The form is built once, so that reading the plant again never disturbs what is being typed.
  for (const { key, value } of plant.settings) {
    const control = /** @type {HTMLInputElement} */ (byId(`setting:${key}`));
    const isOffered =
      !(control instanceof HTMLSelectElement) || [...control.options].some((each) => each.value === value);
    if (!isOffered) control.append(...options([[value, value]], null));
    if (control !== document.activeElement && !control.ariaInvalid && !control.ariaBusy) control.value = value;
  }
}

/** @param {Setting[]} settings */
function groups(settings) {
  const fieldsets = [...new Set(settings.map(({ group }) => group))].map((name) =>
    html("fieldset", {}, html("legend", {}, name), settings.filter(({ group }) => group === name).map(field)),
  );
  return html("div", { class: "groups" }, fieldsets);
}

/** @param {Setting} setting */
function field(setting) {
  const help = setting.help.replaceAll("`", "");
  const remark = html("small", { id: `help:${setting.key}` }, help);
  const change = async (/** @type {Event} */ event) => {
    const text = valueIn(event).trim();
    const value = setting.list ? text.split(",").map((item) => item.trim()) : text;
    control.ariaBusy = "true";
    const refused = await changeSettings([{ path: setting.key.split("."), value, reset: !text }]).then(
      () => "",
      (error) => (error instanceof Refused ? `Not saved. ${error.message}` : Promise.reject(error)),
    );
    control.ariaBusy = null;
    control.ariaInvalid = refused ? "true" : null;
    remark.textContent = refused || help;
  };
  const attributes = { id: `setting:${setting.key}`, "aria-describedby": remark.id, change };
  /** @type {[string, string][]} */
  const choices = setting.choices.map((choice) => [choice, { true: "yes", false: "no" }[choice] ?? choice]);
  const usual = choices.find(([value]) => value === setting.default)?.[1];
  const control = choices.length
    ? html("select", attributes, options([["", usual ? `default: ${usual}` : "default"], ...choices], null))
    : html("input", { ...attributes, placeholder: setting.default, autocomplete: "off" });
  return html(
    "div",
    { class: "field" },
    html("label", { for: control.id, title: setting.key }, setting.label),
    control,
    remark,
  );
}
