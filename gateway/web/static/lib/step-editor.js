// A plot on which a schedule's steps are drawn, with the pointer or the keyboard.

import { patch, svg } from "./dom.js";
import * as format from "./format.js";
import { clamp, frame, keepDrawn, numberAxis, timeAxis } from "./plot.js";
import { drawnRange, paint } from "./schedule-draft.js";

const HEIGHT = 280;
/** A step at zero is a command, so it must not look like one that is not drawn. */
const ZERO_BAR = 4;
export const KEYS_HELP =
  "Drag across the plot to draw. Or use the keyboard: ← → pick a step, Shift widens the choice, ↑ ↓ change it, Delete erases it.";

/** `range` is {low, high, notch, unit, signed, resting}. `state.chosen` is [anchor, cursor], as indexes of `steps`. */
export function drawSteps(element, state, steps, range, changed) {
  const { draft } = state;
  const yAxis = numberAxis([range.low, range.high, ...steps.map(({ value }) => value ?? range.low)], (value) =>
    format.value(value, range.unit),
  );
  const xAxis = timeAxis(steps[0].start_s, Math.max(steps.at(-1).end_s, steps[0].start_s + 1));
  const fit = (value) =>
    Number(clamp(Math.round(value / range.notch) * range.notch, range.low, range.high).toPrecision(12));
  const nudge = (first, last, notches) => {
    for (let index = Math.min(first, last); index <= Math.max(first, last); index++)
      paint(draft, index, index, fit((steps[index].value ?? range.resting) + notches * range.notch));
  };

  function press(event) {
    const [anchor, cursor] = state.chosen;
    const moved = { ArrowLeft: cursor - 1, ArrowRight: cursor + 1, Home: 0, End: steps.length - 1 }[event.key];
    const notches = { ArrowUp: 1, ArrowDown: -1, PageUp: 5, PageDown: -5 }[event.key];
    if (moved !== undefined) {
      const index = clamp(moved, 0, steps.length - 1);
      state.chosen = [event.shiftKey ? anchor : index, index];
    } else if (notches) nudge(anchor, cursor, notches);
    else if (event.key === "0") paint(draft, anchor, cursor, fit(0));
    else if (["Delete", "Backspace"].includes(event.key)) paint(draft, anchor, cursor, null);
    else return;
    event.preventDefault();
    changed();
  }

  keepDrawn(element, () => {
    const plot = frame(element, HEIGHT, xAxis, yAxis);
    const drag = (event) => {
      const starting = event.type === "pointerdown";
      if (starting) event.currentTarget.setPointerCapture(event.pointerId);
      else if (!event.currentTarget.hasPointerCapture(event.pointerId)) return;
      const [atS, value] = plot.pointed(event);
      const index = Math.max(
        steps.findLastIndex(({ start_s }) => start_s <= atS),
        0,
      );
      paint(draft, starting ? index : state.chosen[1], index, fit(value));
      state.chosen = [starting ? index : state.chosen[0], index];
      changed();
    };
    const zero = clamp(plot.y(0), plot.top, plot.bottom);
    const [firstDrawn, lastDrawn] = drawnRange(steps);
    const bars = steps.slice(Math.max(firstDrawn, 0), lastDrawn + 1).map((step) => {
      const [left, right, value] = [plot.x(step.start_s), plot.x(step.end_s), step.value ?? range.resting];
      const tone = !range.signed ? "info" : value > 0 ? "discharge" : value < 0 ? "charge" : "idle";
      const [gap, height] = [right - left > 4 ? 1 : 0, Math.abs(plot.y(value) - zero)];
      return svg("rect", {
        class: `bar ${tone}`,
        x: left + gap / 2,
        width: right - left - gap,
        y: Math.min(zero, plot.y(value)) - (height ? 0 : ZERO_BAR / 2),
        height: height || ZERO_BAR,
      });
    });
    const left = plot.x(steps[Math.min(...state.chosen)].start_s);
    const right = plot.x(steps[Math.max(...state.chosen)].end_s);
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
        { ...properties, onpointerdown: drag, onpointermove: drag, onkeydown: press },
        selection,
        plot.axes,
        bars,
        sides,
      ),
    );
  });
}
