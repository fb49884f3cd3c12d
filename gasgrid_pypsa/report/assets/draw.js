// How things look on the map and in its legend, with the marks of gg.plot_map.

const INK = "#1c2430", GREY = "#7d8590", PALE = "#aab1bb", ORANGE = "#e69f00", RED = "#d55e00", PURPLE = "#cc79a7", PLAN = "#c51b8a";
const GRIDS = {
  gas: { name: "Gas", colour: "#0072b2", width: 6 },
  heat: { name: "Heat", colour: "#56b4e9", width: 4 },
  power: { name: "Power", colour: GREY, width: 3.5, isRinged: true },
  other: { name: "Other", colour: PALE, width: 3, isRinged: true },
  "": { name: "Plants and converters", colour: GREY, width: 0.8, dashArray: "1 4" },
};
const MARKS = {
  Compressor: { d: "M0,-6L6,0L0,6L-6,0Z", fill: "white", stroke: INK, "stroke-width": 1.2 },
  "Bus at its minimum": { d: "M-11,-7H11L0,12Z", stroke: ORANGE, "stroke-width": 2.2 },
  "Bus at its maximum": { d: "M-11,7H11L0,-12Z", stroke: ORANGE, "stroke-width": 2.2 },
  "Demand not served": { d: "M12,0A12,12 0 1 0 -12,0A12,12 0 1 0 12,0", stroke: PURPLE, "stroke-width": 2.5 },
  "Limit broken": { d: "M-6,-6L6,6M-6,6L6,-6", stroke: RED, "stroke-width": 3 },
  "Plant or store built": { d: "M-9,-9H9V9H-9Z", stroke: PLAN, "stroke-width": 3 },
  arrow: { d: "M-3,-4L4,0L-3,4L-1,0Z", fill: INK, stroke: "white", "stroke-width": 1.5, "paint-order": "stroke" },
  found: { d: "M17,0A17,17 0 1 0 -17,0A17,17 0 1 0 17,0", stroke: INK, "stroke-width": 2 },
};
const MARK_RADIUS = 13;
const HALOS = { "Branch at a limit": ORANGE, "Branch beyond a limit": RED };
const BANDS = { built: PLAN, "built earlier": "#eba6d3" };
const IDLE = {
  candidate: { name: "Candidate, not built", color: PLAN, weight: 1.6, dashArray: "7 6", lineCap: "butt" },
  closed: { name: "Closed", color: INK, weight: 1.4, dashArray: "8 4 2 4", lineCap: "butt" },
};
const isBroken = (family, code) => code > 0 && !DATA.limits[family][code].startsWith("at_");
const widthKey = (run, k) => `${run.branches.grid[k]}|${run.branches.unit[k]}`;

function svg(tag, attributes, ...children) {
  const made = L.SVG.create(tag);
  for (const entry of Object.entries(attributes)) made.setAttribute(...entry);
  made.append(...children);
  return made;
}

const icon = (...children) => svg("svg", { viewBox: "-13 -13 26 26", width: 26, height: 26, overflow: "visible", "aria-hidden": true }, ...children);
const symbol = (name, scale, turn = 0) => icon(svg("path", { fill: "none", ...MARKS[name], transform: `scale(${scale}) rotate(${turn})` }));

function colourOf(level, [low, high], plain) {
  if (!Number.isFinite(level)) return plain;
  const share = high > low ? Math.min(Math.max((level - low) / (high - low), 0), 1) : 0.5;
  return `rgb(${DATA.scale[Math.round(share * (DATA.scale.length - 1))]})`;
}

// The strokes of a branch from the bottom up: a band if it is built, a halo at a limit, and the line.
function strokes(line, band, halo, scale) {
  const around = line.weight + 2 + (halo ? 4 : 1) * scale;
  return [band && { color: band, weight: around + 3 + 3 * scale }, (halo || band) && { color: halo || "white", weight: around }, line];
}

// A scene has the run, its frame, and the scales that all panes share.
function branchStrokes({ run, frame, levels, colouring, range, peaks, scale }, k) {
  const { start, end, grid } = run.branches, { colour, width, dashArray } = GRIDS[grid[k]], state = frame.states[k];
  if (!isServing(state)) return [null, null, IDLE[state]];
  const share = Math.abs(frame.flow[k]) / (peaks.get(widthKey(run, k)) || 1) || 0;
  const level = colouring?.onBuses ? (levels[start[k]] + levels[end[k]]) / 2 : levels[k];
  const color = colourOf(level, range, levels.length && grid[k] === "gas" ? PALE : colour);
  const halo = frame.limit[k] && (isBroken("branch", frame.limit[k]) ? RED : ORANGE);
  return strokes({ color, weight: 0.7 + scale * (0.7 + width * share), dashArray, lineCap: "round" }, BANDS[state], halo, scale);
}

