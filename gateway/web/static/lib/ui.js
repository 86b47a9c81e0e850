// The parts that pages are made of.

import { post } from "./api.js";
import { fill, h, patch } from "./dom.js";
import { nowS } from "./live.js";

const TOAST_MS = 5000;
const COMMAND_VALID_S = 20;
/** The buttons and forms whose action still runs. */
const busy = new Set();

export const heading = (title, note, ...actions) =>
  h(
    "header",
    { class: "page-heading" },
    h("div", {}, h("h1", {}, title), note && h("p", { class: "muted" }, note)),
    toolbar(actions),
  );

/** `title` is text, or [text, ...actions]. */
export function card(title, ...content) {
  const [text, ...actions] = [title].flat();
  return h("section", { class: "card" }, text && h("header", {}, h("h2", {}, text), toolbar(actions)), content);
}

export const toolbar = (...content) => h("div", { class: "toolbar" }, content);
/** `tone` is good, warning, urgent, info, charge or discharge; without one it is grey. */
export const chip = (text, tone = "") => h("span", { class: `chip ${tone}` }, text);
export const notice = (tone, ...content) => h("div", { class: `notice ${tone}` }, content);
export const empty = (text) => h("p", { class: "empty" }, text);
export const muted = (text) => h("span", { class: "muted" }, text);
export const field = (label, input, hint) =>
  h("label", { class: "field" }, h("span", {}, label), input, hint && h("small", {}, hint));
export const download = (text, href) => h("a", { class: "button", href, download: true }, text);
export const facts = (pairs) =>
  h(
    "dl",
    { class: "facts" },
    pairs.filter(Boolean).map(([name, value]) => [h("dt", {}, name), h("dd", {}, value)]),
  );

export const tile = (label, value, note, tone = "") =>
  h("div", { class: `tile ${tone}` }, h("h2", {}, label), h("strong", {}, value), h("p", {}, note));

/** A failure of `action` is shown as a toast. `kind` is primary, danger, quiet or small. */
export const button = (text, action, kind = "", more = {}) =>
  h("button", { type: "button", class: kind, onclick: oneAtATime(action), ...more }, text);

/** `options` are [value, label] pairs. */
export const select = (options, chosen, properties = {}) =>
  h(
    "select",
    properties,
    options.map(([value, label]) => h("option", { value: String(value), selected: value === chosen }, label)),
  );

/** `columns` are [heading, cell(row), class]. The class "number" aligns right. On a phone each cell shows its heading. */
export function table(columns, rows, whenEmpty = "Nothing to show.", rowClass = () => null) {
  if (!rows.length) return empty(whenEmpty);
  const head = h(
    "tr",
    {},
    columns.map(([title, , kind]) => h("th", { class: kind, scope: "col" }, title)),
  );
  const body = rows.map((row) =>
    h(
      "tr",
      { class: rowClass(row) },
      columns.map(([title, cell, kind]) => h("td", { class: kind, "data-label": title || null }, cell(row))),
    ),
  );
  return h("div", { class: "scroll" }, h("table", {}, h("thead", {}, head), h("tbody", {}, body)));
}

/** The buttons under a long list that shows `size` rows from `offset`. */
export function pager(offset, size, total, go) {
  if (total <= size) return null;
  return h(
    "div",
    { class: "toolbar pager" },
    muted(`${offset + 1} to ${Math.min(offset + size, total)} of ${total}`),
    button("Previous", () => go(Math.max(offset - size, 0)), "small", { disabled: offset === 0 }),
    button("Next", () => go(offset + size), "small", { disabled: offset + size >= total }),
  );
}

export function toast(text, tone = "good") {
  const element = h("div", { class: `toast ${tone}` }, text);
  document.getElementById("toasts").append(element);
  setTimeout(() => element.remove(), tone === "good" ? TOAST_MS : 2 * TOAST_MS);
}

export function reporting(action) {
  return async (...given) => {
    try {
      await action(...given);
    } catch (error) {
      toast(error.message, "urgent");
    }
  };
}

