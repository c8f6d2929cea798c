// Line plots and heat maps, drawn at the width that they have on the screen.
import { element, fill } from "./dom.js";

export const COLOURS = ["#0b62a4", "#d1571a", "#7a4fa3", "#1b7f4b", "#8a6d00", "#444444"];
const [LEFT, RIGHT, TOP, BOTTOM] = [46, 14, 8, 38];
const HEAT = [[33, 102, 172], [146, 197, 222], [247, 247, 247], [244, 165, 130], [178, 24, 43]];

const shape = (tag, attributes, content = []) => element(tag, content, attributes, "http://www.w3.org/2000/svg");
const label = (x, y, text, anchor = "middle", more = {}) => shape("text", { x, y, "text-anchor": anchor, ...more }, text);
const short = (value) => String(Number(value.toPrecision(9)));

export function extent(values) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values) if (value !== null) [low, high] = [Math.min(low, value), Math.max(high, value)];
  return [low, high];
}

function padded([low, high], share) {
  if (low > high) return [-1, 1];
  const margin = high > low ? (high - low) * share : 1;
  return [low - margin, high + margin];
}

function roundTicks([low, high], most) {
  const rough = (high - low) / Math.max(most, 2);
  const step = [1, 2, 5, 10].map((n) => n * 10 ** Math.floor(Math.log10(rough))).find((one) => one >= rough);
  const first = Math.ceil(low / step - 1e-9);
  const count = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length: count }, (_, n) => [(first + n) * step, short((first + n) * step)]);
}

// `keys` are the legend, each {name, colour, opacity}. `draw` is given the width.
function figure(title, keys, draw) {
  const key = ({ name, colour, opacity = 1 }) => {
    const swatch = colour && element("span", [], { class: "key", style: `background:${colour};opacity:${opacity}` });
    return element("span", [swatch, name]);
  };
  const holder = element("div");
  let drawn = 0;
  const redraw = (width) => {
    if (!width || width === drawn) return;
    const svg = draw((drawn = width));
    svg.setAttribute("aria-label", title);
    fill(holder, svg);
  };
  const caption = element("figcaption", [element("strong", title), keys.filter((one) => one.name).map(key)]);
  return Object.assign(element("figure", [caption, holder]), { redraw });
}

// Asking for a width would lay the page out with its figures missing, and lose the scroll position.
const widths = new WeakMap();

// Call it once figures are on the page.
export function drawFigures() {
  for (const one of document.querySelectorAll("figure")) one.redraw(widths.get(one.closest("section")));
}

const sections = new ResizeObserver((entries) => {
  for (const { target, contentRect } of entries) widths.set(target, Math.floor(contentRect.width));
  requestAnimationFrame(drawFigures);
});
for (const section of document.querySelectorAll("main section")) sections.observe(section);

function frame(width, height, xRange, yRange, { xLabel = "position (mm)", yLabel, xTicks = roundTicks }, inner) {
  const [right, bottom] = [width - RIGHT, height - BOTTOM];
  const across = (x) => LEFT + ((right - LEFT) * (x - xRange[0])) / (xRange[1] - xRange[0]);
  const up = (y) => bottom - ((bottom - TOP) * (y - yRange[0])) / (yRange[1] - yRange[0]);
  const rule = (d) => shape("path", { d, stroke: "#e6eaef" });
  const turned = { transform: "rotate(-90)" };
  return shape("svg", { width, height, viewBox: `0 0 ${width} ${height}`, role: "img" }, [
    xTicks(xRange, (right - LEFT) / 50).map(([x, text, anchor]) =>
      [rule(`M${across(x)} ${TOP}V${bottom}`), label(across(x), bottom + 16, text, anchor)]),
    roundTicks(yRange, (bottom - TOP) / 26).map(([y, text]) =>
      [rule(`M${LEFT} ${up(y)}H${right}`), label(LEFT - 4, up(y) + 4, text, "end")]),
    label((LEFT + right) / 2, height - 4, xLabel),
    label(-(TOP + bottom) / 2, 11, yLabel, "middle", turned),
    inner(across, up),
  ]);
}

// The indices of each stretch between nulls.
function stretches(values) {
  const found = [[]];
  values.forEach((value, n) => (value === null ? found.push([]) : found.at(-1).push(n)));
  return found.filter((one) => one.length);
}

