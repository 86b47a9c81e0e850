import { get, remove } from "../lib/api.js";
import { chooseBattery, isOwned, mayAct } from "../lib/battery.js";
import { fill, h, patch } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { live } from "../lib/live.js";
import { CHARGE_DISCHARGE, drawPlan } from "../lib/plan.js";
import { blankSchedule, editSchedule, repeatText } from "../lib/schedule-form.js";
import { button, card, chip, command, confirm, heading, notice, table } from "../lib/ui.js";

const STATUSES = {
  due: ["Due now", "good"],
  waiting: ["Ready", "info"],
  stored: ["Not ready"],
  finished: ["Finished"],
  invalid: ["Incomplete", "warning"],
};

function columns(name, kinds, edit, reload) {
  const setReady = ({ slot, ready }) => {
    const verb = ready ? "Withdraw" : "Run";
    return command(
      name,
      { [`schedule.${slot}.ready`]: !ready },
      { title: `${verb} schedule ${slot} on ${name}?`, verb },
    ).then(reload);
  };
  const erase = ({ slot }) =>
    confirm({
      title: `Delete schedule ${slot} of ${name}?`,
      verb: "Delete",
      danger: true,
      action: () => remove(`/batteries/${name}/schedules/${slot}`),
    }).then(reload);
  const actions = (schedule) => [
    kinds.has(schedule.type) && schedule.entries.length > 0 && button("Edit", () => edit(schedule), "small"),
    (schedule.ready || schedule.status === "stored") &&
      button(schedule.ready ? "Withdraw" : "Run", () => setReady(schedule), "small"),
    button("Delete", () => erase(schedule), "small quiet"),
  ];
  return [
    ["Slot", (schedule) => String(schedule.slot)],
    [
      "Drives",
      (schedule) => [
        kinds.get(schedule.type)?.title ?? `Type ${schedule.type}`,
        h("small", {}, schedule.problem || format.count(schedule.entries.length, "step")),
      ],
    ],
    ["Status", (schedule) => chip(...STATUSES[schedule.status])],
    ["Start", (schedule) => (schedule.status === "invalid" ? format.NOTHING : format.dayTime(schedule.start_s))],
    ["Repeat", repeatText],
    ["Priority", (schedule) => String(schedule.priority), "number"],
    ["", (schedule) => mayAct(name) && actions(schedule), "actions"],
  ];
}

export default {
  title: "Schedules",
  icon: "M4 6h16v14H4zM4 10h16M8 3v4M16 3v4",
  group: "Plan",
  order: 40,
  render(root, page) {
    const [name, chooser] = chooseBattery(page, "schedules");
    const [list, values, charge, editor] = [h("div"), h("div"), h("div"), h("div", { class: "stack" })];
    const planCard = card("The next 24 hours", h("div", { class: "columns" }, values, charge));
    const overview = h("div", { class: "stack" }, card(null, list), planCard);
    let kinds, freeSlots;
    const showEditor = (shown) => {
      overview.hidden = add.hidden = shown;
      if (!shown) fill(editor);
    };
    const edit = (schedule) => {
      if (schedule.slot === undefined) throw new Error("Every slot is in use. Delete a schedule first.");
      showEditor(true);
      editSchedule(editor, name, schedule, kinds, () => reload(showEditor(false)));
    };
    const add = button("New schedule", () => edit(blankSchedule(freeSlots[0])), "primary", { disabled: true });
    root.append(heading("Schedules", `Times are in ${live.site.timezone}.`, chooser, add));
    if (isOwned(live.batteries.get(name)))
      root.append(notice("info", `${name} takes its target from its owner, so only a limit can be scheduled here.`));
    root.append(overview, editor);
    const reload = page.every(5, async () => {
      const [{ types, schedules, free_slots }, plan] = await Promise.all([
        get(`/batteries/${name}/schedules`),
        get(`/batteries/${name}/plan`),
      ]);
      [kinds, freeSlots, add.disabled] = [new Map(types.map((kind) => [kind.type, kind])), free_slots, !mayAct(name)];
      patch(list, table(columns(name, kinds, edit, reload), schedules, `${name} has no schedules.`));
      const planned = plan.spans.map((span) => span.type);
      planCard.hidden = !planned.length;
      if (planned.length)
        drawPlan(
          name,
          plan,
          kinds.get(planned.includes(CHARGE_DISCHARGE) ? CHARGE_DISCHARGE : planned[0]),
          values,
          charge,
        );
    });
  },
};
