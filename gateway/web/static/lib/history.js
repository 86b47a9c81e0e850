// Charts of what a battery or a meter did.

import { get } from "./api.js";
import { timeChart } from "./chart.js";
import * as format from "./format.js";
import { live, nowS } from "./live.js";

/** Up to an hour, each reading has a step of its own, so that a command shows as the edge that it was. */
const stepsFor = (spanS) => (spanS <= 3600 ? spanS : 500);
const SHORTEST_GAP_S = 150;

/** A null goes wherever readings are further apart than usual, as when the gateway was off. */
function pointsOf(rows, key, stepS) {
  const spacings = rows
    .slice(1)
    .map((row, index) => row.utc_s - rows[index].utc_s)
    .sort((one, other) => one - other);
  const gapS = Math.max(SHORTEST_GAP_S, 2.5 * stepS, spacings.length > 4 ? 2.5 * spacings[spacings.length >> 1] : 0);
  return rows.flatMap((row, index) => {
    const before = rows[index - 1];
    if (before && row.utc_s - before.utc_s > gapS)
      return [
        [row.utc_s, null],
        [row.utc_s, row[key]],
      ];
    // A setpoint holds until the next reading, and power follows it; only the charge moves evenly.
    return before && key !== "soc_pct"
      ? [
          [row.utc_s, before[key]],
          [row.utc_s, row[key]],
        ]
      : [[row.utc_s, row[key]]];
  });
}

export async function drawHistory(name, spanS, powerElement, chargeElement) {
  const from_s = nowS() - spanS;
  const rows = await get(`/units/${name}/history`, { from_s, steps: stepsFor(spanS) });
  const [to_s, battery] = [nowS(), live.batteries.get(name)];
  if (battery && !battery.stale)
    rows.push({ utc_s: to_s, power_w: battery.power_w, setpoint_w: battery.permitted_w, soc_pct: battery.soc_pct });
  const points = (key) => pointsOf(rows, key, spanS / stepsFor(spanS));
  const power = [{ name: battery ? "Measured" : "Import", points: points("power_w"), area: true }];
  if (battery) power.push({ name: "Permitted", points: points("setpoint_w"), tone: "idle", dashed: true });
  timeChart(powerElement, { from_s, to_s, series: power, include: [0, 100] });
  if (battery && chargeElement) {
    const series = [{ name: "State of charge", points: points("soc_pct"), tone: "good", area: true }];
    timeChart(chargeElement, { from_s, to_s, series, label: format.percent, include: [0, 100], height: 180 });
  }
}
