"use strict";
// The results, as report/map_data.py packs them, and their figures in words.

const DATA = JSON.parse(document.getElementById("data").textContent);

function unpack(text, isCode) {
  const raw = atob(text), bytes = new Uint8Array(raw.length);
  for (let i = 0; i < raw.length; i++) bytes[i] = raw.charCodeAt(i);
  return isCode ? bytes : new Float32Array(bytes.buffer);
}

function opened(run) {
  if (typeof run.exists === "string") {
    for (const series of Object.values(run.series)) {
      series.first = unpack(series.first, series.code);
      series.values = unpack(series.values, series.code);
      series.places = [...unpack(series.varies, true)].flatMap((varies, place) => (varies ? [place] : []));
    }
    run.exists = unpack(run.exists, true);
    run.built = unpack(run.built, true);
    run.peakFlow = unpack(run.peakFlow, false);
  }
  return run;
}

// Every series of a run in one scenario and snapshot, as arrays over its buses or branches.
function frameOf(run, scenario, step) {
  const count = run.branches.name.length, period = run.periods[step];
  const slice = (array, row) => array.subarray(row * count, (row + 1) * count);
  const frame = { exists: slice(run.exists, scenario * run.periodCount + period), built: slice(run.built, period) };
  for (const [name, series] of Object.entries(run.series)) {
    const offset = (scenario * run.steps.length + step) * series.places.length;
    frame[name] = series.first.slice();
    series.places.forEach((place, k) => (frame[name][place] = series.values[offset + k]));
  }
  return frame;
}

// What the map can be coloured by. `only` keeps prices in different markets off one scale.
const COLOURINGS = [
  { name: "Pressure", unit: "bar", series: "pressure", onBuses: true },
  { name: "Temperature", unit: "K", series: "temperature", onBuses: true },
  { name: "Use of capacity", unit: "%", series: "utilisation", factor: 100, fromZero: true },
  { name: "Velocity", unit: "m/s", series: "velocity", fromZero: true },
  { name: "Gas price", unit: "in this snapshot", series: "price", onBuses: true, only: "gas" },
  { name: "Power price", unit: "in this snapshot", series: "price", onBuses: true, only: "power" },
  { name: "Heat price", unit: "in this snapshot", series: "price", onBuses: true, only: "heat" },
];

function applies(colouring, run) {
  return colouring.series in run.series && (!colouring.only || run.buses.grid.includes(colouring.only));
}

function levelsOf(colouring, run, frame) {
  const values = (colouring && frame[colouring.series]) || [];
  return colouring?.only ? values.map((x, bus) => (run.buses.grid[bus] === colouring.only ? x : NaN)) : values;
}

const FORMATS = [4, 6].map((digits) => new Intl.NumberFormat("en", { maximumSignificantDigits: digits }));

function number(value, fine) {
  if (Math.abs(value) < 1e-6) return "0";
  return Math.abs(value) >= 1000 ? Math.round(value).toLocaleString("en") : FORMATS[fine ? 1 : 0].format(value);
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
    ["Price", "price", unit === "MW" ? "per MWh" : "per t", { always: true }],
    ["Supply", "supply", unit],
    ["Demand", "demand", unit],
    ["Not served", "rationing", unit],
  ]);
  const limit = limitLine("bus", frame.bus_limit?.[bus]);
  return [run.buses.name[bus], `${run.buses.carrier[bus]} bus`, ...figures, ...limit].join("\n");
}

function describeBranch(run, frame, branch) {
  const { name, kind, unit, start, end } = run.branches, flow = frame.flow[branch];
  const [from, to] = (flow < 0 ? [end, start] : [start, end]).map((ends) => run.buses.name[ends[branch]]);
  const lines = [name[branch], `${frame.built[branch] ? "new " : ""}${kind[branch]}, ${from} → ${to}`];
  if (!frame.exists[branch]) return [...lines, "Not in service"].join("\n");
  const figures = figureLines(frame, branch, [
    ["Use of capacity", "utilisation", "%", { factor: 100 }],
    ["Velocity", "velocity", "m/s"],
    ["Linepack", "linepack", unit[branch] === "MW" ? "MWh" : "t"],
    ["Compressor power", "compressor_power", "MW"],
  ]);
  const size = `Flow: ${number(Math.abs(flow))} ${unit[branch]}`;
  return [...lines, size, ...figures, ...limitLine("branch", frame.limit[branch])].join("\n");
}
