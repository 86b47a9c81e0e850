import { get, put, remove, session, upload } from "../lib/api.js";
import { steps, timeChart } from "../lib/chart.js";
import { h, patch } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { mayEver } from "../lib/roles.js";
import { button, card, chip, confirm, empty, facts, field, heading, muted, notice, pager, table, toast, toolbar } from "../lib/ui.js";

const PAGE_SIZE = 10;
const TONES = { accepted: "info", running: "good" };

const seconds = (iso) => Date.parse(iso) / 1000;
const kilowatts = (kw) => (kw == null ? format.NOTHING : format.flow(1000 * kw));
const kilowattHours = (kwh) => format.energy(1000 * kwh);
const share = (pct) => `${format.number(pct, 1)} %`;
const period = (offer) => `${format.dayTime(seconds(offer.steps[0]))} to ${format.dayTime(seconds(offer.ends.at(-1)))}`;

function stepTable(offer) {
  const several = Object.keys(offer.totals_kw).length > 1;
  const series = (title, byName, named) =>
    Object.entries(byName ?? {}).map(([name, values]) => [named ? `${title} ${name}` : title, (step) => kilowatts(values[step]), "nowrap"]);
  const moving = Object.entries(offer.plans_kw ?? {}).filter(([, plan]) => plan.some(Boolean));
  const columns = [
    ["From", (step) => format.dayTime(seconds(offer.steps[step])), "nowrap"],
    ...series("Asked", offer.asked_kw, several),
    ...series("Offered", offer.totals_kw, several),
    ...series("Delivered", offer.delivered_kw, several),
    ...series("Plan for", Object.fromEntries(moving), true),
  ];
  return table(columns, [...offer.steps.keys()]);
}

function drawChart(element, offer) {
  const spans = (values, untilS) =>
    offer.steps
      .map((start, step) => ({ start_s: seconds(start), end_s: Math.min(seconds(offer.ends[step]), untilS), value: values[step] }))
      .filter((span) => span.start_s < span.end_s);
  const watts = (kw) => (kw == null ? null : 1000 * kw);
  const series = (title, byName, look, untilS = Infinity) =>
    Object.entries(byName ?? {}).map(([name, values]) => ({ name: `${title} at ${name}`, points: steps(spans(values, untilS), watts), ...look }));
  timeChart(element, {
    from_s: seconds(offer.steps[0]),
    to_s: seconds(offer.ends.at(-1)),
    series: [
      ...series("Asked", offer.asked_kw, { tone: "warning", dashed: true }),
      ...series("Offered", offer.totals_kw, { area: true }),
      ...(offer.delivered_until ? series("Delivered", offer.delivered_kw, { tone: "good" }, seconds(offer.delivered_until)) : []),
    ],
  });
}

const terms = (offer) =>
  facts([
    ["Location", offer.location],
    ["When", period(offer)],
    ["Energy", `${kilowattHours(offer.energy_kwh)}, ${share(offer.cover_pct)} of the request`],
    ["Price", format.number(offer.price, 2)],
  ]);

const OFFER_COLUMNS = [
  ["Location", (offer) => offer.location],
  ["Cover", (offer) => share(offer.cover_pct), "number"],
  ["Energy", (offer) => kilowattHours(offer.energy_kwh), "number"],
  ["Price", (offer) => format.number(offer.price, 2), "number"],
];

const obstacles = (offer) => offer.obstacles.map((text) => h("small", { class: "toned warning" }, `Held back: ${text}`));

function delivery(offer) {
  if (offer.delivered_pct == null) return muted(offer.state in TONES ? "Nothing due yet" : "Nothing: it ended before anything was due");
  const unmeasured = offer.unmeasured_s > 0 && h("small", {}, `${format.duration(offer.unmeasured_s)} not measured`);
  return [`${kilowattHours(offer.delivered_kwh)} of ${kilowattHours(offer.due_kwh)} due (${share(offer.delivered_pct)})`, unmeasured];
}

