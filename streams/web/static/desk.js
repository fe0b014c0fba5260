/* The desk page: polls the worker, and redraws a market when its journal has moved on. Text is never set as markup. */
"use strict";

(() => {
  const POLL_MS = 1500;
  const { element, clock, number } = Charts;
  const cards = new Map();
  const byId = (id) => document.getElementById(id);
  const seconds = (stamp) => Date.parse(stamp) / 1000;
  const percent = (share) => `${Math.round(100 * share)}%`;
  const isOverdue = (input) => seconds(input.next_due) < Date.now() / 1000;

  function ago(stamp) {
    const minutes = Math.round((Date.now() / 1000 - seconds(stamp)) / 60);
    if (minutes < 1) return "just published";
    if (minutes < 120) return `published ${minutes} min ago`;
    return minutes < 2880 ? `published ${Math.round(minutes / 60)} h ago` : `published ${Math.round(minutes / 1440)} days ago`;
  }

  function tile(label, value, note, tone = "") {
    return element("div", "", element("dt", "", label), element("dd", tone, value, element("small", "", note)));
  }

  function inputTile(kind, input) {
    const label = `Newest ${kind}`;
    if (!input) return tile(label, "none yet", "");
    const overdue = isOverdue(input);
    return tile(label, input.delivery_day, ago(input.published) + (overdue ? "; next is overdue" : ""), overdue ? "warning" : "");
  }

  function coverageTile({ share, drifting, days }) {
    if (share === null) return tile("80% band held", "nothing scored", "");
    const note = `of prices over ${Object.keys(days).length} days${drifting ? "; drifting" : ""}`;
    return tile("80% band held", percent(share), note, drifting ? "warning" : "");
  }

  /** A row per rule and day, with neighbouring periods joined, so that a risky evening reads as one line. */
  function alertTable({ alerts, alerts_firing: firing, timezone, unit }) {
    if (!alerts.length) return element("p", "note", "None.");
    const { time } = clock(timezone);
    const groups = new Map();
    for (const alert of [...alerts].sort((a, b) => a.start.localeCompare(b.start))) {
      const key = JSON.stringify([alert.delivery_day, alert.rule]);
      const group = groups.get(key) ?? groups.set(key, { ...alert, spans: [] }).get(key);
      group.probability = Math.max(group.probability, alert.probability);
      if (group.spans.at(-1)?.[1] === alert.start) group.spans.at(-1)[1] = alert.end;
      else group.spans.push([alert.start, alert.end]);
    }
    const whole = { any_period: "some period", daily_mean: "daily mean" };
    const rows = [...groups.values()].map((group) => {
      const hours = group.spans.map((span) => span.map((at) => time(seconds(at))).join("–")).join(", ");
      const cells = [`${group.delivery_day}, ${whole[group.scope] ?? hours}`, `${group.direction} ${number(group.threshold)} ${unit}`, percent(group.probability)];
      const name = element("th", group.severity, `${group.rule} (${group.severity})`);
      return row(name, ...cells);
    });
    const more = firing > alerts.length ? [element("p", "note", `And ${firing - alerts.length} more alerts.`)] : [];
    return element("div", "", table("alerts", ["Rule", "When", "Price", "Highest chance"], rows), ...more);
  }

  function table(kind, header, rows) {
    const head = element("tr", "", ...header.map((name) => element("th", "", name)));
    return element("div", "scroll", element("table", kind, element("thead", "", head), element("tbody", "", ...rows)));
  }

  const row = (name, ...cells) => element("tr", "", name, ...cells.map((cell) => (cell.nodeType ? cell : element("td", "", cell))));

  function sourceTable({ sources = [], unit }) {
    if (!sources.length) return [];
    const rows = sources.map(({ name, weight, error }) =>
      row(element("th", "", name), weight === null ? "no forecast" : percent(weight), error === null ? "none settled" : number(error)),
    );
    return [element("h3", "", "Sources"), table("sources", ["Source", "Weight", `Mean error, last 28 days, ${unit}`], rows)];
  }

  /** The last settled days against their bands, and the days ahead. */
  function showDays(card, { days = [], unit, timezone }) {
    card.around.hidden = days.length < 2;
    if (card.around.hidden) return;
    const joined = (name) => days.flatMap((day) => day[name]);
    const start = days.flatMap((day) => day.median.map((_, hour) => day.start + 3600 * hour));
    const end = start.map((at) => at + 3600);
    const bands = { 80: [joined("low"), joined("high")] };
    Charts.fan(card.days, { start, end, bands, median: joined("median"), price: joined("price"), unit, timezone });
  }

  /** A line per market, so that many can be taken in at a glance. */
  function overview(markets) {
    const line = ({ market, day, inputs, coverage, alerts_firing: firing }) => {
      const link = Object.assign(element("a", "", market), { href: `#${cards.get(market).section.id}` });
      const late = Object.keys(inputs).filter((kind) => inputs[kind] && isOverdue(inputs[kind]));
      const cell = (text, worrying) => element("td", worrying ? "warning" : "", text);
      const held = cell(coverage.share === null ? "" : percent(coverage.share), coverage.drifting);
      return row(element("th", "", link), day?.delivery_day ?? "", cell(firing ? `${firing}` : "", firing), held, cell(late.join(", "), true), day?.flags.join(", ") ?? "");
    };
    return table("overview", ["Market", "Delivery day", "Alerts firing", "80% band held", "Overdue", "Flags"], markets.map(line));
  }

  function newCard(name) {
    const parts = { about: element("p", "note"), tiles: element("dl", "tiles") };
    for (const part of ["fan", "days", "alerts", "sources"]) parts[part] = element("div", part === "days" ? "days" : "");
    const explained = element("p", "note", "Settled days are shown as they stood at gate closure. One period an hour.");
    parts.around = element("div", "", element("h3", "", "The last days and the days ahead"), explained, parts.days);
    const label = name === "simulated" ? [element("p", "banner", "This market's data is simulated.")] : [];
    const { about, fan, around, alerts, sources, tiles } = parts;
    const section = element("section", "market", element("h2", "", name), ...label, about, fan, element("h3", "", "Active alerts"), alerts, around, sources, tiles);
    section.id = `market-${encodeURIComponent(name)}`;
    return { section, ...parts };
  }

  function update(card, status) {
    const { day, inputs, coverage } = status;
    const kinds = Object.keys(inputs);
    card.tiles.replaceChildren(coverageTile(coverage), ...kinds.map((kind) => inputTile(kind, inputs[kind])));
    if (card.sequence === status.sequence) return;
    card.sequence = status.sequence;
    card.alerts.replaceChildren(alertTable(status));
    card.sources.replaceChildren(...sourceTable(status));
    showDays(card, status);
    card.fan.hidden = !day;
    if (!day) {
      card.about.textContent = "No forecast has been dressed yet.";
      return;
    }
    const flags = day.flags.length ? ` Flags: ${day.flags.join(", ")}.` : "";
    card.about.textContent = `Delivery day ${day.delivery_day}, revision ${day.revision}, model ${status.model}.${flags}`;
    const price = day.price.some((each) => each !== null) ? day.price : null;
    Charts.fan(card.fan, { ...day, price, unit: status.unit, timezone: status.timezone, thresholds: status.thresholds });
  }

  function show({ markets, notices = [] }) {
    byId("notices").replaceChildren(...notices.map((notice) => element("p", "banner", notice)));
    const added = markets.filter(({ market }) => !cards.has(market));
    for (const { market } of added) cards.set(market, newCard(market));
    if (added.length) byId("markets").replaceChildren(...markets.map(({ market }) => cards.get(market).section));
    for (const status of markets) update(cards.get(status.market), status);
    // Redrawn only on a change, or a link would lose its focus every second.
    const index = markets.length > 1 ? overview(markets) : element("div", "");
    if (index.textContent !== byId("index").textContent) byId("index").replaceChildren(index);
    byId("updated").textContent = markets.length ? `Updated ${new Date().toLocaleTimeString("en-GB")}.` : "No market has started yet.";
  }

  async function poll() {
    let trouble = "";
    try {
      const body = await (await fetch("api/markets", { signal: AbortSignal.timeout(10000) })).json();
      if (body.error) trouble = body.error;
      else show(body);
    } catch (error) {
      trouble = `The worker does not answer (${error.message})`;
    }
    Object.assign(byId("trouble"), { hidden: !trouble, textContent: trouble && `${trouble}. What you see may be out of date.` });
    document.body.classList.toggle("stale", Boolean(trouble));
    setTimeout(poll, POLL_MS);
  }

  poll();
})();
