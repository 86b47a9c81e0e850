// Starts the console. Each module in pages/ is a page, at #/NAME/ARGUMENTS. Its default export has:
//   title, icon (a 24 by 24 stroke path), group, order
//   needs: a name that must be among the features of /about
//   under: the page to mark in the navigation, if this one has no link of its own
//   render(root, page): `page.args`; `page.onLive(draw)` for each event of the stream; and `page.every(seconds, load)`,
//     which returns a function that loads again at once. Both run at once, and end when the page is left.
// A page is rendered afresh after the gateway has restarted, and when the battery in its address comes or goes.

import { get, reloadConsole, renewSession } from "./lib/api.js";
import { fill, h } from "./lib/dom.js";
import { connect, live, subscribe } from "./lib/live.js";
import { logIn } from "./lib/login.js";
import { drawShell } from "./lib/shell.js";
import { empty, notice } from "./lib/ui.js";

const CHECK_LOGIN_MS = 5000;

function pageContext(args, signal, root, problem) {
  const failures = new Map();
  const report = (load, error) => {
    if (error) failures.set(load, error.message);
    else if (!failures.delete(load)) return;
    root.classList.toggle("outdated", failures.size > 0);
    fill(
      problem,
      failures.size > 0 && notice("warning page-problem", `This page is not up to date. ${[...failures.values()][0]}`),
    );
  };
  return {
    args,
    signal,
    onLive(draw) {
      subscribe(draw, signal);
      draw(live);
    },
    every(seconds, load) {
      const attempt = () =>
        load().then(
          () => report(load),
          (error) => report(load, error),
        );
      const repeat = async (first) => {
        if (signal.aborted) return;
        if (first || live.connected) await attempt();
        setTimeout(repeat, seconds * 1000);
      };
      repeat(true);
      return attempt;
    },
  };
}

async function loadPages(about) {
  const load = async (name) => ({ name, order: 50, ...(await import(`./pages/${name}.js`)).default });
  const results = await Promise.allSettled(about.pages.map(load));
  for (const { reason } of results) if (reason) reportError(reason); // one broken page must not take the others down
  const pages = results
    .map((result) => result.value)
    .filter((page) => page && (!page.needs || about.features.includes(page.needs)));
  return pages.sort((one, other) => one.order - other.order);
}

async function start(app) {
  await logIn(app);
  fill(app, empty("Connecting…"));
  const about = await get("/about");
  const [pages] = await Promise.all([loadPages(about), connect()]);
  const { main, mark } = drawShell(app, pages, about.version);
  const address = () =>
    location.hash
      .slice(2)
      .split("/")
      .map((part) => part.replace(/[^\w@.-]/g, ""));
  const basis = () => `${live.run} ${live.batteries.has(address()[1])}`;
  let leave, shownOn;
  const show = async () => {
    leave?.abort();
    const { signal } = (leave = new AbortController());
    shownOn = basis();
    const [name, ...args] = address();
    const page = pages.find((each) => each.name === name) ?? pages[0];
    const [root, problem] = [h("div", { class: "page" }), h("div")];
    fill(main, problem, root);
    mark(page);
    try {
      await page.render(root, pageContext(args, signal, root, problem));
    } catch (error) {
      fill(root, notice("urgent", error.message));
      if (error.status === undefined) reportError(error);
      if (error.cause === "unreachable" && !signal.aborted) shownOn = null;
    }
  };
  let checkedRun = live.run;
  subscribe(async () => {
    if (!live.connected || shownOn === basis() || document.querySelector("dialog")) return;
    show();
    if (checkedRun === live.run) return;
    checkedRun = live.run;
    const now = await get("/about").catch(() => about);
    if (JSON.stringify(now) !== JSON.stringify(about)) reloadConsole(); // another release, or other pages
  });
  setInterval(() => live.connected && renewSession().catch(() => {}), CHECK_LOGIN_MS);
  addEventListener("hashchange", async () => {
    scrollTo(0, 0);
    await show();
    main.focus({ preventScroll: true });
  });
  await show();
}

const app = document.getElementById("app");
start(app).catch((error) => fill(app, notice("urgent", `${error.message} Reload the page to try again.`)));
