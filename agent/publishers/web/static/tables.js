// The proposed table over the active one, and the layers that can be rolled back.
import { agreed, command, isReady, mayCommand } from "./commands.js";
import { $, element, fill, micrometres, paragraph, write } from "./dom.js";
import { COLOURS, heatMap, linePlot } from "./plots.js";

const MEANING = "toward the surface";
let hasProposal = false;

function figures({ active, proposed, along, toward }) {
  const title = `Offset along ${along.join(" and ")}${toward ? `, toward ${toward}` : ""}`;
  const shown = [
    active && { ...active, name: "active", colour: COLOURS[0], opacity: 0.45, kind: "active" },
    proposed && { ...proposed, name: `proposed table ${proposed.version}`, colour: COLOURS[1], kind: "proposed" },
  ].filter(Boolean);
  if (!shown.some((one) => one.y_mm)) {
    const series = shown.map((one) => ({ ...one, x: one.x_mm, y: one.z_um }));
    return [linePlot(title, series, { yLabel: `${MEANING} (µm)` })];
  }
  if (active && proposed) shown.push({ ...proposed.change, name: "proposed less active" });
  return shown.filter((one) => one.y_mm).map((one) => heatMap(`${title}: ${one.name}`, one, MEANING));
}

function nameOf({ version, target, along, feature, part_id }) {
  const owner = target === "slide" ? `the ${along.join(" and ")} slide` : `the form of feature ${feature || 0}`;
  return `${version} for ${owner}${part_id ? `, part ${part_id}` : ""}`;
}

function layerLine(layer) {
  const { version, verified, reason } = layer;
  const button = element("button", "Roll back", { "aria-label": `Roll back table ${version}` });
  button.onclick = async () => {
    const question = `Take off table ${version}, and go back to the one that it replaced? The axis moves to that offset.`;
    if (await agreed(question, "Roll back")) await command("rollback", { version });
  };
  const state = reason ? `Not followed. ${reason}` : `Active, ${verified ? "and verified" : "but not yet verified"}.`;
  const words = `Table ${nameOf(layer)}. ${state}`;
  return element("li", [element("span", words), button]);
}

export function showTables(tables) {
  const { active, proposed, layers, refusals, remarks } = tables;
  hasProposal = Boolean(proposed);
  fill($("tables"), [
    (active || proposed) && [figures(tables), paragraph("A positive offset cuts deeper.", "small")],
    remarks.map((one) => paragraph(one, "small")),
  ]);
  fill($("layers"), layers.map(layerLine));
  const none = layers.length ? [] : ["No table is active."];
  if (!proposed) return write("table-note", [...none, "No table is proposed.", ...refusals].join(" "));
  const change = `changes the offset by up to ${micrometres(proposed.change.most_um)}`;
  write("table-note", [...none, `Table ${nameOf(proposed)} is proposed. It ${change}.`].join(" "));
  write("apply", `Apply table ${proposed.version}`);
  $("apply").onclick = async () => {
    const question = `Apply table ${nameOf(proposed)}? It ${change}, and the axis moves to it.`;
    if (await agreed(question, "Apply")) await command("apply", { version: proposed.version });
  };
}

export function showTableButtons() {
  for (const button of $("tables-card").querySelectorAll("button")) {
    button.hidden = !mayCommand() || (button === $("apply") && !hasProposal);
    button.disabled = !isReady();
  }
}