// Each series is {x, colour, name, kind} with a line's `y`, or a band's `low` and `high`.
// A line may be `dashed` or `bare`, and have `dots`.
export function linePlot(title, series, options) {
  const xRange = padded(options.xRange ?? extent(series.flatMap((one) => one.x)), 0);
  const yRange = padded(extent(series.flatMap((one) => one.y ?? [...one.low, ...one.high])), 0.08);
  const drawn = (across, up) => series.map(({ x, y, low, high, colour, opacity = 1, kind = "", ...style }) => {
    const through = (heights, indices) => indices.map((n) => `${across(x[n]).toFixed(1)} ${up(heights[n]).toFixed(1)}`).join("L");
    if (!y) {
      const d = stretches(low).map((one) => `M${through(low, one)}L${through(high, one.reverse())}Z`).join("");
      return shape("path", { d, class: kind, fill: colour, "fill-opacity": opacity });
    }
    const d = stretches(y).map((one) => `M${through(y, one)}`).join("");
    const stroke = { stroke: colour, "stroke-width": 2, "stroke-linejoin": "round", opacity };
    return [
      !style.bare && shape("path", { d, class: kind, fill: "none", ...stroke, "stroke-dasharray": style.dashed ? "6 5" : "none" }),
      style.dots && stretches(y).flat().map((n) => shape("circle", { class: kind, cx: across(x[n]), cy: up(y[n]), r: 3, fill: colour })),
    ];
  });
  const heightAt = (width) => options.height ?? Math.round(Math.min(Math.max(width * 0.3, 210), 280));
  return figure(title, series, (width) => frame(width, heightAt(width), xRange, yRange, options, drawn));
}

// `share` runs from -1 to 1.
function heat(share) {
  const place = (Math.min(Math.max(share, -1), 1) + 1) * 2;
  const n = Math.min(Math.floor(place), 3);
  return `rgb(${HEAT[n].map((from, k) => Math.round(from + (HEAT[n + 1][k] - from) * (place - n)))})`;
}

// Stops are whole steps apart, but some may be missing.
function cellsOf(stops, step = extent(stops.slice(1).map((mm, n) => mm - stops[n]))[0]) {
  if (!Number.isFinite(step)) step = 1;
  const places = stops.map((mm) => Math.round((mm - stops[0]) / step));
  return { places, count: places.at(-1) + 1, range: [stops[0] - step / 2, stops.at(-1) + step / 2] };
}

// The map has `x_mm`, `y_mm`, and `z_um` with x running fastest. Points that are `outside` are marked.
export function heatMap(title, map, meaning, keys = []) {
  const [columns, rows] = [cellsOf(map.x_mm, map.step_mm), cellsOf(map.y_mm, map.step_mm)];
  const top = Math.max(...extent(map.z_um).map(Math.abs).filter(Number.isFinite), 0.001);
  const canvas = Object.assign(document.createElement("canvas"), { width: columns.count, height: rows.count });
  const pen = canvas.getContext("2d");
  const at = (n) => [n % map.x_mm.length, Math.floor(n / map.x_mm.length)];
  map.z_um.forEach((z, n) => {
    if (z === null) return;
    pen.fillStyle = heat(z / top);
    pen.fillRect(columns.places[at(n)[0]], rows.count - 1 - rows.places[at(n)[1]], 1, 1);
  });
  const cells = (across, up) => {
    const [x, y] = [across(columns.range[0]), up(rows.range[1])];
    const box = { x, y, width: across(columns.range[1]) - x, height: up(rows.range[0]) - y };
    const arm = Math.min(4, box.width / columns.count / 4);
    const cross = (n) => `M${across(map.x_mm[at(n)[0]]) - arm} ${up(map.y_mm[at(n)[1]]) - arm}` +
      `l${2 * arm} ${2 * arm}m0 ${-2 * arm}l${-2 * arm} ${2 * arm}`;
    const crosses = (map.outside ?? []).map((out, n) => (out ? cross(n) : "")).join("");
    return [
      shape("rect", { ...box, fill: "#c5ccd6" }),
      shape("image", { ...box, class: "heat", href: canvas.toDataURL(), preserveAspectRatio: "none" }),
      crosses && shape("path", { d: crosses, class: "outside", stroke: "#000", "stroke-width": Math.max(arm / 2, 0.5) }),
    ];
  };
  const aspect = (rows.range[1] - rows.range[0]) / (columns.range[1] - columns.range[0]);
  const made = figure(title, keys, (room) => {
    const height = Math.min(Math.max((room - LEFT - RIGHT) * aspect, 120), 340);
    const width = Math.min(room, Math.max(height / aspect, 200) + LEFT + RIGHT);
    return frame(width, height + TOP + BOTTOM, columns.range, rows.range, { xLabel: "x (mm)", yLabel: "y (mm)" }, cells);
  });
  const ramp = `width:110px;margin:0 6px;background:linear-gradient(90deg,${[-1, -0.5, 0, 0.5, 1].map(heat)})`;
  const limit = Number(top.toPrecision(2));
  const scale = [`−${limit}`, element("span", [], { class: "key", style: ramp }), `+${limit} µm, ${meaning}`];
  made.append(element("p", scale, { class: "small" }));
  return made;
}
