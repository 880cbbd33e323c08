// The plan on the screen: the server's drawing, the handles over it, and zooming.
// The outer SVG is in the plant's own lengths, with y turned over.

import { byId, fill, parsedSvg, part, svg } from "./dom.js";
import { around, editor, selected, whenChanged } from "./editor.js";

// Around the floor, in the units of the drawing. Its key takes as much again below.
const MARGIN = 26;

const plan = part("plan", SVGSVGElement);
const drawing = part("drawing", SVGGElement);
const handles = part("handles", SVGGElement);

/** The part of the floor that is shown. @type {Box} */
let view = { x: 0, y: 0, width: 1, depth: 1 };
/** @type {typeof editor.picture} */
let drawn = null;
/** The rectangle and the name of each unit in the drawing. @type {Map<string, Element[]>} */
const shapes = new Map();
/** The rectangle that is being dragged out to select units. @type {Box | null} */
let band = null;

/** The length on the floor of one pixel. */
export const pixel = () => Math.max(view.width / (plan.clientWidth || 1), view.depth / (plan.clientHeight || 1));

/** @param {MouseEvent} event */
export function pointOf({ clientX, clientY }) {
  const { x, y } = new DOMPoint(clientX, clientY).matrixTransform(plan.getScreenCTM()?.inverse());
  return { x, y: -y };
}

export const middleOfView = () => ({ x: view.x, y: view.y });

/** @param {Box} box */
function look(box) {
  view = box;
  plan.setAttribute("viewBox", `${box.x - box.width / 2} ${-box.y - box.depth / 2} ${box.width} ${box.depth}`);
  plan.classList.toggle("near", pixel() * (drawn?.scale.factor ?? 1) < 0.5);
  showHandles();
}

export function fit() {
  if (!drawn) return;
  const { x, y, width, depth } = drawn.extent;
  const margin = MARGIN / drawn.scale.factor;
  look({ x, y: y - margin / 2, width: width + 2 * margin, depth: depth + 3 * margin });
}

/**
 * @param {number} factor
 * @param {Point} about
 */
export function zoom(factor, about = view) {
  const whole = drawn ? Math.max(drawn.extent.width, drawn.extent.depth) : 1;
  const times = Math.max(view.width, view.depth) / factor / whole;
  if ((times < 0.01 && factor > 1) || (times > 4 && factor < 1)) return;
  const [x, y] = [about.x + (view.x - about.x) / factor, about.y + (view.y - about.y) / factor];
  look({ x, y, width: view.width / factor, depth: view.depth / factor });
}

/** @param {Point} by */
export const pan = (by) => look({ ...view, x: view.x + by.x, y: view.y + by.y });

/** Brings a point into view, if it is not. @param {Point} point */
export function reveal({ x, y }) {
  const [across, up] = [(plan.clientWidth * pixel()) / 2, (plan.clientHeight * pixel()) / 2];
  if (Math.abs(x - view.x) > across || Math.abs(y - view.y) > up) look({ ...view, x, y });
}

/** @param {Box | null} box */
export function showBand(box) {
  band = box;
  showHandles();
}

/** @param {Box} box */
export const cornersOf = ({ x, y, width, depth }) =>
  [-1, 1].flatMap((across) => [-1, 1].map((up) => ({ x: x + (across * width) / 2, y: y + (up * depth) / 2 })));

function show() {
  const { picture, sketch } = editor;
  if (picture && picture !== drawn) redraw(picture);
  if (!picture) fill(drawing);
  drawn = picture;
  byId("canvas").classList.toggle("pending", picture?.of !== sketch);
  // Until the server has drawn this sketch, its units are shifted in the last drawing.
  picture?.of.units.forEach((was, index) => {
    const [now, { factor }] = [sketch.units[index] ?? was, picture.scale];
    const shift = `translate(${(now.x - was.x) * factor} ${(was.y - now.y) * factor})`;
    for (const shape of shapes.get(was.name) ?? []) {
      if (now !== was || shape.hasAttribute("transform")) shape.setAttribute("transform", shift);
    }
  });
  showHandles();
}