export default {
  title: "Offers",
  icon: "M3 12V4h8l10 10-8 8L3 12zM7.5 8.5h.01",
  group: "Plan",
  order: 45,
  needs: "flexibility",
  render(root, page) {
    const file = h("input", { type: "file", accept: ".csv,.tsv,.txt" });
    const joint = h("input", { type: "checkbox" });
    const [problem, offered, promised] = [h("div", { role: "alert" }), h("div", { class: "stack" }), h("div")];
    const [chosenTitle, chart, chosenSteps] = [h("span"), h("div"), h("div")];
    const chosen = h("div", { hidden: true }, card(chosenTitle, chart, chosenSteps));
    let requests = [], accepted, shownId, offset = 0;

    async function ask() {
      try {
        if (!file.files.length) throw new Error("Choose a request file first.");
        await upload("/flexibility/requests", file.files[0], { joint: joint.checked || null });
        patch(problem);
      } catch (error) {
        patch(problem, notice("urgent", error.message));
      }
      await reload();
    }

    async function decide(offer, verb, call, note) {
      const action = () => call(`/flexibility/accepted/${offer.id}`);
      const body = [terms(offer), h("p", {}, note)];
      if (await confirm({ title: `${verb} this offer?`, body, verb, danger: call === remove, action })) toast("Done.");
      await reload();
    }

    const show = (offer) =>
      button("Steps", () => {
        shownId = offer.id;
        draw();
        chosen.scrollIntoView({ block: "nearest" });
      }, "small quiet");

    function offerActions(offer) {
      if (!mayEver("schedule") || accepted.offers.some((each) => each.id === offer.id)) return [show(offer)];
      return [show(offer), button("Accept", () => decide(offer, "Accept", put, "Its batteries will be scheduled to carry it out."), "small")];
    }

    function acceptedActions(offer) {
      const withdraw = () => decide(offer, "Withdraw", remove, "Its schedules end at once, and the rest is not delivered.");
      return [show(offer), offer.state in TONES && mayEver("schedule") && button("Withdraw", withdraw, "small")];
    }

    function offersOf(request) {
      if (request.state === "solving") return h("progress", { max: 100, value: request.progress_pct, "aria-label": "Solving", style: "width: 100%" });
      if (request.state === "failed") return notice("urgent", request.problem);
      return [
        h("b", {}, `Asked by ${request.asked_by} at ${format.time(seconds(request.asked_at))}. Valid until ${format.clock(seconds(request.valid_until))}.`),
        request.notes.map((note) => notice("info", note)),
        table([...OFFER_COLUMNS, ["", offerActions, "actions"]], request.offers, "No offer can be made."),
      ];
    }

    function draw() {
      const state = (offer) => [chip(format.words(offer.state), TONES[offer.state]), offer.interrupted && chip("Interrupted", "warning"), obstacles(offer)];
      const columns = [...OFFER_COLUMNS, ["When", period], ["State", state, "wrap"], ["Delivered", delivery], ["", acceptedActions, "actions"]];
      const turn = (to) => ((offset = to), reload());
      const shown = [...accepted.offers, ...requests.flatMap((request) => request.offers)].find((offer) => offer.id === shownId);
      const section = (request) => h("div", { class: "stack" }, offersOf(request));
      patch(offered, requests.length ? requests.map(section) : empty("No request is open."));
      submit.disabled = requests.some((request) => request.state === "solving");
      patch(promised, table(columns, accepted.offers, "No offer has been accepted."), pager(offset, PAGE_SIZE, accepted.total, turn));
      chosen.hidden = !shown;
      if (!shown) return;
      patch(chosenTitle, `${shown.location}, ${share(shown.cover_pct)}`);
      drawChart(chart, shown);
      patch(chosenSteps, stepTable(shown));
    }

    const submit = button("Make offers", ask, "primary");
    const form = toolbar(
      field("Request", file),
      h("label", { class: "check" }, joint, "Also serve dependent locations together"),
      submit,
    );
    root.append(
      heading("Offers", "Answer a flexibility request, and follow the delivery."),
      session.role === "guest" ? "" : card("New request", form, problem),
      card("Offers", offered),
      chosen,
      card("Accepted", promised),
    );
    const reload = page.every(2, async () => {
      const newestFirst = (await get("/flexibility/requests")).toReversed();
      // A ready request never changes, and may be large.
      const known = (id) => requests.find((request) => request.id === id && request.state === "ready");
      requests = await Promise.all(newestFirst.map(({ id }) => known(id) ?? get(`/flexibility/requests/${id}`)));
      accepted = await get("/flexibility/accepted", { offset, limit: PAGE_SIZE });
      draw();
    });
  },
};
