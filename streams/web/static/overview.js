/* The overview: a row for each market, with its price, the change, the risks, and any reason for caution. */
import { change, dayLabel, flagList, headline, incompleteness, previousDay } from "./day.js";
import { make, table } from "./dom.js";
import { chance, count, percent, sectionId, shortDate } from "./text.js";

const MOST_RISKS = 3;

export function overview(markets) {
  const rows = markets.map((market) => {
    const link = make("a", { href: `#${sectionId(market.name)}` }, market.name);
    const about = market.lead && !market.retired && make("small", {}, ` ${dayLabel(market.lead)} · ${market.unit}`);
    return { key: market.name, cells: [[link, about], ...figures(market), risks(market), cautions(market)] };
  });
  const columns = ["Market", "Base, 80% band", "Change in base", "Peak, 80% band", "Risks", "Cautions"];
  const flags = [...new Set(markets.flatMap((market) => (!market.retired && market.lead?.flags) || []))];
  const key = flagList(flags, markets[0].meanings);
  return make("div", {}, table({ kind: "overview worded stacked", label: "Overview", columns, rows }), key);
}

function figures(market) {
  const { lead: day, format } = market;
  if (!day || market.retired) return [[], [], []];
  const figure = (value, remark) => [make("b", {}, value), make("small", {}, ` ${remark}`)];
  const price = (average) => {
    const remark = Number.isFinite(average.price) ? "settled" : format.band(average.low, average.high);
    return figure(format.price(headline(average)), remark);
  };
  const moved = change(day, market);
  const changed = moved === null ? [] : figure(format.change(moved), `from ${previousDay(market)}`);
  return [price(day.base), changed, day.peak ? price(day.peak) : []];
}

function risks({ activeAlerts: runs, unlistedAlerts: unlisted, lead }) {
  const lines = runs.slice(0, MOST_RISKS).map((run) => {
    const onDay = run.delivery_day === lead?.name ? "" : ` on ${shortDate(run.delivery_day)}`;
    const text = `${run.rule}: ${chance(run.probability)} ${run.direction} ${Charts.number(run.threshold)}${onDay}`;
    return make("div", { class: run.severity }, text);
  });
  if (runs.length > MOST_RISKS) lines.push(make("div", {}, `and ${runs.length - MOST_RISKS} more`));
  if (unlisted > 0) lines.push(make("div", {}, `${count(unlisted, "alert")} not listed`));
  return lines;
}

function cautions({ retired, held, learning, lead, overdue, coverage }) {
  if (retired) return [make("div", {}, "retired")];
  const warning = (text) => make("div", { class: "warning" }, text);
  const kinds = [...new Set(overdue.map((each) => each.kind))];
  const gap = lead && incompleteness(lead);
  const flags = lead?.flags ?? [];
  return [
    Boolean(held) && make("div", { class: "critical" }, "held: not being updated"),
    !lead && make("div", {}, "nothing dressed yet"),
    kinds.length > 0 && warning(`${kinds.join(", ")} overdue`),
    Boolean(gap) && warning("incomplete day"),
    coverage.drifting && warning(`80% band held ${percent(coverage.share)}`),
    learning && make("div", {}, "catching up"),
    flags.length > 0 && make("div", {}, flags.join(", ")),
  ];
}
