// Searching the stored results, a page at a time. One is opened, or two are laid over each other.
import { get, getResult } from "./agent.js";
import { subjectOf } from "./banner.js";
import { overlayFigures } from "./curves.js";
import { $, element, fill, localTime, paragraph, unbroken, write } from "./dom.js";
import { drawFigures } from "./plots.js";
import { resultHeading, resultInFull, verdictTag } from "./result.js";

const TYPING_PAUSE_MS = 250;
// Each page turned, by the sequence number that it begins before. New results do not move these.
let turned = [];
let [rows, chosen, searches, typing] = [[], [], 0, 0];

const addressOf = (ids) => ["#history", ...ids.map(encodeURIComponent)].join("/");

function rowOf(result) {
  const isChosen = chosen.includes(result.id);
  const box = element("input", [], { type: "checkbox", "aria-label": `Overlay ${subjectOf(result)}, ${localTime(result.time)}` });
  box.checked = isChosen;
  box.onchange = () => {
    location.hash = addressOf(box.checked ? [...chosen.slice(-1), result.id] : chosen.filter((id) => id !== result.id));
  };
  const link = element("a", [
    element("strong", subjectOf(result)),
    element("span", `${localTime(result.time)} · ${unbroken(result.form)}`, { class: "small" }),
  ], { href: addressOf([result.id]) });
  link.onclick = () => $("chosen").scrollIntoView();
  return element("li", [element("label", box), link, verdictTag(result.word)], { class: isChosen ? "chosen" : "" });
}

export async function search() {
  const query = { text: $("search-text").value.trim(), verdict: $("search-verdict").value };
  const own = ++searches;
  const found = await get("page/results", { ...query, ...(turned.length && { before: turned.at(-1) }) })
    .catch((error) => ({ results: [], more: false, note: error.message }));
  if (own !== searches) return;
  rows = found.results;
  fill($("history"), rows.map(rowOf));
  write("history-note", found.note ?? (rows.length ? `Page ${turned.length + 1}, newest first.` : "No results."));
  [$("newer").disabled, $("older").disabled] = [!turned.length, !found.more];
}

function contentOf(results) {
  if (results.length === 0) return [element("h2", "Result"), paragraph("Open a result, or tick two to overlay them.", "small")];
  if (results.length === 1) return [element("h2", "Result"), resultInFull(results[0])];
  const [a, b] = results.sort((one, other) => one.sequence - other.sequence);
  return [element("h2", "Overlay"), resultHeading(a, "A: "), resultHeading(b, "B: "), overlayFigures(a, b)];
}

export async function choose(ids) {
  chosen = ids;
  fill($("history"), rows.map(rowOf));
  const content = await Promise.all(ids.map(getResult)).then(contentOf, (error) => paragraph(error.message, "caution"));
  if (chosen !== ids) return;
  fill($("chosen"), content);
  drawFigures();
  const isBelow = $("chosen").offsetTop > $("history").offsetTop;
  if (isBelow && ids.length === 2) $("chosen").scrollIntoView();
}

function turnTo(pages) {
  turned = pages;
  [$("newer").disabled, $("older").disabled] = [true, true];
  search();
}

$("search").oninput = () => {
  clearTimeout(typing);
  typing = setTimeout(() => turnTo([]), TYPING_PAUSE_MS);
};
$("search").onsubmit = (event) => event.preventDefault();
$("newer").onclick = () => turnTo(turned.slice(0, -1));
$("older").onclick = () => turnTo([...turned, rows.at(-1).sequence]);
