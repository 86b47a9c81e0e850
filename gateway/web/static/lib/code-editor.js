// A plain text editor with line numbers.

import { h, patch } from "./dom.js";

export function codeEditor(label, oninput) {
  const numbers = h("pre", { "aria-hidden": "true" });
  const renumber = () => {
    const lines = area.value.split("\n").length;
    patch(numbers, Array.from({ length: lines }, (_, index) => index + 1).join("\n"));
    follow();
  };
  const follow = () => (numbers.style.translate = `0 ${-area.scrollTop}px`);
  const typed = () => {
    renumber();
    oninput(area.value);
  };
  const area = h("textarea", {
    class: "code",
    rows: 30,
    wrap: "off",
    spellcheck: "false",
    autocapitalize: "none",
    "aria-label": label,
    oninput: typed,
    onscroll: follow,
  });
  return {
    element: h("div", { class: "code-editor" }, h("div", { class: "line-numbers" }, numbers), area),
    text: () => area.value,
    show(text) {
      area.value = text;
      renumber();
    },
    selectLine(number) {
      const lines = area.value.split("\n");
      const start = lines.slice(0, number - 1).reduce((sum, line) => sum + line.length + 1, 0);
      area.focus();
      area.setSelectionRange(start, start + (lines[number - 1]?.length ?? 0));
      area.scrollTop = (number - 5) * parseFloat(getComputedStyle(area).lineHeight);
    },
  };
}
