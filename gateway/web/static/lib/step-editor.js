// A plot on which a schedule's steps are drawn, with the pointer or the keyboard.

import { patch, svg } from "./dom.js";
import * as format from "./format.js";
import { clamp, frame, keepDrawn, numberAxis, timeAxis } from "./plot.js";

const HEIGHT = 280;
const LONE_STEP_S = 3600;
export const KEYS_HELP =
  "Drag across the plot to draw. Or use the keyboard: ← → pick a step, Shift widens the choice, ↑ ↓ change it, 0 clears it.";

/** When each entry starts and ends. The last lasts as long as the one before it. */
export function bounds({ start_s, entries }) {
  const offsets = entries.map((entry) => entry.offset_s);
  const lastS = offsets.length > 1 ? offsets.at(-1) - offsets.at(-2) : LONE_STEP_S;
  return offsets.map((offset, index) => [start_s + offset, start_s + (offsets[index + 1] ?? offset + lastS)]);
}

/** `range` is {low, high, notch, unit, signed}. `state.chosen` is [anchor, cursor], as indexes of entries. */
export function drawSteps(element, state, range, changed) {
  const { draft } = state;
  const spans = bounds(draft);
  const yAxis = numberAxis([range.low, range.high, ...draft.entries.map((entry) => entry.value)], (value) =>
    format.value(value, range.unit),
  );
  const xAxis = timeAxis(spans[0][0], Math.max(spans.at(-1)[1], spans[0][0] + 1));
  const fit = (value) =>
    Number(clamp(Math.round(value / range.notch) * range.notch, range.low, range.high).toPrecision(12));
  const change = (first, last, value) =>
    draft.entries
      .slice(Math.min(first, last), Math.max(first, last) + 1)
      .forEach((entry) => (entry.value = fit(value(entry.value))));

  function press(event) {
    const [anchor, cursor] = state.chosen;
    const moved = { ArrowLeft: cursor - 1, ArrowRight: cursor + 1, Home: 0, End: spans.length - 1 }[event.key];
    const notches = { ArrowUp: 1, ArrowDown: -1, PageUp: 5, PageDown: -5 }[event.key];
    if (moved !== undefined) {
      const index = clamp(moved, 0, spans.length - 1);
      state.chosen = [event.shiftKey ? anchor : index, index];
    } else if (notches) change(anchor, cursor, (value) => value + notches * range.notch);
    else if (event.key === "0") change(anchor, cursor, () => 0);
    else return;
    event.preventDefault();
    changed();
  }

  keepDrawn(element, () => {
    const plot = frame(element, HEIGHT, xAxis, yAxis);
    const paint = (event) => {
      const starting = event.type === "pointerdown";
      if (starting) event.currentTarget.setPointerCapture(event.pointerId);
      else if (!event.currentTarget.hasPointerCapture(event.pointerId)) return;
      const [atS, value] = plot.pointed(event);
      const index = Math.max(
        spans.findLastIndex(([fromS]) => fromS <= atS),
        0,
      );
      change(starting ? index : state.chosen[1], index, () => value);
      state.chosen = [starting ? index : state.chosen[0], index];
      changed();
    };
    const zero = clamp(plot.y(0), plot.top, plot.bottom);
    const bars = draft.entries.map(({ value }, index) => {
      const [left, right] = spans[index].map(plot.x);
      const tone = range.signed ? (value > 0 ? "discharge" : "charge") : "info";
      return svg("rect", {
        class: `bar ${tone}`,
        x: left + 0.5,
        width: Math.max(right - left - 1, 1),
        y: Math.min(zero, plot.y(value)),
        height: Math.abs(plot.y(value) - zero),
      });
    });
    const [left, right] = [plot.x(spans[Math.min(...state.chosen)][0]), plot.x(spans[Math.max(...state.chosen)][1])];
    const properties = {
      class: "plot editable",
      height: HEIGHT,
      tabindex: 0,
      role: "application",
      "aria-label": `Schedule steps. ${KEYS_HELP}`,
    };
    const sides = range.signed && [
      svg("text", { x: plot.left + 8, y: plot.top + 16 }, "↑ Discharge"),
      svg("text", { x: plot.left + 8, y: plot.bottom - 8 }, "↓ Charge"),
    ];
    const selection = svg("rect", {
      class: "selection",
      x: left,
      width: Math.max(right - left, 1),
      y: plot.top,
      height: plot.bottom - plot.top,
    });
    patch(
      element,
      svg(
        "svg",
        { ...properties, onpointerdown: paint, onpointermove: paint, onkeydown: press },
        selection,
        plot.axes,
        bars,
        sides,
      ),
    );
  });
}
