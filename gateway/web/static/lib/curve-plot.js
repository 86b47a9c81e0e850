// The picture of one curve, with points to drag, and where the grid stands on it now.

import { get } from "./api.js";
import { h, patch, svg } from "./dom.js";
import * as format from "./format.js";
import { frame, keepDrawn, numberAxis } from "./plot.js";

const HEIGHT = 360;
const GRAB_PX = 28;
const UNITS = {
  milliseconds: "ms",
  volts: "V",
  hertz: "Hz",
  watts: "W",
  voltage_pct: "% of the reference voltage",
  frequency_pct: "% of the nominal frequency",
  watts_pct: "% of the rated power",
  hertz_from_nominal: "Hz from nominal",
  max_var_pct: "% of the rated vars",
  available_var_pct: "% of the available vars",
  var_as_max_watts_pct: "% of the rated power, as vars",
  var_as_max_va_pct: "% of the rated VA, as vars",
  max_watts_pct: "% of the rated power",
  snapshot_pct: "% of the power at the event's start",
  power_factor: "power factor",
};
export const unitText = (units) => UNITS[units] ?? units;
/** With the unit's symbol alone, such as "92 %". */
const figureText = (figure, units) =>
  `${format.number(figure, 2)} ${units === "power_factor" ? unitText(units) : unitText(units).split(" ")[0]}`;
export const typeText = (type) => format.words(type).replace(/^(Volt|Watt|Frequency) /, "$1-");

/** The present value of the curve's X, as the battery's own meter gives it. */
function presentX(readings, units) {
  const good = (name) => (readings[name]?.quality === "good" ? readings[name].value : NaN);
  const [volts, hertz, nominal] = [
    good("meter.voltage_v") - good("grid.voltage_offset_v"),
    good("meter.frequency_hz"),
    good("grid.nominal_frequency_hz"),
  ];
  const watts = good("meter.power_w");
  const watts_pct = (100 * watts) / good(watts > 0 ? "rating.max_discharge_w" : "rating.max_charge_w");
  const voltage_pct = (100 * volts) / good("grid.reference_voltage_v");
  return {
    volts,
    hertz,
    watts,
    watts_pct,
    voltage_pct,
    frequency_pct: (100 * hertz) / nominal,
    hertz_from_nominal: hertz - nominal,
  }[units];
}

function valueAt(points, x) {
  const next = points.findIndex(([at]) => at >= x);
  if (next < 1) return points.at(next)[1];
  const [[x0, y0], [x1, y1]] = [points[next - 1], points[next]];
  return y0 + ((y1 - y0) * (x - x0)) / (x1 - x0);
}

/** Such as "At the present 101 % of the reference voltage, it gives 0 % of the rated vars." */
export function presentOutput({ points, x_units, y_units }, readings) {
  const x = presentX(readings, x_units);
  const [xText, yText] = [format.number(x, 2), format.number(Number.isFinite(x) ? valueAt(points, x) : null, 2)];
  return Number.isFinite(x) && `At the present ${xText} ${unitText(x_units)}, it gives ${yText} ${unitText(y_units)}.`;
}

function axesFor(points) {
  const [xs, ys] = [0, 1].map((side) => points.map((point) => point[side]));
  const margin = (Math.max(...xs) - Math.min(...xs)) / 12;
  const label = (value) => format.number(value, 3);
  return [
    numberAxis(
      [Math.max(Math.min(...xs) - margin, Math.min(...xs) >= 0 ? 0 : -Infinity), Math.max(...xs) + margin],
      label,
      8,
    ),
    numberAxis(ys, label),
  ];
}

/** `state` is {draft, chosen, readings}. With `moved`, the points can be dragged. */
export function drawCurve(element, state, moved) {
  const { points, x_units, y_units } = state.draft;
  if (!state.dragging) state.axes = axesFor(points);
  const [xAxis, yAxis] = state.axes;
  keepDrawn(element, () => {
    const plot = frame(element, HEIGHT, xAxis, yAxis);
    const drag = (event) => {
      const [x, y] = plot.pointed(event);
      if (event.type === "pointerdown") {
        const distances = points.map((point) => Math.hypot(plot.x(point[0]) - plot.x(x), plot.y(point[1]) - plot.y(y)));
        if (Math.min(...distances) > GRAB_PX) return;
        Object.assign(state, { chosen: distances.indexOf(Math.min(...distances)), dragging: true });
        event.currentTarget.setPointerCapture(event.pointerId);
      } else if (!state.dragging) return;
      else if (event.type !== "pointermove") state.dragging = false;
      else {
        const snap = (value, { low, high }) =>
          Number(value.toFixed(Math.max(0, 2 - Math.ceil(Math.log10((high - low) / 3)))));
        const [before, after] = [points[state.chosen - 1]?.[0] ?? -Infinity, points[state.chosen + 1]?.[0] ?? Infinity];
        points[state.chosen] = [Math.min(Math.max(snap(x, xAxis), before), after), snap(y, yAxis)];
      }
      moved();
    };
    const corners = points.map(([x, y]) => `${plot.x(x)},${plot.y(y)}`);
    const x = presentX(state.readings, x_units);
    const y = valueAt(points, x);
    const present = x >= xAxis.low &&
      x <= xAxis.high && [
        svg("line", { class: "now", x1: plot.x(x), x2: plot.x(x), y1: plot.top, y2: plot.bottom }),
        svg("circle", { class: "operating", cx: plot.x(x), cy: plot.y(y), r: 4.5 }),
        svg(
          "text",
          { class: "operating", x: plot.x(x) + 8, y: plot.top + 16 },
          `Now ${figureText(x, x_units)} gives ${figureText(y, y_units)}`,
        ),
      ];
    const picture = svg(
      "svg",
      {
        class: `plot info ${moved ? "editable" : ""}`,
        height: HEIGHT,
        role: "img",
        "aria-label": "The curve",
        onpointerdown: moved && drag,
        onpointermove: moved && drag,
        onlostpointercapture: moved && drag,
      },
      plot.axes,
      svg("path", { class: "line dashed", d: `M${corners[0]}H${plot.left}M${corners.at(-1)}H${plot.right}` }),
      svg("path", { class: "line", d: `M${corners.join("L")}` }),
      points.map(([px, py], index) =>
        svg("circle", {
          class: `handle ${index === state.chosen ? "chosen" : ""}`,
          cx: plot.x(px),
          cy: plot.y(py),
          r: moved ? 7 : 3,
        }),
      ),
      present,
    );
    patch(
      element,
      h("div", { class: "legend" }, `↑ ${unitText(y_units)}`),
      picture,
      h("div", { class: "legend" }, h("span", { class: "at" }, `${unitText(x_units)} →`)),
    );
  });
}

export const readGrid = (name) =>
  get(`/units/${name}/signals`, {
    prefix: ["meter.voltage_v", "meter.frequency_hz", "meter.power_w", "grid.", "rating.max_"],
  });