/** As `reporting`, for a click or a form. An action that takes time ignores a double click, and clicks while it runs. */
export const oneAtATime = (action) =>
  reporting(async (event) => {
    const element = event.currentTarget;
    if (event.type === "submit") event.preventDefault();
    if (busy.has(element) || (element.tookTime && event.detail > 1)) return;
    busy.add(element);
    try {
      const result = action(event);
      element.tookTime = result instanceof Promise;
      await result;
    } finally {
      busy.delete(element);
    }
  });

/**
 * An action for `confirm` that calls `save(revision)`. If someone else has changed the thing meanwhile, the dialog
 * offers to replace their version, and the `otherWays`, which are [label, action] pairs.
 */
export const unlessChanged =
  (revision, save, otherWays = []) =>
  async () => {
    try {
      await save(revision);
    } catch (error) {
      if (error.cause === "changed")
        error.ways = [...otherWays, ["Replace their version", unlessChanged(error.revision, save, otherWays)]];
      throw error;
    }
  };

/**
 * Asks first, then runs `action`. Resolves to whether it succeeded. A refusal is shown in the dialog, with a button for
 * each [label, action] pair in the error's `ways`.
 */
export function confirm({ title, body, verb = "Confirm", danger = false, action }) {
  return new Promise((resolve) => {
    const problem = h("div", { role: "alert" });
    // The second half of a double click may land here, if the dialog opens under the pointer.
    const onclick = (event) => event.detail < 2;
    const accept = h("button", { class: danger ? "danger" : "primary", onclick }, verb);
    const run = async (chosen) => {
      accept.disabled = true;
      try {
        await chosen();
        resolve(true);
        dialog.close();
      } catch (error) {
        if (!dialog.open) toast(error.message, "urgent");
        const ways = error.ways?.map(([label, way]) => button(label, (event) => event.detail < 2 && run(way), "small"));
        fill(problem, notice("urgent", error.message), ways && toolbar(ways));
        accept.disabled = false;
      }
    };
    const submit = (event) => {
      event.preventDefault();
      return run(action);
    };
    const close = () => {
      dialog.remove();
      resolve(false);
    };
    // Cancel comes first and so takes the focus: a stray Enter moves no power.
    const buttons = h(
      "footer",
      {},
      button("Cancel", () => dialog.close()),
      accept,
    );
    const form = h(
      "form",
      { onsubmit: submit },
      h("h2", {}, title),
      h("div", { class: "stack" }, body),
      problem,
      buttons,
    );
    const dialog = h("dialog", { "aria-label": title, onclose: close }, form);
    busy.clear(); // once the dialog is closed, Stop must work again, however slowly the page reloads
    document.body.append(dialog);
    dialog.showModal();
  });
}

/** Sends signal values to one unit, in order. The deadline keeps a command that a bad link held up from acting late. */
export function send(unit, values, timing = {}) {
  const writes = Object.entries(values).map(([signal, value]) => ({ unit, signal, value }));
  return post("/commands", { writes, not_after: new Date((nowS() + COMMAND_VALID_S) * 1000).toISOString(), ...timing });
}

/** Confirm, then send. `values` and `timing` may be functions, to read what was typed into the dialog. */
export async function command(unit, values, { timing, ...dialog }) {
  const now = (given) => (typeof given === "function" ? given() : given);
  const done = await confirm({ ...dialog, action: () => send(unit, now(values), now(timing)) });
  if (done) toast("The gateway accepted the command.");
  return done;
}

/** Buttons of which one is pressed. `options` are [value, label] pairs. */
export function segments(options, chosen, choose) {
  const element = h("div", { class: "segments", role: "group" });
  const draw = (pressed) =>
    patch(
      element,
      options.map(([value, label]) =>
        button(label, () => pick(value), "", { "aria-pressed": String(value === pressed) }),
      ),
    );
  const pick = (value) => {
    draw(value);
    return choose(value);
  };
  return draw(chosen);
}

export const search = (label, oninput) =>
  h("input", {
    type: "search",
    placeholder: label,
    "aria-label": label,
    oninput: (event) => oninput(event.target.value.trim()),
  });
export const checkbox = (label, properties) =>
  h("label", { class: "check" }, h("input", { type: "checkbox", ...properties }), label);
export const numberInput = (value, properties) =>
  h("input", { type: "number", step: "any", required: true, value, ...properties });
