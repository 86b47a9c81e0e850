// The dialogs that command one battery.

import { values } from "./api.js";
import { h, patch } from "./dom.js";
import * as format from "./format.js";
import { live } from "./live.js";
import { command, field, notice, numberInput, select } from "./ui.js";

const DURATIONS = [
  [900, "15 minutes"],
  [3600, "1 hour"],
  [14_400, "4 hours"],
  ["", "Until it is changed"],
];

export function setPower(name) {
  const { rated_charge_w, rated_discharge_w } = live.topology.get(name);
  const direction = select(
    [
      ["", "Choose…"],
      [1, "Discharge"],
      [-1, "Charge"],
    ],
    "",
    { required: true },
  );
  const size = numberInput(null, { min: 0 });
  const lasts = select(DURATIONS, 900);
  const watts = () => Number(direction.value) * size.valueAsNumber * 1000;
  const summary = h("div");
  const outcome = () =>
    `${name} will ${direction.selectedOptions[0].text.toLowerCase()} at ${format.power(Math.abs(watts()))}, as far as its limits allow.`;
  const explain = () => patch(summary, direction.value && size.value && notice("info", outcome()));
  const ratings = `Rated ${format.power(rated_discharge_w)} discharging and ${format.power(rated_charge_w)} charging`;
  const body = h(
    "div",
    { class: "stack", oninput: explain },
    field("Direction", direction),
    field("Power in kW", size, ratings),
    field("For", lasts),
    summary,
  );
  return command(name, () => ({ "charge_discharge.target_w": watts(), "charge_discharge.enabled": true }), {
    title: `Set the power of ${name}`,
    body,
    verb: "Send",
    timing: () => ({ lasts_s: Number(lasts.value) || null }),
  });
}

export async function limitPower(name) {
  const now = await values(name, "power_limit.");
  const [charge, discharge] = ["charge", "discharge"].map((side) =>
    numberInput(now[`power_limit.${side}_pct`], { min: 0, max: 100 }),
  );
  const limits = () => ({
    "power_limit.charge_pct": charge.valueAsNumber,
    "power_limit.discharge_pct": discharge.valueAsNumber,
    "power_limit.enabled": true,
  });
  const body = [
    field("Charge limit, in % of the rating", charge),
    field("Discharge limit, in % of the rating", discharge),
  ];
  return command(name, limits, { title: `Limit the power of ${name}`, body, verb: "Send" });
}

export function stop(name) {
  const body = h("p", {}, "Its power goes to zero, and stays there until someone of your rank or higher starts it.");
  return command(name, { "run.stop": true }, { title: `Stop ${name}?`, body, verb: "Stop", danger: true });
}

export function start(name) {
  const body = h("p", {}, "Its enabled modes, schedules and strategies can then move power again.");
  return command(name, { "run.start": true }, { title: `Start ${name}?`, body, verb: "Start" });
}

export function switchMode(name, mode) {
  const verb = mode.enabled ? "Disable" : "Enable";
  const body = h(
    "p",
    {},
    mode.enabled
      ? "Whatever else asks for power then takes over."
      : "It acts at once, with the settings that it has now.",
  );
  return command(
    name,
    { [`${mode.name}.enabled`]: !mode.enabled },
    { title: `${verb} “${mode.title}” on ${name}?`, body, verb },
  );
}

/** An input that fits a signal of /catalog, and a function that reads it. */
export function valueInput({ type, choices, minimum, maximum }, value) {
  const options =
    type === "boolean"
      ? [
          { value: true, label: "on" },
          { value: false, label: "off" },
        ]
      : choices;
  if (options) {
    const input = select(
      options.map((each) => [each.value, each.label]),
      value,
    );
    return [input, () => options[input.selectedIndex].value];
  }
  const input =
    type === "string"
      ? h("input", { value })
      : numberInput(value, { min: minimum, max: maximum, step: type === "integer" ? 1 : "any" });
  return [input, () => (type === "string" ? input.value : input.valueAsNumber)];
}

export function changeSignal(name, signal, value) {
  const [input, read] = valueInput(signal, value);
  const range = [
    signal.minimum != null && `from ${format.value(signal.minimum)}`,
    signal.maximum != null && `up to ${format.value(signal.maximum)}`,
  ];
  const hint = [signal.readable && `Now ${format.value(value, signal.unit)}`, ...range].filter(Boolean).join(", ");
  const body = field(`${signal.description}${signal.unit && ` (${signal.unit})`}`, input, hint);
  return command(name, () => ({ [signal.name]: read() }), {
    title: `Change ${signal.name} on ${name}`,
    body,
    verb: "Send",
  });
}

/** A reading of /signals. Nothing but a good value looks like one. */
export function readingText(reading, unit, digits) {
  if (!reading) return format.NOTHING;
  const text = format.value(reading.value, unit, digits);
  if (reading.quality === "good") return text;
  if (reading.quality === "inactive" || reading.quality === "missing")
    return h("span", { class: "muted", title: reading.quality }, text);
  const tone = { stale: "urgent", forced: "warning" }[reading.quality] ?? "idle";
  return [
    h("span", { class: `chip ${tone}` }, reading.quality),
    " ",
    h("span", { class: reading.quality === "stale" && "stale-value" }, text),
  ];
}
