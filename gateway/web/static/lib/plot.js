// Axes and scales, for the charts and the editors.

import { svg } from "./dom.js";
import * as format from "./format.js";

const MARGIN = { left: 66, right: 18, top: 12, bottom: 26 };
const TIME_STEPS_S = [
  1, 5, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200, 86_400, 172_800, 604_800, 2_419_200,
];
export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

function roundStep(span, count) {
  const power = 10 ** Math.floor(Math.log10(span / count));
  return power * [1, 2, 2.5, 5, 10].find((factor) => factor * power >= (span / count) * 0.999);
}

function multiples(low, high, step) {
  const first = Math.ceil(low / step - 1e-9);
  return Array.from(
    { length: clamp(Math.floor(high / step + 1e-9) - first + 1, 0, 50) },
    (_, index) => (first + index) * step,
  );
}

/** An axis over round numbers that holds all the values. */
export function numberAxis(values, label, count = 4) {
  let [low, high] = [Math.min(...values), Math.max(...values)];
  if (!(high > low)) [low, high] = values.length ? [low - 1, low + 1] : [0, 1];
  const step = roundStep(high - low, count);
  [low, high] = [Math.floor(low / step + 1e-9) * step, Math.ceil(high / step - 1e-9) * step];
  return { low, high, label, ticks: () => multiples(low, high, step) };
}

export function timeAxis(low, high) {
  const ticks = (width) => {
    const step = TIME_STEPS_S.find((each) => ((high - low) / each) * 80 <= width) ?? (high - low) / 4;
    const shift = format.zoneOffsetS(low);
    if (step <= 3600) return multiples(low + shift, high + shift, step).map((wallS) => wallS - shift);
    return multiples(low + shift, format.toWall(high), step).map((wallS) => format.fromWall(wallS));
  };
  const label = (utcS) => {
    if (format.toWall(utcS) % 86_400 === 0) return format.day(utcS);
    return utcS % 60 ? format.time(utcS) : format.clock(utcS);
  };
  return { low, high, label, ticks };
}

/** The geometry of a plot that fills the element's width: scales both ways, and the drawn axes. */
export function frame(element, height, xAxis, yAxis) {
  const width = Math.max(element.clientWidth, 280);
  const [left, right, top, bottom] = [MARGIN.left, width - MARGIN.right, MARGIN.top, height - MARGIN.bottom];
  const between = (value, from, to, start, end) => start + ((value - from) / (to - from)) * (end - start);
  const x = (value) => between(value, xAxis.low, xAxis.high, left, right);
  const y = (value) => between(value, yAxis.low, yAxis.high, bottom, top);
  const axes = svg(
    "g",
    { class: "axes" },
    yAxis
      .ticks()
      .map((tick) => [
        svg("line", { x1: left, x2: right, y1: y(tick), y2: y(tick), class: tick === 0 && "zero" }),
        svg("text", { x: left - 8, y: y(tick) + 4, "text-anchor": "end" }, yAxis.label(tick)),
      ]),
    xAxis
      .ticks(right - left)
      .map((tick) => [
        svg("line", { x1: x(tick), x2: x(tick), y1: bottom, y2: bottom + 5, class: "zero" }),
        svg("text", { x: x(tick), y: bottom + 19, "text-anchor": "middle" }, xAxis.label(tick)),
      ]),
  );
  const pointed = (event) => {
    const box = element.querySelector("svg").getBoundingClientRect();
    return [
      clamp(between(event.clientX - box.left, left, right, xAxis.low, xAxis.high), xAxis.low, xAxis.high),
      clamp(between(event.clientY - box.top, bottom, top, yAxis.low, yAxis.high), yAxis.low, yAxis.high),
    ];
  };
  return { width, height, left, right, top, bottom, x, y, axes, pointed };
}

/** Calls the newest `draw` that was given for the element, now and whenever its width changes. */
export function keepDrawn(element, draw) {
  if (!element.redraw) {
    let width = element.clientWidth;
    new ResizeObserver(() => {
      if (element.clientWidth && element.clientWidth !== width) requestAnimationFrame(() => element.redraw());
      width = element.clientWidth;
    }).observe(element);
  }
  element.redraw = draw;
  draw();
}
