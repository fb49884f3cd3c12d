// One map. Leaflet projects, draws, and follows the mouse, fingers and keys.

const MOST_ARROWS = 600;
const LEVELS = ["backdrop", "bands", "halos", "lines", "buses"];

class Pane {
  constructor(root) {
    const parts = { choice: "select", title: ".title", moment: ".moment", places: ".places", tip: ".tip", frame: ".map" };
    for (const [name, selector] of Object.entries(parts)) this[name] = root.querySelector(selector);
    const still = { zoomAnimation: false, fadeAnimation: false, markerZoomAnimation: false, inertia: false, bounceAtZoomLimits: false };
    const options = { zoomSnap: 0, zoomDelta: 0.75, maxZoom: 22, wheelPxPerZoomLevel: 40, trackResize: false, attributionControl: false };
    const map = (this.map = L.map(this.frame, { ...still, ...options }));
    LEVELS.forEach((name, k) => (map.createPane(name).style.zIndex = 300 + k));
    this.renderers = LEVELS.map((pane) => L.svg({ pane, padding: 0.5 })); // a canvas would print opaque
    [this.shapes, this.marks, this.names, this.ring] = [0, 1, 2, 3].map(() => L.layerGroup().addTo(map));
    this.scaleBar = L.control.scale({ imperial: false });
    map.on("mousemove click", ({ containerPoint }) => this.showTip((this.pointer = containerPoint)));
    map.on("mouseout movestart", () => this.showTip((this.pointer = null)));
    map.on("movestart", () => (this.tip.hidden = true));
    // The wheel alone scrolls the page.
    root.addEventListener("wheel", (event) => event.ctrlKey || event.metaKey || event.stopPropagation(), { capture: true, passive: true });
    // The buttons and the keys zoom around what was found, so that it stays where it is.
    map.setZoom = (zoom) => map.setZoomAround(this.foundInView() ?? map.getCenter(), zoom, { animate: false });
  }

  load(run) {
    if (run === this.run) return;
    this.run = run;
    this.shapes.clearLayers();
    this.backdrop?.remove();
    const on = (level, options) => ({ renderer: this.renderers[level], interactive: false, ...options });
    this.strokes = run.paths.map(() => []);
    this.stroke = (k, level) => (this.strokes[k][level] ??= L.polyline(run.paths[k], on(level + 1, { smoothFactor: 0.3, className: LEVELS[level + 1] })));
    this.dots = run.points.map((point) => L.circleMarker(point, on(4, { className: "bus" })));
    const outlines = DATA.backdrops[run.backdrop];
    this.backdrop = outlines && this.backdropOf(outlines, (options) => on(0, { weight: 0.7, fillOpacity: 1, color: "#b9cbd8", ...options }));
    outlines ? this.scaleBar.addTo(this.map) : this.scaleBar.remove();
  }

  backdropOf({ box: [west, south, east, north], land, lakes, borders }, look) {
    const WATER = "#e3eef6", shapes = (kind, parts, options) => (parts.length ? [kind(parts.map(pairs), look(options))] : []);
    return L.layerGroup([
      L.rectangle([[south, west], [north, east]], look({ fillColor: WATER, stroke: false })),
      ...shapes(L.polygon, land, { fillColor: "#fbfaf7", className: "land" }),
      ...shapes(L.polygon, lakes, { fillColor: WATER }),
      ...shapes(L.polyline, borders, { color: "#cfc6b8", weight: 1.3, className: "borders" }),
    ]);
  }

  fit(bounds, padding) {
    this.map.invalidateSize({ pan: false }).fitBounds(bounds, { animate: false, padding, maxZoom: 20 });
  }

  put(layer, style) {
    if (!style) return layer && this.shapes.removeLayer(layer);
    const look = JSON.stringify(style);
    if (layer.look !== look) Object.assign(layer, { look }).setStyle({ dashArray: null, ...style });
    if (!this.shapes.hasLayer(layer)) this.shapes.addLayer(layer);
  }

