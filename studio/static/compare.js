// The view Compare: two floors side by side.

import { ask, button, byId, fill, html, keepingFocus, options, parsedSvg, valueIn } from "./dom.js";
import { changed, editor } from "./editor.js";
import { floorChoices, hasChanges, showFloor, sketchOf } from "./floor.js";
import { figuresView } from "./panel.js";
import { call } from "./server.js";

const UNSAVED = "unsaved";

/** The floor that the user has chosen on each side. @type {string[]} */
const chosen = [];

export async function showCompare() {
  await showFloor();
  const choices = floorChoices();
  if (hasChanges()) choices.push([UNSAVED, "The floor that you are changing"]);
  const keys = choices.map(([key]) => key);
  const newest = editor.floors.saved.length || hasChanges() ? keys.at(-1) : keys[0];
  const usual = [keys.includes("start:today") ? "start:today" : keys[0], newest];
  const shown = usual.map((key, side) => keys.find((each) => each === chosen[side]) ?? key ?? "");
  const sides = await Promise.all(shown.map((key, side) => sideView(side, key, choices)));
  keepingFocus(() => fill(byId("compare-view"), sides));
}

/**
 * @param {number} side
 * @param {string} key
 * @param {[string, string][]} choices
 */
async function sideView(side, key, choices) {
  const sketch = key === UNSAVED ? editor.sketch : await sketchOf(key);
  /** @type {Picture} */
  const picture = await call("POST", `runs/${editor.run}/picture`, { json: sketch });
  const change = (/** @type {Event} */ event) => {
    chosen[side] = valueIn(event);
    return showCompare();
  };
  const label = side ? "Floor on the right" : "Floor on the left";
  const saved = editor.floors.saved.find(({ name }) => `saved:${name}` === key);
  return html(
    "article",
    {},
    html(
      "div",
      { class: "buttons" },
      html("select", { id: `side-${side}`, "aria-label": label, change }, options(choices, key)),
      saved && button("Delete", () => forget(saved), { class: "quiet" }),
    ),
    html("div", { class: "figures" }, figuresView(picture.figures)),
    parsedSvg(picture.svg),
  );
}

/** @param {Saved} saved */
async function forget({ name, version }) {
  if (!(await ask(`Delete ${name}?`, "Delete"))) return;
  editor.floors.saved = await call("DELETE", "alternative", { query: { name, seen: version } });
  changed();
  await showCompare();
}
