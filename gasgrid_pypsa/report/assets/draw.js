// Drawing one frame of a run on a canvas, with the marks of gg.plot_map.

const INK = "#1c2430", GREY = "#7d8590", ORANGE = "#e69f00", RED = "#d55e00", PURPLE = "#cc79a7", GREEN = "#009e73";
const GRIDS = {
  gas: { name: "Gas", colour: "#0072b2", width: 6 },
  heat: { name: "Heat", colour: "#56b4e9", width: 4 },
  power: { name: "Power", colour: GREY, width: 3.5, square: true },
  other: { name: "Other", colour: "#aab1bb", width: 3, square: true },
  "": { name: "Plants and converters", colour: GREY, width: 0.8, dash: [2, 3] },
};
const polygon = (...corners) => new Path2D(`M${corners.join("L")}Z`);
const CIRCLE = new Path2D("M1,0A1,1 0 1 0 -1,0A1,1 0 1 0 1,0");
const SQUARE = polygon([-1, -1], [1, -1], [1, 1], [-1, 1]);
const MARKS = {
  Compressor: { shape: polygon([0, -1], [1, 0], [0, 1], [-1, 0]), size: 5, fill: "white", edge: INK, width: 1.2 },
  "Bus at its minimum": { shape: polygon([-1, -0.6], [1, -0.6], [0, 1.1]), size: 12, edge: ORANGE, width: 2.2 },
  "Bus at its maximum": { shape: polygon([-1, 0.6], [1, 0.6], [0, -1.1]), size: 12, edge: ORANGE, width: 2.2 },
  "Demand not served": { shape: CIRCLE, size: 13, edge: PURPLE, width: 2.5 },
  "Limit broken": { shape: new Path2D("M-1,-1L1,1M-1,1L1,-1"), size: 6, edge: RED, width: 3 },
  Built: { shape: new Path2D("M-1,0L1,0M0,-1L0,1"), size: 7, edge: GREEN, width: 3.5 },
};
const HALOS = { "Branch at a limit": ORANGE, "Branch beyond a limit": RED };
const isBroken = (family, code) => code > 0 && !DATA.limits[family][code].startsWith("at_");

function mark(pen, [x, y], { shape, size, fill, edge, width }, scale = 1) {
  const radius = size * scale;
  pen.save();
  pen.translate(x, y);
  pen.scale(radius, radius);
  Object.assign(pen, { fillStyle: fill, strokeStyle: edge, lineWidth: (width * Math.sqrt(scale)) / radius });
  if (fill) pen.fill(shape);
  pen.stroke(shape);
  pen.restore();
}

function stroke(pen, points, colour, width, dash = []) {
  Object.assign(pen, { strokeStyle: colour, lineWidth: width, lineCap: dash.length ? "butt" : "round", lineJoin: "round" });
  pen.beginPath();
  points.forEach(([x, y]) => pen.lineTo(x, y));
  pen.setLineDash(dash);
  pen.stroke();
  pen.setLineDash([]);
}

function colourOf(level, [low, high], plain) {
  if (!Number.isFinite(level)) return plain;
  const share = high > low ? Math.min(Math.max((level - low) / (high - low), 0), 1) : 0.5;
  return `rgb(${DATA.scale[Math.round(share * (DATA.scale.length - 1))]})`;
}

function middleOf(path) {
  const k = (path.length - 1) >> 1, [[x0, y0], [x1, y1]] = [path[k], path[k + 1]];
  return { point: [(x0 + x1) / 2, (y0 + y1) / 2], angle: Math.atan2(y1 - y0, x1 - x0) };
}

function arrow(pen, path, flow) {
  const [first, last] = [path[0], path.at(-1)], { point: [x, y], angle } = middleOf(path);
  if (Math.hypot(last[0] - first[0], last[1] - first[1]) < 28) return;
  const corner = (turn) => [x + Math.sign(flow) * 5 * Math.cos(angle + turn), y + Math.sign(flow) * 5 * Math.sin(angle + turn)];
  stroke(pen, [corner(2.1), corner(0), corner(-2.1)], "white", 3);
  stroke(pen, [corner(2.1), corner(0), corner(-2.1)], INK, 1.3);
}

const widthKey = (run, k) => `${run.branches.grid[k]}|${run.branches.unit[k]}`;

// `scene` has the run, its frame, the places on the canvas, and the scales that all panes share.
function drawBranches(pen, scene, note) {
  const { run, frame, paths, levels, colouring, range, peaks, scale } = scene, { start, end, grid, kind } = run.branches;
  const serving = [...paths.keys()].filter((k) => frame.exists[k]);
  const shareOf = (k) => Math.abs(frame.flow[k]) / (peaks.get(widthKey(run, k)) || 1) || 0;
  const widthOf = (k) => 0.7 + scale * (0.7 + GRIDS[grid[k]].width * shareOf(k));
  for (const k of serving.filter((k) => frame.limit[k])) {
    const halo = isBroken("branch", frame.limit[k]) ? "Branch beyond a limit" : "Branch at a limit";
    stroke(pen, paths[k], HALOS[halo], widthOf(k) + 3 + 3 * scale);
    if (HALOS[halo] === RED) note("Limit broken", middleOf(paths[k]).point);
  }
  for (const k of serving.sort((a, b) => (grid[a] === "gas") - (grid[b] === "gas"))) {
    const level = colouring?.onBuses ? (levels[start[k]] + levels[end[k]]) / 2 : levels[k];
    const plain = levels.length && grid[k] === "gas" ? "#aab1bb" : GRIDS[grid[k]].colour;
    stroke(pen, paths[k], colourOf(level, range, plain), widthOf(k), GRIDS[grid[k]].dash);
    const lifts = kind[k] === "compressor" || frame.compressor_power?.[k] > 1e-4 * run.series.compressor_power?.range[1] + 1e-6;
    if (lifts) note("Compressor", middleOf(paths[k]).point);
    if (frame.built[k]) note("Built", middleOf(paths[k]).point.map((x, axis) => (x + paths[k][0][axis]) / 2));
  }
  serving.filter((k) => shareOf(k) > 1e-3).forEach((k) => arrow(pen, paths[k], frame.flow[k]));
}

