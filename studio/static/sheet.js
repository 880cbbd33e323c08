// One sheet beside what was understood of it. The user says here what it holds, and what each column is.

import { html, options, valueIn } from "./dom.js";
import { changeSettings, plant } from "./server.js";

const UNUSED = "-";

/** @param {Sheet} sheet */
export const titleOf = ({ file, sheet }) => (sheet ? `${file}, ${sheet}` : file);

/** @param {Sheet} sheet */
export const problemsOf = ({ file, sheet }) =>
  plant.problems.filter((each) => each.file === file && each.sheet === sheet);

/** @param {Sheet} sheet */
export function sheetView(sheet) {
  /** @type {[string, string][]} */
  const tables = Object.keys(plant.tables).map((name) => [name, name.replace(".", "/")]);
  const choice = html(
    "select",
    { id: "holds", disabled: !sheet.columns.length, change: (event) => chooseTable(sheet, valueIn(event)) },
    options([["", "nothing for the plant"], ...tables], sheet.table),
  );
  const problems = problemsOf(sheet);
  const missing = problems.filter(({ row, message }) => row === sheet.header && message.includes(" is missing from "));
  const items = problems.filter((problem) => !missing.includes(problem)).map(({ text }) => html("li", {}, text));
  if (missing.length) {
    const names = missing.map(({ column }) => column).join(", ");
    items.unshift(html("li", {}, "Choose below what each column is. Still needed: ", html("b", {}, names), "."));
  }
  return [
    html("div", { class: "heading" }, html("h2", {}, titleOf(sheet)), html("label", {}, "holds ", choice)),
    items.length > 0
      ? html("ul", { class: "notice bad" }, items)
      : html(
          "p",
          { class: "muted" },
          sheet.account ? `${sheet.account}.` : "If it matters, choose above what it holds.",
        ),
    html("div", { class: "beside" }, sheet.columns.length > 0 && original(sheet), sheet.understood.map(understood)),
  ];
}

/** @param {Table} table */
const understood = (table) => tableView({ ...table, title: `Understood as ${table.title}, in the plant's units` });

/** @param {Table} table */
export function tableView({ title, columns, numeric, rows, count }) {
  const kind = (/** @type {number} */ index) => ({
    class: columns[index] === "row" ? "row" : numeric[index] && "number",
  });
  const head = html(
    "tr",
    {},
    columns.map((name, index) => html("th", kind(index), name.replaceAll("_", " "))),
  );
  const body = rows.map((row) =>
    html(
      "tr",
      {},
      row.map((cell, index) => html("td", kind(index), String(cell ?? ""))),
    ),
  );
  return framed(title, count, head, body);
}

/**
 * @param {string} title
 * @param {number} count the rows, of which only the first may be shown
 * @param {HTMLElement} head
 * @param {HTMLElement[]} body
 */
function framed(title, count, head, body) {
  const more = count > body.length && html("small", {}, ` ${body.length} of ${count.toLocaleString("en")} rows`);
  const table = html("table", {}, html("thead", {}, head), html("tbody", {}, body));
  return html("figure", {}, html("figcaption", {}, title, more), html("div", { class: "scroll", tabindex: 0 }, table));
}

/** @param {Sheet} sheet */
function original(sheet) {
  const problems = problemsOf(sheet);
  const body = sheet.rows.map(([row, ...cells]) => {
    const here = problems.filter((problem) => problem.row === row);
    const marked = (/** @type {Problem[]} */ found) => ({
      "data-problem": found.length > 0,
      title: found.map(({ message, cure }) => `${message} ${cure}`).join("\n") || null,
    });
    const tds = sheet.columns.map(({ header, letter }, index) => {
      const own = here.filter(({ column }) => column === header || column === letter);
      return html("td", marked(own), String(cells[index] ?? ""));
    });
    return html(
      "tr",
      { class: row === sheet.header && "header" },
      html("td", { class: "row", ...marked(here) }, String(row)),
      tds,
    );
  });
  const heads = sheet.columns.map((column) => html("th", {}, sheet.table ? choices(sheet, column) : column.letter));
  return framed("Your sheet", sheet.count, html("tr", {}, html("th", { class: "row" }), heads), body);
}

