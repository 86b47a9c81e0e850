// The editor of one schedule, with its preview.

import { post, put } from "./api.js";
import { fill, h, patch } from "./dom.js";
import * as format from "./format.js";
import { live, nowS } from "./live.js";
import { CHARGE_DISCHARGE, drawPlan } from "./plan.js";
import { clamp } from "./plot.js";
import * as drafts from "./schedule-draft.js";
import { timingFields } from "./schedule-fields.js";
import { offerNotice, rivalNotices, startingText, valueText } from "./schedule-words.js";
import { KEYS_HELP, drawSteps } from "./step-editor.js";
import { button, card, confirm, field, muted, notice, numberInput, toast, toolbar, unlessChanged } from "./ui.js";

const PREVIEW_DELAY_MS = 250;
const CURVE_NUMBERS = 20;

function rangeOf(name, kind) {
  const { rated_charge_w, rated_discharge_w } = live.topology.get(name);
  const [lowest, highest] =
    kind.unit === "W" ? [-rated_charge_w, rated_discharge_w] : kind.whole ? [0, CURVE_NUMBERS] : [-100, 100];
  const [low, high] = [Math.max(kind.minimum ?? lowest, lowest), Math.min(kind.maximum ?? highest, highest)];
  const notch = kind.whole ? 1 : kind.unit === "%" ? 5 : 10 ** Math.floor(Math.log10((high - low) / 20 || 1));
  const signed = kind.type === CHARGE_DISCHARGE || kind.unit === "W";
  return { low, high, notch, unit: kind.unit, signed, resting: drafts.restingValue(kind) };
}

const pathOf = (name, { slot }) => `/batteries/${name}/schedules${slot === null ? "" : `/${slot}`}`;

function previewOf(name, draft, request) {
  const endS = drafts.toInstant(draft, draft.start + draft.edges.at(-1));
  const repeatsS = drafts.repeats(draft) ? (draft.weekdays.length ? 6 : 1) * drafts.DAY_S : 0;
  const horizon_s = clamp(Math.max(endS - nowS(), 0) + repeatsS, 600, 366 * drafts.DAY_S);
  return post(`${pathOf(name, draft)}/preview`, request, { horizon_s, effects: true });
}

/** Resolves to whether it was saved. `stored` is the schedule that it replaces, if that is still there. */
async function save(name, draft, kind, stored, ready) {
  const request = { ...drafts.requestOf(draft, kind), ready };
  const body = ready
    ? startingText(name, kind, request, (await previewOf(name, draft, request)).effects)
    : h("p", {}, "It is kept in the list, and does nothing until someone runs it.");
  const add = async () => {
    const { slot } = await post(`/batteries/${name}/schedules`, { ...request, identity: null });
    toast(`Saved as schedule ${slot}.`);
  };
  const replace = (replaces) => put(pathOf(name, draft), request, { replaces });
  return confirm({
    title: `${ready ? "Run" : "Save"} this schedule on ${name}?`,
    body: [stored && offerNotice(stored), body],
    verb: ready ? "Run it" : "Save it",
    action: draft.slot === null ? add : unlessChanged(draft.revision, replace, [["Save as a new schedule", add]]),
  });
}

const timesOf = (steps) => String([steps[0].start_s, steps.at(-1).end_s, steps.length]);

/** The steps of a new grid that cover the times which were chosen in the old one. */
function sameTimes(chosen, before, after) {
  const [fromS, untilS] = [before[Math.min(...chosen)].start_s, before[Math.max(...chosen)].end_s];
  const first = after.findLastIndex(({ start_s }) => start_s <= fromS);
  const last = after.findLastIndex(({ start_s }) => start_s < untilS);
  return [Math.max(first, 0), Math.max(last, 0)];
}

