// The fields that say what a schedule drives, and when.

import { h } from "./dom.js";
import * as format from "./format.js";
import { live } from "./live.js";
import * as drafts from "./schedule-draft.js";
import { WEEKDAYS, intervalText } from "./schedule-words.js";
import { checkbox, field, muted, numberInput, select, toolbar } from "./ui.js";

const REPEATS = [
  ["0 none", "No"],
  ["1 hours", "Every hour"],
  ["1 days", "Every day"],
  ["1 weeks", "Every week"],
];
const MONDAY_FIRST = [1, 2, 3, 4, 5, 6, 0];

/** A field that is not valid changes nothing, and keeps the form from being saved. */
const taking = (apply, changed) => ({
  onchange({ target }) {
    target.setCustomValidity("");
    if (target.validity.valid) target.setCustomValidity(apply(target) ?? "");
    if (target.validity.valid) changed();
    else if (target.type !== "datetime-local") target.reportValidity(); // a date is incomplete while it is typed
  },
});

function gridFields(draft, changed) {
  const count = numberInput(draft.edges.length - 1, {
    min: Math.min(2, draft.edges.length - 1),
    max: drafts.MAX_STEPS,
    step: 1,
    ...taking(({ valueAsNumber }) => {
      step.value = drafts.stepOf(draft) ?? drafts.STEPS_S[0];
      drafts.setGrid(draft, valueAsNumber, Number(step.value));
    }, changed),
  });
  const resize = ({ value }) => {
    if (!value) return "Choose a length for the steps.";
    const needed = Math.max(Math.ceil((draft.edges.at(-1) - draft.edges[0]) / value), 2);
    if (needed > drafts.MAX_STEPS) return `That would take ${needed} steps, and ${drafts.MAX_STEPS} is the most.`;
    drafts.setGrid(draft, (count.value = needed), Number(value));
  };
  const present = drafts.stepOf(draft) ?? "";
  const lengths = [...new Set([...drafts.STEPS_S, present])].map((seconds) => [
    seconds,
    seconds ? format.duration(seconds) : "Uneven",
  ]);
  const step = select(lengths, present, taking(resize, changed));
  return [field("Step", step), field("Steps", count)];
}

function startField(draft, changed) {
  const move = ({ value }) => {
    const utcS = format.fromLocalInput(value);
    if (format.toLocalInput(utcS) !== value) return "The clocks skip this time when they go forward. Choose another.";
    drafts.setStart(draft, utcS);
  };
  const value = format.toLocalInput(drafts.toInstant(draft, draft.start));
  const limits = { min: "1971-01-01T00:00", max: "2999-12-31T00:00" };
  const input = h("input", { type: "datetime-local", required: true, value, ...limits, ...taking(move, changed) });
  return field("Start", input);
}

function repeatFields(draft, changed) {
  const keyOf = () => (drafts.hasInterval(draft) ? `${draft.repeat_interval} ${draft.repeat_unit}` : "0 none");
  const show = () => {
    often.value = keyOf() === "0 none" && draft.weekdays.length ? "1 days" : keyOf();
    days.forEach((box, place) => (box.firstChild.checked = draft.weekdays.includes(MONDAY_FIRST[place])));
    daysLabel.textContent = `Only on these ${draft.timezone ? "" : "UTC "}days:`;
    local.hidden = !drafts.repeats(draft) || (live.site.timezone === "UTC" && zone === "UTC");
  };
  const setting = (changesOf) => taking((input) => show(drafts.setRepeat(draft, changesOf(input))), changed);
  const interval = ({ value }) => {
    const [repeat_interval, repeat_unit] = [parseInt(value), value.split(" ")[1]];
    return { repeat_interval, repeat_unit, weekdays: repeat_interval ? draft.weekdays : [] };
  };
  const withDay = (day) => (box) => ({
    weekdays: [...draft.weekdays.filter((each) => each !== day), ...(box.checked ? [day] : [])].sort(),
    ...(!drafts.hasInterval(draft) && { repeat_interval: 1, repeat_unit: "days" }),
  });
  const choices = new Map(REPEATS);
  if (!choices.has(keyOf())) choices.set(keyOf(), intervalText(draft));
  const often = select([...choices], keyOf(), setting(interval));
  const days = MONDAY_FIRST.map((day) => checkbox(WEEKDAYS[day], setting(withDay(day))));
  const [daysLabel, zone] = [muted(""), draft.timezone ?? live.site.timezone];
  const local = checkbox(`Keep to ${zone} time when the clocks change`, {
    checked: Boolean(draft.timezone),
    ...setting(({ checked }) => ({ timezone: checked ? zone : null })),
  });
  show();
  return [field("Repeat", often), h("div", { class: "toolbar days" }, daysLabel, days, local)];
}

/** `changed` is called after each change to the draft. */
export function timingFields(draft, kinds, changed) {
  const setting = (key) => taking(({ value }) => void (draft[key] = Number(value)), changed);
  const titles = kinds.map((kind) => [kind.type, kind.title]);
  const [often, days] = repeatFields(draft, changed);
  return [
    toolbar(
      field("Drives", select(titles, draft.type, setting("type"))),
      startField(draft, changed),
      gridFields(draft, changed),
      often,
      field(
        "Priority (lower wins)",
        numberInput(draft.priority, { min: 0, max: 2 ** 31 - 1, step: 1, ...setting("priority") }),
      ),
    ),
    days,
  ];
}
