// The questions before a change of state.

import { values } from "./api.js";
import { h } from "./dom.js";
import * as format from "./format.js";
import { live } from "./live.js";
import { command, notice } from "./ui.js";

const EFFECTS = {
  normal: "Masters, schedules and site strategies can then move power.",
  lockout: "Masters' commands are then refused. What is running goes on: lockout is not a stop.",
  maintenance:
    "Remote modes, schedules and strategies are suspended, and only local staff can give commands. " +
    "A target that was set on site goes on: maintenance is not a stop.",
};
const MAX_NAMED = 6;

const nameOf = (unit) => (unit === "@site" ? "the whole site" : unit);
const stateOf = (unit) => (live.batteries.get(unit) ?? live.site).state;
const within = (unit) => [...live.batteries.values()].filter((each) => unit === "@site" || each.name === unit);
const listed = (texts) =>
  texts.slice(0, MAX_NAMED).join(", ") + (texts.length > MAX_NAMED ? ` and ${texts.length - MAX_NAMED} more` : "");
const isLockedOut = async (unit) => (await values(unit, "state.lockout"))["state.lockout"];

function movingNow(unit) {
  // Aggregates and partitions would tell the site's power a second time.
  const counted = within(unit).filter((each) => unit !== "@site" || live.topology.get(each.name)?.kind === "physical");
  const moving = counted.filter((each) => !each.stale && format.direction(each.power_w) !== "idle");
  const texts = moving.map(
    (each) => `${each.name} is ${format.flow(each.power_w).replace(/^./, (c) => c.toLowerCase())}`,
  );
  return moving.length > 0 && notice("warning", `Now ${listed(texts)}.`);
}

async function lockoutsReleased(unit) {
  const underMaintenance = stateOf(unit) === "maintenance" && (await isLockedOut(unit));
  return [
    underMaintenance && notice("warning", "This also releases the lockout that lies under the maintenance."),
    unit === "@site" && h("p", {}, "A lockout of a single battery is released too."),
  ];
}

export async function changeState(unit, state) {
  const title = `Put ${nameOf(unit)} into ${state === "normal" ? "the normal state" : state}?`;
  const body = [h("p", {}, EFFECTS[state]), state === "normal" ? await lockoutsReleased(unit) : movingNow(unit)];
  return command(unit, { state }, { title, body });
}

/** Ends the maintenance alone, so that a lockout under it stays. */
export async function leaveMaintenance(unit) {
  const next = (await isLockedOut(unit))
    ? "It returns to the lockout that lies under the maintenance."
    : EFFECTS.normal;
  const dialog = { title: `End the maintenance of ${nameOf(unit)}?`, body: [h("p", {}, next), movingNow(unit)] };
  return command(unit, { "state.maintenance": false }, dialog);
}
