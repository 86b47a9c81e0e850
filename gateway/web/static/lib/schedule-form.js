// The editor of one schedule, with its preview.

import { post, put } from "./api.js";
import { fill, h, patch } from "./dom.js";
import * as format from "./format.js";
import { live, nowS } from "./live.js";
import { CHARGE_DISCHARGE, drawPlan, wattsOf } from "./plan.js";
import { clamp } from "./plot.js";
import { KEYS_HELP, bounds, drawSteps } from "./step-editor.js";
import { button, card, checkbox, confirm, field, notice, numberInput, select, toolbar } from "./ui.js";

const STEPS_S = [60, 300, 900, 1800, 3600];
const MAX_STEPS = 100;
const WEEKDAYS = ["Sun", "Mon", "Tue", "Wed", "Thu", "Fri", "Sat"];
const PREVIEW_DELAY_MS = 250;
const CURVE_NUMBERS = 20;

export function repeatText({ repeat_interval, repeat_unit, weekdays }) {
  const every =
    repeat_interval > 0 &&
    repeat_unit !== "none" &&
    `Every ${repeat_interval} ${repeat_unit.replaceAll("_", " ")}`.replace(/^Every 1 (\w+?)s\b/, "Every $1");
  return (
    [every, weekdays.length > 0 && `${weekdays.map((day) => WEEKDAYS[day]).join(", ")} (UTC)`]
      .filter(Boolean)
      .join("; ") || "Once"
  );
}

const evenSteps = (count, stepS, valueAt) =>
  Array.from({ length: count }, (_, index) => ({ offset_s: index * stepS, value: valueAt(index * stepS) }));

export function blankSchedule(slot) {
  const entries = evenSteps(48, 1800, () => 0);
  return {
    slot,
    isNew: true,
    type: CHARGE_DISCHARGE,
    start_s: Math.floor(nowS() / 1800) * 1800,
    entries,
    priority: 1,
    repeat_interval: 0,
    repeat_unit: "none",
    weekdays: [],
  };
}

function rangeOf(name, kind) {
  const { rated_charge_w, rated_discharge_w } = live.topology.get(name);
  const [lowest, highest] =
    kind.unit === "W" ? [-rated_charge_w, rated_discharge_w] : kind.whole ? [0, CURVE_NUMBERS] : [-100, 100];
  const [low, high] = [Math.max(kind.minimum ?? lowest, lowest), Math.min(kind.maximum ?? highest, highest)];
  const notch = kind.whole ? 1 : kind.unit === "%" ? 5 : 10 ** Math.floor(Math.log10((high - low) / 20 || 1));
  return { low, high, notch, unit: kind.unit, signed: kind.type === CHARGE_DISCHARGE || kind.unit === "W" };
}

/** A limit starts wide open, so that a step that was not drawn restricts nothing. */
const restingValue = (kind) =>
  kind.signal.startsWith("power_limit.") ? 100 : kind.signal.includes("power_factor.") ? 1 : 0;

function requestOf({ type, start_s, entries, priority, repeat_interval, repeat_unit, weekdays, identity }) {
  return {
    type,
    start: new Date(start_s * 1000).toISOString(),
    entries,
    priority,
    repeat_interval,
    repeat_unit,
    weekdays,
    identity,
  };
}

function timingFields(state, kinds, changed) {
  const { draft } = state;
  const on = (apply) => ({ onchange: (event) => event.target.reportValidity() && changed(apply(event.target.value)) });
  const firstStepS = bounds(draft)[0][1] - bounds(draft)[0][0];
  const resample = () => {
    const old = draft.entries;
    draft.entries = evenSteps(
      count.valueAsNumber,
      Number(step.value),
      (offsetS) => (old.findLast((entry) => entry.offset_s <= offsetS) ?? old[0]).value,
    );
    state.chosen = [0, 0];
  };
  const retype = (type) => {
    draft.type = Number(type);
    for (const entry of draft.entries) entry.value = restingValue(kinds.get(draft.type));
  };
  const step = select(
    [...new Set([...STEPS_S, firstStepS])].map((seconds) => [seconds, format.duration(seconds)]),
    firstStepS,
    on(resample),
  );
  const count = numberInput(draft.entries.length, { min: 2, max: MAX_STEPS, step: 1, ...on(resample) });
  const repeat = `${draft.repeat_interval} ${draft.repeat_unit}`;
  const repeats = new Map([
    [repeat, repeatText({ ...draft, weekdays: [] })],
    ["0 none", "No"],
    ["1 hours", "Every hour"],
    ["1 days", "Every 24 hours"],
    ["1 weeks", "Every week"],
  ]);
  const setRepeat = (text) =>
    Object.assign(draft, { repeat_interval: parseInt(text), repeat_unit: text.split(" ")[1] });
  const toggle = (day) =>
    on(
      () =>
        (draft.weekdays = draft.weekdays.includes(day)
          ? draft.weekdays.filter((each) => each !== day)
          : [...draft.weekdays, day].sort()),
    );
  const start = h("input", {
    type: "datetime-local",
    required: true,
    value: format.toLocalInput(draft.start_s),
    ...on((text) => (draft.start_s = format.fromLocalInput(text))),
  });
  return [
    toolbar(
      field(
        "Drives",
        select(
          [...kinds.values()].map((kind) => [kind.type, kind.title]),
          draft.type,
          on(retype),
        ),
      ),
      field(`Start (${live.site.timezone})`, start),
      field("Step", step),
      field("Steps", count),
      field("Repeat", select([...repeats], repeat, on(setRepeat))),
      field(
        "Priority",
        numberInput(draft.priority, {
          title: "Lower wins",
          min: 0,
          max: 2 ** 31 - 1,
          step: 1,
          ...on((text) => (draft.priority = Number(text))),
        }),
      ),
    ),
    h(
      "div",
      { class: "toolbar days" },
      h("span", { class: "muted" }, "Also repeat on these UTC days:"),
      WEEKDAYS.map((day, index) => checkbox(day, { checked: draft.weekdays.includes(index), ...toggle(index) })),
    ),
  ];
}

