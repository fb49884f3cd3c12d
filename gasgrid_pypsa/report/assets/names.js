// Where the buses' names go. All is in pixels.

const NAME_FONT = "11px system-ui, sans-serif", NAME_HEIGHT = 14, MOST_NAMES = 80;
const DIRECTIONS = [0, 180, -45, -135, 45, 135, -90, 90, -22, -158, 22, 158].map((degrees) => (degrees * Math.PI) / 180);
const ruler = Object.assign(element("canvas").getContext("2d"), { font: NAME_FONT });

const nearestIn = ({ min, max }, { x, y }) => L.point(Math.min(Math.max(x, min.x), max.x), Math.min(Math.max(y, min.y), max.y));
const distanceTo = (box, point) => nearestIn(box, point).distanceTo(point);
const crosses = (box, [a, b]) => Boolean(L.LineUtil.clipSegment(a, b, box));

// A name covers no bus, mark or other name. It lies clearly nearer to its own bus than to any other, or else
// a line leads to it. A name without such a place is left out, until zooming in makes room.
// `spots` are all buses and marks, each with its `point` and `radius`. A bus has a `text`.
function placeNames(wanted, spots, segments, frame, taken) {
  const placed = [], leaders = [];
  for (const own of wanted.slice(0, MOST_NAMES)) {
    const half = L.point(ruler.measureText(own.text).width / 2 + 1, NAME_HEIGHT / 2);
    const others = spots.filter((spot) => spot !== own && spot.point.distanceTo(own.point) < 2 * half.x + 110);
    let best = null;
    for (const reach of [2, 16, 30, 46]) {
      for (const angle of best && best.cost < reach ? [] : DIRECTIONS) {
        const way = L.point(Math.cos(angle), Math.sin(angle)), foot = own.point.add(way.multiplyBy(own.radius + reach));
        const middle = foot.add(L.point(...["x", "y"].map((axis) => (Math.abs(way[axis]) < 0.1 ? 0 : Math.sign(way[axis]) * half[axis]))));
        const box = L.bounds(middle.subtract(half), middle.add(half));
        const leader = reach > 2 ? [own.point.add(way.multiplyBy(Math.min(own.radius, 7))), foot] : null;
        const isClear = ({ point, radius, text }) =>
          distanceTo(box, point) > Math.max(radius + 1, text === undefined ? 0 : leader ? radius + 9 : own.radius + 9) &&
          !(leader && text !== undefined && L.LineUtil.pointToSegmentDistance(point, ...leader) < 6.5);
        const isFree = (other) => !other.overlaps(box) && !(leader && crosses(other, leader));
        if (!frame.contains(box) || !others.every(isClear) || !taken.every(isFree) || leaders.some((line) => crosses(box, line))) continue;
        const cost = reach + 9 * Math.min(segments.filter((segment) => crosses(box, segment)).length, 3);
        if (!best || cost < best.cost) best = { ...own, box, leader, cost };
      }
    }
    if (!best) continue;
    placed.push(best);
    taken.push(best.box);
    if (best.leader) leaders.push(best.leader);
  }
  return placed;
}