/** @param {NonNullable<typeof editor.picture>} picture */
function redraw(picture) {
  const root = parsedSvg(picture.svg);
  const { left, top, factor } = picture.scale;
  root.querySelector(":scope > rect")?.remove();
  const indent = (picture.extent.x - picture.extent.width / 2 - left) * factor - MARGIN;
  // The key stands just below the floor, even where the drawing shows the rooms around that too.
  const below = (top - picture.extent.y + picture.extent.depth / 2) * factor + 2 * MARGIN;
  const height = Number(root.getAttribute("viewBox")?.split(" ")[3]);
  root.querySelector(".key")?.setAttribute("transform", `translate(${indent} ${below - height})`);
  fill(drawing, [...root.children]);
  drawing.setAttribute("transform", `translate(${left} ${-top}) scale(${1 / factor})`);
  shapes.clear();
  for (const shape of drawing.querySelectorAll(".units [data-name], .names [data-name]")) {
    const [name, holder] = [shape.getAttribute("data-name") ?? "", svg("g")];
    shape.replaceWith(holder);
    shapes.set(name, [...(shapes.get(name) ?? []), fill(holder, shape)]);
  }
  const { x, y, width, depth } = picture.extent;
  const isOutOfSight = !drawn || Math.abs(view.x - x) > width / 2 || Math.abs(view.y - y) > depth / 2;
  drawn = picture;
  if (isOutOfSight) fit();
}

/**
 * @param {Box} box
 * @param {string} kind
 */
const rectangle = ({ x, y, width, depth }, kind) =>
  svg("rect", { x: x - width / 2, y: -y - depth / 2, width, height: depth, class: kind });

/**
 * @param {Point} one
 * @param {Point} other
 * @param {string} kind
 * @param {number} [width] in pixels
 */
const line = (one, other, kind, width) =>
  svg("path", { d: `M${one.x},${-one.y}L${other.x},${-other.y}`, class: kind, "stroke-width": width });

/** A drawing pin at the unit's upper right corner. @param {Unit} unit */
function pin({ x, y, width, depth }) {
  const size = Math.min(pixel(), Math.min(width, depth) / 16);
  const transform = `translate(${x + width / 2 - 4 * size} ${-y - depth / 2 + 5 * size}) scale(${size})`;
  return svg("g", { transform, class: "pin" }, svg("path", { d: "M0,0L4,-6" }), svg("circle", { cx: 4, cy: -6, r: 4 }));
}

function showHandles() {
  const { sketch, figures, advice, picture } = editor;
  const [atFault, chosen, zone] = [new Set(figures?.at_fault), new Set(editor.units), sketch.zones[editor.zone]];
  const ends = [...sketch.units, ...(picture?.stations ?? []).map((at) => at && { x: at[0], y: at[1] })];
  const links = (picture?.of === sketch ? [] : (picture?.links ?? [])).flatMap(([from, to, share]) => {
    const [one, other] = [ends[from], ends[to]];
    return one && other && chosen.has(from) !== chosen.has(to) ? [line(one, other, "link", 0.5 + 8 * share)] : [];
  });
  const proposed = (advice?.moved ?? []).flatMap((index) => {
    const [from, to] = [sketch.units[index], advice?.sketch?.units[index]];
    return from && to ? [rectangle(from, "leaving"), line(from, to, "way"), rectangle(to, "proposed")] : [];
  });
  const grip = { width: 8 * pixel(), depth: 8 * pixel() };
  fill(
    handles,
    links,
    sketch.units.filter(({ name }) => atFault.has(name)).map((unit) => rectangle(unit, "fault")),
    selected().map((box) => rectangle(box, zone ? `selected ${zone.kind}` : "selected")),
    chosen.size > 1 && rectangle(around(selected()), "group"),
    zone && cornersOf(zone).map((corner) => rectangle({ ...corner, ...grip }, "grip")),
    sketch.units.filter(({ pinned }) => pinned).map(pin),
    proposed,
    band && rectangle(band, "group"),
  );
}

whenChanged.push(show);
new ResizeObserver(() => look(view)).observe(plan);
byId("zoom-in").addEventListener("click", () => zoom(1.4));
byId("zoom-out").addEventListener("click", () => zoom(1 / 1.4));
byId("zoom-fit").addEventListener("click", fit);
plan.addEventListener("wheel", (event) => {
  event.preventDefault();
  zoom(Math.exp(-Math.max(-100, Math.min(100, event.deltaY * (event.deltaMode ? 30 : 1))) / 500), pointOf(event));
});
