// Each probe's reading within its range, for setting the gaps.
import { $, element, fill, paragraph, write } from "./dom.js";

const NEAR_AN_END = 0.1;

function probe(name, reading, range, unit) {
  const [low, high] = range ?? [];
  const share = range && reading !== null ? (reading - low) / (high - low) : null;
  const isNear = share !== null && Math.abs(share - 0.5) > 0.5 - NEAR_AN_END;
  const needle = share !== null && element("div", [], { class: "needle", style: `left:${100 * share}%` });
  const end = (um, word) => element("span", `${Number(um.toPrecision(4))} µm, ${word}`, { class: "small" });
  return element("div", [
    element("strong", name),
    element("output", reading === null ? "out of range" : `${reading.toFixed(2)} ${unit}`, { "aria-live": "off" }),
    range && [element("div", needle, { class: "bar" }), end(low, "far"), end(high, "near")],
  ], { class: `probe ${reading === null ? "out" : isNear ? "near" : ""}` });
}

export function showProbes({ readings = {}, ranges_um = {}, angles = [], down = {} }) {
  // The probes are not read while the machine is down, and a bar that stood still would mislead.
  const names = "machine" in down ? [] : Object.keys(readings);
  const ranges = new Map(Object.entries(ranges_um));
  const isAngle = (name) => angles.includes(name);
  fill($("probes"), [
    names.map((name) => probe(name, readings[name], ranges.get(name), isAngle(name) ? "µrad" : "µm")),
    !names.length && paragraph("No live readings.", "small"),
    names.some((name) => !isAngle(name) && !ranges.has(name)) && paragraph("Give a probe its range to have a bar.", "small"),
  ]);
}

export function showPosition({ position_mm = {}, offset_um = null, offset_reason }) {
  const places = Object.entries(position_mm).map(([axis, mm]) => `${axis} ${mm.toFixed(3)} mm`);
  const offset = offset_um !== null && `offset ${offset_um.toFixed(2)} µm`;
  write("position", [...places, offset, offset_reason].filter(Boolean).join(" · "));
}
