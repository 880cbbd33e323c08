// What the mouse and the keyboard do on the plan.

import { cornersOf, fit, middleOfView, pan, pixel, pointOf, reveal, showBand, zoom } from "./canvas.js";
import { byId, part } from "./dom.js";
import * as edit from "./editor.js";

const { editor } = edit;
const canvas = byId("canvas");
// In pixels: how far the pointer must go before a click is a drag, and how near an edge must be to snap to it.
const DRAG_FROM = 4;
const SNAP_WITHIN = 7;
// The tab with a cell's name, in the units of the drawing.
const TAB_HEIGHT = 14;
// The width and depth in metres of a zone that is added with a click or with Enter.
/** @type {Record<string, [number, number]>} */
const USUAL_SIZES = { aisle: [12, 3], input: [3, 3], output: [3, 3], blocked: [3, 3] };
/** @type {Record<string, Point>} */
const ARROWS = {
  ArrowLeft: { x: -1, y: 0 },
  ArrowRight: { x: 1, y: 0 },
  ArrowUp: { x: 0, y: 1 },
  ArrowDown: { x: 0, y: -1 },
};

/** What a drag does at each place of the pointer, and at its end.
 * @typedef {{move: (to: Point, event: PointerEvent) => void, end?: () => void, click?: () => void}} Drag */
/** @type {Drag & {from: Point, begun: boolean} | null} */
let drag = null;

const tools = [...byId("tools").querySelectorAll("input")];
const tool = () => tools.find(({ checked }) => checked)?.value ?? "move";
const grid = () => Number(part("snap", HTMLSelectElement).value);

/** @param {string} name */
function useTool(name) {
  for (const input of tools) input.checked = input.value === name;
  canvas.classList.toggle("drawing", name !== "move");
  byId("hint").textContent =
    name === "move"
      ? "Drag a unit, a cell or a zone. Shift+drag selects several. Scroll to zoom. " +
        "Keys: N next unit, arrows move, R turns, F faces, P pins."
      : "Drag out a rectangle on the floor, or press Enter for one in the middle. Escape goes back to moving.";
}

/**
 * @param {Box} box
 * @param {Point} point
 */
const holds = ({ x, y, width, depth }, point) =>
  Math.abs(point.x - x) <= width / 2 + pixel() && Math.abs(point.y - y) <= depth / 2 + pixel();

/**
 * The shift that lays one of a box's edges along an edge nearby, or at the clearance from a unit; else on the grid.
 * @param {Box} box
 * @param {Sketch} sketch
 * @param {PointerEvent} event
 * @returns {Point}
 */
function snapping(box, sketch, event) {
  if (!grid() || event.altKey) return { x: 0, y: 0 };
  const [moving, gap] = [new Set(edit.selected(sketch)), editor.floors.clearance];
  const reach = Math.max(box.width, box.depth, 3 * editor.floors.metre);
  const isNear = (/** @type {Box} */ other) =>
    Math.abs(other.x - box.x) < (other.width + box.width) / 2 + reach &&
    Math.abs(other.y - box.y) < (other.depth + box.depth) / 2 + reach;
  const units = sketch.units.filter((unit) => !moving.has(unit) && isNear(unit));
  const others = [
    ...units,
    ...[...sketch.zones, ...(editor.picture?.fixed ?? [])].filter((z) => !moving.has(z) && isNear(z)),
  ];
  const along = (/** @type {"x" | "y"} */ axis, /** @type {"width" | "depth"} */ side) => {
    const edges = (/** @type {Box} */ each, margin = 0) =>
      [-1, 1].map((sign) => each[axis] + sign * (each[side] / 2 + margin));
    const lines = [
      ...others.flatMap((each) => edges(each)),
      ...(editor.units.length ? units : []).flatMap((u) => edges(u, gap)),
    ];
    const shifts = edges(box).flatMap((edge) => lines.map((at) => at - edge));
    const nearest = shifts.reduce((best, shift) => (Math.abs(shift) < Math.abs(best) ? shift : best), Infinity);
    const low = box[axis] - box[side] / 2;
    return Math.abs(nearest) < SNAP_WITHIN * pixel() ? nearest : Math.round(low / grid()) * grid() - low;
  };
  return { x: along("x", "width"), y: along("y", "depth") };
}

