// The floor that is being worked on: its sketch, the selection, undo and redo, and every change that can be made.
// A sketch is never altered, only replaced, so that undo is a list of earlier ones.

import { call } from "./server.js";

const MOST_UNDO = 200;
const SIDES = ["south", "west", "north", "east"];

/** @type {Record<string, string>} */
export const KINDS = { aisle: "Aisle", input: "Door in", output: "Door out", blocked: "Blocked", building: "Hall" };

export const editor = {
  run: "",
  /** @type {Floors} */
  floors: {
    starts: [],
    saved: [],
    cells: [],
    departments: [],
    on_sites: false,
    length_unit: "",
    metre: 1,
    clearance: 0,
  },
  /** @type {Sketch} */
  sketch: { start: "", units: [], zones: [] },
  /** The sketch as it was last opened, saved or used. @type {Sketch | null} */
  kept: null,
  /** The server's latest drawing, and the sketch that it shows. @type {Picture & {of: Sketch} | null} */
  picture: null,
  /** @type {Figures | null} */
  figures: null,
  /** The selected units and the selected zone, by index. @type {number[]} */
  units: [],
  zone: -1,
  /** What the optimiser last said of this sketch. @type {Advice | null} */
  advice: null,
  /** @type {Sketch[]} */
  past: [],
  /** @type {Sketch[]} */
  future: [],
  /** The sketch from before the drag that is under way. @type {Sketch | null} */
  beforeDrag: null,
};

/** @type {(() => void)[]} */
export const whenChanged = [];

export function changed() {
  for (const listener of whenChanged) listener();
}

/**
 * Makes a function that sends the sketch to the server. One request is under way at a time, and the next takes the
 * newest sketch, so a slow answer never builds up a queue.
 * @template Answer
 * @param {string} path
 * @param {(answer: Answer, sketch: Sketch) => void} take
 */
function asking(path, take) {
  let [isWanted, isUnderWay] = [false, false];
  return async () => {
    isWanted = true;
    while (isWanted && !isUnderWay) {
      const { run, sketch } = editor;
      [isWanted, isUnderWay] = [false, true];
      const answer = await call("POST", `runs/${run}/${path}`, { json: sketch }).finally(() => {
        isUnderWay = false;
      });
      if (run === editor.run) take(answer, sketch);
      changed();
    }
  };
}

const askFigures = asking("figures", (/** @type {Figures} */ figures) => {
  if (editor.beforeDrag || editor.picture?.of !== editor.sketch) editor.figures = figures;
});

const askPicture = asking("picture", (/** @type {Picture} */ picture, sketch) => {
  editor.picture = { ...picture, of: sketch };
  if (sketch === editor.sketch) editor.figures = picture.figures;
});

/** @param {Sketch} sketch */
function become(sketch) {
  editor.sketch = sketch;
  editor.advice = null;
  if (editor.zone >= sketch.zones.length) editor.zone = -1;
  changed();
  askFigures();
  if (!editor.beforeDrag) askPicture();
}

/**
 * Starts afresh on a floor of this run.
 * @param {string} run
 * @param {Floors} floors
 * @param {Sketch} sketch
 */
export function begin(run, floors, sketch) {
  const blank = { units: [], zone: -1, past: [], future: [], picture: null, figures: null, beforeDrag: null };
  Object.assign(editor, { run, floors, kept: sketch, ...blank });
  become(sketch);
}

/**
 * Shows a sketch in the course of a drag, which `commit` or `cancelDrag` ends.
 * @param {Sketch} sketch
 */
export function preview(sketch) {
  editor.beforeDrag ??= editor.sketch;
  become(sketch);
}

export function cancelDrag() {
  const before = editor.beforeDrag;
  editor.beforeDrag = null;
  if (before) become(before);
}

/**
 * One step of undo.
 * @param {Sketch} sketch
 */
export function commit(sketch) {
  editor.past = [...editor.past, editor.beforeDrag ?? editor.sketch].slice(-MOST_UNDO);
  editor.future = [];
  editor.beforeDrag = null;
  become(sketch);
}

/**
 * @param {Sketch[]} from
 * @param {Sketch[]} to
 */
function step(from, to) {
  const sketch = editor.beforeDrag ? undefined : from.pop();
  if (!sketch) return;
  to.push(editor.sketch);
  become(sketch);
}

export const undo = () => step(editor.past, editor.future);
export const redo = () => step(editor.future, editor.past);

/**
 * @param {number[]} units
 * @param {number} zone
 */
export function select(units, zone = -1) {
  Object.assign(editor, { units, zone });
  changed();
}

/** @param {string} name */
export const unitsOfCell = (name) => editor.floors.cells.flatMap((cell, index) => (cell === name ? [index] : []));

