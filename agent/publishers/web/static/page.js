// Follows the agent, and gives each part of the page what has changed.
import { get, getResult } from "./agent.js";
import { showBanner, showConnecting, showLost, subjectOf } from "./banner.js";
import { showCommands } from "./commands.js";
import { curveFigure } from "./curves.js";
import { $, changes, fill, paragraph, write } from "./dom.js";
import { choose, search } from "./history.js";
import { drawFigures } from "./plots.js";
import { showPosition, showProbes } from "./probes.js";
import { figuresTable, reportLink } from "./result.js";
import { showTableButtons, showTables } from "./tables.js";
import { known, takeTrace, traceFigures } from "./trace.js";
import { showTrend } from "./trend.js";

const PERIOD_MS = 250;
// A verdict is on show for no longer than this after the agent's last answer.
const PATIENCE_MS = 5000;
const RETRY_MS = 3000;

// Gives a function of a key. It loads and shows once for each, and drops an answer that came too late.
function follower(id, load, show) {
  let wanted;
  return async (key) => {
    if (key === wanted) return;
    wanted = key;
    if (key === null) return;
    try {
      const loaded = await load(key);
      if (key === wanted) show(loaded);
    } catch (error) {
      if (key !== wanted) return;
      fill($(id), paragraph(error.message, "caution"));
      setTimeout(() => key === wanted && (wanted = undefined), RETRY_MS);
    }
    drawFigures();
  };
}

function showResult(result) {
  const isOwn = result.id === known.measurement_id;
  write("profile-title", isOwn ? "Profile" : "Last stored result");
  fill($("profile"), [
    !isOwn && paragraph(subjectOf(result)),
    result.curves.filter((one) => one.is_subject).map(curveFigure),
    figuresTable(result),
    paragraph(reportLink(result)),
  ]);
  const others = result.curves.filter((one) => !one.is_subject);
  fill($("others"), others.map(curveFigure));
  $("others-card").hidden = !others.length;
}

const followResult = follower("profile", (key) => getResult(JSON.parse(key).latest_id), showResult);
const followTables = follower("tables", () => get("page/tables"), showTables);
const followTrend = follower("trend", () => get("history.json"), showTrend);
const [newestChanges, profileChanges] = [changes(), changes()];

function showProfile(live) {
  const hasGrown = takeTrace(live);
  const isScan = Boolean(live.measurement_id) && live.measurement_id !== live.latest_id;
  const isOther = profileChanges(isScan, live.latest_id, Boolean(live.failure));
  if (isOther) $("others-card").hidden = true;
  if (isScan && (isOther || hasGrown)) {
    write("profile-title", live.failure ? "As far as the scan came" : "Scan in progress");
    fill($("profile"), traceFigures(live.trace));
    drawFigures();
  } else if (isOther && !live.latest_id) {
    write("profile-title", "Profile");
    fill($("profile"), paragraph("No result yet.", "small"));
  }
  const { measurement_id, latest_id } = live;
  followResult(isScan || !latest_id ? null : JSON.stringify({ measurement_id, latest_id }));
}

function show(live) {
  write("machine", live.machine);
  $("simulated").hidden = !live.simulated;
  document.body.dataset.state = live.state;
  showBanner(live);
  showProfile(live);
  followTables(JSON.stringify([live.measurement_id, live.latest_id, live.generation, live.proposed_table, live.layers, live.feature]));
  followTrend(live.latest_id ?? "");
  if (newestChanges(live.latest_id) && !$("past").hidden) search();
}

async function follow() {
  const live = await get("page/live", known, PATIENCE_MS).catch(() => null);
  setTimeout(follow, PERIOD_MS);
  document.body.classList.toggle("lost", !live);
  if (live) show(live);
  else showLost();
  showProbes(live ?? {});
  showPosition(live ?? {});
  showCommands(live);
  showTableButtons();
}

function showView() {
  const [view, ...ids] = location.hash.split("/");
  const [isPast, wasPast] = [view === "#history", !$("past").hidden];
  document.body.dataset.view = isPast ? "past" : "now";
  [$("now").hidden, $("past").hidden] = [isPast, !isPast];
  [$("to-now").ariaCurrent, $("to-history").ariaCurrent] = [String(!isPast), String(isPast)];
  if (isPast && !wasPast) search();
  if (isPast) choose(ids.slice(0, 2).map(decodeURIComponent));
}

addEventListener("hashchange", showView);
// A phone that wakes must not show the verdict that it went to sleep with.
document.addEventListener("visibilitychange", () => document.hidden || showConnecting());
follow();
showView();
