// Giving commands: who may, the form that measures, and the step that waits.
import { get, post } from "./agent.js";
import { $, changes, element, fill, write } from "./dom.js";

// A second tap that was meant for one step must not confirm the next.
const STEP_PAUSE_MS = 600;
const VISITOR_PERIOD_MS = 5000;
const READING = /^[+-]?(\d{1,8}([.,]\d*)?|[.,]\d+)$/;
const [stepChanges, featuresChange, activityChanges] = [changes(), changes(), changes()];

let [live, step] = [null, null];
let visitor = { refusal: "Connecting." };
let [askedMs, stepBeganMs, isSending, isAnswered] = [-Infinity, 0, false, false];

export const mayCommand = () => Boolean(live) && !visitor.refusal;
export const isReady = () => mayCommand() && !isSending && ["idle", "fault"].includes(live.state);

function refuse(reason) {
  $("refused").hidden = !reason;
  write("refused", reason);
}

// Returns whether the agent accepted it.
export async function command(name, fields = {}) {
  refuse("");
  isSending = true;
  showControls();
  try {
    await post("page/command", { command: name, ...fields });
    return true;
  } catch (error) {
    refuse(error.message);
    askedMs = -Infinity;
    return false;
  } finally {
    isSending = false;
  }
}

export function agreed(question, answer) {
  write("question-text", question);
  write("yes", answer);
  const dialog = $("question");
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => (dialog.onclose = () => resolve(dialog.returnValue === "yes")));
}

async function askWhoVisits() {
  askedMs = performance.now();
  const couldCommand = !visitor.refusal;
  visitor = await get("page/visitor");
  $("log-in").hidden = !visitor.has_logins || Boolean(visitor.user);
  $("log-out").hidden = !visitor.user;
  write("log-out", `Log out ${visitor.user}`);
  // So that a feature which was added to the configuration is on offer.
  if (!couldCommand && !visitor.refusal && isReady()) await post("page/command", { command: "refresh" });
}

function showControls() {
  const state = live?.state;
  $("measure-form").hidden = Boolean(visitor.refusal);
  $("measure").disabled = !isReady();
  write("no-commands", visitor.refusal);
  $("abort").hidden = !mayCommand() || !["measuring", "waiting"].includes(state);
  // Between the readings of a dial the field stays, so that a phone keeps its keyboard up.
  const isTyping = step?.wants_reading && step.measurement_id === live?.measurement_id && state === "measuring";
  $("step").hidden = !mayCommand() || !(state === "waiting" || isTyping);
  $("typed").hidden = !step?.wants_reading;
  $("confirm").disabled = state !== "waiting" || isAnswered || performance.now() - stepBeganMs < STEP_PAUSE_MS;
  $("elsewhere").hidden = mayCommand() || state !== "waiting";
  write("elsewhere", `This page cannot confirm it. ${visitor.refusal}`);
}

// `now` is null while the agent does not answer.
export function showCommands(now) {
  live = now;
  if (live && performance.now() - askedMs > VISITOR_PERIOD_MS) askWhoVisits().catch(() => {});
  if (activityChanges(live?.measurement_id, live?.step)) refuse("");
  const isNewStep = live?.state === "waiting" && stepChanges(live.measurement_id, live.step);
  if (isNewStep) {
    // A number may have been begun during the move, and clearing it now would take off its sign.
    const isBegun = isAnswered && step.wants_reading && step.measurement_id === live.measurement_id;
    if (!isBegun) $("reading").value = "";
    [step, stepBeganMs, isAnswered] = [live, performance.now(), false];
  }
  if (live && featuresChange(live.features)) {
    const chosen = $("feature").options.length ? $("feature").value : live.feature;
    fill($("feature"), live.features.map(([name, method]) => element("option", `${name || 0} (${method})`, { value: name })));
    // A feature that has gone leaves no choice, as another would move the machine elsewhere.
    $("feature").value = chosen ?? "";
    $("feature-field").hidden = live.features.length < 2 && $("feature").selectedIndex === 0;
  }
  showControls();
  if (isNewStep && live.wants_reading) $("reading").focus();
}

// A barcode reader types Enter, so that starts nothing, and the next code replaces the last.
$("measure").onclick = async () => {
  if ($("feature").selectedIndex < 0) return refuse("Choose a feature.");
  const fields = { part_id: $("part-id").value.trim(), job_id: $("job-id").value.trim(), feature: $("feature").value };
  const ending = live.layers.find(({ part_id }) => part_id !== null && part_id !== fields.part_id);
  if (ending) {
    const question = `Table ${ending.version} belongs to part "${ending.part_id}", and ends for good if you measure another.`;
    if (!(await agreed(question, "End it and measure"))) return;
  }
  if (await command("measure", fields)) scrollTo(0, 0);
};
for (const field of [$("part-id"), $("job-id")]) {
  field.onfocus = () => field.select();
  field.onkeydown = (event) => void (event.key === "Enter" && field.select());
}
$("refused").onclick = () => refuse("");
$("abort").onclick = () => command("abort");
$("negate").onclick = () => {
  const typed = $("reading").value.trim();
  $("reading").value = typed.startsWith("-") ? typed.slice(1) : `-${typed.replace("+", "")}`;
  $("reading").focus();
};
$("step").onsubmit = async (event) => {
  event.preventDefault();
  const fields = { measurement_id: step.measurement_id, step: step.step };
  const typed = $("reading").value.trim();
  if (step.wants_reading) {
    if (!READING.test(typed)) return refuse("Type a plain number, such as -2.5.");
    fields.reading = Number(typed.replace(",", "."));
  }
  [isAnswered, $("reading").value] = [true, ""];
  const isAccepted = await command("confirm", fields);
  if (!isAccepted && step.step === fields.step) [isAnswered, $("reading").value] = [false, typed];
};

$("log-in").onclick = () => $("login").showModal();
$("login-cancel").onclick = () => $("login").close();
$("login").onclose = () => {
  $("password").value = "";
  write("login-refused", "");
};
$("login-form").onsubmit = async (event) => {
  event.preventDefault();
  try {
    const { token } = await post("page/login", { user: $("user").value.trim(), password: $("password").value });
    sessionStorage.setItem("token", token);
    $("login").close();
    refuse("");
    askedMs = -Infinity;
  } catch (error) {
    write("login-refused", error.message);
  }
};
$("log-out").onclick = async () => {
  await post("page/logout").catch(() => {});
  sessionStorage.removeItem("token");
  askedMs = -Infinity;
};
