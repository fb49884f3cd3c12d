// The map's controls. Users' text only ever reaches the page as text nodes and as pixels.

const byId = (id) => document.getElementById(id);
const slider = byId("step");
const view = { zoom: 1, x: 0, y: 0, colouring: null, peaks: new Map(), found: "", timer: null };
const panes = [...document.querySelectorAll(".pane")].map((root) => {
  const [choice, moment, canvas, tip] = ["select", ".moment", "canvas", ".tip"].map((part) => root.querySelector(part));
  return { choice, moment, canvas, tip, pointer: null };
});

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

function fill(select, names, chosen) {
  select.replaceChildren(...names.map((name) => new Option(name)));
  select.selectedIndex = Math.max(chosen, 0);
}

const ramp = Object.assign(element("span"), { className: "ramp" }), scaleKey = element("span");
ramp.style.background = `linear-gradient(to right, ${DATA.scale.map((rgb) => `rgb(${rgb})`)})`;

// The run with the most snapshots drives the slider, and the other pane follows it by label.
function chooseRuns() {
  const [step, scenario] = [view.lead?.steps[slider.value], view.lead?.scenarios[byId("scenario").selectedIndex]];
  const runs = panes.map((pane) => (pane.run = opened(DATA.runs[pane.choice.selectedIndex])));
  const lead = (view.lead = runs.reduce((a, b) => (b.steps.length > a.steps.length ? b : a)));
  view.scenarios = runs.reduce((a, b) => (b.scenarios.length > a.scenarios.length ? b : a));
  slider.max = lead.steps.length - 1;
  slider.value = lead.steps.includes(step) ? lead.steps.indexOf(step) : lead.tightest[1];
  slider.hidden = byId("play").hidden = byId("tightest").hidden = lead.steps.length < 2;
  byId("time").hidden = slider.hidden && lead.steps[0] === "now"; // PyPSA's name for the only snapshot
  const { scenarios, tightest } = view.scenarios;
  fill(byId("scenario"), scenarios, scenarios.includes(scenario) ? scenarios.indexOf(scenario) : tightest[0]);
  byId("scenario-label").hidden = scenarios.length < 2;
  view.offered = COLOURINGS.filter((colouring) => runs.some((run) => applies(colouring, run)));
  fill(byId("colour"), [...view.offered.map(({ name }) => name), "Grid"], view.offered.indexOf(view.colouring));
  byId("map-note").textContent = mapNote(runs);
  chooseColouring();
}

function mapNote(runs) {
  const thinned = runs.find((run) => run.steps.length < run.allSteps), notes = [];
  if (runs.some((run) => run.laidOut)) notes.push("The buses have no coordinates, so they are laid out by their connections.");
  if (thinned) {
    const share = `${number(thinned.steps.length)} of the ${number(thinned.allSteps)} snapshots`;
    notes.push(`To keep the file small, the map has ${share}, the tightest among them. Words and plots cover all.`);
  }
  return notes.join(" ");
}

function chooseColouring() {
  const runs = panes.map((pane) => pane.run);
  view.colouring = view.offered[byId("colour").selectedIndex];
  view.peaks = new Map();
  for (const run of runs) {
    run.peakFlow.forEach((peak, k) => view.peaks.set(widthKey(run, k), Math.max(peak, view.peaks.get(widthKey(run, k)) || 0)));
  }
  const entries = legendEntries(runs, view.peaks, view.colouring).map(([label, draw]) => {
    const canvas = element("canvas");
    draw(sharpPen(canvas, 26, 22));
    return element("span", canvas, label);
  });
  byId("legend").replaceChildren(scaleKey, ...entries);
  render();
}

