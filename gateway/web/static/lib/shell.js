// What surrounds every page: the navigation, the site's state, and whether the connection is alive.

import { remove, session } from "./api.js";
import { stateChip } from "./battery.js";
import { fill, h, icon, patch } from "./dom.js";
import * as format from "./format.js";
import { lastHeardS, live, subscribe } from "./live.js";
import { button, chip } from "./ui.js";

const GROUPS = ["Operate", "Plan", "Commission"];

function navigation(pages, current) {
  const link = (page) =>
    h(
      "a",
      { href: `#/${page.name}`, "aria-current": page.name === (current?.under ?? current?.name) && "page" },
      icon(page.icon ?? "M5 5h14v14H5z"),
      h("span", {}, page.title),
      page.badge?.(live) || null,
    );
  return GROUPS.map((group) => {
    const members = pages.filter((page) => !page.under && (page.group ?? GROUPS[0]) === group);
    return members.length > 0 && h("div", {}, h("h2", {}, group), members.map(link));
  });
}

async function logOut() {
  await remove("/session");
  location.reload();
}

function topBar() {
  const { site, connected } = live;
  return [
    h("strong", { class: "site-name" }, site.name),
    h("span", { class: "live-value" }, stateChip(site.state)),
    site.dry_run ? chip("Dry run: nothing is written to hardware", "warning") : h("span"),
    h(
      "span",
      { class: `pulse ${connected ? "" : "lost"}`, title: site.timezone },
      connected ? `Live ${format.time(lastHeardS())}` : "Offline",
    ),
    h(
      "span",
      { class: "who" },
      h("b", {}, session.name),
      h("small", {}, `${format.words(session.role)}, ${session.local ? "local" : "remote"}`),
    ),
    session.csrf_token && button("Log out", logOut, "quiet"),
  ];
}

/** Draws the shell. Returns the element for pages, and a function that marks the current one. */
export function drawShell(root, pages, version) {
  const links = h("nav", { "aria-label": "Pages" });
  const bar = h("header", { class: "top-bar" });
  const banner = h("div", { class: "lost-banner", role: "alert" });
  const main = h("main", { tabindex: -1 });
  const brand = h(
    "div",
    { class: "brand" },
    h("img", { src: "static/icon.svg", alt: "" }),
    h("span", {}, "bal-gateway"),
  );
  const skip = button("Skip to the page", () => main.focus(), "skip");
  const side = h("aside", {}, brand, links, h("small", { class: "muted" }, `Version ${version}`));
  fill(
    root,
    h(
      "div",
      { class: "shell" },
      skip,
      side,
      h("div", { class: "content" }, h("div", { class: "pinned" }, bar, banner), main),
    ),
  );
  let current;
  const refresh = () => {
    patch(links, navigation(pages, current));
    patch(bar, topBar());
    patch(
      banner,
      !live.connected &&
        `Connection lost. What you see is from ${format.time(lastHeardS())} and may be wrong. Trying again…`,
    );
    document.body.classList.toggle("offline", !live.connected);
  };
  subscribe(refresh);
  const mark = (page) => {
    current = page;
    document.title = `${page.title} · ${live.site.name}`;
    refresh();
  };
  return { main, mark };
}
