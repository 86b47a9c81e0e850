// The grid connection: what flows through it, the site's limits, and the targets that batteries hold there.

import { get } from "../lib/api.js";
import { isOwned, link } from "../lib/battery.js";
import { h, patch } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { endGridTarget, exchange, liftLimit, setGridTarget, setLimit } from "../lib/grid.js";
import { live } from "../lib/live.js";
import { mayEver, roleButton } from "../lib/roles.js";
import { button, card, heading, muted, notice, select, table, tile } from "../lib/ui.js";

const powerOrNone = (watts) => (watts == null ? muted("None") : format.power(watts));
const setBy = (each) => each.set_by ?? muted(format.NOTHING);
const until = (each) => (each.ends_s ? format.dateTime(each.ends_s) : muted(format.NOTHING));

function meterTile({ name, stale, power_w }) {
  if (stale || power_w == null) return tile(name, "Unknown", "It has no good reading", "warning");
  return tile(name, format.words(exchange(-power_w)), "At the meter");
}

function limitColumns(after) {
  const action = (side, verb, dialog) =>
    roleButton("control", "@site", verb, () => dialog(side).then(after), "small", {
      "aria-label": `${verb} the ${side} limit`,
    });
  return [
    ["Limit", (limit) => format.words(limit.side)],
    ["In force", (limit) => powerOrNone(limit.in_force_w), "number"],
    ["Site file", (limit) => powerOrNone(limit.site_file_w), "number"],
    ["Written", (limit) => powerOrNone(limit.written_w), "number spaced"],
    ["By", setBy, "wrap"],
    ["Until", until],
    [
      "Change",
      ({ side, written_w }) => [action(side, "Set", setLimit), written_w != null && action(side, "Lift", liftLimit)],
      "actions",
    ],
  ];
}

function targetColumns(after) {
  const action = (name, verb, dialog) =>
    roleButton("control", name, verb, () => dialog(name).then(after), "small", {
      "aria-label": `${verb} the target of ${name}`,
    });
  return [
    ["Battery", (target) => link(target.battery)],
    ["Meter", (target) => target.meter ?? muted("There is no such meter")],
    ["Holds", (target) => format.words(exchange(target.export_w))],
    ["Vars", (target) => (target.export_var == null ? muted(format.NOTHING) : format.scaled(target.export_var, "var"))],
    ["By", setBy, "wrap"],
    ["Until", until],
    [
      "Change",
      ({ battery }) => [action(battery, "Change", setGridTarget), action(battery, "End", endGridTarget)],
      "actions",
    ],
  ];
}

function newTarget(after) {
  const names = [...live.batteries.values()]
    .filter((each) => !isOwned(each) && mayEver("control", each.name))
    .map((each) => [each.name, each.name]);
  if (!names.length || !live.meters.length) return null;
  const chosen = select(names, names[0][0], { "aria-label": "Battery" });
  const start = button("Set a target", () => setGridTarget(chosen.value).then(after));
  return h("div", { class: "toolbar" }, chosen, start);
}

export default {
  title: "Grid",
  icon: "M12 3L7 21M12 3l5 18M5 8h14M6 13h12",
  order: 12,
  render(root, page) {
    const [meters, limits, targets] = [h("div", { class: "tiles" }), h("div"), h("div")];
    const after = () => reload();
    const noMeter = "This site has no meter. Its limits apply to the batteries' own power, and no target can be held.";
    root.append(
      heading("Grid", "What may flow at the grid connection, and what is held there."),
      live.meters.length ? meters : notice("info", noMeter),
      card(["Limits", muted("At the first meter. The tighter one holds")], limits),
      card(["Targets", newTarget(after)], targets),
    );
    page.onLive(() => patch(meters, live.meters.map(meterTile)));
    const reload = page.every(2, async () => {
      const grid = await get("/grid");
      patch(limits, table(limitColumns(after), grid.limits));
      patch(targets, table(targetColumns(after), grid.targets, "No battery holds a target at a meter."));
    });
  },
};
