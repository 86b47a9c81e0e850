// The editor of one curve, and the question before it is saved.

import { post, put } from "./api.js";
import { drawCurve, presentOutput, typeText, unitText } from "./curve-plot.js";
import { fill, h } from "./dom.js";
import { draftStore } from "./drafts.js";
import { mayEver } from "./roles.js";
import {
  button,
  card,
  checkbox,
  confirm,
  field,
  notice,
  numberInput,
  reporting,
  select,
  table,
  toast,
  toolbar,
  unlessChanged,
} from "./ui.js";

const MAX_POINTS = 100;

export const curveDraft = (name) => draftStore(`curve/${name}`);
const contentOf = ({ type, x_units, y_units, points }) => ({ type, x_units, y_units, points });

/** A shape to start from, in the type's usual units. It is no recommendation. */
function startingPoints(type, hertz) {
  const ride = (level, step) => [
    [200, level + step],
    [2000, level + step],
    [2000, level],
    [10_000, level],
  ];
  if (type.includes("_voltage_")) return type.startsWith("high") ? ride(110, 10) : ride(85, -35);
  if (type.includes("_frequency_")) return type.startsWith("high") ? ride(hertz + 1.5, 0.5) : ride(hertz - 2, -1);
  return {
    volt_var: [
      [92, 100],
      [98, 0],
      [102, 0],
      [108, -100],
    ],
    volt_watt: [
      [100, 100],
      [106, 100],
      [110, 0],
    ],
    watt_var: [
      [-100, 100],
      [-50, 0],
      [50, 0],
      [100, -100],
    ],
    frequency_watt: [
      [hertz - 0.5, 100],
      [hertz - 0.05, 0],
      [hertz + 0.05, 0],
      [hertz + 0.5, -100],
    ],
  }[type];
}

export function blankCurve(kind, readings) {
  return {
    type: kind.type,
    x_units: kind.x_units[0],
    y_units: kind.y_units[0],
    points: startingPoints(kind.type, readings["grid.nominal_frequency_hz"].value),
  };
}

function pointTable(state, redraw, rebuild) {
  const { points } = state.draft;
  const cell = (side) => (point) => {
    const index = points.indexOf(point);
    const oninput = ({ target }) =>
      Number.isFinite(target.valueAsNumber) && redraw((points[index][side] = target.valueAsNumber));
    return numberInput(point[side], {
      class: "short",
      "aria-label": `${"XY"[side]} of point ${index + 1}`,
      oninput,
      onfocus: () => redraw((state.chosen = index)),
    });
  };
  const drop = (point) =>
    button("Remove", () => rebuild(points.splice(points.indexOf(point), 1)), "small quiet", {
      disabled: points.length < 3,
    });
  const add = () => {
    const index = Math.min(state.chosen ?? points.length, points.length - 2);
    points.splice(
      index + 1,
      0,
      points[index].map((value, side) => (value + (points[index + 1] ?? points[index])[side]) / 2),
    );
    rebuild();
  };
  return [
    table(
      [
        [`X, in ${unitText(state.draft.x_units)}`, cell(0), "narrow"],
        [`Y, in ${unitText(state.draft.y_units)}`, cell(1), "narrow"],
        ["", drop, "actions"],
      ],
      points,
    ),
    toolbar(button("Add a point", add, "small", { disabled: points.length >= MAX_POINTS })),
  ];
}

/** What giving the curve to this use does. `use` is undefined for a curve that is only stored. */
function consequence(use, enabling, output) {
  if (!use) return notice("info", "Nothing that runs now changes.");
  const displaced = use.number ? `, in place of curve ${use.number}` : "";
  return use.enabled || enabling
    ? notice("warning", `${use.title} follows this curve at once${displaced}. ${output || ""}`)
    : notice("info", `${use.title} will follow this curve when it is enabled${displaced}.`);
}

