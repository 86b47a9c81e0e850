import { get, put, remove } from "../lib/api.js";
import { chooseBattery, isOwned } from "../lib/battery.js";
import { fill, h, patch } from "../lib/dom.js";
import { draftStore } from "../lib/drafts.js";
import * as format from "../lib/format.js";
import { live } from "../lib/live.js";
import { CHARGE_DISCHARGE, drawPlan } from "../lib/plan.js";
import { mayEver, roleButton } from "../lib/roles.js";
import { blankDraft, draftOf } from "../lib/schedule-draft.js";
import { editSchedule } from "../lib/schedule-form.js";
import { endingText, offerText, repeatText, startingText, valueText } from "../lib/schedule-words.js";
import { button, card, chip, confirm, heading, notice, table, toolbar } from "../lib/ui.js";

const SLOTS = Array.from({ length: 20 }, (_, index) => index + 1);
const STATUSES = {
  due: ["Running", "good"],
  waiting: ["Ready", "info"],
  stored: ["Not ready"],
  finished: ["Finished"],
  invalid: ["Incomplete", "warning"],
};

/** A new schedule's draft belongs to no battery, so it comes along when another is chosen. */
const keyOf = (name, slot) => (slot === null ? "schedule/new" : `schedule/${name}/${slot}`);
/** The draft whose editor was open when the page was last left. */
let openKey = null;

function status({ status, ready, acts, why, problem }) {
  const shown = ready && !acts ? [status === "due" ? "Not acting" : "Will not act", "warning"] : STATUSES[status];
  return [chip(...shown), (why || problem) && h("small", {}, why || format.words(problem))];
}

function summary(name, kind, { slot, type, entries, offer, set_by, priority }) {
  const values = entries.map(({ value }) => value);
  const extremes = kind && values.length ? new Set([Math.min(...values), Math.max(...values)]) : [];
  const whose = offer ? `delivers ${offerText(offer)}` : set_by && `by ${set_by}`;
  return [
    h("b", {}, `${slot}. `),
    kind?.title ?? (type ? `Type ${type}` : "No type"),
    h("small", {}, [...extremes].map((value) => valueText(name, kind, value)).join(" to ")),
    h("small", {}, [`Priority ${priority}`, whose].filter(Boolean).join(", ")),
  ];
}

function when(schedule) {
  const { status, next_step_s, start_s } = schedule;
  if (status === "invalid") return format.NOTHING;
  const next = status === "finished" ? `Was ${format.dayTime(start_s)}` : next_step_s ? format.dayTime(next_step_s) : "Now";
  return [next, h("small", {}, repeatText(schedule))];
}

/** The questions before a stored schedule is run, withdrawn or deleted. Each is refused if it has changed since. */
function questions(name, kind, schedule) {
  const { slot, ready, revision } = schedule;
  const [path, query] = [`/batteries/${name}/schedules/${slot}`, { replaces: revision }];
  const ask = async (verb, text, action, danger = false) => {
    const body = kind && text && text(name, kind, schedule, await get(`${path}/effects`));
    await confirm({ title: `${verb} schedule ${slot} of ${name}?`, body, verb, danger, action });
  };
  const setReady = () => put(`${path}/ready`, { ready: !ready }, query);
  return {
    toggle: () => (ready ? ask("Withdraw", endingText, setReady) : ask("Run", startingText, setReady)),
    erase: () => ask("Delete", ready && endingText, () => remove(path, query), true),
  };
}

function columns(name, kinds, edit, reload) {
  const actions = (schedule) => {
    const kind = kinds.get(schedule.type);
    if (kind?.operators_only && !mayEver("operator", name)) return null;
    const { toggle, erase } = questions(name, kind, schedule);
    const action = (text, onclick, look = "small") => roleButton("schedule", name, text, onclick, look);
    return [
      kind && schedule.status !== "invalid" && action("Edit", () => edit(schedule.slot)),
      (schedule.ready || schedule.status === "stored") &&
        action(schedule.ready ? "Withdraw" : "Run", () => toggle().finally(reload)),
      action("Delete", () => erase().finally(reload), "small quiet"),
    ];
  };
  return [
    ["Schedule", (schedule) => summary(name, kinds.get(schedule.type), schedule)],
    ["Status", status],
    ["Next run", when],
    ["", actions, "actions"],
  ];
}