/**
 * @param {Sketch} sketch
 * @returns {(Unit | Zone)[]}
 */
export const selected = (sketch = editor.sketch) =>
  [...editor.units.map((index) => sketch.units[index]), sketch.zones[editor.zone]].filter((each) => each !== undefined);

/** Sums of steps such as 0.1 would otherwise leave long fractions in the user's files. @param {number} length */
export const tidy = (length) => Math.round(length * 1e9) / 1e9;

/** @param {Box[]} boxes */
export function around(boxes) {
  const left = Math.min(...boxes.map(({ x, width }) => x - width / 2));
  const right = Math.max(...boxes.map(({ x, width }) => x + width / 2));
  const bottom = Math.min(...boxes.map(({ y, depth }) => y - depth / 2));
  const top = Math.max(...boxes.map(({ y, depth }) => y + depth / 2));
  return spanning({ x: left, y: bottom }, { x: right, y: top });
}

/**
 * @param {Point} one
 * @param {Point} other
 * @returns {Box}
 */
export function spanning(one, other) {
  const [width, depth] = [tidy(Math.abs(one.x - other.x)), tidy(Math.abs(one.y - other.y))];
  return { x: tidy((one.x + other.x) / 2), y: tidy((one.y + other.y) / 2), width, depth };
}

/**
 * @param {Sketch} sketch
 * @param {(unit: Unit, index: number) => Partial<Unit>} change
 * @returns {Sketch}
 */
export function withUnits(sketch, change) {
  const chosen = new Set(editor.units);
  return { ...sketch, units: sketch.units.map((unit, i) => (chosen.has(i) ? { ...unit, ...change(unit, i) } : unit)) };
}

/**
 * A proposed aisle or door that the user changes becomes the user's own.
 * @param {Sketch} sketch
 * @param {(zone: Zone) => Partial<Zone>} change
 * @returns {Sketch}
 */
export const withZone = (sketch, change) => ({
  ...sketch,
  zones: sketch.zones.map((zone, index) =>
    index === editor.zone ? { ...zone, ...change(zone), own: zone.kind !== "building" } : zone,
  ),
});

/**
 * The selection, shifted. What the user has placed is pinned, and loads take its easiest side again.
 * @param {Sketch} sketch
 * @param {Point} by
 */
export function shifted(sketch, by) {
  const shift = (/** @type {Point} */ { x, y }) => ({ x: tidy(x + by.x), y: tidy(y + by.y) });
  return withZone(
    withUnits(sketch, (unit) => ({ ...shift(unit), facing: null, pinned: true })),
    shift,
  );
}

/** Turns the selection by a right angle, clockwise about its middle. */
export function turn() {
  if (!selected().length || editor.floors.on_sites) return;
  const middle = around(selected());
  const turned = (/** @type {Box} */ { x, y, width, depth }) => {
    return { x: tidy(middle.x + y - middle.y), y: tidy(middle.y - x + middle.x), width: depth, depth: width };
  };
  commit(
    withZone(
      withUnits(editor.sketch, (unit) => ({ ...turned(unit), facing: null, pinned: true })),
      turned,
    ),
  );
}

/** Makes the next side of each selected unit that at which loads come and go. */
export function face() {
  if (!editor.units.length || !editor.picture?.facing.some(Boolean)) return;
  const next = (/** @type {string | null | undefined} */ side) => SIDES[(SIDES.indexOf(side ?? "") + 1) % SIDES.length];
  commit(withUnits(editor.sketch, (unit, i) => ({ facing: next(unit.facing ?? editor.picture?.facing[i]) ?? null })));
}

export const allPinned = () => editor.units.every((index) => editor.sketch.units[index]?.pinned);

export function togglePins() {
  const pinned = !allPinned();
  if (editor.units.length) commit(withUnits(editor.sketch, () => ({ pinned })));
}

/**
 * The sketch with a new zone, as its last. A door replaces the proposed one of its kind.
 * @param {Sketch} sketch
 * @param {string} kind
 * @param {Box} box
 * @returns {Sketch}
 */
export function withNewZone(sketch, kind, box) {
  const zones = sketch.zones.filter((zone) => zone.own || zone.kind !== kind || !["input", "output"].includes(kind));
  let number = 1;
  while ([...zones, ...(editor.picture?.fixed ?? [])].some(({ name }) => name === `${KINDS[kind]} ${number}`))
    number += 1;
  return { ...sketch, zones: [...zones, { ...box, name: `${KINDS[kind]} ${number}`, kind, own: true }] };
}

export function removeZone() {
  const zone = editor.sketch.zones[editor.zone];
  if (!zone || zone.kind === "building") return;
  editor.zone = -1;
  commit({ ...editor.sketch, zones: editor.sketch.zones.filter((each) => each !== zone) });
}
