// A schedule while it is edited, and its way to and from the API's form. Nothing here touches the page.
//
// What was drawn is kept apart from the grid of steps through which it is seen, so changing the grid loses nothing.
// Both are in the draft's own clock: the wall clock if it keeps local time, and otherwise UTC.
//   start: when the grid begins     edges: the seconds from there to each step, and to the end
//   drawings: by type, strokes of {from, to, value} that do not overlap

import * as format from "./format.js";
import { live, nowS } from "./live.js";
import { CHARGE_DISCHARGE } from "./plan.js";

export const DAY_S = 86_400;
export const STEPS_S = [60, 300, 900, 1800, 3600];
export const MAX_STEPS = 1440;
const MAX_ENTRIES = 100;
const USUAL_STEP_S = 1800;
const SHORT_UNITS = ["seconds", "minutes", "hours"];

export const hasInterval = ({ repeat_interval, repeat_unit }) => repeat_interval > 0 && repeat_unit !== "none";
export const repeats = (schedule) => hasInterval(schedule) || schedule.weekdays.length > 0;
const keepsWallTime = (schedule) =>
  Boolean(schedule.timezone) &&
  (hasInterval(schedule) ? !SHORT_UNITS.includes(schedule.repeat_unit) : schedule.weekdays.length > 0);
export const toInstant = (draft, at) => (keepsWallTime(draft) ? format.fromWall(at, draft.timezone) : at);
const fromInstant = (draft, utcS) => (keepsWallTime(draft) ? format.toWall(utcS, draft.timezone) : utcS);

const evenEdges = (count, stepS) => Array.from({ length: count + 1 }, (_, index) => index * stepS);
const cellsOf = ({ start, edges }) => edges.slice(1).map((end, index) => [start + edges[index], start + end]);
const strokesOf = (draft) => (draft.drawings[draft.type] ??= []);
const divisor = (one, other) => (other ? divisor(other, one % other) : one);

/** The length of every step, or null if they differ. */
export const stepOf = ({ edges }) => (edges.every((edge, index) => edge === index * edges[1]) ? edges[1] : null);
export const isBlank = (draft) => Object.values(draft.drawings).every((strokes) => !strokes.length);

export function blankDraft(type = CHARGE_DISCHARGE) {
  return {
    slot: null,
    type,
    start: Math.floor(nowS() / USUAL_STEP_S) * USUAL_STEP_S,
    edges: evenEdges(DAY_S / USUAL_STEP_S, USUAL_STEP_S),
    drawings: {},
    priority: 1,
    repeat_interval: 0,
    repeat_unit: "none",
    weekdays: [],
    timezone: live.site.timezone,
  };
}

/** A schedule in UTC is shown at its next run, whose local times may differ from those of its first. */
function shownStartS(schedule) {
  const { repeat_unit, repeat_interval, weekdays, run_start_s, start_s } = schedule;
  const countsFromStart =
    repeat_unit.startsWith("months") || (repeat_unit === "weeks" && repeat_interval > 1 && weekdays.length > 0);
  return keepsWallTime(schedule) || countsFromStart ? start_s : (run_start_s ?? start_s);
}

/** From a listed schedule. The grid is the whole day around it, where its times fit even steps. */
export function draftOf(schedule) {
  const { slot, revision, identity, type, priority, repeat_interval, repeat_unit, weekdays, entries } = schedule;
  const timezone = repeats(schedule) ? schedule.timezone : live.site.timezone;
  const draft = { slot, revision, identity, type, priority, repeat_interval, repeat_unit, weekdays, timezone };
  const start = fromInstant(draft, shownStartS(schedule));
  const edges = entries.map((entry) => entry.offset_s);
  edges.push(edges.length > 1 ? 2 * edges.at(-1) - edges.at(-2) : edges[0] + USUAL_STEP_S);
  const strokes = entries.map(({ value }, index) => ({
    from: start + edges[index],
    to: start + edges[index + 1],
    value,
  }));
  Object.assign(draft, { start, edges, drawings: { [type]: strokes } });
  if (edges[0] > 0 || entries.length === 1) return draft;

  const halved = entries.at(-1).value === entries.at(-2).value && (entries.length === 2 || !stepOf(draft));
  const common = (halved ? edges.toSpliced(-2, 1) : edges).reduce(divisor);
  const stepS = STEPS_S.findLast((each) => common % each === 0 && (each <= USUAL_STEP_S || each === stepOf(draft)));
  if (!stepS || edges.at(-1) / stepS > MAX_STEPS) return draft;
  const intoDayS = format.toWall(toInstant(draft, start)) % DAY_S;
  const fitsDay = intoDayS % stepS === 0 && intoDayS + edges.at(-1) <= DAY_S;
  const isShort = hasInterval(draft) && SHORT_UNITS.includes(repeat_unit);
  if (fitsDay && !isShort) draft.start -= intoDayS;
  draft.edges = evenEdges(Math.max(edges.at(-1), isShort ? 0 : DAY_S) / stepS, stepS);
  return draft;
}

/** Each step as {start_s, end_s, value} in UTC. Its value is that of the stroke that covers most of it, or null. */
export function stepsOf(draft) {
  const strokes = strokesOf(draft);
  const instants = draft.edges.map((edge) => toInstant(draft, draft.start + edge));
  return cellsOf(draft).map(([from, to], index) => {
    let [value, most] = [null, 0];
    for (const stroke of strokes) {
      const shared = Math.min(to, stroke.to) - Math.max(from, stroke.from);
      if (shared > most) [value, most] = [stroke.value, shared];
    }
    return { start_s: instants[index], end_s: instants[index + 1], value };
  });
}

