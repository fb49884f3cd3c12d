// The map's controls. They only change `state`, and `render` writes both them and the maps from it.

const BACKDROP = "\0backdrop", PLAIN = "Grid", MARGIN = 34, BUTTONS = 56, PHONE = 420; // px
const byId = (id) => document.getElementById(id);
const panes = [...document.querySelectorAll(".pane")].map((root) => new Pane(root));
const KEY = JSON.stringify(DATA.runs.map(({ name, steps, points }) => [name, steps.length, points.length]));

// The browser's history keeps the state, for a reader who leaves and comes back. `views` are null until a map is moved.
const state = history.state?.key === KEY ? history.state : {
  key: KEY, runs: DATA.opening, period: null, moment: null, scenario: null, colouring: null, hidden: [], query: "", match: 0, views: [],
};
const shown = { runs: [], matches: [], isMoving: false, isPrinting: false, timer: null, saving: null };

function change(entries) {
  Object.assign(state, entries);
  render();
}

function offer(select, names, chosen) {
  const key = JSON.stringify(names);
  if (select.offered !== key) select.replaceChildren(...names.map((name) => new Option(name)));
  Object.assign(select, { offered: key, selectedIndex: names.indexOf(chosen) });
}

const stepsOf = (run, period) => [...run.steps.keys()].filter((step) => run.periods[run.periodOf[step]] === period);
const timeOf = (run, { step, scenario }) => ({ period: run.periods[run.periodOf[step]], moment: run.moments[step], scenario: run.scenarios[scenario] });

// The run with the most snapshots in the period drives the slider, and the other follows it by label.
function settleTime(runs) {
  const longest = (length) => runs.reduce((a, b) => (length(b) > length(a) ? b : a));
  const [whole, stochastic] = [longest((run) => run.steps.length), longest((run) => run.scenarios.length)];
  const periods = [...new Set(runs.flatMap((run) => run.periods))].filter(Boolean).sort(ALPHABET.compare);
  if (!(periods.length ? periods : [""]).includes(state.period)) Object.assign(state, timeOf(whole, whole.places.at(-1)));
  if (periods.length && !state.period) state.period = periods[0];
  if (!stochastic.scenarios.includes(state.scenario)) state.scenario = stochastic.scenarios[stochastic.places.at(-1).scenario];
  const lead = longest((run) => stepsOf(run, state.period).length), own = stepsOf(lead, state.period).map((step) => lead.moments[step]);
  const plain = runs.filter((run) => !run.periods[0] && run.moments.includes(state.moment));
  if (!own.includes(state.moment) && !runs.some((run) => stepAt(run) >= 0 && (run.periods[0] || plain.includes(run)))) {
    state.moment = own[Math.min(shown.place ?? 0, own.length - 1)];
  }
  Object.assign(shown, { periods, moments: own, place: Math.max(own.indexOf(state.moment), 0) });
  offer(byId("period"), periods, state.period);
  offer(byId("scenario"), stochastic.scenarios, state.scenario);
  Object.assign(byId("step"), { max: own.length - 1, value: shown.place, hidden: own.length < 2, ariaValueText: state.moment });
  byId("step-label").textContent = state.moment;
  byId("period-label").hidden = periods.length < 2;
  byId("scenario-label").hidden = stochastic.scenarios.length < 2;
  byId("play").hidden = whole.steps.length < 2;
  byId("time").hidden = whole.steps.length < 2 && stochastic.scenarios.length < 2;
}

function stepAt(run) {
  return run.moments.findIndex((moment, step) => moment === state.moment && [state.period, ""].includes(run.periods[run.periodOf[step]]));
}

function checkbox(key, label) {
  const onchange = ({ target }) => change({ hidden: state.hidden.filter((other) => other !== key).concat(target.checked ? [] : [key]) });
  return element("label", {}, element("input", { type: "checkbox", autocomplete: "off", key, onchange }), label);
}

function settleRuns() {
  const runs = state.runs.map((place) => opened(DATA.runs[place]));
  panes.forEach((pane, place) => {
    offer(pane.choice, DATA.runs.map(({ name }) => name));
    pane.choice.selectedIndex = state.runs[place];
  });
  if (runs.every((run, place) => run === shown.runs[place])) return runs;
  shown.runs = runs;
  panes.forEach((pane, place) => {
    const run = runs[place], button = (to) => element("button", { onclick: () => goTo(pane, to) }, "Show");
    pane.load(run);
    pane.title.textContent = run.name;
    pane.places.replaceChildren(...run.places.filter(({ text }) => text).map((to) => element("p", {}, to.text, " ", button(to))));
  });
  const layers = [...new Set(runs.flatMap((run) => run.layers))].map((key) => checkbox(key, Object.hasOwn(GRIDS, key) ? GRIDS[key].name : key));
  const hasBackdrop = runs.some((run) => run.backdrop !== null);
  byId("layers").replaceChildren(...(layers.length > 1 ? layers : []), ...(hasBackdrop ? [checkbox(BACKDROP, "Coasts and borders")] : []));
  byId("map-note").textContent = mapNote(runs);
  frameMaps();
  return runs;
}