function drawBuses(pen, { run, frame, points, levels, colouring, range, scale }, note) {
  points.forEach((point, bus) => {
    const { colour, square } = GRIDS[run.buses.grid[bus]], code = frame.bus_limit?.[bus];
    const fill = colourOf(colouring?.onBuses ? levels[bus] : NaN, range, levels.length ? GREY : colour);
    const look = { shape: square ? SQUARE : CIRCLE, size: square ? 4.5 : 6, fill, edge: "white", width: 1 };
    if (scale > 0.3) mark(pen, point, look, scale);
    if (code) note(isBroken("bus", code) ? "Limit broken" : `Bus at its ${code === 1 ? "minimum" : "maximum"}`, point);
    if (frame.rationing[bus] > 0) note("Demand not served", point);
  });
}

// Names go where they cover no other name or bus, those of marked buses first. Zooming in shows more.
function drawNames(pen, { run, frame, points, visible }) {
  const marked = (bus) => frame.bus_limit?.[bus] > 0 || frame.rationing[bus] > 0;
  const order = visible.length > 60 ? visible.filter(marked).slice(0, 12) : [...visible].sort((a, b) => marked(b) - marked(a));
  const taken = order.map((bus) => [points[bus][0] - 5, points[bus][1] - 5, 10, 10]);
  Object.assign(pen, { font: "11px system-ui, sans-serif", fillStyle: INK, strokeStyle: "#ffffffd0", lineWidth: 3 });
  for (const bus of order) {
    const name = run.buses.name[bus].replace(/^(.{20}).{4,}(.{8})$/su, "$1…$2"), width = pen.measureText(name).width;
    const sides = [[9, -14], [-9 - width, -14], [9, 2], [-9 - width, 2], [-width / 2, -22], [-width / 2, 10]];
    const spot = sides.map(([dx, dy]) => [points[bus][0] + dx, points[bus][1] + dy]).find(([x, y]) =>
      x > 0 && x + width < pen.canvas.clientWidth && taken.every(([u, v, w, h]) => x >= u + w || x + width <= u || y >= v + h || y + 12 <= v));
    if (!spot) continue;
    taken.push([...spot, width, 12]);
    pen.strokeText(name, spot[0], spot[1] + 10);
    pen.fillText(name, spot[0], spot[1] + 10);
  }
}

function drawScene(pen, scene) {
  const marks = [], note = (name, point) => marks.push([name, point]);
  drawBranches(pen, scene, note);
  drawBuses(pen, scene, note);
  for (const [name, point] of marks) mark(pen, point, MARKS[name], Math.max(scene.scale, 0.6));
  drawNames(pen, scene);
}

function sharpPen(canvas, width, height) {
  const ratio = window.devicePixelRatio || 1;
  Object.assign(canvas, { width: width * ratio, height: height * ratio });
  const pen = canvas.getContext("2d");
  pen.scale(ratio, ratio);
  return pen;
}

// The legend lists what can appear in any snapshot, so that it stays put while time runs.
function legendEntries(runs, peaks, coloured) {
  const entries = [...peaks].map(([key, peak]) => {
    const [grid, unit] = key.split("|"), { name, colour, width, dash } = GRIDS[grid];
    const shown = coloured && grid === "gas" ? colourOf(0.5, [0, 1]) : colour;
    return [`${name}, up to ${number(peak)} ${unit}`, (pen) => stroke(pen, [[4, 11], [22, 11]], shown, 1.3 + width, dash)];
  });
  const codes = (name) => new Set(runs.flatMap((run) => (run.series[name] ? [...new Set(run.series[name].first), ...new Set(run.series[name].values)] : [])));
  const [bus, branch] = [[...codes("bus_limit")], [...codes("limit")]];
  const present = {
    Compressor: runs.some((run) => run.series.compressor_power || run.branches.kind.includes("compressor")),
    "Bus at its minimum": bus.includes(1),
    "Bus at its maximum": bus.includes(2),
    "Demand not served": runs.some((run) => run.series.rationing.range[1] > 0),
    "Branch at a limit": branch.some((code) => code && !isBroken("branch", code)),
    "Branch beyond a limit": branch.some((code) => isBroken("branch", code)),
    Built: runs.some((run) => run.built.includes(1)),
  };
  present["Limit broken"] = present["Branch beyond a limit"] || bus.some((code) => isBroken("bus", code));
  const halo = (name) => (pen) => [[HALOS[name], 9], [GREY, 3]].forEach((look) => stroke(pen, [[5, 11], [21, 11]], ...look));
  const symbol = (name) => (name in HALOS ? halo(name) : (pen) => mark(pen, [13, 11], MARKS[name], 0.75));
  return [...entries, ...Object.keys(present).filter((name) => present[name]).map((name) => [name, symbol(name)])];
}
