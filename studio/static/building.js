// The building's drawing as it was understood. The user says here what each layer is, and which room is the hall.

import { button, html, options, parsedSvg, valueIn } from "./dom.js";
import { changeSettings } from "./server.js";

const PATH = ["layout", "drawing"];

/**
 * Every choice makes the drawing the plant's building.
 * @param {Building} building
 * @param {Record<string, unknown>} keys
 */
const choose = ({ file }, keys) =>
  changeSettings(Object.entries({ file, ...keys }).map(([key, value]) => ({ path: [...PATH, key], value })));

/** @param {Building} building */
export function buildingView(building) {
  const { file, settings, problems } = building;
  const toggle = settings
    ? button("Stop using it", () => changeSettings([{ path: PATH, reset: true }]), { id: "use-drawing" })
    : button("Use as the building", () => choose(building, {}), { id: "use-drawing", class: "primary" });
  const inside = html("input", {
    id: "inside",
    value: settings?.inside?.join(", ") ?? "",
    placeholder: "x, y",
    change: (event) => choose(building, { inside: valueIn(event).trim() || null }),
  });
  const rows = building.layers.map((layer) => layerRow(building, layer));
  return [
    html("div", { class: "heading" }, html("h2", {}, file), toggle),
    problems.length > 0 && html("p", { class: "notice bad" }, problems.join("\n")),
    html(
      "p",
      { class: "muted" },
      html("label", {}, "The hall is green. Click another room, or give a point in it: ", inside),
    ),
    pictureOf(building),
    html("h3", {}, "What each layer is read as"),
    html("div", { class: "layers" }, rows),
  ];
}

/** @param {Building} building */
function pictureOf(building) {
  if (!building.svg) return null;
  const picture = parsedSvg(building.svg);
  const click = (/** @type {Event} */ event) => {
    // Together, the picture's lines span the walls.
    const boxes = [...picture.querySelectorAll(":scope > path")].map((path) => path.getBoundingClientRect());
    const [walls] = boxes.sort((one, other) => other.width * other.height - one.width * one.height);
    const [left = 0, bottom = 0, right = 0, top = 0] = building.corners;
    if (!walls || !(event instanceof MouseEvent)) return;
    const x = left + ((event.clientX - walls.left) / walls.width) * (right - left);
    const y = top - ((event.clientY - walls.top) / walls.height) * (top - bottom);
    return choose(building, { inside: [x, y].map((length) => Number(length.toFixed(1))) });
  };
  return html("div", { class: "building", click }, picture);
}

/**
 * @param {Building} building
 * @param {Building["layers"][number]} layer
 */
function layerRow(building, layer) {
  const change = (/** @type {Event} */ event) => {
    const roleOf = (/** @type {typeof layer} */ each) => (each === layer ? valueIn(event) : each.role);
    const named = (/** @type {string} */ role) =>
      building.layers.filter((each) => roleOf(each) === role).map(({ name }) => name);
    return choose(building, Object.fromEntries(building.roles.map((role) => [role, named(role)])));
  };
  /** @type {[string, string][]} */
  const roles = building.roles.map((role) => [role, role]);
  const attributes = { id: `layer:${layer.name}`, class: !!layer.role && "chosen", change };
  const choice = html("select", attributes, options([["", "not used"], ...roles], layer.role));
  return html("label", { title: `${layer.name}: ${layer.entities} entities` }, choice, html("span", {}, layer.name));
}
