// Beside the plan: the figures, the optimiser's advice, the selection and the broken rules.

import { reveal } from "./canvas.js";
import { button, byId, counted, fill, html, keepingFocus, options, part, valueIn } from "./dom.js";
import * as edit from "./editor.js";

const { editor } = edit;
const choose = part("choose", HTMLSelectElement);

/** @param {Figures} figures */
export function figuresView(figures) {
  const basis = figures.confirmed ? "confirmed by the run" : "on the present routes";
  const why = figures.confirmed
    ? null
    : "Parts still take the routes of the last run. Use this floor, and a run confirms it.";
  const against = figures.against.map(({ text, change }) =>
    html("small", { class: change < 0 ? "good" : change > 0 && "worse" }, text),
  );
  const cost = figures.moving_cost_text;
  return [
    html(
      "div",
      { class: "figure wide" },
      html("span", {}, "Travel per period ", html("i", { class: figures.confirmed && "confirmed", title: why }, basis)),
      html("b", { class: "travel" }, figures.travel_text),
      against,
    ),
    html(
      "div",
      { class: "figure" },
      html("span", {}, cost ? "Moving cost" : "Moved"),
      html("b", {}, cost ?? counted(figures.moved, "unit")),
      html("small", {}, `${cost ? `${figures.moved} ` : ""}from ${figures.moved_from}`),
    ),
    html(
      "div",
      { class: "figure" },
      html("span", {}, "Broken rules"),
      html("b", { class: figures.broken ? "bad" : "good" }, figures.broken || "none"),
    ),
  ];
}

/**
 * Wraps `build` so that it runs only when one of the things that it shows has been replaced.
 * @param {() => unknown[]} shown
 * @param {() => void} build
 */
function whenReplaced(shown, build) {
  /** @type {unknown[]} */
  let last = [];
  edit.whenChanged.push(() => {
    const now = shown();
    if (now.some((each, index) => each !== last[index])) keepingFocus(build);
    last = now;
  });
}

whenReplaced(
  () => [editor.figures],
  () => {
    const faults = (editor.figures?.faults ?? []).map((fault) => html("li", {}, fault));
    const more = (editor.figures?.broken ?? 0) - faults.length;
    fill(byId("figures"), editor.figures && figuresView(editor.figures));
    fill(
      byId("faults"),
      faults.length > 0 && html("ul", { class: "notice bad" }, faults, more > 0 && html("li", {}, `And ${more} more.`)),
    );
  },
);

whenReplaced(
  () => [editor.advice],
  () => {
    const { message, sketch, moved } = editor.advice ?? {};
    const take = sketch && moved && button("Make this move", () => edit.commit(sketch), { id: "take-move" });
    fill(byId("advice"), message && html("div", { class: "notice question" }, html("span", {}, message), take));
  },
);

const cellNames = () => [...new Set(editor.floors.cells)].filter((cell) => cell !== null).sort();
const selectedCell = () => cellNames().find((cell) => edit.unitsOfCell(cell).join() === editor.units.join());

const zoneNames = () => editor.sketch.zones.map(({ name }) => name).join("\n");

whenReplaced(
  () => [editor.floors, zoneNames()],
  () => {
    const { units, zones } = editor.sketch;
    const group = (/** @type {string} */ label, /** @type {[string, string][]} */ choices) =>
      choices.length > 0 && html("optgroup", { label }, options(choices, null));
    /** @type {[string, string][]} */
    const cells = cellNames().map((name) => [`cell:${name}`, `Cell ${name}`]);
    const named = (/** @type {string} */ kind, /** @type {{name: string}[]} */ things) =>
      things.map(({ name }, index) => /** @type {[string, string]} */ ([`${kind}:${index}`, name]));
    const groups = [group("Units", named("unit", units)), cells.length > 1 && group("Cells", cells)];
    fill(choose, html("option", { value: "" }), groups, group("Zones", named("zone", zones)));
  },
);