function sceneOf(pane) {
  const { run, canvas } = pane, label = view.lead.steps[slider.value];
  const same = run === view.lead ? Number(slider.value) : run.steps.indexOf(label), step = same < 0 ? run.tightest[1] : same;
  const scenario = Math.max(run.scenarios.indexOf(view.scenarios.scenarios[byId("scenario").selectedIndex]), 0);
  const frame = frameOf(run, scenario, step), [width, height] = [canvas.clientWidth, canvas.clientHeight];
  const [x0, y0, x1, y1] = run.box;
  pane.unit = view.zoom * Math.min((width - 70) / Math.max(x1 - x0, 0.05), (height - 60) / Math.max(y1 - y0, 0.05));
  const placed = (flat) => Array.from({ length: flat.length / 2 }, (_, k) => [
    width / 2 + pane.unit * (flat[2 * k] - (x0 + x1) / 2 - view.x),
    height / 2 - pane.unit * (flat[2 * k + 1] - (y0 + y1) / 2 - view.y),
  ]);
  const points = placed(run.points);
  const visible = [...points.keys()].filter((bus) => points[bus].every((x, axis) => x > 0 && x < [width, height][axis]));
  const moment = [run.steps[step], run.scenarios[scenario]].filter(Boolean).join(", ") + (same < 0 ? " (its own snapshot)" : "");
  const lacking = view.colouring && !applies(view.colouring, run) ? `; no ${view.colouring.name.toLowerCase()}` : "";
  pane.moment.textContent = panes.length > 1 ? moment + lacking : "";
  const scale = Math.min(1, Math.max(0.3, Math.sqrt(70 / (visible.length + 1))));
  const { colouring, peaks } = view, levels = levelsOf(colouring, run, frame);
  return { run, frame, points, visible, scale, colouring, peaks, levels, paths: run.paths.map(placed) };
}

// One scale serves all panes and snapshots. Prices, whose peaks would flatten it, get one for each snapshot.
function rangeOf(scenes) {
  const { series, only, fromZero } = view.colouring;
  const ends = scenes.flatMap(({ run, levels }) => (only ? [...levels] : run.series[series]?.range || [])).filter(Number.isFinite);
  return [Math.min, Math.max].map((pick) => ends.reduce((a, b) => pick(a, b), fromZero ? 0 : (ends[0] ?? 0)));
}

function render() {
  const scenes = panes.map((pane) => (pane.scene = sceneOf(pane))), range = view.colouring ? rangeOf(scenes) : [0, 1];
  if (range[1] - range[0] < 1e-6 * Math.abs(range[1])) range[0] = range[1];
  byId("step-label").textContent = slider.ariaValueText = view.lead.steps[slider.value];
  if (!(scaleKey.hidden = !view.colouring)) {
    const { name, unit, factor = 1 } = view.colouring, fine = range[1] - range[0] < 0.05 * range[1];
    scaleKey.replaceChildren(`${name} (${unit}) `, number(range[0] * factor, fine), ramp, number(range[1] * factor, fine));
  }
  for (const pane of panes) {
    drawScene(sharpPen(pane.canvas, pane.canvas.clientWidth, pane.canvas.clientHeight), Object.assign(pane.scene, { range }));
    showTip(pane);
  }
}

function distanceTo(path, [x, y]) {
  return Math.min(...path.slice(1).map(([x1, y1], k) => {
    const [x0, y0] = path[k], [dx, dy] = [x1 - x0, y1 - y0];
    const along = Math.min(Math.max(((x - x0) * dx + (y - y0) * dy) / (dx * dx + dy * dy || 1), 0), 1);
    return Math.hypot(x - x0 - along * dx, y - y0 - along * dy);
  }));
}

function pointedAt({ points, paths, frame, scale }, [x, y]) {
  const nearest = (distances, most) => distances.reduce((best, d, k) => (d < (distances[best] ?? most) ? k : best), -1);
  const bus = nearest(points.map(([u, v]) => Math.hypot(u - x, v - y)), 3 + 6 * scale);
  return { bus, branch: bus < 0 ? nearest(paths.map((path, k) => (frame.exists[k] ? distanceTo(path, [x, y]) : Infinity)), 8) : -1 };
}

function named(run, text) {
  const lower = text.toLowerCase();
  for (const fits of text ? [(name) => name === text, (name) => name.toLowerCase() === lower, (name) => name.toLowerCase().includes(lower)] : []) {
    const [bus, branch] = [run.buses, run.branches].map(({ name }) => name.findIndex(fits));
    if (bus >= 0 || branch >= 0) return { bus, branch };
  }
  return { bus: -1, branch: -1 };
}

