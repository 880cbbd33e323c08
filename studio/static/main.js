// Shows the view that the address names, and any error.

import { showCompare } from "./compare.js";
import { showData } from "./data.js";
import { byId, fill, html } from "./dom.js";
import { showFloor } from "./floor.js";
import { followRun, showResult } from "./run.js";
import { plant, Refused, readPlant, whenRead } from "./server.js";
import { showSettings } from "./settings.js";

/** @type {Record<string, () => unknown>} */
const VIEWS = { data: showData, settings: showSettings, result: showResult, floor: showFloor, compare: showCompare };

function show() {
  const named = location.hash.slice(1);
  const usual = plant.result?.has_floor && !plant.problems.length ? "floor" : "data";
  const view = Object.hasOwn(VIEWS, named) ? named : usual;
  history.replaceState(null, "", `#${view}`);
  const lacking = (view === "floor" || view === "compare") && !plant.result?.has_floor;
  const why = plant.result
    ? "The last run found no floor. Its result says why."
    : "Press Run, and the floor appears here.";
  fill(byId("no-floor"), html("div", { class: "empty" }, html("h2", {}, "No floor yet"), html("p", {}, why)));
  byId("no-floor").hidden = !lacking;
  for (const name of Object.keys(VIEWS)) byId(`${name}-view`).hidden = lacking || name !== view;
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.getAttribute("href") === `#${view}` ? "page" : null;
  }
  byId("plant-name").textContent = plant.name;
  document.title = `${plant.name} – Cellwright studio`;
  if (!lacking) VIEWS[view]?.();
}

const error = byId("error");
addEventListener("unhandledrejection", (event) => {
  if (event.reason instanceof Refused) event.preventDefault();
  error.querySelector("span")?.replaceChildren(String(event.reason?.message ?? event.reason));
  error.hidden = false;
});
for (const next of ["click", "change"]) addEventListener(next, () => error.setAttribute("hidden", ""), true);

whenRead.push(show);
readPlant().then(() => {
  addEventListener("hashchange", show);
  return followRun();
});