function busStyle({ run, levels, colouring, range, scale }, bus) {
  const { colour, isRinged } = GRIDS[run.buses.grid[bus]], plain = isRinged ? "white" : levels.length ? GREY : colour;
  const fillColor = colourOf(colouring?.onBuses ? levels[bus] : NaN, range, plain);
  return { radius: (isRinged ? 4.5 : 6) * scale, fillColor, fillOpacity: 1, color: isRinged ? INK : "white", weight: 1.2 * scale };
}

function busMarks({ run, frame }, bus) {
  const code = frame.bus_limit?.[bus];
  return [
    run.newPlants.some(([, at, period]) => at === bus && period <= frame.period) && "Plant or store built",
    code && (isBroken("bus", code) ? "Limit broken" : `Bus at its ${code === 1 ? "minimum" : "maximum"}`),
    frame.rationing[bus] > 0 && "Demand not served",
  ].filter(Boolean);
}

function branchMarks({ run, frame }, k) {
  const lifts = run.branches.kind[k] === "compressor" || frame.compressor_power?.[k] > 1e-4 * run.series.compressor_power?.range[1] + 1e-6;
  return [lifts && "Compressor", isBroken("branch", frame.limit[k]) && "Limit broken"].filter(Boolean);
}

// Drawn as SVG, since browsers leave backgrounds out of a print.
function ramp() {
  const bars = DATA.scale.map((rgb, x) => svg("rect", { x, width: 1.5, height: 1, fill: `rgb(${rgb})` }));
  return svg("svg", { class: "ramp", viewBox: `0 0 ${bars.length} 1`, preserveAspectRatio: "none", width: 140, height: 12 }, ...bars);
}

// The legend lists what can appear in any snapshot, so that it stays put while time runs.
function legendEntries(runs, peaks, coloured) {
  const sample = (...looks) => icon(...looks.filter(Boolean).map(({ color, weight, dashArray = "none" }) =>
    svg("path", { d: "M-13,0H13", stroke: color, "stroke-width": weight, "stroke-dasharray": dashArray })));
  const entries = [...peaks].map(([key, peak]) => {
    const [grid, unit] = key.split("|"), { name, colour, width, dashArray } = GRIDS[grid];
    const color = coloured && grid === "gas" ? colourOf(0.5, [0, 1]) : colour;
    return [`${name}, up to ${number(peak)} ${unit}`, sample({ color, weight: 1.3 + width, dashArray })];
  });
  const codes = (name) => runs.flatMap(({ series: { [name]: own } }) => (own ? (own.codes ??= [...new Set(own.first), ...new Set(own.values)]) : []));
  const [bus, branch] = [codes("bus_limit"), codes("limit")], plain = { color: GREY, weight: 2.5 };
  const present = {
    Compressor: runs.some((run) => run.series.compressor_power || run.branches.kind.includes("compressor")),
    "Bus at its minimum": bus.includes(1),
    "Bus at its maximum": bus.includes(2),
    "Demand not served": runs.some((run) => run.series.rationing.range[1] > 0),
    "Branch at a limit": branch.some((code) => code && !isBroken("branch", code)),
    "Branch beyond a limit": branch.some((code) => isBroken("branch", code)),
    "Plant or store built": runs.some((run) => run.newPlants.length),
  };
  present["Limit broken"] = present["Branch beyond a limit"] || bus.some((code) => isBroken("bus", code));
  for (const name of Object.keys(present).filter((name) => present[name])) {
    entries.push([name, name in HALOS ? sample(...strokes(plain, null, HALOS[name], 1)) : symbol(name, 0.8)]);
  }
  const has = (state) => runs.some((run) => run.states.includes(state));
  const now = runs.some((run) => run.periods.length > 1) ? "Built in this period" : "Built";
  for (const state of Object.keys(BANDS).filter(has)) {
    entries.push([state === "built" ? now : "Built earlier", sample(...strokes(plain, BANDS[state], null, 1))]);
  }
  return [...entries, ...Object.keys(IDLE).filter(has).map((state) => [IDLE[state].name, sample(IDLE[state])])];
}
