// A result's profiles and maps, alone or over another's.
import { micrometres, paragraph } from "./dom.js";
import { COLOURS, extent, heatMap, linePlot } from "./plots.js";

const [ZONE, OUTSIDE] = ["#17703f", "#b3261e"];
const moved = (values, by) => values.map((value, n) => (value === null ? null : value + by(n)));

function bandAndLine({ x_mm: x, z_um: y, u_um }, colour, name) {
  const side = (sign) => moved(y, (n) => sign * 2 * u_um[n]);
  const band = u_um && { x, low: side(-1), high: side(1), colour, opacity: 0.3, kind: "band", name: name ? "" : "± 2u" };
  return [band, { x, y, colour, kind: "profile", name }].filter(Boolean);
}

function zoneOf({ x_mm, middle_um, zone_um }) {
  const x = [x_mm[0], x_mm.at(-1)];
  const [low, high] = [-0.5, 0.5].map((share) => [middle_um[0], middle_um.at(-1)].map((um) => um + share * zone_um));
  return [
    { x, low, high, colour: ZONE, opacity: 0.13, kind: "zone", name: `tolerance zone, ${zone_um} µm` },
    ...[low, high].map((y) => ({ x, y, colour: ZONE, dashed: true })),
  ];
}

export function curveFigure(curve) {
  const isOutside = curve.outside?.some(Boolean);
  if (curve.y_mm) {
    const zone = curve.zone_um && `${isOutside ? "× is" : "no point is"} outside the tolerance zone, ${curve.zone_um} µm`;
    const keys = [{ name: `2u is at most ${micrometres(2 * extent(curve.u_um)[1])}` }, { name: zone }];
    return heatMap(curve.title, curve, curve.meaning, keys);
  }
  const series = [...(curve.zone_um ? zoneOf(curve) : []), ...bandAndLine(curve, COLOURS[curve.kind === "motion" ? 5 : 0])];
  if (curve.filtered_um) series.push({ x: curve.x_mm, y: curve.filtered_um, colour: "#000", name: "filtered" });
  if (isOutside) {
    const y = (curve.filtered_um ?? curve.z_um).map((um, n) => (curve.outside[n] ? um : null));
    series.push({ x: curve.x_mm, y, colour: OUTSIDE, dots: true, bare: true, kind: "outside", name: "outside" });
  }
  return linePlot(curve.title, series, { yLabel: `${curve.meaning} (µm)` });
}

const sameStops = (a, b) => a.length === b.length && a.every((mm, n) => Math.abs(mm - b[n]) < 1e-3);

// A part that stood at another work offset is laid over the first. A slide stays where it is.
function laidOver(curve, result, first) {
  const by = (axis) => () => (first.origin_mm[axis] ?? 0) - (result.origin_mm[axis] ?? 0);
  if (curve.kind === "motion" || result.feature !== first.feature) return curve;
  return { ...curve, x_mm: moved(curve.x_mm, by(0)), y_mm: curve.y_mm && moved(curve.y_mm, by(1)) };
}

// The results are called A and B.
export function overlayFigures(first, second) {
  const figures = first.curves.flatMap((a) => {
    const found = second.curves.find((one) => one.kind === a.kind && one.name === a.name && !one.y_mm === !a.y_mm);
    if (!found) return [];
    const b = laidOver(found, second, first);
    const title = a.kind === "motion" ? `Error of the ${a.name} slide` : a.title;
    if (!a.y_mm) {
      const name = (letter, result) => (a.kind === "motion" && result.active_table ? `${letter}, under table ${result.active_table}` : letter);
      const series = [...bandAndLine(a, COLOURS[0], name("A", first)), ...bandAndLine(b, COLOURS[1], name("B", second))];
      return linePlot(title, series, { yLabel: `${a.meaning} (µm)` });
    }
    const maps = [heatMap(`${title}: A`, a, a.meaning), heatMap(`${title}: B`, b, a.meaning)];
    if (!sameStops(a.x_mm, b.x_mm) || !sameStops(a.y_mm, b.y_mm)) return maps;
    const z_um = b.z_um.map((um, n) => (um === null || a.z_um[n] === null ? null : um - a.z_um[n]));
    return [heatMap(`${title}: B less A`, { x_mm: a.x_mm, y_mm: a.y_mm, z_um }, a.meaning), ...maps];
  });
  return figures.length ? figures : [paragraph("These two have no surface or axis in common.")];
}
