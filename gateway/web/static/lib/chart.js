// Values over time.

import { h, patch, svg } from "./dom.js";
import * as format from "./format.js";
import { frame, keepDrawn, numberAxis, timeAxis } from "./plot.js";

/** The stretches between nulls, so that a gap in the data is a gap in the line. */
function runs(points) {
  const found = [[]];
  for (const point of points) point[1] == null ? found.push([]) : found.at(-1).push(point);
  return found.filter((run) => run.length);
}

function drawSeries(plot, { points, tone = "info", dashed, area }, baseline) {
  const stretches = runs(points).map((run) =>
    run.map(([at, value]) => [plot.x(at).toFixed(1), plot.y(value).toFixed(1)]),
  );
  const line = stretches.map((run) => `M${run.join("L")}h0.01`).join("");
  const filled = stretches.map((run) => `M${run[0][0]},${baseline}L${run.join("L")}V${baseline}Z`).join("");
  return svg(
    "g",
    { class: tone },
    area && svg("path", { class: "area", d: filled }),
    svg("path", { class: `line ${dashed ? "dashed" : ""}`, d: line }),
  );
}

function valueAt(points, at) {
  const next = points.findIndex(([time]) => time >= at);
  if (next < 1) return null;
  const [[fromS, from], [toS, to]] = [points[next - 1], points[next]];
  return from == null || to == null ? null : from + ((to - from) * (at - fromS)) / (toS - fromS || 1);
}

/** Corners for steps, from {start_s, end_s, value} in order of time. */
export const steps = (spans, scale = (value) => value) =>
  spans.flatMap((span, index) => [
    ...(index && spans[index - 1].end_s < span.start_s ? [[span.start_s, null]] : []),
    [span.start_s, scale(span.value)],
    [span.end_s, scale(span.value)],
  ]);

/**
 * Draws into `element`, and may be called again with new data.
 * Each of `series` is {name, points: [[utc_s, value or null]], tone, dashed, area}. `include` widens the value axis.
 */
export function timeChart(element, { from_s, to_s, series, label = format.power, include = [0], height = 220 }) {
  const values = series.flatMap(({ points }) => points.map((point) => point[1])).filter((value) => value != null);
  const [xAxis, yAxis] = [timeAxis(from_s, to_s), numberAxis([...values, ...include], label)];
  const point = (at) => {
    element.pointedS = at;
    element.redraw();
  };
  keepDrawn(element, () => {
    const plot = frame(element, height, xAxis, yAxis);
    const at = element.pointedS >= from_s ? element.pointedS : null;
    const baseline = Math.min(plot.y(0), plot.bottom);
    const picture = svg(
      "svg",
      {
        class: "plot",
        height,
        role: "img",
        "aria-label": `Chart of ${series.map(({ name }) => name).join(", ")}`,
        onpointermove: (event) => point(plot.pointed(event)[0]),
        onpointerleave: () => point(null),
      },
      plot.axes,
      series.map((each) => drawSeries(plot, each, baseline)),
      !values.length &&
        svg("text", { x: plot.width / 2, y: height / 2 - 20, "text-anchor": "middle" }, "No data for this time"),
      at != null && svg("line", { class: "cursor", x1: plot.x(at), x2: plot.x(at), y1: plot.top, y2: plot.bottom }),
    );
    const key = ({ name, tone = "info", dashed, points }) =>
      h(
        "span",
        { class: `key ${tone} ${dashed ? "dashed" : ""}` },
        name,
        at != null && h("b", {}, label(valueAt(points, at))),
      );
    patch(
      element,
      h("div", { class: "legend" }, series.map(key), at != null && h("span", { class: "at" }, format.dateTime(at))),
      picture,
    );
  });
}
