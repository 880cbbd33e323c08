// Starts, follows and stops a run, and shows the view Result.

import { ask, button, byId, counted, fill, html, part } from "./dom.js";
import { call, linkTo, plant, readPlant, whenRead, write, written } from "./server.js";

const POLL_MILLISECONDS = 400;

/** @type {Progress | null} */
let progress = null;

const isRunning = () => progress?.state === "running";

export async function startRun() {
  await written();
  progress = await call("POST", "run");
  await followRun();
  if (progress?.state === "failed" || plant.result?.status !== "done") location.hash = "result";
}

/** Returns when no run is under way. */
export async function followRun() {
  for (let wasRunning = isRunning(); ; wasRunning = true) {
    const now = await call("GET", "run");
    if (wasRunning && now?.state !== "running") await readPlant();
    progress = now;
    showState();
    showResult();
    if (!isRunning()) return;
    await new Promise((resolve) => setTimeout(resolve, POLL_MILLISECONDS));
  }
}

function showState() {
  const stages = progress?.stages ?? [];
  const bar = part("run-bar", HTMLProgressElement);
  bar.max = stages.length || 1;
  bar.value = stages.findLastIndex(({ status }) => status !== "waiting") + 1;
  const hadFocus = ["run", "stop"].includes(document.activeElement?.id ?? "");
  bar.hidden = byId("stop").hidden = !isRunning();
  byId("run").hidden = isRunning();
  part("run", HTMLButtonElement).disabled = plant.problems.length > 0;
  if (hadFocus) byId(isRunning() ? "stop" : "run").focus();
  byId("run-state").textContent = state();
}

function state() {
  const stage = progress?.stages.findLast(({ status }) => status !== "waiting")?.stage;
  if (isRunning()) return stage ? `Running: ${stage.replaceAll("_", " ")}` : "Starting…";
  if (!Object.keys(plant.versions).length) return "";
  if (plant.problems.length) return `${counted(plant.problems.length, "problem")} in the data`;
  if (!plant.result) return "Ready to run";
  return plant.result.outdated ? "Changed since the last run" : "Up to date";
}

export function showResult() {
  const view = byId("result-view");
  if (progress && isRunning()) {
    const stages = progress.stages.map(({ stage, status, seconds, cached }) => {
      const took = cached ? "reused" : seconds === undefined ? "" : `${seconds.toFixed(1)} s`;
      return html(
        "li",
        { class: status },
        stage.replaceAll("_", " "),
        html("small", {}, status === "skipped" ? "not needed" : took),
      );
    });
    fill(view, html("h2", {}, "Designing the plant…"), html("p", { class: "muted message" }, progress.message));
    view.append(html("ol", { class: "stages" }, stages));
    return;
  }
  const failed = progress?.state === "failed";
  const ended = failed
    ? [html("h2", {}, "The run gave no result"), html("p", { class: "notice bad" }, progress?.message)]
    : progress?.message && html("p", { class: "notice" }, progress.message);
  const none = html(
    "div",
    { class: "empty" },
    html("h2", {}, "No result yet"),
    html("p", {}, "Add your data, and press Run."),
  );
  const earlier = failed && plant.result && html("h3", {}, "The result before");
  fill(view, ended, fixedFloor(), earlier, plant.result ? firstScreen(plant.result) : !failed && none);
}

/** A floor in given/ holds for every run, and stands in the way of one that needs other machines. */
function fixedFloor() {
  const names = Object.keys(plant.versions).filter((name) => /^given\/(layout|floor|queues)\.csv$/.test(name));
  const remove = (/** @type {string} */ name) =>
    call("DELETE", "file", { query: { name, seen: plant.versions[name] } });
  const free = async () => {
    const note = html("p", {}, "The next run lays out every unit anew. The files are kept in .studio/previous.");
    if (await ask("Free the floor?", "Free it", note)) await write(() => Promise.all(names.map(remove)));
  };
  const freeing = button("Free the floor", free, { class: "quiet" });
  return names.length > 0 && html("p", { class: "notice" }, "Every run keeps the places that given/ fixes. ", freeing);
}

/** @param {Result} result */
function firstScreen(result) {
  const link = (/** @type {string} */ kind, /** @type {string} */ label) =>
    html("a", { class: "button", href: linkTo(result.run, kind), download: "" }, label);
  const accept = () => write(() => call("POST", `runs/${result.run}/accept`));
  const items = (/** @type {string[]} */ notes) => notes.map((note) => html("li", {}, note));
  const when = new Date(result.started).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });
  const accepting = { title: "Make this run the standing design, from which replans start" };
  return [
    html(
      "p",
      { class: "muted" },
      `Run ${result.run}, ${when}`,
      result.outdated && ". The plant has changed since: run again.",
    ),
    html("h2", { class: "verdict" }, result.title),
    html(
      "div",
      { class: "buttons" },
      html("a", { class: "button primary", href: linkTo(result.run, "html"), target: "_blank" }, "Open the report"),
      result.has_floor && html("a", { class: "button", href: "#floor" }, "Work on the floor"),
      link("xlsx", "Excel"),
      result.has_floor && [link("dxf", "CAD (DXF)"), link("svg", "Picture (SVG)")],
      result.accepted
        ? html("span", { class: "good" }, "Accepted as the standing design")
        : result.status === "done" && result.has_floor && button("Accept this design", accept, accepting),
    ),
    result.numbers_of && html("p", { class: "muted" }, result.numbers_of),
    html(
      "div",
      { class: "numbers" },
      result.numbers.map(({ label, text, note }) =>
        html("div", {}, label, html("b", {}, text), html("small", {}, note)),
      ),
    ),
    html(
      "dl",
      {},
      result.findings.map(([topic, sentence]) => [html("dt", {}, topic), html("dd", {}, sentence)]),
    ),
    result.warnings.length > 0 && html("ul", { class: "notice warning" }, items(result.warnings)),
    result.assumed.length > 0 &&
      html("ul", { class: "notice" }, html("li", {}, html("b", {}, "Assumed")), items(result.assumed)),
    result.next_input && html("p", { class: "notice question" }, result.next_input),
  ];
}

whenRead.push(showState);
byId("run").addEventListener("click", () => {
  if (location.hash !== "#floor" || !plant.result?.has_floor) location.hash = "result";
  return startRun();
});
byId("stop").addEventListener("click", () => call("DELETE", "run"));
