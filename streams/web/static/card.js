/* One market's section of the page. */
import { activeAlerts, pastAlerts } from "./alerts.js";
import { dayLabel, flagList, incompleteness, isSettled, summaryTiles } from "./day.js";
import { make, note, table, update } from "./dom.js";
import { driverTable, recordTiles, sourceTable } from "./inputs.js";
import { downloadCsv, periodTable } from "./periods.js";
import { seconds, sectionId, shortDate } from "./text.js";

/** Its controls and charts are made once, so that they keep the focus. `show` fills in the parts between them. */
export class Card {
  #market;
  #chosenDay = null;
  #chartsDrawnFor = null;
  #parts = {};

  constructor(name) {
    const part = (key, tag = "div", attributes = {}, ...children) =>
      (this.#parts[key] = make(tag, attributes, ...children));
    const controls = make(
      "div",
      { class: "controls" },
      make("label", {}, "Day ", part("choice", "select", { "aria-label": `Day of ${name}` })),
      part("download", "button", { type: "button", "aria-label": `Download CSV of ${name}` }, "Download CSV"),
    );
    const forecast = part(
      "forecast",
      "div",
      { class: "forecast" },
      make("div", { class: "day-heading" }, part("about", "p", { class: "note" }), controls),
      part("summary", "dl", { class: "tiles summary" }),
      part("cautions"),
      part("active"),
      make("h3", {}, "By period"),
      part("fan"),
      part("details", "details", {}, make("summary", {}, "Table of periods"), part("periods")),
      part(
        "around",
        "div",
        {},
        make("h3", {}, "The last days and the days ahead"),
        part("timeline", "div", { class: "days" }),
        part("days"),
      ),
      part("past"),
      make("div", { class: "grid" }, part("drivers"), part("sources")),
    );
    const record = part("record", "dl", { class: "tiles record" });
    const attributes = { id: sectionId(name), class: "market", tabindex: -1, "aria-label": name };
    this.section = make("section", attributes, make("h2", {}, name), part("state"), forecast, record);

    const { choice, details, download } = this.#parts;
    choice.addEventListener("change", () => {
      // Going back to the lead day means following it again, as it moves on.
      this.#chosenDay = choice.value === this.#market.lead.name ? null : choice.value;
      this.show(this.#market);
    });
    details.addEventListener("toggle", () => this.show(this.#market));
    download.addEventListener("click", () => downloadCsv(this.#day, this.#market));
  }

  get #day() {
    return this.#market.days.find((day) => day.name === this.#chosenDay) ?? this.#market.lead;
  }

  show(market) {
    this.#market = market;
    const parts = this.#parts;
    const day = this.#day;
    this.section.classList.toggle("held", Boolean(market.held));
    update(parts.state, ...stateOf(market));
    update(parts.record, ...recordTiles(market));
    parts.forecast.hidden = !day || Boolean(market.retired);
    if (parts.forecast.hidden) return;

    const options = market.days.map((each) =>
      make("option", { value: each.name, "data-key": each.name }, dayLabel(each)),
    );
    update(parts.choice, ...options);
    if (parts.choice.value !== day.name) parts.choice.value = day.name;
    update(
      parts.about,
      `Delivery day ${day.name}${day.revision ? `, revision ${day.revision}` : ""}, model ${market.model}.`,
    );
    update(parts.summary, ...summaryTiles(day, market));
    const gap = incompleteness(day);
    update(
      parts.cautions,
      Boolean(gap) && make("p", { class: "warning" }, `${gap}.`),
      flagList(day.flags, market.meanings),
    );
    update(parts.active, ...activeAlerts(market));
    update(parts.periods, parts.details.open && periodTable(day, market));
    parts.around.hidden = market.days.length < 2;
    update(parts.days, dayTable(market), timelineNote(market));
    update(parts.past, ...pastAlerts(market));
    update(parts.drivers, ...driverTable(market));
    update(parts.sources, ...sourceTable(market));
    this.#drawCharts(day, market);
  }

  #drawCharts(day, { days, sequence, thresholds, timezone, unit }) {
    const subject = `${sequence} ${day.name} ${days.length}`;
    if (subject === this.#chartsDrawnFor) return;
    this.#chartsDrawnFor = subject;
    Charts.fan(this.#parts.fan, { ...day.fan, unit, timezone, thresholds });
    if (days.length < 2) return;
    const joined = (pick) => days.flatMap(({ timeline }) => pick(timeline));
    Charts.fan(this.#parts.timeline, {
      start: joined((periods) => periods.start),
      end: joined((periods) => periods.end),
      bands: { 80: [joined((periods) => periods.bands[80][0]), joined((periods) => periods.bands[80][1])] },
      median: joined((periods) => periods.median),
      price: joined((periods) => periods.price),
      unit,
      timezone,
    });
  }
}

/** What a reader must know before any figure. */
function stateOf({ name, spread, retired, held, learning, lead, inputs, overdue, clock }) {
  const banner = (kind, ...children) => make("div", { class: `banner ${kind}` }, ...children);
  const late = overdue.map((feed) => make("li", {}, overdueText(feed, clock)));
  const hasOnlyPrices = Boolean(inputs.prices) && !inputs.forecasts && !inputs.drivers;
  const advice = hasOnlyPrices && " Send forecasts or drivers, or set `baseline = true` in the market file.";
  return [
    name === "simulated" && note("This market's data is simulated."),
    Boolean(spread) && note(`A spread: the price in ${spread[0]} less the price in ${spread[1]}.`),
    Boolean(retired) &&
      note("This market is retired. It takes no inputs and issues nothing; its journal can still be audited."),
    Boolean(held) && banner("severe", make("b", {}, "Held, so not being updated. "), held),
    late.length > 0 && banner("overdue", make("b", {}, "Overdue"), make("ul", {}, ...late)),
    learning && note("Catching up with new inputs. A revision may follow."),
    !lead && !retired && note("No forecast has been dressed yet.", advice),
  ];
}

function overdueText({ kind, name, delivery_day: day, due }, clock) {
  const deadline = seconds(due);
  return `${kind}${name ? ` (${name})` : ""} for ${shortDate(day)}, due at ${clock.time(deadline)} on ${clock.date(deadline)}`;
}

function dayTable({ days, format, lead, unit }) {
  const state = (day) => {
    if (incompleteness(day)) return make("span", { class: "warning" }, incompleteness(day));
    if (isSettled(day)) return "Settled";
    return day.name < lead.name ? make("span", { class: "warning" }, "No prices") : "Forecast";
  };
  const rows = days.map((day) => {
    const { mean, low, high, price } = day.base;
    return {
      key: day.name,
      cells: [dayLabel(day), format.price(mean), format.band(low, high), format.price(price), state(day)],
    };
  });
  const columns = ["Day", `Expected base, ${unit}`, "80% band", "Settled base", "State"];
  return table({ kind: "by-day", label: "The last days and the days ahead", columns, rows });
}

function timelineNote({ days }) {
  const coarser = days.some((day) => day.bandsAreCoarser);
  return note(
    "Settled days are shown as they stood at gate closure.",
    coarser && " The forecasts' periods are longer than the prices', so a band is for the mean of several prices.",
  );
}