whenReplaced(
  () => [editor.floors, zoneNames(), editor.units, editor.zone],
  () => {
    const { units, zone } = editor;
    const cell = cellNames().length > 1 && selectedCell();
    choose.value = zone >= 0 ? `zone:${zone}` : units.length === 1 ? `unit:${units[0]}` : cell ? `cell:${cell}` : "";
    const several = units.length > 1 && !cell;
    choose.firstElementChild?.replaceChildren(several ? counted(units.length, "unit") : "Find a unit, cell or zone…");
  },
);

choose.addEventListener("change", () => {
  const [kind, key] = [choose.value.slice(0, 4), choose.value.slice(5)];
  edit.select(
    kind === "unit" ? [Number(key)] : kind === "cell" ? edit.unitsOfCell(key) : [],
    kind === "zone" ? Number(key) : -1,
  );
  if (kind) reveal(edit.around(edit.selected()));
});

/**
 * @param {keyof Box} name
 * @param {Box} box
 * @param {(value: number) => Sketch} sketchWith
 */
function lengthField(name, box, sketchWith) {
  const change = (/** @type {Event} */ event) => {
    const [text, isPlace] = [valueIn(event), name === "x" || name === "y"];
    // After the browser has moved the focus on, which building the fields anew would otherwise lose.
    if (text && (isPlace || Number(text) > 0)) setTimeout(() => edit.commit(sketchWith(Number(text))));
  };
  const attributes = { id: `length-${name}`, type: "number", step: "any", value: Number(box[name].toFixed(3)), change };
  return html("label", {}, `${name}, ${editor.floors.length_unit}`, html("input", attributes));
}

function selectionView() {
  const { sketch, units } = editor;
  const [zone, box] = [sketch.zones[editor.zone], edit.around(edit.selected())];
  const isFree = zone || !editor.floors.on_sites;
  const isDepartment =
    units.length === 1 && editor.floors.departments.includes(sketch.units[units[0] ?? 0]?.name ?? "");
  // A department keeps its area.
  const reshaped = (/** @type {number} */ width) =>
    edit.withUnits(sketch, (unit) => ({ width, depth: (unit.width * unit.depth) / width, pinned: true }));
  const fields = [
    lengthField("x", box, (x) => edit.shifted(sketch, { x: x - box.x, y: 0 })),
    lengthField("y", box, (y) => edit.shifted(sketch, { x: 0, y: y - box.y })),
    isDepartment && lengthField("width", box, reshaped),
    isDepartment && lengthField("depth", box, (depth) => reshaped((box.width * box.depth) / depth)),
    zone && lengthField("width", box, (width) => edit.withZone(sketch, () => ({ width }))),
    zone && lengthField("depth", box, (depth) => edit.withZone(sketch, () => ({ depth }))),
  ];
  const faces = units.length > 0 && editor.picture?.facing.some(Boolean);
  return [
    isFree
      ? html("div", { class: "lengths" }, fields)
      : html("p", { class: "muted" }, "Units on sites are not dragged."),
    html(
      "div",
      { class: "buttons" },
      isFree && button("Turn", edit.turn, { id: "turn", title: "R" }),
      faces && button("Face", edit.face, { id: "face", title: "F: the next side is that at which loads come and go" }),
      units.length > 0 && button(edit.allPinned() ? "Release" : "Pin", edit.togglePins, { id: "pin", title: "P" }),
      zone && zone.kind !== "building" && button("Delete", edit.removeZone, { title: "Delete" }),
    ),
  ];
}

function pinsView() {
  const { sketch } = editor;
  const count = sketch.units.filter(({ pinned }) => pinned).length;
  const release = () => edit.commit({ ...sketch, units: sketch.units.map((unit) => ({ ...unit, pinned: false })) });
  return count
    ? html(
        "p",
        { class: "muted" },
        `${counted(count, "unit")} pinned. `,
        button("Release all", release, { class: "quiet" }),
      )
    : html("p", { class: "muted" }, "What you move is pinned, and the rest is improved around it.");
}

whenReplaced(
  () => [editor.sketch, editor.units, editor.zone, editor.past],
  () => {
    fill(byId("selection"), edit.selected().length > 0 && selectionView(), pinsView());
    part("undo", HTMLButtonElement).disabled = !editor.past.length;
    part("redo", HTMLButtonElement).disabled = !editor.future.length;
  },
);