function showTip({ run, scene, pointer, tip, canvas }) {
  const { bus, branch } = pointer ? pointedAt(scene, pointer) : named(run, view.found);
  if ((tip.hidden = bus < 0 && branch < 0)) return;
  const [x, y] = bus >= 0 ? scene.points[bus] : pointer || middleOf(scene.paths[branch]).point;
  tip.textContent = bus >= 0 ? describeBus(run, scene.frame, bus) : describeBranch(run, scene.frame, branch);
  if (!pointer) mark(canvas.getContext("2d"), [x, y], { shape: CIRCLE, size: 17, edge: INK, width: 2 });
  tip.style.left = "0";
  const beside = (at, size, room) => Math.max(0, Math.min(at + 18 + size > room ? at - 18 - size : at + 18, room - size));
  tip.style.left = `${beside(x, tip.offsetWidth, canvas.clientWidth)}px`;
  tip.style.top = `${canvas.offsetTop + beside(y, tip.offsetHeight, canvas.clientHeight)}px`;
}

function move(pane, dx, dy) {
  view.x += dx / pane.unit;
  view.y -= dy / pane.unit;
}

function zoom(factor, pane = panes[0], [x, y] = [pane.canvas.clientWidth / 2, pane.canvas.clientHeight / 2]) {
  const wanted = Math.min(Math.max(view.zoom * factor, 0.5), 2000), share = 1 - view.zoom / wanted;
  move(pane, (x - pane.canvas.clientWidth / 2) * share, (y - pane.canvas.clientHeight / 2) * share);
  view.zoom = wanted;
  render();
}

function find() {
  view.found = byId("find").value.trim();
  const hit = panes.map((pane) => ({ pane, ...named(pane.run, view.found) })).find(({ bus, branch }) => bus >= 0 || branch >= 0);
  byId("find").classList.toggle("missing", Boolean(view.found) && !hit);
  if (hit && view.zoom > 1) {
    const { scene, canvas } = hit.pane, [x, y] = scene.points[hit.bus] || middleOf(scene.paths[hit.branch]).point;
    move(hit.pane, x - canvas.clientWidth / 2, y - canvas.clientHeight / 2);
  }
  render();
}

function play() {
  const advance = () => render((slider.value = (Number(slider.value) + 1) % view.lead.steps.length));
  view.timer = view.timer ? clearInterval(view.timer) : setInterval(advance, view.lead.steps.length > 100 ? 100 : 400);
  byId("play").textContent = view.timer ? "Pause" : "Play";
}

function goToTightest() {
  const run = panes.find((pane) => pane.run.steps.length === view.lead.steps.length).run;
  slider.value = run.tightest[1];
  byId("scenario").selectedIndex = view.scenarios.tightest[0];
  render();
}

function listen(pane) {
  const { canvas } = pane, at = (event) => [event.offsetX, event.offsetY];
  canvas.onpointerdown = canvas.onpointermove = (event) => {
    const before = pane.pointer;
    pane.pointer = at(event);
    if (!event.buttons || !before || event.type === "pointerdown") return showTip(pane);
    move(pane, before[0] - event.offsetX, before[1] - event.offsetY);
    render();
  };
  canvas.onpointerleave = (event) => event.pointerType === "mouse" && showTip(Object.assign(pane, { pointer: null }));
  canvas.ondblclick = (event) => zoom(2, pane, at(event));
  canvas.addEventListener("wheel", (event) => {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    zoom(event.deltaY < 0 ? 1.25 : 0.8, pane, at(event));
  }, { passive: false });
  pane.choice.onchange = chooseRuns;
}

panes.forEach((pane, place) => {
  fill(pane.choice, DATA.runs.map(({ name }) => name), DATA.opening[place]);
  listen(pane);
});
slider.oninput = byId("scenario").onchange = window.onresize = render;
byId("colour").onchange = chooseColouring;
byId("find").oninput = find;
byId("play").onclick = play;
byId("tightest").onclick = goToTightest;
byId("zoom-in").onclick = () => zoom(1.6);
byId("zoom-out").onclick = () => zoom(1 / 1.6);
byId("reset").onclick = () => render(Object.assign(view, { zoom: 1, x: 0, y: 0 }));
chooseRuns();