/**
 * @param {Point} point
 * @param {Sketch} sketch
 * @param {PointerEvent} event
 */
function snapped(point, sketch, event) {
  const by = snapping({ ...point, width: 0, depth: 0 }, sketch, event);
  return { x: point.x + by.x, y: point.y + by.y };
}

const keep = () => editor.beforeDrag && edit.commit(editor.sketch);

/**
 * @param {Point} from
 * @returns {Drag}
 */
function moving(from) {
  const [start, box] = [editor.sketch, edit.around(edit.selected())];
  return {
    move(to, event) {
      if (editor.floors.on_sites && editor.units.length) return;
      const by = snapping({ ...box, x: box.x + to.x - from.x, y: box.y + to.y - from.y }, start, event);
      edit.preview(edit.shifted(start, { x: to.x - from.x + by.x, y: to.y - from.y + by.y }));
    },
    end: keep,
  };
}

/**
 * Drags out a rectangle from a fixed corner.
 * @param {Point} corner
 * @param {(box: Box) => Sketch} sketchWith
 * @returns {Drag}
 */
function stretching(corner, sketchWith) {
  const start = editor.sketch;
  return {
    move(to, event) {
      const box = edit.spanning(corner, snapped(to, start, event));
      if (box.width && box.depth) edit.preview(sketchWith(box));
    },
    end() {
      keep();
      useTool("move");
    },
  };
}

/**
 * @param {Sketch} start
 * @param {Box} box
 */
function withDrawnZone(start, box) {
  const sketch = edit.withNewZone(start, tool(), box);
  Object.assign(editor, { units: [], zone: sketch.zones.length - 1 });
  return sketch;
}

/** @param {Point} at */
function addUsualZone(at) {
  const [width = 1, depth = 1] = (USUAL_SIZES[tool()] ?? []).map((side) =>
    Number((side * editor.floors.metre).toPrecision(2)),
  );
  const [x = 0, y = 0] = [at.x, at.y].map((length) =>
    edit.tidy(grid() ? Math.round(length / grid()) * grid() : length),
  );
  edit.commit(withDrawnZone(editor.sketch, { x, y, width, depth }));
  useTool("move");
  canvas.focus();
}

/**
 * The corner across from the selected zone's grip at this point.
 * @param {Point} at
 */
function cornerAcross(at) {
  const zone = editor.sketch.zones[editor.zone];
  const corners = zone ? cornersOf(zone) : [];
  return corners[3 - corners.findIndex((corner) => holds({ ...corner, width: 10 * pixel(), depth: 10 * pixel() }, at))];
}

/**
 * What is at a point: a unit, else a cell's name, else the smallest zone, else a cell.
 * @param {Point} at
 * @returns {[number[], number] | null}
 */
function found(at) {
  const { units, zones } = editor.sketch;
  const unit =
    editor.units.find((index) => units[index] && holds(units[index], at)) ?? units.findLastIndex((u) => holds(u, at));
  if (unit >= 0) return [[unit], -1];
  const [cells, depth] = [editor.picture?.cells ?? [], TAB_HEIGHT / (editor.picture?.scale.factor ?? 1)];
  const tabOf = (/** @type {Box} */ cell) => {
    return { x: cell.x - cell.width / 2 + depth, y: cell.y + (cell.depth + depth) / 2, width: 2 * depth, depth };
  };
  const named = cells.find((cell) => holds(tabOf(cell), at));
  const under = zones.filter((zone) => zone.kind !== "building" && holds(zone, at));
  const [zone] = under.sort((one, other) => one.width * one.depth - other.width * other.depth);
  if (zone && !named) return [[], zones.indexOf(zone)];
  const cell = named ?? cells.find((each) => holds(each, at));
  return cell ? [edit.unitsOfCell(cell.name), -1] : null;
}

/**
 * @param {Point} at
 * @param {PointerEvent} event
 * @returns {Drag}
 */
