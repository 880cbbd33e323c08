// The view Data: adding files, and an overview of how they were read.

import { buildingView } from "./building.js";
import { ask, button, byId, counted, fill, html, keepingFocus, part } from "./dom.js";
import { call, changeSettings, plant, readPlant, write } from "./server.js";
import { problemsOf, sheetView, tableView, titleOf } from "./sheet.js";

/** The title of the sheet that is shown; empty for the overview. */
let shown = "";

export function showData() {
  const { building, sheets, problems } = plant;
  const sheet = sheets.find((each) => titleOf(each) === shown);
  const drawing = building?.file === shown ? building : null;
  const isEmpty = !Object.keys(plant.versions).length;
  byId("data-view").classList.toggle("bare", isEmpty);
  const use = building?.problems.length ? "cannot be used yet" : building?.settings ? "the building" : "not used";
  keepingFocus(() => {
    fill(
      byId("sheets"),
      entry("", "Overview", verdict(), problems.length, !sheet && !drawing),
      sheets.map(sheetEntry),
      building && entry(building.file, building.file, use, building.problems.length, !!drawing),
    );
    const scrolled = [...byId("data").querySelectorAll(".scroll")].map((table) => table.scrollLeft);
    fill(
      byId("data"),
      isEmpty ? invitation() : sheet ? sheetView(sheet) : drawing ? buildingView(drawing) : overview(),
    );
    for (const [index, table] of byId("data").querySelectorAll(".scroll").entries())
      table.scrollLeft = scrolled[index] ?? 0;
  });
}

/** @param {string} title */
function open(title) {
  shown = title;
  fill(byId("data"));
  showData();
  byId("data").querySelector("td[data-problem]:not(.row)")?.scrollIntoView({ block: "nearest", inline: "nearest" });
}

/**
 * @param {string} key
 * @param {string} title
 * @param {string} remark
 * @param {number} problems
 * @param {boolean} current
 */
function entry(key, title, remark, problems, current) {
  const content = [html("b", {}, title), html("small", { class: problems > 0 && "bad" }, remark)];
  return button(content, () => open(key), { id: `sheet:${key}`, class: "entry", "aria-current": current });
}

/** @param {Sheet} sheet */
function sheetEntry(sheet) {
  const [title, problems] = [titleOf(sheet), problemsOf(sheet).length];
  const remark = problems ? counted(problems, "problem") : sheet.account ? `read as ${sheet.table}` : "not used";
  return entry(title, title, remark, problems, title === shown);
}

const verdict = () =>
  plant.problems.length ? `${counted(plant.problems.length, "problem")} to settle` : "Ready to run";

function invitation() {
  return html(
    "div",
    { class: "empty target" },
    html("h2", {}, "Drop your spreadsheets here"),
    html("p", {}, "One sheet of routings is enough to start: a row for each part, step and machine."),
    html("p", {}, "Demand, machines and a DXF of the building sharpen the answer. Excel and CSV are read as they are."),
    button("Choose files…", () => byId("file-input").click(), { class: "primary" }),
    html("p", { class: "muted" }, `They are copied to ${plant.folder}, and never leave this computer.`),
  );
}

function overview() {
  const [warnings, notes] = [true, false].map((wanted) =>
    plant.notes
      .filter((note) => (note.kind === "warning") === wanted)
      .map(({ subject, note }) => html("li", {}, note.startsWith(subject) ? note : `${subject}: ${note}`)),
  );
  return [
    html("h2", {}, verdict()),
    plant.problems.length > 0 && html("ul", { class: "notice bad" }, plant.problems.map(problemItem)),
    ...plant.questions.map(question),
    !!warnings?.length && html("ul", { class: "notice warning" }, warnings),
    plant.totals.length > 0 &&
      html("p", { class: "muted" }, "Compare these totals with your ERP before you rely on a run."),
    html("div", { class: "beside" }, plant.totals.map(tableView)),
    html("h3", {}, "Files"),
    html("ul", { class: "files" }, Object.keys(plant.versions).map(fileItem)),
    !!notes?.length && html("details", {}, html("summary", {}, "How everything was read"), html("ul", {}, notes)),
  ];
}

/** @param {Problem} problem */
function problemItem(problem) {
  const sheet = plant.sheets.find((each) => problemsOf(each).includes(problem));
  return html("li", {}, problem.text, " ", sheet && button("Show", () => open(titleOf(sheet)), { class: "quiet" }));
}

/** @param {Plant["questions"][number]} asked */
function question({ place, answers }) {
  const choices = answers.map(({ label, changes }) => button(label, () => changeSettings(changes)));
  const words =
    answers.length > 1 ? `How is ${place} to be read?` : `Is this how ${place} is to be read? If so, press it.`;
  return html("div", { class: "notice question" }, html("b", {}, words), choices);
}

/** @param {string} name */
function fileItem(name) {
  const remove = async () => {
    if (await ask(`Remove ${name}?`, "Remove", html("p", {}, "A copy is kept in the folder .studio/previous."))) {
      await write(() => call("DELETE", "file", { query: { name, seen: plant.versions[name] } }));
    }
  };
  return html(
    "li",
    {},
    html("span", {}, name),
    button("Remove", remove, { class: "quiet", "aria-label": `Remove ${name}` }),
  );
}

/** @param {File[]} files */
async function add(files) {
  location.hash = "data";
  const taken = files.map(({ name }) => name).filter((name) => Object.hasOwn(plant.versions, name));
  const kept = html("p", {}, "The earlier version is kept in the folder .studio/previous.");
  if (taken.length && !(await ask(`Replace ${taken.join(", ")}?`, "Replace", kept))) return;
  await write(async () => {
    for (const file of files)
      await call("PUT", "file", { query: { name: file.name, seen: plant.versions[file.name] }, file });
  });
  const faulty = plant.questions.length ? undefined : plant.sheets.find((sheet) => problemsOf(sheet).length);
  open(faulty ? titleOf(faulty) : (files.find(({ name }) => name === plant.building?.file)?.name ?? ""));
}

const input = part("file-input", HTMLInputElement);
byId("add-files").addEventListener("click", () => input.click());
byId("read-again").addEventListener("click", readPlant);
input.addEventListener("change", () => {
  const files = [...(input.files ?? [])];
  input.value = "";
  return add(files);
});
for (const kind of /** @type {const} */ (["dragover", "dragleave", "drop"])) {
  addEventListener(kind, (event) => {
    if (!event.dataTransfer?.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.toggle("dropping", kind === "dragover");
    if (kind === "drop") add([...event.dataTransfer.files]);
  });
}
