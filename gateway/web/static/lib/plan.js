// Charts of what schedules will do.

import { steps, timeChart } from "./chart.js";
import * as format from "./format.js";
import { live } from "./live.js";

export const CHARGE_DISCHARGE = 14;

/** A charge/discharge value is a percentage of the rating in its own direction. */
export function wattsOf(name, percent) {
  const { rated_charge_w, rated_discharge_w } = live.topology.get(name);
  return (percent / 100) * (percent > 0 ? rated_discharge_w : rated_charge_w);
}

export function drawPlan(name, plan, kind, valueElement, chargeElement) {
  const { from_s, to_s } = plan;
  const inWatts = kind.type === CHARGE_DISCHARGE;
  const points = steps(
    plan.spans.filter((span) => span.type === kind.type),
    (value) => (inWatts ? wattsOf(name, value) : value),
  );
  const label = inWatts ? format.power : (value) => format.value(value, kind.unit);
  const series = [{ name: inWatts ? "Scheduled power; positive is discharge" : kind.title, points, area: true }];
  timeChart(valueElement, { from_s, to_s, series, label, include: inWatts ? [0, 100] : [0, 1], height: 170 });
  chargeElement.hidden = !plan.soc_pct.length;
  const charge = [
    { name: "State of charge, if nothing else acts", points: plan.soc_pct, tone: "good", dashed: true, area: true },
  ];
  if (plan.soc_pct.length)
    timeChart(chargeElement, { from_s, to_s, series: charge, label: format.percent, include: [0, 100], height: 170 });
}