export default {
  title: "Schedules",
  icon: "M4 6h16v14H4zM4 10h16M8 3v4M16 3v4",
  group: "Plan",
  order: 40,
  render(root, page) {
    const [name, chooser] = chooseBattery(page, "schedules");
    const [list, values, charge, add] = [h("div"), h("div"), h("div"), h("span")];
    const [unsaved, editor] = [h("div", { class: "stack" }), h("div", { class: "stack" })];
    const planCard = card("The next 24 hours", h("div", { class: "columns" }, values, charge));
    const overview = h("div", { class: "stack" }, unsaved, card(null, list), planCard);
    const owned = () => isOwned(live.batteries.get(name));
    let [kinds, schedules] = [null, []];

    function edit(slot) {
      const [store, stored] = [draftStore(keyOf(name, slot)), () => schedules.find((each) => each.slot === slot)];
      const draft = store.read() ?? (slot === null ? blankDraft() : stored() && draftOf(stored()));
      if (!draft) return;
      const usable = (kind) =>
        (slot !== null && kind.type === draft.type) ||
        (!(kind.gives_target && owned()) && (!kind.operators_only || mayEver("operator", name)));
      const choices = [...kinds.values()].filter(usable);
      if (!choices.some((kind) => kind.type === draft.type))
        draft.type = (choices.find((kind) => kind.signal === "power_limit.discharge_pct") ?? choices[0]).type;
      const close = (finished) => {
        if (finished) store.drop();
        [openKey, overview.hidden, add.hidden] = [null, false, false];
        fill(editor);
        drawList();
        return reload();
      };
      [openKey, overview.hidden, add.hidden] = [keyOf(name, slot), true, true];
      editSchedule(editor, { name, draft, kinds: choices, stored, keep: store.keep, close });
    }

    function draftNotice(slot) {
      const store = draftStore(keyOf(name, slot));
      const what = slot === null ? "a new schedule" : `schedule ${slot}`;
      const discard = () =>
        confirm({ title: "Discard this draft?", verb: "Discard", danger: true, action: store.drop }).then(drawList);
      const buttons = [button("Continue", () => edit(slot), "small"), button("Discard", discard, "small quiet")];
      return store.read() && notice("info", toolbar(`You have an unsaved draft of ${what}.`, buttons));
    }

    function drawList() {
      patch(add, roleButton("schedule", name, "New schedule", () => edit(null), "primary"));
      patch(unsaved, mayEver("schedule", name) && [null, ...SLOTS].map(draftNotice));
      unsaved.hidden = !unsaved.children.length;
      patch(list, table(columns(name, kinds, edit, reload), schedules, `${name} has no schedules.`));
    }

    root.append(heading("Schedules", `Times are in ${live.site.timezone}.`, chooser, add));
    if (owned()) root.append(notice("info", `${name} takes its target from its owner, so no target can be scheduled here.`));
    root.append(overview, editor);
    planCard.hidden = true;
    const reload = page.every(5, async () => {
      const [held, plan] = await Promise.all([get(`/batteries/${name}/schedules`), get(`/batteries/${name}/plan`)]);
      const isFirst = kinds === null;
      [kinds, schedules] = [new Map(held.types.map((kind) => [kind.type, kind])), held.schedules];
      drawList();
      const wasOpen = [null, ...SLOTS].find((slot) => keyOf(name, slot) === openKey);
      if (isFirst && wasOpen !== undefined && mayEver("schedule", name)) edit(wasOpen);
      const acting = new Set(schedules.filter((each) => each.acts).map((each) => each.type));
      const planned = plan.spans.map((span) => span.type).filter((type) => acting.has(type));
      planCard.hidden = !planned.length;
      const shown = planned.includes(CHARGE_DISCHARGE) ? CHARGE_DISCHARGE : planned[0];
      if (planned.length) drawPlan(name, plan, kinds.get(shown), values, charge);
    });
  },
};
