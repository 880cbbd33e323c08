
function chooseViews(section) {
  const buttons = section.querySelectorAll("[data-view]");
  const choose = (button) => {
    for (const other of buttons) other.setAttribute("aria-pressed", other === button);
    for (const plan of section.querySelectorAll("[data-plan]")) {
      plan.classList.toggle("unchosen", !["both", plan.dataset.plan].includes(button.dataset.view));
    }
  };
  for (const button of buttons) {
    button.addEventListener("click", () => choose(button));
    if (button.getAttribute("aria-pressed") === "true") choose(button);
  }
}

// The plans share one scale, so they zoom and pan as one.
function zoomAndPan(section, plans) {
  const drawings = [...plans.querySelectorAll("svg")];
  const { width, height } = drawings[0].viewBox.baseVal;
  const within = (value, least, most) => Math.min(most, Math.max(least, value));
  let [x, y, zoom] = [0, 0, 1];
  const show = () => {
    x = within(x, 0, width - width / zoom);
    y = within(y, 0, height - height / zoom);
    for (const drawing of drawings) drawing.setAttribute("viewBox", [x, y, width / zoom, height / zoom].join(" "));
    plans.classList.toggle("zoomed", zoom > 1);
  };
  const zoomBy = (factor, across = 0.5, down = 0.5) => {
    const before = zoom;
    zoom = within(zoom * factor, 1, 64);
    x += across * width * (1 / before - 1 / zoom);
    y += down * height * (1 / before - 1 / zoom);
    show();
  };
  const zoomAt = (event, factor) => {
    const box = event.currentTarget.getBoundingClientRect();
    event.preventDefault();
    zoomBy(factor, (event.clientX - box.left) / box.width, (event.clientY - box.top) / box.height);
  };
  for (const button of section.querySelectorAll("[data-zoom]")) {
    button.addEventListener("click", () => zoomBy(Number(button.dataset.zoom)));
  }
  for (const drawing of drawings) {
    drawing.addEventListener("dblclick", (event) => zoomAt(event, 2));
    drawing.addEventListener("wheel", (event) => event.ctrlKey && zoomAt(event, Math.exp(-event.deltaY / 200)));
    drawing.addEventListener("pointermove", (event) => {
      if (event.buttons !== 1) return;
      const perPixel = width / zoom / drawing.clientWidth;
      x -= event.movementX * perPixel;
      y -= event.movementY * perPixel;
      show();
    });
  }
}

// `paths.moves` lists each part's (origin, destination, trips), with places by their index in `paths.places`.
// A place is a list of names: one unit or station, or the units of a queue.
function movesOf(paths, choice) {
  const [kind, index] = choice.split(":");
  const parts = kind === "family" ? paths.families[index] : kind === "part" ? [index] : [];
  const moves = new Map();
  for (const [origin, destination, trips] of parts.flatMap((part) => paths.moves[part])) {
    const key = `${origin} ${destination}`;
    if (!moves.has(key)) moves.set(key, { ends: [paths.places[origin], paths.places[destination]], trips: 0 });
    moves.get(key).trips += trips;
  }
  return [...moves.values()];
}

function drawPath(drawing, moves) {
  const shape = (name, attributes) => {
    const element = document.createElementNS(drawing.namespaceURI, name);
    for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
    return element;
  };
  const centre = (place) =>
    place.cx
      ? [place.cx.baseVal.value, place.cy.baseVal.value]
      : [place.x.baseVal.value + place.width.baseVal.value / 2, place.y.baseVal.value + place.height.baseVal.value / 2];
  const places = [...drawing.querySelectorAll(":is(.units, .stations) [data-name]")];
  const centres = new Map(places.map((place) => [place.dataset.name, centre(place)]));
  const visited = new Set(moves.flatMap((move) => move.ends.flat()));
  const amid = (names) =>
    [0, 1].map((axis) => names.reduce((sum, name) => sum + centres.get(name)[axis], 0) / names.length);
  for (const named of drawing.querySelectorAll("[data-name]")) {
    named.classList.toggle("visited", visited.has(named.dataset.name));
  }
  const most = moves.reduce((most, move) => Math.max(most, move.trips), 0);
  const layer = drawing.querySelector(".path");
  layer.replaceChildren();
  const routes = [...drawing.querySelectorAll(".flows [data-origin]")];
  for (const { ends, trips } of moves.filter((move) => move.ends.flat().every((name) => centres.has(name)))) {
    const leads = (route, from, to) => from.includes(route.dataset.origin) && to.includes(route.dataset.destination);
    const taken = routes.filter((route) => leads(route, ends[0], ends[1]) || leads(route, ends[1], ends[0]));
    for (const route of taken) {
      // One path serves both ways, so the arrow may point back along it.
      const corners = route.getAttribute("d").slice(1).split(" ").map((corner) => corner.split(",").map(Number));
      if (!leads(route, ends[0], ends[1])) corners.reverse();
      const legs = corners.slice(1).map(([x, y], i) => [...corners[i], x - corners[i][0], y - corners[i][1]]);
      const [x, y, dx, dy] = legs.reduce((a, b) => (Math.hypot(b[2], b[3]) > Math.hypot(a[2], a[3]) ? b : a), [...corners[0], 0, 0]);
      const [share, angle] = [trips / most / taken.length, (Math.atan2(dy, dx) * 180) / Math.PI];
      const turn = `translate(${x + dx * 0.4},${y + dy * 0.4}) rotate(${angle}) scale(${0.5 + share})`;
      layer.append(
        shape("path", { d: `M${corners.join(" ")}`, "stroke-width": 0.8 + 4 * share }),
        shape("polygon", { points: "-5,-6 7,0 -5,6", transform: turn }),
      );
    }
    if (taken.length) continue;
    const [[x1, y1], [x2, y2]] = ends.map(amid);
    const [dx, dy, share] = [x2 - x1, y2 - y1, trips / most];
    const offset = (bend) => `${x1 + dx / 2 + dy * bend},${y1 + dy / 2 - dx * bend}`;
    const turn = `translate(${offset(0.06)}) rotate(${(Math.atan2(dy, dx) * 180) / Math.PI}) scale(${0.4 + share})`;
    layer.append(
      shape("path", { d: `M${x1},${y1}Q${offset(0.12)} ${x2},${y2}`, "stroke-width": 0.6 + 4 * share }),
      shape("polygon", { points: "-5,-6 7,0 -5,6", transform: turn }),
    );
  }
}

function pickPaths(section, plans) {
  const picker = section.querySelector("select");
  picker?.addEventListener("change", () => {
    const moves = movesOf(JSON.parse(document.getElementById("paths").textContent), picker.value);
    plans.classList.toggle("picked", picker.value !== "");
    for (const drawing of plans.querySelectorAll("svg")) drawPath(drawing, moves);
  });
}

for (const section of document.querySelectorAll("#options, #floor")) {
  const plans = section.querySelector(".plans");
  section.querySelector(".controls").hidden = false;
  section.querySelector("[type=checkbox]")?.addEventListener("change", () => plans.classList.toggle("no-flows"));
  chooseViews(section);
  zoomAndPan(section, plans);
  pickPaths(section, plans);
}