/**
 * @param {Sheet} sheet
 * @param {SheetColumn} column
 */
function choices(sheet, column) {
  const ours = plant.tables[sheet.table ?? ""] ?? [];
  const header = column.header || column.letter;
  const ignored = sheet.source?.ignore?.includes(header);
  /** @type {[string, string][]} */
  const names = ours.map(({ name }) => [name, name.replaceAll("_", " ")]);
  if (column.column && !ours.some(({ name }) => name === column.column)) names.push([column.column, column.column]);
  const known = ours.find(({ name }) => name === column.column);
  const what = html(
    "select",
    {
      id: `column-${column.letter}`,
      "aria-label": `Column ${header}`,
      title: known?.help,
      class: !!column.column && "chosen",
      change: (event) => chooseColumn(sheet, column, valueIn(event)),
    },
    options([["", "choose…"], [UNUSED, "not used"], ...names], column.column ?? (ignored ? UNUSED : "")),
  );
  if (!known?.units.length) return [what];
  /** @type {[string, string][]} */
  const units = [...new Set([...known.units, column.unit ?? ""])].filter(Boolean).map((unit) => [unit, `in ${unit}`]);
  const change = (/** @type {Event} */ event) => chooseColumn(sheet, column, known.name, valueIn(event));
  const attributes = { id: `unit-${column.letter}`, "aria-label": `Unit of ${header}`, change };
  return [what, html("select", attributes, options([["", "unit as read"], ...units], column.unit))];
}

/** @param {Sheet} sheet */
const placeOf = ({ file, sheet }) => (sheet ? { file, sheet } : { file });

/**
 * @param {Sheet} sheet
 * @param {string} table
 */
function chooseTable(sheet, table) {
  const name = sheet.sheet ?? sheet.file;
  const ignored = [...plant.ignored.filter((each) => each !== name), ...(table ? [] : [name])];
  /** @type {Change[]} */
  const changes = [{ path: ["reading", "ignore"], value: ignored, reset: !ignored.length }];
  if (sheet.entry) changes.push({ path: sheet.entry, reset: true });
  if (table) changes.push({ path: ["sources", table], value: placeOf(sheet) });
  return changeSettings(changes);
}

/**
 * @param {Sheet} sheet
 * @param {SheetColumn} column
 * @param {string} name our column, UNUSED, or empty to leave it to the reader
 * @param {string} [unit]
 */
function chooseColumn(sheet, column, name, unit) {
  const entry = sheet.entry ?? ["sources", sheet.table ?? ""];
  const isRepeated = sheet.columns.filter(({ header }) => header === column.header).length > 1;
  const header = column.header && !isRepeated ? column.header : column.letter;
  const ignore = [
    ...(sheet.source?.ignore ?? []).filter((each) => each !== header),
    ...(name === UNUSED ? [header] : []),
  ];
  /** @type {Change[]} */
  const changes = sheet.entry ? [] : [{ path: entry, value: placeOf(sheet) }];
  changes.push({ path: [...entry, "ignore"], value: ignore, reset: !ignore.length });
  if (column.column && column.column !== name)
    changes.push({ path: [...entry, "columns", column.column], reset: true });
  if (name && name !== UNUSED) {
    const path = [...entry, "columns", name];
    const before = sheet.source?.columns?.[name];
    if (unit === undefined) changes.push({ path, value: header });
    else if (!before || typeof before !== "object")
      changes.push({ path, value: unit ? { column: header, unit } : header });
    else changes.push({ path: [...path, "unit"], value: unit, reset: !unit });
  }
  return changeSettings(changes);
}