/** Gives the steps from `first` to `last` this value. Null erases them. */
export function paint(draft, first, last, value) {
  const [from, to] = [Math.min(first, last), Math.max(first, last) + 1].map((at) => draft.start + draft.edges[at]);
  const around = strokesOf(draft).flatMap((stroke) => [
    { ...stroke, to: Math.min(stroke.to, from) },
    { ...stroke, from: Math.max(stroke.from, to) },
  ]);
  draft.drawings[draft.type] = [...around, { from, to, value }].filter(
    (stroke) => stroke.from < stroke.to && stroke.value !== null,
  );
}

export const hasHiddenStrokes = (draft) =>
  strokesOf(draft).some(({ from, to }) => from < draft.start + draft.edges[0] || to > draft.start + draft.edges.at(-1));

export function setGrid(draft, count, stepS) {
  draft.start += draft.edges[0];
  draft.edges = evenEdges(count, stepS);
}

function moveStrokes(draft, move) {
  for (const [type, strokes] of Object.entries(draft.drawings))
    draft.drawings[type] = strokes.flatMap(move).filter(({ from, to }) => from < to);
}

/** The drawing keeps its times of day, and goes with the start to another date. */
export function setStart(draft, utcS) {
  const [wall, unwall] = keepsWallTime(draft) ? [(at) => at, (at) => at] : [format.toWall, format.fromWall];
  const start = fromInstant(draft, utcS);
  const [oldWall, newWall] = [wall(draft.start), wall(start)];
  const withinDay = draft.edges.at(-1) <= DAY_S;
  const days = Math.floor(newWall / DAY_S) - Math.floor(oldWall / DAY_S);
  moveStrokes(draft, ({ value, ...stroke }) => {
    const [from, to] = [wall(stroke.from) + days * DAY_S, wall(stroke.to) + days * DAY_S];
    // On a grid of one day, what lies before the new start comes round at its end, and the other way about.
    const turns = withinDay && stroke.from >= draft.start && stroke.to <= draft.start + DAY_S ? [-1, 0, 1] : null;
    const parts = turns?.map((turn) => [
      Math.max(from + turn * DAY_S, newWall),
      Math.min(to + turn * DAY_S, newWall + DAY_S),
    ]) ?? [[from, to]];
    return parts.map(([partFrom, partTo]) => ({ from: unwall(partFrom), to: unwall(partTo), value }));
  });
  draft.start = start;
}

/** Changes how it repeats. That may change its clock, so the drawing is carried over to the new one. */
export function setRepeat(draft, changes) {
  const before = { ...draft };
  Object.assign(draft, changes);
  if (keepsWallTime(before) === keepsWallTime(draft)) return;
  const carried = (at) => fromInstant(draft, toInstant(before, at));
  moveStrokes(draft, ({ from, to, value }) => ({ from: carried(from), to: carried(to), value }));
  draft.start = carried(draft.start);
}

/** What a step that lies between two drawn ones holds. A limit is then wide open. */
export const restingValue = (kind) =>
  kind.signal.startsWith("power_limit.") ? 100 : kind.signal.includes("power_factor.") ? 1 : 0;

/** The indexes of the first and the last drawn step. The schedule commands nothing outside them. */
export const drawnRange = (steps) => [
  steps.findIndex(({ value }) => value !== null),
  steps.findLastIndex(({ value }) => value !== null),
];

/** The body for the API. Throws, in the operator's words, if the draft is no schedule. */
export function requestOf(draft, kind) {
  const steps = stepsOf(draft);
  const [first, last] = drawnRange(steps);
  if (first < 0) throw new Error("Nothing is drawn yet. Draw at least one step, or type its value.");
  const { edges, type, priority, repeat_interval, repeat_unit, weekdays, identity } = draft;
  // It starts with its first drawn step, unless the clock skips that time on the first day.
  const isSkipped = fromInstant(draft, steps[first].start_s) !== draft.start + edges[first];
  const leadS = isSkipped || edges[0] > 0 ? 0 : edges[first];
  let entries = steps
    .slice(first, last + 1)
    .map(({ value }, index) => ({ offset_s: edges[first + index] - leadS, value: value ?? restingValue(kind) }));
  if (entries.length >= MAX_ENTRIES)
    entries = entries.filter(({ value }, index, all) => !index || value !== all[index - 1].value);
  // The last entry lasts as long as the one before it, so one in the middle of the last stretch ends it on time.
  const [endS, final] = [edges[last + 1] - leadS, entries.at(-1)];
  if (steps.length > 1 && endS !== 2 * final.offset_s - entries.at(-2)?.offset_s)
    entries.push({ offset_s: (final.offset_s + endS) / 2, value: final.value });
  if (entries.length > MAX_ENTRIES)
    throw new Error(`A schedule holds ${MAX_ENTRIES} changes of value, and this has ${entries.length}. Draw fewer.`);
  const start = new Date(toInstant(draft, draft.start + leadS) * 1000).toISOString();
  const timezone = repeats(draft) ? draft.timezone : null;
  return { type, start, entries, priority, repeat_interval, repeat_unit, weekdays, identity, timezone };
}
