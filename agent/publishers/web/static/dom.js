// Everything is put on the page as text, never as markup.

export const $ = (id) => document.getElementById(id);

export function element(tag, content = [], attributes = {}, namespace = "http://www.w3.org/1999/xhtml") {
  const made = document.createElementNS(namespace, tag);
  fill(made, content);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  return made;
}

// What is null, false or empty is left out.
export function fill(parent, content) {
  parent.replaceChildren(...[content].flat(Infinity).filter(Boolean));
}

export const paragraph = (content, kind = "") => element("p", content, { class: kind });
export const localTime = (time) => new Date(time).toLocaleString([], { dateStyle: "medium", timeStyle: "medium" });
export const unbroken = (text) => text.replace(/ (?=[±=]|µm|µrad|mm\b)|(?<=[±=]) /g, "\u00a0");
export const micrometres = (value) => `${Number(value.toPrecision(3))} µm`;

// Text that is set again, though it is the same, is read out again and cannot be selected.
export function write(id, text) {
  if ($(id).textContent !== text) $(id).textContent = text;
}

// Gives a function that tells whether its arguments differ from those of its last call.
export function changes() {
  let last;
  return (...values) => last !== (last = JSON.stringify(values));
}