function mapNote(runs) {
  const thinned = runs.find((run) => run.steps.length < run.allSteps), notes = [];
  if (runs.some((run) => run.laidOut)) notes.push("The buses have no coordinates, so they are laid out by their connections.");
  if (thinned) {
    const share = `${number(thinned.steps.length)} of the ${number(thinned.allSteps)} snapshots`;
    notes.push(`To keep the file small, the map has ${share}, the tightest among them. Words, tables and plots cover all.`);
  }
  return notes.join(" ");
}

// Maps of about the same ground move together.
function companions(pane) {
  const covers = (a, b) => a.run.bounds.pad(1).contains(b.run.bounds);
  return panes.filter((other) => other === pane || (covers(pane, other) && covers(other, pane)));
}

function frameMaps() {
  shown.isMoving = true;
  panes.forEach((pane, place) => {
    const whole = companions(pane).reduce((all, { run }) => all.extend(run.bounds), L.latLngBounds([])), view = state.views[place];
    const isMoved = view && whole.pad(3).intersects(view);
    pane.map.options.minZoom = 0;
    const side = pane.frame.clientWidth > PHONE ? BUTTONS : MARGIN; // a phone needs its width for the names
    pane.fit(isMoved ? view : whole, isMoved ? [0, 0] : [side, MARGIN]);
    pane.map.options.minZoom = Math.min(pane.map.getZoom(), pane.map.getBoundsZoom(whole) - 1.2);
    pane.map.fire("zoomlevelschange");
  });
  shown.isMoving = false;
}

function moved(pane) {
  if (shown.isMoving) return;
  const bounds = pane.map.getBounds();
  shown.isMoving = true;
  for (const other of companions(pane)) {
    state.views[panes.indexOf(other)] = [[bounds.getSouth(), bounds.getWest()], [bounds.getNorth(), bounds.getEast()]];
    if (other !== pane) other.map.setView(pane.map.getCenter(), pane.map.getZoom(), { animate: false });
  }
  shown.isMoving = false;
  render();
}

function sceneOf({ run, moment }, colouring) {
  const same = stepAt(run), step = same < 0 ? (stepsOf(run, state.period)[0] ?? run.places.at(-1).step) : same;
  const scenario = Math.max(run.scenarios.indexOf(state.scenario), 0), frame = frameOf(run, scenario, step);
  const time = run.steps[step] === "now" ? "" : run.steps[step] + (same < 0 ? " (its own snapshot)" : ""); // PyPSA's name for the only one
  const lacking = colouring && !applies(colouring, run) ? `no ${colouring.name.toLowerCase()}` : "";
  moment.textContent = [time, run.scenarios[scenario], lacking].filter(Boolean).join(", ");
  return { run, frame, colouring, levels: levelsOf(colouring, run, frame), hidden: state.hidden };
}

// One scale serves all panes and snapshots. Prices, whose peaks would flatten it, get one for each snapshot.
function rangeOf(scenes, { series, only, fromZero }) {
  const ends = scenes.flatMap(({ run, levels }) => (only ? [...levels] : run.series[series]?.range || [])).filter(Number.isFinite);
  const [low, high] = [Math.min, Math.max].map((pick) => ends.reduce((a, b) => pick(a, b), fromZero ? 0 : (ends[0] ?? 0)));
  return [high - low < 1e-6 * Math.abs(high) ? high : low, high];
}

function peaksOf(runs) {
  const peaks = new Map();
  for (const run of runs) {
    run.peakFlow.forEach((peak, k) => {
      const isHidden = ["start", "end"].some((end) => state.hidden.includes(run.layers[run.branches[end][k]]));
      if (!isHidden) peaks.set(widthKey(run, k), Math.max(peak, peaks.get(widthKey(run, k)) || 0));
    });
  }
  return peaks;
}

function drawLegend(runs, peaks, colouring, range) {
  const entries = legendEntries(runs, peaks, colouring).map(([label, picture]) => element("span", {}, picture, label));
  if (colouring) {
    const { name, unit, factor = 1 } = colouring, [low, high] = range.map((x) => number(x * factor, range[1] - range[0] < 0.05 * range[1]));
    entries.unshift(element("span", {}, `${name} (${unit}) `, element("span", {}, low, ramp(), high)));
  }
  byId("legend").replaceChildren(...entries);
}

