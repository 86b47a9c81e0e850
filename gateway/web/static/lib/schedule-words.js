// Schedules, and what they will do, in the operator's words.

import { h } from "./dom.js";
import * as format from "./format.js";
import { live, nowS } from "./live.js";
import { CHARGE_DISCHARGE, wattsOf } from "./plan.js";
import { hasInterval, repeats } from "./schedule-draft.js";
import { notice } from "./ui.js";

export const WEEKDAYS = ["Sun", "Mon", "Tue", "Wed", "Thu", "Fri", "Sat"];
const MAX_LISTED_STRETCHES = 6;

export function intervalText({ repeat_interval, repeat_unit }) {
  const unit = repeat_unit.replace("_by_weekday", ", by weekday").replace("_from_end", " from the end");
  return `Every ${repeat_interval} ${unit}`.replace(/^Every 1 (\w+?)s\b/, "Every $1");
}

export function repeatText(schedule) {
  if (!repeats(schedule)) return "Once";
  const { weekdays, timezone, repeat_interval, repeat_unit } = schedule;
  const days = weekdays.map((day) => WEEKDAYS[day]).join(", ");
  const plain = !hasInterval(schedule) || (repeat_interval === 1 && ["days", "weeks"].includes(repeat_unit));
  const often = !days ? intervalText(schedule) : plain ? `Every ${days}` : `${intervalText(schedule)}, only on ${days}`;
  return timezone === live.site.timezone || !(timezone || live.site.timezone !== "UTC")
    ? often
    : `${often} (by ${timezone ?? "UTC"})`;
}

export function valueText(name, kind, value) {
  if (kind.unit === "W") return format.flow(value);
  if (kind.type === CHARGE_DISCHARGE) return value ? format.flow(wattsOf(name, value)) : "Held at rest";
  if (kind.signal.endsWith(".enabled")) return value ? "On" : "Off";
  if (kind.signal.endsWith("curve")) return value ? `Curve ${value}` : "No curve";
  if (!kind.signal.startsWith("power_limit.")) return format.value(value, kind.unit);
  const sign = kind.signal.includes("discharge") ? 1 : -1;
  return `At most ${format.power(Math.abs(wattsOf(name, sign * value)))} (${format.value(value, "%")})`;
}

export function timesText({ start_s, end_s }) {
  const from = start_s <= nowS() + 1 ? "now" : format.dayTime(start_s);
  if (end_s == null) return `from ${from} until it is withdrawn`;
  const sameDay = format.day(start_s) === format.day(end_s);
  return `from ${from} until ${sameDay ? format.clock(end_s) : format.dayTime(end_s)}`;
}

export const offerText = ({ energy_kwh, location }) =>
  `the accepted offer of ${format.energy(1000 * energy_kwh)} at ${location}`;

export const offerNotice = ({ offer }) =>
  offer &&
  notice(
    "urgent",
    `This schedule delivers ${offerText(offer)}, which runs until ${format.dayTime(offer.end_s)}. `,
    "Without it, the offer is not kept. To take the whole offer back, withdraw it on the Offers page.",
  );

function rivalText({ slot, set_by, offer }) {
  const whose = offer ? `, which delivers ${offerText(offer)},` : set_by ? ` (by ${set_by})` : "";
  return `schedule ${slot}${whose}`;
}

const overlapText = (rival) => `${timesText(rival)}${rival.again ? ", and again later" : ""}`;
const directText = (name, kind, { value, set_by }) =>
  `the direct command${set_by ? ` by ${set_by}` : ""} (${valueText(name, kind, value)})`;

function runList(name, kind, run) {
  const line = (stretch) => h("li", {}, h("b", {}, valueText(name, kind, stretch.value)), " ", timesText(stretch));
  const rest = run.slice(MAX_LISTED_STRETCHES);
  const values = rest.map(({ value }) => value);
  const [lowest, highest] = [Math.min(...values), Math.max(...values)].map((value) => valueText(name, kind, value));
  return h(
    "ul",
    {},
    run.slice(0, MAX_LISTED_STRETCHES).map(line),
    rest.length > 0 &&
      h(
        "li",
        {},
        `Then ${format.count(rest.length, "more step")}, between “${lowest}” and “${highest}”, `,
        timesText({ start_s: rest[0].start_s, end_s: rest.at(-1).end_s }),
      ),
  );
}

/** What a schedule takes the place of, and what takes its place. `effects` are the gateway's. */
export function rivalNotices(name, kind, { run, displaces, yields_to, direct, displaces_controller, may_run }) {
  if (!run.length) return notice("urgent", "All its times are over, so it has nothing left to run.");
  const isLimit = kind.signal.startsWith("power_limit.");
  return [
    displaces.map((rival) =>
      notice(rival.offer ? "urgent" : "warning", `It displaces ${rivalText(rival)} ${overlapText(rival)}.`),
    ),
    yields_to.map((rival) =>
      notice("warning", `It gives way to ${rivalText(rival)} ${overlapText(rival)}. The lower priority number wins.`),
    ),
    direct && !isLimit && notice("warning", `While it runs, it displaces ${directText(name, kind, direct)}.`),
    displaces_controller && notice("warning", "While it runs, it displaces the battery's strategies and any lease."),
    !may_run && notice("info", `It waits: ${name} runs no such schedule in its present state.`),
    may_run && live.batteries.get(name).stopped && notice("info", `It moves no power while ${name} is stopped.`),
  ];
}

/** For the question before a schedule is made ready. */
export function startingText(name, kind, schedule, effects) {
  const after = repeats(schedule) ? `It repeats with no end: ${repeatText(schedule)}.` : "It runs once.";
  return [
    effects.run.length > 0 && [h("p", {}, `${kind.title}.`), runList(name, kind, effects.run), h("p", {}, after)],
    effects.run[0]?.start_s <= nowS() + 1 && effects.may_run && notice("warning", "It is due at once."),
    rivalNotices(name, kind, effects),
  ];
}

/** For the question before a ready schedule is withdrawn or deleted. */
export function endingText(name, kind, schedule, { run, displaces, direct }) {
  return [
    offerNotice(schedule),
    run.length > 0 && [h("p", {}, "This will not happen:"), runList(name, kind, run)],
    repeats(schedule) && h("p", {}, `Nor will its repeats: ${repeatText(schedule)}.`),
    displaces.map((rival) => notice("warning", `In its place, ${rivalText(rival)} acts ${overlapText(rival)}.`)),
    direct && notice("warning", `Where no schedule runs, ${directText(name, kind, direct)} holds.`),
  ];
}