function save(name, draft, kind) {
  const spans = bounds(draft);
  const values = draft.entries.map((entry) => entry.value);
  const shown = (value) =>
    kind.type === CHARGE_DISCHARGE ? format.flow(wattsOf(name, value)) : format.value(value, kind.unit);
  const end = spans.length > 1 ? ` to ${format.dayTime(spans.at(-1)[1])}` : "";
  const body = [
    h("p", {}, `${kind.title}, from ${format.dayTime(spans[0][0])}${end}. ${repeatText(draft)}.`),
    h("p", {}, `Lowest step: ${shown(Math.min(...values))}. Highest step: ${shown(Math.max(...values))}.`),
    spans[0][0] <= nowS() && notice("warning", "Its start has passed, so it may act at once."),
  ];
  const action = () => put(`/batteries/${name}/schedules/${draft.slot}`, requestOf(draft), { replace: !draft.isNew });
  return confirm({ title: `Run this schedule on ${name}?`, body, verb: "Run it", action });
}

/** Fills `root` with the editor. `done` is called when it is saved or abandoned. */
export function editSchedule(root, name, schedule, kinds, done) {
  const state = { draft: structuredClone(schedule), chosen: [0, 0] };
  const { draft } = state;
  const [plot, meaning, problem, values, charge] = [
    h("div"),
    h("span", { "aria-live": "polite" }),
    h("div"),
    h("div"),
    h("div"),
  ];
  const setChosen = () => {
    if (!exact.reportValidity()) return;
    draft.entries
      .slice(Math.min(...state.chosen), Math.max(...state.chosen) + 1)
      .forEach((entry) => (entry.value = exact.valueAsNumber));
    changed();
  };
  const exact = numberInput(0, { "aria-label": "Value of the chosen steps", class: "short", onchange: setChosen });
  let timer;

  async function preview() {
    const [endS, repeats] = [bounds(draft).at(-1)[1], repeatText(draft) !== "Once"];
    const horizon_s = clamp(
      Math.max(endS - nowS(), 0) + (repeats ? (draft.weekdays.length ? 6 : 1) * 86_400 : 0),
      600,
      366 * 86_400,
    );
    try {
      const plan = await post(`/batteries/${name}/schedules/${draft.slot}/preview`, requestOf(draft), { horizon_s });
      const neverRuns = !plan.spans.some((span) => span.slot === draft.slot);
      patch(
        problem,
        neverRuns &&
          notice("warning", "This schedule does not run in the time shown: it is over, or another one wins."),
      );
      drawPlan(name, plan, kinds.get(draft.type), values, charge);
    } catch (error) {
      patch(problem, notice("urgent", error.message));
    }
  }

  function changed() {
    const [kind, spans, { value }] = [kinds.get(draft.type), bounds(draft), draft.entries[state.chosen[1]]];
    drawSteps(plot, state, rangeOf(name, kind), changed);
    exact.value = value;
    const when = `${format.dayTime(spans[Math.min(...state.chosen)][0])} to ${format.clock(spans[Math.max(...state.chosen)][1])}`;
    patch(
      meaning,
      kind.unit,
      " from ",
      h("b", {}, when),
      kind.type === CHARGE_DISCHARGE && `: ${format.flow(wattsOf(name, value))}`,
    );
    clearTimeout(timer);
    timer = setTimeout(preview, PREVIEW_DELAY_MS);
  }

  const actions = [
    button("Cancel", done),
    button("Save and run", async () => (await save(name, draft, kinds.get(draft.type))) && done(), "primary"),
  ];
  const help = h("small", { class: "muted" }, `${KEYS_HELP} A step at zero is a command too.`);
  fill(
    root,
    card(
      [draft.isNew ? "New schedule" : `Schedule ${draft.slot}`, ...actions],
      timingFields(state, kinds, changed),
      plot,
      toolbar(exact, meaning),
      help,
    ),
    card("Preview, together with the other ready schedules", problem, h("div", { class: "columns" }, values, charge)),
  );
  changed();
}
