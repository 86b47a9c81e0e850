// The dialogs for the grid connection: the site's limits, and a battery's target at a meter.

import { get, values } from "./api.js";
import { byAndUntil, durationChoice, explained, readMode } from "./controls.js";
import { h } from "./dom.js";
import * as format from "./format.js";
import { live } from "./live.js";
import { command, field, notice, numberInput, select } from "./ui.js";

/** Watts at a meter, positive on export, in words. */
export const exchange = (exportW) =>
  exportW ? `${exportW > 0 ? "export" : "import"} of ${format.power(Math.abs(exportW))}` : "0 W";

const readGrid = async (side) => {
  const grid = await get("/grid");
  return [grid.limits.find((limit) => limit.side === side), grid.no_limit_w];
};

export async function setLimit(side) {
  const [[limit], now] = await Promise.all([readGrid(side), values("@site", `limits.${side}_reversion_s`)]);
  const reversionS = now[`limits.${side}_reversion_s`];
  const size = numberInput(limit.written_w == null ? null : limit.written_w / 1000, { min: 0 });
  const lasts = durationChoice("", limit.ends_s);
  const watts = () => size.valueAsNumber * 1000;
  const outcome = () =>
    size.value &&
    (limit.site_file_w != null && watts() > limit.site_file_w
      ? `The site file's limit of ${format.power(limit.site_file_w)} is tighter, and goes on holding.`
      : `The batteries will be cut to keep the ${side} within ${format.power(watts())}, ${lasts.until()}.`);
  const body = [
    explained([field(`Most ${side} in kW`, size), lasts.field], outcome),
    limit.written_w != null &&
      notice("warning", `It replaces the limit of ${format.power(limit.written_w)}${byAndUntil(limit)}.`),
    reversionS > 0 &&
      notice("warning", `It ends within ${format.duration(reversionS)} in any case: limits.${side}_reversion_s is set.`),
  ];
  const dialog = { title: `Limit the site's ${side}`, body, verb: "Send", timing: lasts.timing };
  return command("@site", () => ({ [`limits.${side}_w`]: watts() }), dialog);
}

export async function liftLimit(side) {
  const [limit, noLimitW] = await readGrid(side);
  const then =
    limit.site_file_w == null
      ? `The site then has no ${side} limit.`
      : `The site file's limit of ${format.power(limit.site_file_w)} then holds.`;
  const present = limit.written_w == null ? "None is set now" : `It is ${format.power(limit.written_w)}`;
  const body = h("p", {}, `${present}${byAndUntil(limit)}. ${then} Batteries that it holds back may move at once.`);
  const dialog = { title: `Lift the site's ${side} limit?`, body, verb: "Lift" };
  return command("@site", { [`limits.${side}_w`]: noLimitW }, dialog);
}

export async function setGridTarget(name) {
  const [mode, now] = await Promise.all([readMode(name, "grid_target"), values(name, "grid_target.")]);
  if (!mode) throw new Error(`${name} cannot regulate its power, so it cannot hold a target at a meter.`);
  const lastW = now["grid_target.export_w"];
  const meters = live.meters.map((meter, index) => [index + 1, meter.name]);
  const meter = select(meters, now["grid_target.meter"]);
  const ways = [
    ["", "Choose…"],
    [1, "Export"],
    [-1, "Import"],
  ];
  const direction = select(ways, mode.enabled ? Math.sign(lastW) || 1 : "", { required: true });
  const size = numberInput(mode.enabled ? Math.abs(lastW) / 1000 : null, { min: 0 });
  const hasVars = "grid_target.hold_var" in now;
  const holdsVars = mode.enabled && now["grid_target.hold_var"];
  const vars = numberInput(holdsVars ? now["grid_target.export_var"] / 1000 : null, { required: false });
  const ramp = numberInput(now["grid_target.ramp_pct_per_s"], { min: 0 });
  const lasts = durationChoice(900, mode.ends_s);
  const watts = () => Number(direction.value) * size.valueAsNumber * 1000;
  const andVars = () => (vars.value ? ` and ${format.scaled(vars.valueAsNumber * 1000, "var")}` : "");
  const outcome = () =>
    direction.value &&
    size.value &&
    `${name} will charge or discharge to hold ${exchange(watts())}${andVars()} at ${meter.selectedOptions[0]?.text} ` +
      `${lasts.until()}, as far as its limits allow.`;
  const writes = () => ({
    "grid_target.meter": Number(meter.value),
    "grid_target.ramp_pct_per_s": ramp.valueAsNumber,
    "grid_target.export_w": watts(),
    ...(hasVars && { "grid_target.hold_var": Boolean(vars.value) }),
    ...(vars.value && { "grid_target.export_var": vars.valueAsNumber * 1000 }),
    "grid_target.enabled": true,
  });
  const fields = [
    field("Meter", meter),
    field("Direction", direction),
    field("Power in kW", size),
    hasVars && field("Reactive power in kvar", vars, "Positive injects. Leave it empty to leave the vars alone"),
    field("Ramp in % of the rating per second", ramp, "Zero is a step"),
    lasts.field,
  ];
  const displaced = mode.enabled
    ? `It replaces the target of ${exchange(lastW)}${byAndUntil(mode)}.`
    : live.batteries.get(name).requested_w !== 0 && "Now another mode or a strategy asks it for power.";
  const body = [explained(fields, outcome), displaced && notice("warning", displaced)];
  return command(name, writes, { title: `Hold a meter with ${name}`, body, verb: "Send", timing: lasts.timing });
}

export async function endGridTarget(name) {
  const mode = await readMode(name, "grid_target");
  const body = h("p", {}, `It is in force${byAndUntil(mode)}. Whatever else asks for power then takes over.`);
  return command(name, { "grid_target.enabled": false }, { title: `End the grid target of ${name}?`, body, verb: "End" });
}