function dragFrom(at, event) {
  const [start, corner, hit] = [editor.sketch, cornerAcross(at), event.button ? null : found(at)];
  if (tool() !== "move" && !event.button) {
    return {
      ...stretching(snapped(at, start, event), (box) => withDrawnZone(start, box)),
      click: () => addUsualZone(at),
    };
  }
  if (corner) return stretching(corner, (box) => edit.withZone(start, () => box));
  const isSelected = !!hit?.[0].length && hit[0].every((index) => editor.units.includes(index));
  if (event.shiftKey) {
    const [before, hits] = [editor.units, hit?.[0] ?? []];
    return {
      move(to) {
        const band = edit.spanning(at, to);
        edit.select([
          ...new Set([...before, ...start.units.flatMap((unit, index) => (holds(band, unit) ? [index] : []))]),
        ]);
        showBand(band);
      },
      click: () =>
        edit.select(isSelected ? before.filter((i) => !hits.includes(i)) : [...new Set([...before, ...hits])]),
    };
  }
  if (!hit) return { move: (to) => pan({ x: at.x - to.x, y: at.y - to.y }), click: () => edit.select([]) };
  if (!isSelected) edit.select(...hit);
  return { ...moving(at), click: () => edit.select(...hit) };
}

function abandon() {
  drag = null;
  showBand(null);
  edit.cancelDrag();
}

canvas.addEventListener("pointerdown", (event) => {
  if (event.button > 1 || !editor.picture) return;
  canvas.setPointerCapture(event.pointerId);
  drag = { ...dragFrom(pointOf(event), event), from: { x: event.clientX, y: event.clientY }, begun: false };
});
canvas.addEventListener("pointermove", (event) => {
  const at = pointOf(event);
  if (drag) {
    drag.begun ||= Math.hypot(event.clientX - drag.from.x, event.clientY - drag.from.y) >= DRAG_FROM;
    if (drag.begun) drag.move(at, event);
  } else {
    canvas.dataset.over = cornerAcross(at) ? "grip" : found(at) ? "thing" : "";
  }
});
canvas.addEventListener("pointerup", () => {
  (drag?.begun ? drag.end : drag?.click)?.();
  abandon();
});
canvas.addEventListener("pointercancel", abandon);

/** @param {number} by */
function selectNext(by) {
  const count = editor.sketch.units.length;
  edit.select([((editor.units[0] ?? (by > 0 ? -1 : 0)) + by + count) % count]);
  reveal(edit.around(edit.selected()));
}

/**
 * Moves the selection by one step of the grid, or else the view.
 * @param {Point} way
 * @param {boolean} far
 */
function nudge(way, far) {
  const length = (edit.selected().length ? grid() || editor.floors.metre / 10 : 40 * pixel()) * (far ? 5 : 1);
  const by = { x: way.x * length, y: way.y * length };
  if (!edit.selected().length) return pan(by);
  if (editor.floors.on_sites && editor.units.length) return;
  edit.commit(edit.shifted(editor.sketch, by));
  reveal(edit.around(edit.selected()));
}

/**
 * @param {KeyboardEvent} event
 * @returns {(() => unknown) | undefined}
 */
function actionOf({ key, shiftKey, ctrlKey, metaKey, altKey, target }) {
  if (key === "Escape") return drag ? abandon : tool() === "move" ? () => edit.select([]) : () => useTool("move");
  if (drag || altKey || (target instanceof HTMLInputElement && target.type !== "radio")) return undefined;
  if (ctrlKey || metaKey) return { z: shiftKey ? edit.redo : edit.undo, y: edit.redo }[key.toLowerCase()];
  const isTool = tools.some((input) => input === target);
  if (key === "Enter" && tool() !== "move" && (isTool || target === canvas)) return () => addUsualZone(middleOfView());
  if (key === "Enter" && target === byId("choose")) return () => canvas.focus();
  if (target instanceof HTMLSelectElement || (isTool && key in ARROWS)) return undefined;
  const way = ARROWS[key];
  if (way) return () => nudge(way, shiftKey);
  const letters = { r: edit.turn, f: edit.face, p: edit.togglePins, n: () => selectNext(shiftKey ? -1 : 1) };
  const zooms = { "+": () => zoom(1.4), "=": () => zoom(1.4), "-": () => zoom(1 / 1.4), 0: fit };
  return { ...letters, ...zooms, delete: edit.removeZone, backspace: edit.removeZone }[key.toLowerCase()];
}

addEventListener("keydown", (event) => {
  if (byId("floor-view").hidden || !editor.picture || part("dialog", HTMLDialogElement).open) return;
  const action = actionOf(event);
  if (!action) return;
  event.preventDefault();
  action();
});
byId("tools").addEventListener("change", () => useTool(tool()));
useTool("move");