function settleSearch(runs) {
  const query = state.query.trim(), matches = (shown.matches = search(runs, query)), place = state.match % (matches.length || 1);
  const found = matches[place], more = matches.length > 1 ? ` ${place + 1} of ${number(matches.length)}; Enter finds the next.` : "";
  if (byId("find").value !== state.query) byId("find").value = state.query;
  byId("find").classList.toggle("missing", Boolean(query) && !found);
  byId("found").textContent = found ? `The ${FAMILIES[found.family]} “${found.name}”.${more}` : query && `No bus, branch or source matches “${query}”.`;
  return found;
}

function render() {
  const runs = settleRuns(), found = settleSearch(runs), peaks = peaksOf(runs);
  settleTime(runs);
  const offered = COLOURINGS.filter((each) => runs.some((run) => applies(each, run)));
  const colouring = state.colouring === PLAIN ? undefined : (offered.find(({ name }) => name === state.colouring) ?? offered[0]);
  offer(byId("colour"), [...offered.map(({ name }) => name), PLAIN], colouring?.name ?? PLAIN);
  for (const box of byId("layers").querySelectorAll("input")) box.checked = !state.hidden.includes(box.key);
  const scenes = panes.map((pane) => sceneOf(pane, colouring)), range = colouring ? rangeOf(scenes, colouring) : [0, 1];
  drawLegend(runs, peaks, colouring, range);
  panes.forEach((pane, place) => pane.draw({ ...scenes[place], range, peaks, found }));
  clearTimeout(shown.saving);
  shown.saving = setTimeout(save, 350); // browsers allow only so many a minute
}

function save() {
  try {
    history.replaceState(state, "");
  } catch {
    // A sandboxed frame has no history. The map then starts anew.
  }
}

// Show the grid of what is found, and move there if it is out of sight.
function find(entries, candidates = panes) {
  for (const pane of panes) pane.pointer = null;
  change(entries);
  const pane = candidates.find((each) => each.locate(each.scene.found)), hit = pane?.locate(pane.scene.found);
  if (!hit) return;
  const needed = hit.buses.map((bus) => pane.run.layers[bus]);
  if (needed.some((key) => state.hidden.includes(key))) change({ hidden: state.hidden.filter((key) => !needed.includes(key)) });
  if (!L.bounds([15, 15], pane.map.getSize().subtract([15, 15])).contains(hit.point)) {
    pane.map.panTo(pane.map.containerPointToLatLng(hit.point), { animate: false });
  }
}

function goTo(pane, place) {
  const { run } = pane, time = timeOf(run, place);
  find({ ...time, period: time.period || state.period, query: run.buses.name[place.bus] ?? "", match: 0 }, [pane]);
}

function advance() {
  const { moments, periods, place } = shown, next = periods[(periods.indexOf(state.period) + 1) % periods.length] ?? "";
  if (place + 1 < moments.length) return change({ moment: moments[place + 1] });
  shown.place = 0;
  change({ period: next, moment: null });
}

function play() {
  shown.timer = shown.timer ? clearInterval(shown.timer) : setInterval(advance, shown.runs[0].steps.length > 100 ? 150 : 400);
  byId("play").textContent = shown.timer ? "Pause" : "Play";
}

function refit() {
  frameMaps();
  render();
}

// A print does not wait for scripts, so the maps take their size on paper before it starts.
function printing(isOn) {
  document.body.classList.toggle("printing", (shown.isPrinting = isOn));
  refit();
}

panes.forEach((pane, place) => {
  pane.choice.onchange = () => change({ runs: state.runs.map((run, other) => (other === place ? pane.choice.selectedIndex : run)) });
  pane.map.on("moveend", () => moved(pane));
});
byId("period").onchange = ({ target }) => change({ period: shown.periods[target.selectedIndex] });
byId("scenario").onchange = ({ target }) => change({ scenario: JSON.parse(target.offered)[target.selectedIndex] });
byId("colour").onchange = ({ target }) => change({ colouring: target.value });
byId("step").oninput = ({ target }) => change({ moment: shown.moments[target.value] });
byId("find").oninput = ({ target }) => find({ query: target.value, match: 0 });
byId("find").addEventListener("keydown", ({ key }) => key === "Enter" && find({ match: state.match + 1 }));
byId("play").onclick = play;
byId("reset").onclick = () => refit((state.views = []));
addEventListener("resize", () => shown.isPrinting || panes.every(({ map, frame }) => map.getSize().equals([frame.clientWidth, frame.clientHeight])) || refit());
addEventListener("beforeprint", () => printing(true));
addEventListener("afterprint", () => printing(false));
addEventListener("click", ({ target }) => target.closest?.("a") && save(), true);
addEventListener("beforeunload", save);
// After Back, a browser may fill in the controls by itself, later than this script runs.
for (const kind of ["pageshow", "popstate"]) addEventListener(kind, () => setTimeout(render));
render();
