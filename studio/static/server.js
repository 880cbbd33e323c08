// Talks to the server, and holds the plant as it was last read.

const token = new URLSearchParams(location.search).get("token") ?? "";

/** A failure whose message is meant for the user. */
export class Refused extends Error {}

/**
 * @param {string} method
 * @param {string} path
 * @param {{query?: Record<string, string | undefined>, json?: unknown, file?: File}} sent
 */
export async function call(method, path, { query = {}, json, file } = {}) {
  const search = new URLSearchParams(Object.entries(query).flatMap(([key, value]) => (value ? [[key, value]] : [])));
  const headers = { Authorization: `Bearer ${token}`, "Content-Type": "application/json" };
  const body = file ?? (json === undefined ? null : JSON.stringify(json));
  const answer = await fetch(`/api/${path}?${search}`, { method, headers, body }).catch(() => {
    throw new Refused("The studio does not answer. Start it again with `cellwright studio`; saved work is kept.");
  });
  const content = await answer.json().catch(() => ({ error: "The studio failed. Its terminal has the details." }));
  if (!answer.ok || content?.error) throw new Refused(content?.error ?? answer.statusText);
  return content;
}

/**
 * The address of a run's report (`html`) or export.
 * @param {string} run
 * @param {string} kind
 */
export const linkTo = (run, kind) => `/api/runs/${run}/plan.${kind}?${new URLSearchParams({ token })}`;

/** @type {Plant} */
export let plant;

/** @type {(() => void)[]} */
export const whenRead = [];

export async function readPlant() {
  document.body.classList.add("reading");
  try {
    plant = await call("GET", "plant");
    for (const listener of whenRead) listener();
  } finally {
    document.body.classList.remove("reading");
  }
}

/** @type {Promise<unknown>} */
let writing = Promise.resolve();

/**
 * Writes after all earlier writes, and then reads the plant again, even if the write was refused.
 * @param {() => Promise<unknown>} change
 */
export function write(change) {
  const done = writing.then(() => change().finally(readPlant));
  writing = done.catch(() => {});
  return done;
}

export const written = () => writing;

/** @param {Change[]} changes */
export const changeSettings = (changes) =>
  write(() => call("POST", "settings", { json: { changes, seen: plant.versions } }));
