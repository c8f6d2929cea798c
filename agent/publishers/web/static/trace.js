// The scan in progress. Its readings are raw, so no tolerance zone is drawn about them.
import { paragraph } from "./dom.js";
import { COLOURS, extent, heatMap, linePlot } from "./plots.js";

const MOST_POINTS = 1500;
const MOST_CELLS = 150;
const RAW = "Raw readings, which still hold the slide's error. The separated form follows the last pass.";

export const known = { measurement_id: "", points: 0 };
let passes = [];

// Returns whether the trace has changed.
export function takeTrace({ measurement_id, trace }) {
  const isNew = measurement_id !== known.measurement_id;
  if (isNew) [known.measurement_id, known.points, passes] = [measurement_id, 0, []];
  if (trace?.first !== known.points) return isNew;
  for (const point of trace.points) (passes[point.pass] ??= []).push(point);
  known.points += trace.points.length;
  return isNew || trace.points.length > 0;
}

// One probe's readings, less their least-squares line or plane.
function levelled(points, probe) {
  const read = points.filter((one) => one.um[probe] !== null);
  const mean = (of) => read.reduce((sum, one) => sum + of(one), 0) / read.length;
  const [x, y, z] = [(one) => one.x, (one) => one.y ?? 0, (one) => one.um[probe]].map((of) => {
    const middle = mean(of);
    return (one) => of(one) - middle;
  });
  const [xx, yy, xy, xz, yz] = [[x, x], [y, y], [x, y], [x, z], [y, z]].map(([a, b]) => mean((one) => a(one) * b(one)));
  const determinant = xx * yy - xy * xy;
  const [alongX, alongY] = determinant > 1e-9
    ? [(xz * yy - yz * xy) / determinant, (yz * xx - xz * xy) / determinant]
    : [xx > 1e-9 ? xz / xx : 0, 0];
  return points.map((one) => (one.um[probe] === null ? null : z(one) - alongX * x(one) - alongY * y(one)));
}

function line(points, probe) {
  const every = Math.ceil(points.length / MOST_POINTS);
  const kept = points.filter((_, n) => n % every === 0);
  return { x: kept.map((one) => one.x), y: levelled(kept, probe) };
}

function map(points, trace) {
  const spans = [trace.x_mm, extent(points.map((one) => one.y))];
  const longest = Math.max(...spans.map(([low, high]) => high - low));
  const step_mm = trace.step_mm * Math.ceil(longest / trace.step_mm / MOST_CELLS || 1);
  const place = (mm, axis) => Math.round((mm - spans[axis][0]) / step_mm);
  const [x_mm, y_mm] = spans.map(([low, high], axis) =>
    Array.from({ length: place(high, axis) + 1 }, (_, n) => low + n * step_mm));
  const z_um = Array(x_mm.length * y_mm.length).fill(null);
  levelled(points, trace.lead).forEach((um, n) => {
    z_um[place(points[n].y, 1) * x_mm.length + place(points[n].x, 0)] = um;
  });
  return { x_mm, y_mm, z_um, step_mm };
}

export function traceFigures(trace) {
  const points = passes.at(-1);
  if (!trace || !points) return [paragraph("No readings yet.", "small")];
  const title = `Pass ${passes.length} of ${trace.passes}`;
  if (trace.is_map) {
    return [heatMap(title, map(points, trace), `reading of ${trace.probes[trace.lead]}`), paragraph(RAW, "small")];
  }
  const earlier = passes.slice(0, -1).filter(Boolean).map((one, n) =>
    ({ ...line(one, trace.lead), colour: "#7c8694", opacity: 0.4, name: n ? "" : `${trace.probes[trace.lead]}, earlier` }));
  const now = trace.probes.map((name, probe) =>
    ({ ...line(points, probe), colour: COLOURS[probe % COLOURS.length], kind: "trace", name }));
  const options = { xRange: trace.x_mm, yLabel: "reading, levelled (µm)" };
  return [linePlot(title, [...earlier, ...now], options), paragraph(RAW, "small")];
}
