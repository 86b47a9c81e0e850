import { get, remove } from "../lib/api.js";
import { chooseBattery, mayAct } from "../lib/battery.js";
import { blankCurve, drawCurve, editCurve, readGrid, typeText } from "../lib/curve-form.js";
import { fill, h, patch } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { button, card, chip, confirm, heading, muted, table } from "../lib/ui.js";

const usage = (curve) =>
  curve.named_by.length
    ? [chip(curve.followed ? "Followed" : "Mode is off", curve.followed ? "good" : ""), " ", curve.named_by.join(", ")]
    : muted("No mode names it");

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
    let held, readings, showReadings, shownNumber;
    const close = () => {
      overview.hidden = add.hidden = false;
      showReadings = null;
      fill(editor);
      return reload();
    };
    const edit = (curve) => {
      showReadings = editCurve(editor, name, curve, held, readings, close);
      overview.hidden = add.hidden = true;
    };
    const erase = ({ number }) =>
      confirm({
        title: `Delete curve ${number} of ${name}?`,
        verb: "Delete",
        danger: true,
        action: () => remove(`/batteries/${name}/curves/${number}`),
      }).then(reload);
    const add = button("New curve", () => edit(blankCurve(held.types[0], readings)), "primary", { disabled: true });
    const actions = (curve) => [
      curve.points.length > 0 && button("Show", () => reload((shownNumber = curve.number)), "small"),
      mayAct(name) &&
        curve.points.length > 0 &&
        held.types.some(({ type }) => type === curve.type) &&
        button("Edit", () => edit(curve), "small"),
      mayAct(name) && button("Delete", () => erase(curve), "small quiet"),
    ];
    const columns = [
      ["Number", (curve) => String(curve.number)],
      ["Type", (curve) => [typeText(curve.type), h("small", {}, format.count(curve.points.length, "point"))]],
      ["Use", usage],
      ["", actions, "actions"],
    ];
    plotCard.hidden = true;
    root.append(
      heading("Curves", "What the volt-var, volt-watt, frequency-watt and ride-through modes follow.", chooser, add),
      overview,
      editor,
    );
    const reload = page.every(3, async () => {
      [held, readings] = await Promise.all([get(`/batteries/${name}/curves`), readGrid(name)]);
      add.disabled = !mayAct(name) || !held.types.length;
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
