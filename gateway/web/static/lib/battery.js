// How a battery is put into words and small pictures, wherever it appears.

import { ApiError, session } from "./api.js";
import { h } from "./dom.js";
import * as format from "./format.js";
import { live, nowS } from "./live.js";
import { chip, select } from "./ui.js";

export const STATE_TONES = { normal: "good", lockout: "warning", maintenance: "info" };
export const ALARM_TONES = { 1: "urgent", 2: "warning", 3: "info" };
export const ALARM_NAMES = { 1: "Urgent", 2: "Warning", 3: "Notice" };

const REASONS = {
  idle: "Nothing asks for power",
  owner: "Follows its owner",
  stop: "Stopped",
  disconnect: "Disconnected",
  stale: "The battery does not answer",
  fault: "Held at zero after a software fault",
  charge_discharge: "Charge/discharge target",
  power_limit: "Held by the power limit",
  device_limit: "Held by the battery's own limit",
  soc_limit: "Held by the state of charge",
  va_limit: "Held by the inverter's VA limit",
  import_limit: "Held by the site's import limit",
  export_limit: "Held by the site's export limit",
  charge_blocked: "Charging is blocked",
  discharge_blocked: "Discharging is blocked",
  lease: "Another gateway's lease",
  agc: "Automatic generation control",
  to_soe: "Moving to a target charge",
};

export const reason = (decidedBy) => REASONS[decidedBy] ?? format.words(decidedBy);
export const link = (name) =>
  live.batteries.has(name) ? h("a", { href: `#/battery/${name}` }, name) : format.unitName(name);
export const stateChip = (state) => chip(format.words(state), STATE_TONES[state]);
export const mayAct = (unit) =>
  session.role !== "guest" && (!unit || !session.batteries || session.batteries.includes(unit));
export const isOwned = (battery) =>
  live.topology.get(battery.name)?.owners.length > 0 && battery.state !== "maintenance";
export const tone = (battery) => (battery.stale ? "idle" : format.direction(battery.power_w));
export const activity = (battery) =>
  battery.stale ? "No answer" : `${battery.estimated ? "≈ " : ""}${format.flow(battery.power_w)}`;

export function flags(battery) {
  return [
    battery.stale && chip("Stale", "urgent"),
    !battery.stale &&
      battery.alarm_priority &&
      chip(ALARM_NAMES[battery.alarm_priority], ALARM_TONES[battery.alarm_priority]),
    battery.stopped && chip("Stopped", "warning"),
    battery.state !== live.site.state && stateChip(battery.state),
    battery.forced > 0 && chip("Forced", "warning"),
  ];
}

export function chargeGauge(battery) {
  const bar = h("span", { class: "gauge" }, h("i", { style: `width: ${battery.stale ? 0 : (battery.soc_pct ?? 0)}%` }));
  return h(
    "span",
    { class: "with-gauge" },
    bar,
    h("span", { class: battery.stale && "stale-value" }, format.percent(battery.soc_pct)),
  );
}

/** An event of /upcoming. */
export function eventText({ kind, title, slot, value, unit }) {
  if (kind === "schedule_end") return `Schedule ${slot} ends`;
  if (kind === "mode_end") return `${title} ends`;
  if (kind !== "schedule_entry") return `${reason(title)} ${kind === "strategy_start" ? "starts" : "ends"}`;
  if (!title.startsWith("Charge/discharge")) return `${title} ${format.value(value, unit)}`;
  return value ? `${value > 0 ? "Discharge" : "Charge"} at ${format.value(Math.abs(value), unit)}` : "Rest";
}

export function eventTime({ utc_s }) {
  const aheadS = Math.max(utc_s - nowS(), 0);
  return `${aheadS < 43_200 ? format.clock(utc_s) : format.dayTime(utc_s)}, in ${format.duration(aheadS)}`;
}

export const noSuchBattery = (name) =>
  new ApiError(404, { message: `This site has no battery ${name}. It may have been removed or renamed.` });

let lastChosen;

/** For a page about one battery: its name from the address, and the control that picks another. */
export function chooseBattery(page, pageName, names = [...live.batteries.keys()]) {
  if (page.args[0] && !names.includes(page.args[0])) throw noSuchBattery(page.args[0]);
  const unowned = names.find((name) => live.batteries.has(name) && !isOwned(live.batteries.get(name)));
  const name = (lastChosen = [page.args[0], lastChosen, unowned, names[0]].find((each) => names.includes(each)));
  const onchange = (event) => (location.hash = `#/${pageName}/${event.target.value}`);
  return [
    name,
    select(
      names.map((each) => [each, each]),
      name,
      { "aria-label": "Battery", onchange },
    ),
  ];
}