/** `stored` is the curve that the draft was opened from, as it is now. */
async function save(name, { draft, readings }, stored, kind) {
  const path = `/batteries/${name}/curves`;
  const { doubts } = await post(`/batteries/${name}/curve-review`, contentOf(draft));
  const asNew = !draft.number || stored?.in_use;
  const uses = kind.uses.filter((use) => mayEver(use.access, name));
  // Only an edit of the curve that a mode follows now is meant for that mode, unless the user says so.
  const followedBy = uses.find((use) => use.enabled && use.number === draft.number);
  const choices = [["", "Nothing yet: only store it"], ...uses.map((use) => [use.setting, use.title])];
  const useFor = select(choices, followedBy?.setting ?? "");
  const [enable, outcome] = [checkbox("Also enable that mode", {}), h("div")];
  const chosen = () => uses.find((use) => use.setting === useFor.value);
  const enabling = () => !enable.hidden && enable.firstChild.checked;
  const explain = () => {
    enable.hidden = !chosen() || chosen().enabled;
    fill(outcome, consequence(chosen(), enabling(), presentOutput(draft, readings)));
  };
  explain();
  const scheduled = stored?.schedules.length
    ? ` Schedule ${stored.schedules.join(", ")} goes on running the old one.`
    : "";
  const body = [
    stored?.in_use &&
      h("p", {}, `Curve ${draft.number} is in use, so your edit is saved under a free number.${scheduled}`),
    stored?.in_use &&
      stored.revision !== draft.revision &&
      notice("warning", `Someone else has changed curve ${draft.number} since you opened it.`),
    doubts.length > 0 && [
      notice(
        "warning",
        h(
          "ul",
          {},
          doubts.map((doubt) => h("li", {}, doubt)),
        ),
      ),
      checkbox("I mean these figures", { required: true }),
    ],
    h("div", { class: "stack", onchange: explain }, field("Use it for", useFor), enable, outcome),
  ];
  const content = () => ({ ...contentOf(draft), use_for: useFor.value || null, enable: enabling() });
  const add = async () => toast(`Saved as curve ${(await post(path, content())).number}.`);
  const replace = (replaces) => put(`${path}/${draft.number}`, content(), { replaces });
  return confirm({
    title: asNew ? `Save a new curve on ${name}?` : `Save curve ${draft.number} on ${name}?`,
    body,
    verb: "Save",
    action: asNew ? add : unlessChanged(draft.revision, replace, [["Save as a new curve", add]]),
  });
}

/** Fills `root` with the editor, and returns a function that shows new readings in it. `read` gives /curves afresh. */
export function editCurve(root, name, curve, { types, readings, read, done }) {
  const state = { draft: structuredClone(curve), readings };
  const [units, plot, list, remark] = [toolbar(), h("div"), h("div", { class: "stack" }), h("div")];
  const kindIn = (kinds) => kinds.find((each) => each.type === state.draft.type);
  const [kept, opened] = [curveDraft(name), JSON.stringify(curve)];
  let lastKept = opened;
  const redraw = () => {
    if (JSON.stringify(state.draft) !== lastKept) kept.keep(state.draft);
    lastKept = JSON.stringify(state.draft);
    drawCurve(plot, state, rebuild);
  };
  const rebuild = () => redraw(fill(list, pointTable(state, redraw, rebuild)));
  const convert = async (changed) => {
    const { x_units, y_units } = { ...state.draft, ...changed };
    const wanted = { curve: contentOf(state.draft), x_units, y_units };
    try {
      const { points, cleared } = await post(`/batteries/${name}/curve-conversion`, wanted);
      Object.assign(state.draft, { x_units, y_units, points });
      fill(remark, cleared && notice("warning", "Y cannot be converted to these units. Enter its figures again."));
    } finally {
      reset();
    }
  };
  const unitField = (label, key) => {
    const options = kindIn(types)[key].map((each) => [each, unitText(each)]);
    const onchange = reporting(({ target }) => convert({ [key]: target.value }));
    return field(label, select(options, state.draft[key], { onchange, "aria-label": label }));
  };
  const reset = () => rebuild(fill(units, unitField("X units", "x_units"), unitField("Y units", "y_units")));
  const retype = ({ target }) => {
    state.draft = blankCurve(types[target.selectedIndex], state.readings);
    reset();
  };
  const typeOptions = types.map(({ type }) => [type, typeText(type)]);
  const typeField = field(
    "Type",
    select(typeOptions, curve.type, { onchange: retype, disabled: Boolean(curve.number) }),
  );
  const close = () => {
    kept.drop();
    return done();
  };
  const trySave = async () => {
    if (![...list.querySelectorAll("input")].every((input) => input.reportValidity())) return;
    const now = await read();
    const stored = now.curves.find((each) => each.number === state.draft.number);
    if (await save(name, state, stored, kindIn(now.types))) await close();
  };
  const help = h(
    "small",
    { class: "muted" },
    "Drag a point, or type its figures. Positive is discharge, and vars injected. The green mark uses the battery's own meter.",
  );
  fill(
    root,
    card(
      [
        curve.number ? `Curve ${curve.number}` : "New curve",
        button("Discard", close),
        button("Save", trySave, "primary"),
      ],
      toolbar(typeField, units),
      remark,
      h("div", { class: "wide-narrow" }, plot, list),
      help,
    ),
  );
  reset();
  return (newer) => redraw((state.readings = newer));
}
