// The view Floor: opening a floor, the optimiser's turn, and saving or using the result.

import "./gestures.js";
import "./panel.js";
import { fit, reveal } from "./canvas.js";
import { ask, byId, counted, fill, html, options, part } from "./dom.js";
import { begin, changed, commit, editor, redo, select, undo, whenChanged } from "./editor.js";
import { startRun } from "./run.js";
import { call, plant, write } from "./server.js";

// In metres; the third is the default.
const GRIDS = [0.1, 0.25, 0.5, 1];
const opened = part("open-floor", HTMLSelectElement);

/** The floor that was last opened or saved: `start:` and its key, or `saved:` and its name. */
let origin = "start:design";
/** The same for the floor to open after the next run. */
let afterRun = origin;
/** @type {Promise<void>} */
let loading = Promise.resolve();

export const hasChanges = () => editor.kept !== null && editor.sketch !== editor.kept;

/** Every floor of the run and every saved one, each with its key. @returns {[string, string][]} */
export const floorChoices = () => [
  ...editor.floors.starts.map(({ key, title }) => /** @type {[string, string]} */ ([`start:${key}`, title])),
  ...editor.floors.saved.map(({ name }) => /** @type {[string, string]} */ ([`saved:${name}`, name])),
];

/**
 * @param {string} key
 * @returns {Promise<Sketch>}
 */
export const sketchOf = (key, run = editor.run) =>
  call("GET", `runs/${run}/sketch`, { query: { name: key.slice(6), saved: String(key.startsWith("saved:")) } });

/** Brings the editor to the plant's latest run. */
export function showFloor() {
  loading = loading.then(load, load);
  return loading;
}

async function load() {
  const run = plant.result?.run;
  if (!run || run === editor.run) return;
  /** @type {Floors} */
  const floors = await call("GET", `runs/${run}/floors`);
  // Changes that are not saved are carried over to the new run, and pins outlast a run that was given every place.
  const [unsaved, before] = [hasChanges() ? editor.sketch : null, editor.sketch.units];
  origin = floors.starts.some(({ key }) => `start:${key}` === afterRun) ? afterRun : "start:design";
  afterRun = "start:design";
  const sketch = await sketchOf(origin, run);
  for (const [index, unit] of sketch.units.entries()) {
    const was = before[index];
    unit.pinned ||=
      !!was?.pinned && origin === "start:design" && was.name === unit.name && was.x === unit.x && was.y === unit.y;
  }
  const carried = unsaved && (await call("POST", `runs/${run}/fitted`, { json: unsaved }));
  if (floors.length_unit !== editor.floors.length_unit) {
    const steps = GRIDS.map((step) => String(Number((step * floors.metre).toPrecision(floors.metre % 1 ? 1 : 2))));
    const choices = steps.map((step) => /** @type {[string, string]} */ ([step, `${step} ${floors.length_unit}`]));
    fill(byId("snap"), options([["0", "off"], ...choices], steps[2] ?? null));
  }
  begin(run, floors, sketch);
  if (carried) commit(carried);
}

let listed = "";
whenChanged.push(() => {
  /** @type {[string, string][]} */
  const choices = floorChoices();
  if (hasChanges()) choices.unshift(["", `${choices.find(([key]) => key === origin)?.[1] ?? "A floor"}, changed`]);
  const chosen = hasChanges() ? "" : origin;
  if (listed !== JSON.stringify([choices, chosen])) fill(opened, options(choices, chosen));
  listed = JSON.stringify([choices, chosen]);
});

opened.addEventListener("change", async () => {
  const key = opened.value;
  const sketch = await sketchOf(key);
  [origin, editor.kept] = [key, sketch];
  select([]);
  commit(sketch);
});

/** @param {"improve" | "suggest"} what */
async function consult(what) {
  const { run, sketch } = editor;
  const view = byId("floor-view");
  if (view.ariaBusy) return;
  view.ariaBusy = "true";
  editor.advice = {
    message: what === "improve" ? "Placing the units that are not pinned…" : "Looking for the best move…",
  };
  changed();
  try {
    /** @type {Advice} */
    const advice = await call("POST", `runs/${run}/${what}`, { json: sketch });
    if (editor.sketch !== sketch) {
      editor.advice = { message: "The floor was changed meanwhile. Ask again." };
      return;
    }
    if (advice.sketch && !advice.moved) commit(advice.sketch);
    editor.advice = advice;
    const target = advice.sketch?.units[advice.moved?.[0] ?? -1];
    if (target) reveal(target);
  } catch (error) {
    editor.advice = null;
    throw error;
  } finally {
    view.ariaBusy = null;
    changed();
  }
}

async function save() {
  const { sketch, floors } = editor;
  const value = origin.startsWith("saved:") ? origin.slice(6) : `Alternative ${floors.saved.length + 1}`;
  const field = html("input", { name: "name", value, required: true, maxlength: 80, autocomplete: "off" });
  field.addEventListener("focus", () => field.select());
  const note = html(
    "p",
    { class: "muted" },
    "It is kept with the plant, to open or compare later. The design stays as it is.",
  );
  const answer = await ask("Save this floor", "Save", html("label", {}, "Name", field), note);
  if (!answer) return;
  const name = String(answer.get("name")).trim();
  const seen = floors.saved.find((each) => each.name === name)?.version;
  if (seen && `saved:${name}` !== origin && !(await ask(`Replace ${name}?`, "Replace"))) return;
  floors.saved = await call("PUT", "alternative", { query: { name, seen }, json: sketch });
  [origin, editor.kept] = [`saved:${name}`, sketch];
  changed();
}

async function use() {
  const { run, sketch, figures } = editor;
  const pins = sketch.units.filter(({ pinned }) => pinned).length;
  const choice = (/** @type {string} */ value, /** @type {string} */ title, /** @type {string} */ text) => {
    const radio = html("input", { type: "radio", name: "use", value, checked: value === "design" });
    return html("label", { class: "choice" }, radio, html("b", {}, title), html("small", {}, text));
  };
  const answer = await ask(
    "Use this floor",
    "Write and run",
    choice("design", "As the design", "Every unit stays where it is here. Written to given/."),
    pins
      ? choice("pins", `Only the ${counted(pins, "pin")}`, "A run lays out the rest at full effort. Written to given/.")
      : choice("pins", "Only its zones", "A run lays out every unit freely. Earlier pins are taken out of given/."),
    choice("today", "As today's floor", "Designs are compared with it, and moves count from it. Written to current/."),
    !!figures?.broken &&
      html(
        "p",
        { class: "notice warning" },
        `It breaks ${counted(figures.broken, "rule")}. The run will say so, and may refuse it as a design.`,
      ),
  );
  if (!answer) return;
  // The sketch rests on the files as the run read them, which may be older than those that the page has listed.
  const json = { sketch, use: answer.get("use"), seen: { ...plant.versions, ...plant.result?.read } };
  await write(() => call("POST", `runs/${run}/plan`, { json }));
  editor.kept = sketch;
  afterRun = json.use === "today" ? "start:today" : "start:design";
  await startRun();
}

byId("undo").addEventListener("click", undo);
byId("redo").addEventListener("click", redo);
byId("improve").addEventListener("click", () => consult("improve"));
byId("suggest").addEventListener("click", () => consult("suggest"));
byId("save").addEventListener("click", save);
byId("use").addEventListener("click", use);
byId("canvas").addEventListener("dblclick", () => editor.units.length || editor.zone >= 0 || fit());
addEventListener("beforeunload", (event) => hasChanges() && event.preventDefault());
