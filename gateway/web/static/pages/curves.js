import { get, remove } from "../lib/api.js";
import { chooseBattery } from "../lib/battery.js";
import { blankCurve, curveDraft, editCurve } from "../lib/curve-form.js";
import { drawCurve, readGrid, typeText } from "../lib/curve-plot.js";
import { fill, h, patch } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { roleButton } from "../lib/roles.js";
import { button, card, chip, confirm, heading, muted, table, toast, unlessChanged } from "../lib/ui.js";

function usersOf(curve, types) {
  const uses = types.flatMap((kind) => kind.uses).filter((use) => use.number === curve.number);
  return [...uses.map((use) => use.title), ...curve.schedules.map((slot) => `Schedule ${slot}`)].join(", ");
}

function usage(curve, types) {
  if (!usersOf(curve, types)) return muted("No mode or schedule names it");
  const label = curve.followed ? "Followed" : curve.in_use ? "In use" : "Mode is off";
  return [chip(label, curve.in_use ? "good" : ""), " ", usersOf(curve, types)];
}

export default {
  title: "Curves",
  icon: "M3 6h4c5 0 5 12 10 12h4",
  group: "Plan",
  order: 45,
  render(root, page) {
    const [name, chooser] = chooseBattery(page, "curves");
    const [list, title, plot, editor] = [h("div"), h("span"), h("div"), h("div")];
    const plotCard = card([title], plot);
    const overview = h("div", { class: "stack" }, card(null, list), plotCard);
    const add = h("span");
    const read = () => get(`/batteries/${name}/curves`);
    let held, readings, showReadings, shownNumber;
    let unsaved = curveDraft(name).read();
    const done = () => {
      overview.hidden = add.hidden = false;
      showReadings = null;
      fill(editor);
      return reload();
    };
    const edit = (curve) => {
      showReadings = editCurve(editor, name, curve, { types: held.types, readings, read, done });
      overview.hidden = add.hidden = true;
    };
    const erase = (curve) =>
      confirm({
        title: `Delete curve ${curve.number} of ${name}?`,
        body: usersOf(curve, held.types) && h("p", {}, `${usersOf(curve, held.types)} will then have no curve.`),
        verb: "Delete",
        danger: true,
        action: unlessChanged(curve.revision, (replaces) =>
          remove(`/batteries/${name}/curves/${curve.number}`, { replaces }),
        ),
      }).then(reload);
    const editable = (curve) => curve.points.length > 0 && held.types.some(({ type }) => type === curve.type);
    const actions = (curve) => [
      curve.points.length > 0 && button("Show", () => reload((shownNumber = curve.number)), "small"),
      editable(curve) && roleButton("control", name, "Edit", () => edit(curve), "small"),
      !curve.in_use && roleButton("control", name, "Delete", () => erase(curve), "small quiet"),
    ];
    const columns = [
      ["Number", (curve) => String(curve.number)],
      ["Type", (curve) => [typeText(curve.type), h("small", {}, format.count(curve.points.length, "point"))]],
      ["Use", (curve) => usage(curve, held.types)],
      ["", actions, "actions"],
    ];
    plotCard.hidden = true;
    root.append(
      heading("Curves", "What the volt-var, volt-watt, frequency-watt and ride-through modes follow.", chooser, add),
      overview,
      editor,
    );
    const reload = page.every(3, async () => {
      [held, readings] = await Promise.all([read(), readGrid(name)]);
      const create = () => edit(blankCurve(held.types[0], readings));
      patch(add, held.types.length > 0 && roleButton("control", name, "New curve", create, "primary"));
      if (unsaved && editable(unsaved)) {
        edit(unsaved);
        toast("This is the draft that you left unsaved.", "info");
      }
      unsaved = null;
      patch(list, table(columns, held.curves, `${name} has no curves.`));
      showReadings?.(readings);
      const drawable = held.curves.filter((curve) => curve.points.length);
      const shown =
        drawable.find((curve) => curve.number === shownNumber) ??
        drawable.find((curve) => curve.followed) ??
        drawable[0];
      plotCard.hidden = !shown;
      if (!shown) return;
      patch(title, `Curve ${shown.number}: ${typeText(shown.type)}`);
      drawCurve(plot, { draft: shown, readings });
    });
  },
};