  // `scene` also says which layers are `hidden`, and what is `found`.
  draw(scene) {
    const { run, map } = this, { start, end, grid } = run.branches, size = map.getSize(), frame = L.bounds([0, 0], size);
    const pixel = (place) => map.latLngToContainerPoint(place), isOn = (bus) => !scene.hidden.includes(run.layers[bus]);
    this.points = run.points.map(pixel);
    this.paths = run.paths.map((path) => path.map(pixel));
    this.buses = [...run.points.keys()].filter((bus) => isOn(bus) && frame.contains(this.points[bus]));
    const room = Math.min(size.x * size.y, 320000) / 4500;
    this.scene = Object.assign(scene, { scale: Math.min(1, Math.max(0.3, Math.sqrt(room / (this.buses.length + 1)))) });
    this.backdrop && (scene.hidden.includes(BACKDROP) ? this.backdrop.remove() : this.backdrop.addTo(map));
    this.branches = [];
    for (const k of [...run.paths.keys()].sort((a, b) => (grid[a] === "gas") - (grid[b] === "gas"))) {
      const looks = isOn(start[k]) && isOn(end[k]) ? branchStrokes(scene, k) : [];
      for (const level of [0, 1, 2]) this.put(looks[level] ? this.stroke(k, level) : this.strokes[k][level], looks[level]);
      if (looks[2] && L.bounds(this.paths[k]).intersects(frame)) this.branches.push(k);
    }
    this.dots.forEach((dot, bus) => this.put(dot, isOn(bus) && busStyle(scene, bus)));
    this.drawNames(this.drawMarks(frame), frame);
    this.showTip();
  }

  pin(group, point, html, className) {
    const icon = L.divIcon({ html, className, iconSize: null });
    L.marker(this.map.containerPointToLatLng(point), { icon, interactive: false, keyboard: false }).addTo(group);
  }

  along(k, share) {
    const path = this.paths[k], lengths = path.slice(1).map((point, place) => point.distanceTo(path[place]));
    const length = lengths.reduce((a, b) => a + b);
    let left = share * length, place = 0;
    while (place < lengths.length - 1 && left > lengths[place]) left -= lengths[place++];
    const step = path[place + 1].subtract(path[place]);
    return { length, point: path[place].add(step.multiplyBy(left / (lengths[place] || 1))), turn: (Math.atan2(step.y, step.x) * 180) / Math.PI };
  }

  // Return the spots that names must leave free. They hardly change with time, so that names stay put.
  drawMarks(frame) {
    const { run, scene } = this, scale = Math.max(scene.scale, 0.6), marks = [], arrows = [], spots = [];
    for (const bus of this.buses) {
      const text = run.buses.name[bus].replace(/^(.{20}).{4,}(.{8})$/su, "$1…$2"), point = this.points[bus];
      spots.push({ bus, text, point, radius: run.isMarked[bus] ? MARK_RADIUS * scale + 1 : 6 * scene.scale + 1 });
      if (run.isMarked[bus]) marks.push(...busMarks(scene, bus).map((name) => [name, point]));
    }
    for (const k of this.branches.filter((k) => isServing(scene.frame.states[k]))) {
      const own = branchMarks(scene, k), flow = scene.frame.flow[k], { point, turn, length } = this.along(k, own.length ? 0.72 : 0.5);
      if (own.length) spots.push({ point: this.along(k, 0.5).point, radius: 9 * scale });
      marks.push(...own.map((name) => [name, spots.at(-1).point]));
      if (length < (own.length ? 56 : 30) || !frame.contains(point)) continue;
      spots.push({ point, radius: 6 });
      if (Math.abs(flow) > 1e-3 * scene.peaks.get(widthKey(run, k))) arrows.push(["arrow", point, turn + (flow < 0 ? 180 : 0)]);
    }
    this.marks.clearLayers();
    for (const [name, point, turn] of [...(arrows.length > MOST_ARROWS ? [] : arrows), ...marks]) {
      this.pin(this.marks, point, symbol(name, turn === undefined ? scale : 1, turn), "mark");
    }
    return spots;
  }

