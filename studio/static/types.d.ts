// The JSON that the server sends, as the modules' JSDoc names it. Only the type checker reads this file.

type Cell = string | number | boolean | null;
type Path = (string | number)[];
type Change = { path: Path; value?: unknown; reset?: boolean };
type Versions = Record<string, string>;

type Place = { file: string | null; sheet: string | null };
type Problem = Place & { message: string; cure: string; row: number | null; column: string | null; text: string };
type Table = { title: string; columns: string[]; numeric: boolean[]; rows: Cell[][]; count: number };
type SheetColumn = { letter: string; header: string; column: string | null; unit: string | null };
type Sheet = {
  file: string;
  sheet: string | null;
  table: string | null;
  entry: Path | null;
  source?: { columns?: Record<string, unknown>; ignore?: string[] };
  account: string | null;
  understood: Table[];
  columns: SheetColumn[];
  rows: Cell[][];
  header: number | null;
  count: number;
};
type Setting = {
  key: string;
  group: string;
  label: string;
  usual: boolean;
  help: string;
  value: string;
  default: string;
  choices: string[];
  list: boolean;
};
type Result = {
  run: string;
  status: string;
  started: string;
  title: string;
  findings: [string, string][];
  numbers: { label: string; text: string; note: string }[];
  numbers_of: string | null;
  warnings: string[];
  assumed: string[];
  next_input: string | null;
  read: Versions;
  outdated: boolean;
  accepted: boolean;
  has_floor: boolean;
};
type Building = {
  file: string;
  settings: { inside?: number[] } | null;
  roles: string[];
  layers: { name: string; entities: number; role: string | null }[];
  problems: string[];
  svg: string | null;
  corners: number[];
};
type Plant = {
  building: Building | null;
  name: string;
  folder: string;
  versions: Versions;
  problems: Problem[];
  notes: { subject: string; note: string; kind: string }[];
  sheets: Sheet[];
  questions: { place: string; answers: { label: string; changes: Change[] }[] }[];
  totals: Table[];
  tables: Record<string, { name: string; help: string; units: string[] }[]>;
  ignored: string[];
  settings: Setting[];
  result: Result | null;
};
type Progress = {
  state: "running" | "done" | "failed" | "stopped";
  message: string;
  stages: { stage: string; status: string; seconds?: number; cached?: boolean }[];
};

type Point = { x: number; y: number };
type Box = Point & { width: number; depth: number };
type Unit = Box & { name: string; site: string | null; facing: string | null; pinned: boolean };
type Zone = Box & { name: string; kind: string; own: boolean };
type Sketch = { start: string; units: Unit[]; zones: Zone[] };
type Saved = { name: string; version: string };
type Floors = {
  starts: { key: string; title: string }[];
  saved: Saved[];
  cells: (string | null)[];
  departments: string[];
  on_sites: boolean;
  length_unit: string;
  metre: number;
  clearance: number;
};
type Figures = {
  confirmed: boolean;
  travel_text: string;
  against: { text: string; change: number }[];
  moved: number;
  moved_from: string;
  moving_cost_text: string | null;
  broken: number;
  faults: string[];
  at_fault: string[];
};
type Picture = {
  svg: string;
  scale: { left: number; top: number; factor: number };
  cells: (Box & { name: string })[];
  extent: Box;
  fixed: Zone[];
  facing: (string | null)[];
  stations: ([number, number] | null)[];
  links: [number, number, number][];
  figures: Figures;
};
type Advice = { message: string; sketch?: Sketch; moved?: number[] };