/** The fields that choose steps and give them a value, for exact figures and for small screens. */
function choiceFields(state, changed) {
  const choose = () => {
    state.chosen = [from.selectedIndex, Math.max(from.selectedIndex, to.selectedIndex)];
    changed();
  };
  const [from, to] = [h("select", { onchange: choose }), h("select", { onchange: choose })];
  const type = () => {
    if (!exact.validity.valid) return;
    drafts.paint(state.draft, ...state.chosen, exact.value === "" ? null : exact.valueAsNumber);
    changed({ typing: true });
  };
  const exact = numberInput("", { required: false, oninput: type, onchange: () => exact.reportValidity() });
  const [valueField, meaning] = [field("Value", exact), h("span", { "aria-live": "polite" })];
  const erase = button("Erase", () => changed(drafts.paint(state.draft, ...state.chosen, null)));
  let listed;

  function show(name, kind, steps, typing) {
    const [first, last] = [Math.min(...state.chosen), Math.max(...state.chosen)];
    const times = timesOf(steps);
    if (times !== listed) {
      const options = (key) => steps.map((step) => h("option", {}, format.weekdayTime(step[key])));
      fill(from, options("start_s"));
      fill(to, options("end_s"));
      listed = times;
    }
    [from.selectedIndex, to.selectedIndex] = [first, last];
    const values = new Set(steps.slice(first, last + 1).map((step) => step.value));
    const [value] = values.size === 1 ? values : [null];
    Object.assign(exact, { min: kind.minimum ?? "", max: kind.maximum ?? "", step: kind.whole ? 1 : "any" });
    if (!typing) exact.value = value ?? "";
    valueField.firstChild.textContent = kind.unit ? `Value in ${kind.unit}` : "Value";
    patch(meaning, value === null ? muted(values.size > 1 ? "Mixed" : "Not drawn") : valueText(name, kind, value));
  }
  return [toolbar(field("From", from), field("Until", to), valueField, erase, meaning), show];
}

/**
 * Fills `root` with the editor. `kinds` are the types that may be chosen, and `stored()` gives what the draft's slot
 * holds. `keep(draft)` is called after each change, and `close(finished)` when it is saved, discarded or put aside.
 */
export function editSchedule(root, { name, draft, kinds, stored, keep, close }) {
  const state = { draft, chosen: [0, 0] };
  const kindOf = () => kinds.find((kind) => kind.type === draft.type);
  const [plot, hidden, problem, values, charge] = [h("div"), h("div"), h("div", { class: "stack" }), h("div"), h("div")];
  const charts = h("div", { class: "columns" }, values, charge);
  const [choice, showChoice] = choiceFields(state, changed);
  let [timer, previews, kept, shown] = [null, 0, null, null];

  async function preview() {
    const number = ++previews;
    try {
      const plan = await previewOf(name, draft, drafts.requestOf(draft, kindOf()));
      if (number !== previews) return;
      patch(problem, rivalNotices(name, kindOf(), plan.effects));
      charts.hidden = false;
      drawPlan(name, plan, kindOf(), values, charge);
    } catch (error) {
      if (number !== previews) return;
      charts.hidden = true;
      patch(problem, notice(drafts.isBlank(draft) ? "info" : "urgent", error.message));
    }
  }

  function changed({ typing = false } = {}) {
    const steps = drafts.stepsOf(draft);
    if (shown && timesOf(shown) !== timesOf(steps)) state.chosen = sameTimes(state.chosen, shown, steps);
    shown = steps;
    drawSteps(plot, state, steps, rangeOf(name, kindOf()), changed);
    showChoice(name, kindOf(), steps, typing);
    patch(
      hidden,
      drafts.hasHiddenStrokes(draft) && notice("warning", "Part of the drawing is outside these steps, and is not saved."),
      steps.length === 1 && notice("info", "A single step holds until the next repeat, or until it is withdrawn."),
    );
    const content = JSON.stringify(draft);
    if (content === kept) return;
    if (kept !== null) keep(draft);
    kept = content;
    clearTimeout(timer);
    timer = setTimeout(() => plot.isConnected && preview(), PREVIEW_DELAY_MS);
  }

  const saving = (ready) => async () => {
    if (form.reportValidity() && (await save(name, draft, kindOf(), stored(), ready))) close(true);
  };
  const discard = async () => {
    const question = { title: "Discard this draft?", verb: "Discard", danger: true, action() {} };
    if (drafts.isBlank(draft) || (await confirm(question))) close(true);
  };
  const help = `${KEYS_HELP} The schedule lasts from its first drawn step to its last, and a step at zero is a command too.`;
  const form = h(
    "form",
    { class: "stack", onsubmit: (event) => event.preventDefault() },
    timingFields(draft, kinds, changed),
    plot,
    hidden,
    choice,
    h("small", { class: "muted" }, help),
    toolbar(
      button("Save and run", saving(true), "primary"),
      !stored()?.ready && button("Save only", saving(false)),
      button("Discard", discard, "quiet"),
    ),
  );
  const title = draft.slot === null ? `New schedule for ${name}` : `Schedule ${draft.slot} of ${name}`;
  fill(
    root,
    card([title, button("Back to the list", () => close(false))], form),
    card("Preview, together with the other ready schedules", problem, charts),
  );
  const [first] = drafts.drawnRange(drafts.stepsOf(draft));
  state.chosen = [Math.max(first, 0), Math.max(first, 0)];
  changed();
}
