/* The desk page: polls the worker, and redraws a market when its journal has moved on. Text is never set as markup. */
"use strict";

(() => {
  const POLL_MS = 1500;
  const { element, clock, number } = Charts;
  const cards = new Map();
  const byId = (id) => document.getElementById(id);
  const seconds = (stamp) => Date.parse(stamp) / 1000;
  const percent = (share) => `${Math.round(100 * share)}%`;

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
    const overdue = seconds(input.next_due) < Date.now() / 1000;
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
      return element("tr", "", name, ...cells.map((cell) => element("td", "", cell)));
    });
    const head = element("tr", "", ...["Rule", "When", "Price", "Highest chance"].map((name) => element("th", "", name)));
    const more = firing > alerts.length ? [element("p", "note", `And ${firing - alerts.length} more alerts.`)] : [];
    return element("div", "scroll", element("table", "alerts", element("thead", "", head), element("tbody", "", ...rows)), ...more);
  }

  function newCard(name) {
    const parts = { about: element("p", "note"), fan: element("div", ""), alerts: element("div", ""), tiles: element("dl", "tiles") };
    const label = name === "simulated" ? [element("p", "banner", "This market's data is simulated.")] : [];
    const { about, fan, alerts, tiles } = parts;
    const section = element("section", "market", element("h2", "", name), ...label, about, fan, element("h3", "", "Active alerts"), alerts, tiles);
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

  function show(markets) {
    const added = markets.filter(({ market }) => !cards.has(market));
    for (const { market } of added) cards.set(market, newCard(market));
    if (added.length) byId("markets").replaceChildren(...markets.map(({ market }) => cards.get(market).section));
    for (const status of markets) update(cards.get(status.market), status);
    if (markets.length > 1) {
      const link = ({ market, alerts_firing: firing }) => {
        const anchor = element("a", firing ? "warning" : "", firing ? `${market} (${firing} firing)` : market);
        return Object.assign(anchor, { href: `#${cards.get(market).section.id}` });
      };
      byId("index").replaceChildren(...markets.map(link));
    }
    byId("updated").textContent = markets.length ? `Updated ${new Date().toLocaleTimeString("en-GB")}.` : "No market has started yet.";
  }

  async function poll() {
    let trouble = "";
    try {
      const body = await (await fetch("api/markets", { signal: AbortSignal.timeout(10000) })).json();
      if (body.error) trouble = body.error;
      else show(body.markets);
    } catch (error) {
      trouble = `The worker does not answer (${error.message})`;
    }
    Object.assign(byId("trouble"), { hidden: !trouble, textContent: trouble && `${trouble}. What you see may be out of date.` });
    document.body.classList.toggle("stale", Boolean(trouble));
    setTimeout(poll, POLL_MS);
  }

  poll();
})();
