"use strict";
// The results, as report/map_data.py packs them, and their figures in words.

const DATA = JSON.parse(document.getElementById("data").textContent);

function unpack(text, isCode) {
  const raw = atob(text), bytes = new Uint8Array(raw.length);
  for (let i = 0; i < raw.length; i++) bytes[i] = raw.charCodeAt(i);
  return isCode ? bytes : new Float32Array(bytes.buffer);
}

const pairs = (flat) => Array.from({ length: flat.length / 2 }, (_, k) => L.latLng(flat[2 * k], flat[2 * k + 1]));
const isNew = (state) => state.startsWith("built");
const isServing = (state) => isNew(state) || state === "in service";

function opened(run) {
  if (typeof run.states === "string") {
    for (const series of Object.values(run.series)) {
      series.first = unpack(series.first, series.code);
      series.values = unpack(series.values, series.code);
      series.places = [...unpack(series.varies, true)].flatMap((varies, place) => (varies ? [place] : []));
    }
    run.states = Array.from(unpack(run.states, true), (code) => DATA.states[code]);
    run.peakFlow = unpack(run.peakFlow, false);
    run.points = pairs(run.points);
    run.paths = run.paths.map(pairs);
    run.bounds = L.latLngBounds([...run.points, ...run.paths.flat()]);
    run.layers = run.buses.grid.map((grid, bus) => (grid === "gas" ? run.buses.carrier[bus] || grid : grid));
    run.isMarked = run.points.map((_, bus) => run.newPlants.some((plant) => plant[1] === bus));
    for (const { first, places } of [run.series.bus_limit, run.series.rationing].filter(Boolean)) {
      first.forEach((value, bus) => (run.isMarked[bus] ||= value > 0));
      places.forEach((bus) => (run.isMarked[bus] = true));
    }
  }
  return run;
}

// Every series of a run in one scenario and snapshot, as arrays over its buses or branches.
function frameOf(run, scenario, step) {
  const count = run.branches.name.length, period = run.periodOf[step], row = scenario * run.periods.length + period;
  const frame = { period, states: run.states.slice(row * count, (row + 1) * count) };
  for (const [name, series] of Object.entries(run.series)) {
    const offset = (scenario * run.steps.length + step) * series.places.length;
    frame[name] = series.first.slice();
    series.places.forEach((place, k) => (frame[name][place] = series.values[offset + k]));
  }
  return frame;
}

const PER = `${DATA.currency} per`.trim();

// What the map can be coloured by. `only` keeps prices in different markets off one scale.
const COLOURINGS = [
  { name: "Pressure", unit: "bar", series: "pressure", onBuses: true },
  { name: "Temperature", unit: "K", series: "temperature", onBuses: true },
  { name: "Use of capacity", unit: "%", series: "utilisation", factor: 100, fromZero: true },
  { name: "Velocity", unit: "m/s", series: "velocity", fromZero: true },
  { name: "Gas price", unit: `${PER} MWh, in this snapshot`, series: "price", onBuses: true, only: "gas" },
  { name: "Power price", unit: `${PER} MWh, in this snapshot`, series: "price", onBuses: true, only: "power" },
  { name: "Heat price", unit: `${PER} MWh, in this snapshot`, series: "price", onBuses: true, only: "heat" },
];

function applies(colouring, run) {
  return colouring.series in run.series && (!colouring.only || run.buses.grid.includes(colouring.only));
}

function levelsOf(colouring, run, frame) {
  const values = (colouring && frame[colouring.series]) || [];
  return colouring?.only ? values.map((x, bus) => (run.buses.grid[bus] === colouring.only ? x : NaN)) : values;
}

function figureLines(frame, place, rows) {
  return rows.flatMap(([label, name, unit, { factor = 1, always = false, fine = false } = {}]) => {
    const value = frame[name]?.[place] * factor;
    const shown = Number.isFinite(value) && (always || Math.abs(value) > 1e-6);
    return shown ? [`${label}: ${number(value, fine)} ${unit}`] : [];
  });
}

function limitLine(family, code) {
  return code ? [`Limit: ${DATA.limits[family][code].replaceAll("_", " ")}`] : [];
}

function describeBus(run, frame, bus) {
  const unit = run.buses.unit[bus], fine = frame.pressure?.[bus] < 5;
  const figures = figureLines(frame, bus, [
    ["Pressure", "pressure", "bar", { always: true, fine }],
    ["Lowest allowed", "pressure_min", "bar", { fine }],
    ["Highest allowed", "pressure_max", "bar", { fine }],
    ["Temperature", "temperature", "K"],
    ["Price", "price", `${PER} ${unit === "MW" ? "MWh" : "t"}`, { always: true }],
    ["Supply", "supply", unit],
    ["Demand", "demand", unit],
    ["Not served", "rationing", unit],
  ]);
  const limit = limitLine("bus", frame.bus_limit?.[bus]);
  const built = run.newPlants.filter(([, at, period]) => at === bus && period <= frame.period).map(([name]) => `Built: ${name}`);
  return [run.buses.name[bus], `${run.buses.carrier[bus]} bus`, ...figures, ...limit, ...built.slice(0, 5)].join("\n");
}

function describeBranch(run, frame, branch) {
  const { name, kind, unit, start, end } = run.branches, flow = frame.flow[branch];
  const [from, to] = (flow < 0 ? [end, start] : [start, end]).map((ends) => run.buses.name[ends[branch]]);
  const state = frame.states[branch], count = name.length, lines = [name[branch], `${kind[branch]}, ${from} → ${to}`];
  const built = run.periods.filter((_, period) => run.states[period * count + branch] === "built");
  if (built.length) lines.push(built[0] ? `Built in ${built.join(", ")}` : "Built");
  const idle = { closed: "Closed", candidate: built.length ? "Not in service" : "Candidate, not built", absent: "Not in service" };
  if (!isServing(state)) return [...lines, idle[state]].join("\n");
  const figures = figureLines(frame, branch, [
    ["Use of capacity", "utilisation", "%", { factor: 100 }],
    ["Velocity", "velocity", "m/s"],
    ["Linepack", "linepack", unit[branch] === "MW" ? "MWh" : "t"],
    ["Compressor power", "compressor_power", "MW"],
  ]);
  const size = `Flow: ${number(Math.abs(flow))} ${unit[branch]}`;
  return [...lines, size, ...figures, ...limitLine("branch", frame.limit[branch])].join("\n");
}

// Unicode does not take these letters apart into a base and an accent.
const LETTERS = { ø: "o", ł: "l", đ: "d", ð: "d", ħ: "h", ı: "i", ß: "ss", æ: "ae", œ: "oe", þ: "th" };
const folded = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase().replace(/[øłđðħıßæœþ]/g, (x) => LETTERS[x]);
const FAMILIES = { buses: "bus", sources: "source", branches: "branch" };

// Whole names come first, and then those that start with the text.
function search(runs, text) {
  const wanted = folded(text), found = new Map();
  for (const run of wanted ? runs : []) {
    for (const family of Object.keys(FAMILIES)) {
      (run[family].folded ??= run[family].name.map(folded)).forEach((plain, k) => {
        const name = run[family].name[k], rank = [name === text, plain === wanted, plain.startsWith(wanted), plain.includes(wanted)].indexOf(true);
        if (rank >= 0) found.set(`${family} ${name}`, { family, name, rank });
      });
    }
  }
  return [...found.values()].sort((a, b) => a.rank - b.rank);
}