  drawNames(spots, frame) {
    const { run, map } = this, buses = spots.filter((spot) => spot.text !== undefined);
    const weight = ({ bus }) => 2 * run.places.some((place) => place.bus === bus) + run.isMarked[bus];
    const wanted = buses.length > MOST_NAMES ? buses.filter(weight) : buses, origin = this.frame.getBoundingClientRect();
    wanted.sort((a, b) => weight(b) - weight(a));
    const segments = this.branches.length > 300 ? [] : this.branches.flatMap((k) => this.paths[k].slice(1).map((point, place) => [this.paths[k][place], point]));
    const controls = [...this.frame.querySelectorAll(".leaflet-control")].map((control) => control.getBoundingClientRect());
    const taken = controls.map(({ left, top, right, bottom }) => L.bounds([left - origin.x, top - origin.y], [right - origin.x, bottom - origin.y]));
    this.names.clearLayers();
    for (const { text, box, leader } of placeNames(wanted.slice(0, buses.length > MOST_NAMES ? 15 : undefined), spots, segments, frame, taken)) {
      this.pin(this.names, box.min, element("span", {}, text), "name");
      const look = { renderer: this.renderers[4], interactive: false, color: INK, weight: 0.8, className: "leader" };
      if (leader) L.polyline(leader.map((point) => map.containerPointToLatLng(point)), look).addTo(this.names);
    }
  }

  // Return the bus or branch of this run that a match stands for, and where it is.
  locate(match) {
    const { run } = this, k = match ? run[match.family].name.indexOf(match.name) : -1;
    if (k < 0) return null;
    if (match.family === "branches") return { branch: k, point: this.along(k, 0.5).point, buses: [run.branches.start[k], run.branches.end[k]] };
    const bus = match.family === "buses" ? k : run.sources.bus[k];
    return { bus, point: this.points[bus], buses: [bus], source: match.family === "sources" && match.name };
  }

  foundInView() {
    const point = this.locate(this.scene?.found)?.point;
    return point && L.bounds([0, 0], this.map.getSize()).contains(point) ? point : null;
  }

  pointedAt(point) {
    const nearest = (places, distance, most) => places.reduce((best, k) => (distance(k) < best[1] ? [k, distance(k)] : best), [undefined, most])[0];
    const bus = nearest(this.buses, (k) => this.points[k].distanceTo(point), 4 + 7 * this.scene.scale);
    const toPath = (k) => Math.min(...this.paths[k].slice(1).map((end, place) => L.LineUtil.pointToSegmentDistance(point, this.paths[k][place], end)));
    const branch = bus === undefined ? nearest(this.branches, toPath, 9) : undefined;
    return (bus ?? branch) === undefined ? null : { bus, branch, point };
  }

  showTip() {
    const { run, scene, tip, frame } = this;
    if (scene?.run !== run || !scene) return;
    const found = this.foundInView() && this.locate(scene.found), shown = (this.pointer && this.pointedAt(this.pointer)) || found;
    this.ring.clearLayers();
    if (found) this.pin(this.ring, found.point, symbol("found", 1), "mark found");
    if ((tip.hidden = !shown)) return;
    const text = shown.bus === undefined ? describeBranch(run, scene.frame, shown.branch) : describeBus(run, scene.frame, shown.bus);
    tip.textContent = shown.source ? `${shown.source}\nsource at ${text}` : text;
    tip.style.left = "0";
    const beside = (at, size, room) => Math.max(0, Math.min(at + 20 + size > room ? at - 20 - size : at + 20, room - size));
    tip.style.left = `${beside(shown.point.x, tip.offsetWidth, frame.clientWidth)}px`;
    tip.style.top = `${frame.offsetTop + beside(shown.point.y, tip.offsetHeight, frame.clientHeight)}px`;
  }
}
