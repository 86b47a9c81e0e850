// Edit the site file, preview the change, and apply it or roll it back.

import { get, post, put, session, url } from "../lib/api.js";
import { codeEditor } from "../lib/code-editor.js";
import { fill, h, patch } from "../lib/dom.js";
import { draftStore } from "../lib/drafts.js";
import * as format from "../lib/format.js";
import { button, card, confirm, download, empty, facts, heading, notice, table } from "../lib/ui.js";

const MAX_SHOWN = 200;
const RETEST_COLUMNS = [
  ["Battery", (point) => point.battery],
  [
    "Point",
    (point) =>
      point.signal === "*" ? "Every point" : [point.signal, h("small", {}, point.addresses.slice(0, 4).join(", "))],
    "wrap",
  ],
  ["Why", (point) => point.why],
];
const diffLine = (line) => h("span", { class: { "+": "good", "-": "urgent", "@": "muted" }[line[0]] }, line);

function effectsView({ diff, warnings, changed_keys, added, removed, retest, retest_count }) {
  if (!diff.length) return empty("This is the file that is running.");
  const listed = (label, names) =>
    names.length > 0 && [label, names.slice(0, 20).join(", ") + (names.length > 20 ? "…" : "")];
  return [
    warnings.map((warning) => notice("warning", warning)),
    changed_keys.includes("web") &&
      notice("warning", "The web section changes. Make sure that you can still reach the console afterwards."),
    facts([listed("Changed", changed_keys), listed("Batteries added", added), listed("Batteries removed", removed)]),
    h("pre", { class: "diff" }, diff.slice(0, MAX_SHOWN).map(diffLine), diff.length > MAX_SHOWN && "…"),
    h("h3", {}, retest_count > MAX_SHOWN ? `To retest: the first ${MAX_SHOWN} of ${retest_count}` : "To retest"),
    table(RETEST_COLUMNS, retest.slice(0, MAX_SHOWN), "No point that is served now needs checking again."),
  ];
}

function askToRestart(title, action, effects) {
  const text =
    "The gateway restarts: every battery goes to zero, and masters must connect again. Settings and schedules come back.";
  return confirm({ title, body: [effects, notice("warning", text)], verb: "Apply and restart", danger: true, action });
}

function resultNotice({ state, action, by, utc_s, message }) {
  const what = `The ${action === "site_file.rollback" ? "roll-back" : "change"} by ${by} at ${format.dateTime(utc_s)}`;
  if (state === "applying") return notice("info", `${what} is being applied…`);
  if (state === "applied") return notice("good", `${what} was applied, and is running.`);
  return notice("urgent", `${what} failed, so the earlier file runs. ${message}`);
}

/** It leaves the editor, and any edits in it, alone. */
async function rollBack({ previous }) {
  const effects = effectsView(await post("/site-file/preview", { text: previous }));
  const action = async () => {
    if ((await get("/site-file")).previous !== previous) throw new Error("Someone has applied another file meanwhile.");
    await post("/site-file/rollback");
  };
  return askToRestart("Go back to the file that ran before?", action, effects);
}

async function editSiteFile(root, page, note) {
  const kept = draftStore("site file", { secret: true });
  let file = await get("/site-file");
  /** The edits: their `text`, the `sha256` of the file that they were made on, and theirs once they are `sent`. */
  let draft = kept.read();
  const [top, banners, effects] = [h("div"), h("div", { class: "stack" }), h("div", { class: "stack" })];
  const state = h("div");
  const setDraft = (next) => {
    draft = next;
    if (draft) kept.keep(draft);
    else kept.drop();
  };
  const needPreview = () => {
    apply.disabled = true;
    fill(effects, empty("Edit the file, then preview it."));
  };
  const editor = codeEditor("The site file", (text) => {
    setDraft({ text, sha256: draft?.sha256 ?? file.sha256 });
    needPreview();
    draw();
  });
  const showFile = () => {
    setDraft(null);
    editor.show(file.text);
    needPreview();
    draw();
  };
  const discard = () =>
    confirm({ title: "Discard your edits of the site file?", verb: "Discard", danger: true, action: showFile });
  const preview = async () => {
    const asked = editor.text();
    fill(effects, empty("Checking…"));
    try {
      const found = await post("/site-file/preview", { text: asked });
      if (asked !== editor.text()) return;
      fill(effects, effectsView(found));
      apply.disabled = !found.diff.length;
    } catch (error) {
      const line = Number(error.message.match(/(?:\bline |\.ya?ml:)(\d+)/)?.[1]);
      const jump = line > 0 && button(`Go to line ${line}`, () => editor.selectLine(line), "small");
      fill(effects, notice("urgent", h("span", {}, error.message), jump));
    }
  };
  const send = async (replaces_sha256) => {
    try {
      const { sha256 } = await put("/site-file", { text: editor.text(), replaces_sha256 });
      if (draft) setDraft({ ...draft, sent: sha256 });
    } catch (error) {
      if (error.cause === "changed") {
        error.message = "Someone else has changed the file since you began to edit it, so yours was not applied.";
        const { sha256 } = await get("/site-file");
        error.ways = [["Replace their version", () => send(sha256)]];
      }
      throw error;
    }
  };
  const apply = button(
    "Apply",
    () => askToRestart("Apply this site file?", () => send((draft ?? file).sha256)),
    "primary",
  );

  function draw() {
    const back = button("Roll back…", () => rollBack(file), "", { disabled: file.previous == null });
    const outdated = draft && draft.sha256 !== file.sha256;
    const edits = outdated
      ? "The file has changed since you began these edits. Applying them would undo that change."
      : "Your edits are not applied yet. This tab keeps them.";
    patch(top, heading("Site file", note, back, download("Support bundle", url("/support-bundle.zip"))));
    patch(
      banners,
      file.last_apply && resultNotice(file.last_apply),
      file.sha256 !== file.running_sha256 && notice("info", "The file on disk is not the one that is running."),
      file.warnings.map((warning) => notice("warning", warning)),
    );
    patch(
      state,
      draft && notice(outdated ? "warning" : "info", h("span", {}, edits), button("Discard", discard, "small")),
    );
  }
  root.append(
    top,
    banners,
    h(
      "div",
      { class: "split" },
      card(["File", button("Preview", preview)], editor.element, state),
      card(["What would change", apply], effects),
    ),
  );
  editor.show((draft ?? file).text);
  needPreview();
  draw();
  page.every(3, async () => {
    const shownSha256 = file.sha256;
    file = await get("/site-file");
    if (page.signal.aborted) return;
    const runsNow = (sha256) => sha256 === file.running_sha256 && file.last_apply?.state === "applied";
    if (draft ? runsNow(draft.sent) : shownSha256 !== file.sha256) showFile();
    draw();
  });
}

export default {
  title: "Site file",
  icon: "M6 3h8l4 4v14H6zM14 3v4h4M10.500 11l-2 2.500 2 2.500M13.500 11l2 2.500-2 2.500",
  group: "Commission",
  order: 70,
  render(root, page) {
    const note = "Preview a change, see which points it touches, and apply it or roll it back.";
    if (session.administrator) return editSiteFile(root, page, note);
    root.append(
      heading("Site file", note),
      card(null, empty("Only the facility operator may see the site file, and only on site.")),
    );
  },
};
