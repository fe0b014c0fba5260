/* The report's charts of scores, and its fan chart. Text from the data only ever becomes text nodes or canvas. */
"use strict";

globalThis.Report = (() => {
  const { plot, axis, line, colour, number, clock, element } = Charts;
  const byId = (id) => document.getElementById(id);
  const data = JSON.parse(byId("data").textContent);
  const { unit, decimals, timezone, ranking } = data;

  const pairs = (xs, ys) => xs.map((x, index) => ({ x, y: ys[index] }));
  const percent = (share) => `${number(Math.round(1000 * share) / 10)}%`;
  const tintOf = (model, opacity) => colour(`series-${ranking.indexOf(model) % 6}`, opacity);
  const shareAxis = (title, more) => axis(title, { ...more, ticks: { callback: percent, ...more?.ticks } });
  const panel = (id) => byId(id).appendChild(document.createElement("div"));
  const bars = (label, points, tint) =>
    ({ type: "bar", label, data: points, backgroundColor: tint, barPercentage: 0.92, categoryPercentage: 1 });

  /** Hide the parts that need something this backtest lacks, and show the line that says so. */
  function without(what) {
    byId(`no-${what}`).hidden = false;
    for (const part of document.querySelectorAll(`.needs-${what}`)) part.hidden = true;
  }

  function follow(id, draw) {
    byId(id).addEventListener("change", draw);
    return draw();
  }

  /** Undo `_packed` of page.py, into `count` rows. */
  async function unpack(text, count) {
    const deflated = new Blob([Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0))]).stream();
    const inflated = new Response(deflated.pipeThrough(new DecompressionStream("deflate")));
    const planes = new Uint8Array(await inflated.arrayBuffer());
    const size = planes.length / 4;
    const values = new Int32Array(size).map(
      (_, at) => planes[at] | (planes[size + at] << 8) | (planes[2 * size + at] << 16) | (planes[3 * size + at] << 24),
    );
    return Array.from({ length: count }, (_, row) => values.subarray((row * size) / count, ((row + 1) * size) / count));
  }

  /** The fan's periods as rows of a table, for those who cannot see or hover over the chart. */
  function fanRows({ start, end, price, point, median, bands }) {
    const { day, span } = clock(timezone);
    const { format } = new Intl.NumberFormat("en-GB", { minimumFractionDigits: decimals });
    const columns = [price, point, bands[80][0], median, bands[80][1]];
    return start.map((from, row) => {
      const period = Object.assign(element("th", "", `${day(from)} ${span(from, end[row])}`), { scope: "row" });
      const cells = columns.map((values) => element("td", "", values[row] === null ? "–" : format(values[row])));
      return element("tr", "", period, ...cells);
    });
  }

  async function fanChart() {
    const { step, days, firsts, periods, forecasts, highest, lowest, worst } = data.fan;
    const [minute, length, price, unsettled] = await unpack(periods, 4);
    for (let row = 1; row < minute.length; row += 1) minute[row] += minute[row - 1];
    const [model, from, span] = ["fan-model", "fan-from", "fan-days"].map(byId);
    const shifted = (day, by) => new Date(Date.parse(day) + by * 86400000).toISOString().slice(0, 10);
    const rowOf = (day) => firsts[days.findIndex((name) => name >= day)] ?? minute.length;
    const unpacked = {};

    async function draw() {
      const name = model.value;
      const rises = await (unpacked[name] ??= unpack(forecasts[name], 8));
      if (name !== model.value || !from.value || !from.validity.valid) return;
      const [first, after] = [rowOf(from.value), rowOf(shifted(from.value, Number(span.value)))];
      const rows = Array.from({ length: after - first }, (_, index) => first + index);
      let running = rows.map(() => 0);
      const [point, ...levels] = rises.map((rise) => {
        running = running.map((value, index) => value + rise[first + index]);
        return running.map((value) => value * step);
      });
      const fan = {
        start: rows.map((row) => 60 * minute[row]),
        end: rows.map((row) => 60 * (minute[row] + length[row])),
        bands: { 60: [levels[2], levels[4]], 80: [levels[1], levels[5]], 95: [levels[0], levels[6]] },
        median: levels[3],
        point,
        price: rows.map((row) => (unsettled[row] ? null : price[row] * step)),
        unit,
        timezone,
        thresholds: data.rules
          .filter((rule) => rule.scope === "period")
          .map((rule) => ({ name: rule.name, value: rule.threshold })),
      };
      Charts.fan(byId("fan"), fan);
      byId("fan-rows").replaceChildren(...(byId("fan-table").open ? fanRows(fan) : []));
      const [earlier, later, focused] = [byId("fan-earlier"), byId("fan-later"), document.activeElement];
      earlier.disabled = first === 0;
      later.disabled = after === minute.length;
      // A disabled button would drop the keyboard's place.
      if (focused.disabled) (focused === earlier ? later : earlier).focus();
    }

    function show(day) {
      const latest = shifted(days.at(-1), 1 - span.value);
      from.value = [days[0], [day, latest].sort()[0]].sort()[1];
      return draw();
    }

    const around = (day) => show(shifted(day, -Math.floor(span.value / 2)));
    const buttons = {
      earlier: () => show(shifted(from.value || days[0], -span.value)),
      later: () => show(shifted(from.value || days[0], Number(span.value))),
      highest: () => around(highest),
      lowest: () => around(lowest),
      worst: () => around(worst[model.value]),
    };
    model.append(...ranking.map((name) => new Option(name)));
    Object.assign(from, { min: days[0], max: days.at(-1) });
    if (byId("fan").clientWidth < 500) span.value = "3";
    for (const control of [model, from, span]) control.addEventListener("change", draw);
    byId("fan-table").addEventListener("toggle", draw);
    // A date outside the backtest is put right only on leaving the field: a half-typed year is outside it too.
    from.addEventListener("blur", () => (from.value && from.validity.valid) || show(from.value || days[0]));
    for (const [name, action] of Object.entries(buttons)) byId(`fan-${name}`).addEventListener("click", action);
    await show(days.at(-1));
  }

  function pitCharts() {
    const tallest = Math.max(...ranking.flatMap((model) => data.models[model].pit));
    for (const model of ranking) {
      const shares = data.models[model].pit;
      const width = 100 / shares.length;
      plot(panel("pit"), () => ({
        title: model,
        datasets: [bars(model, shares.map((y, bin) => ({ x: (bin + 0.5) * width, y })), tintOf(model, 0.8))],
        x: axis("Percentile (PIT)", { min: 0, max: 100, offset: false, grid: { display: false }, ticks: { stepSize: 25 } }),
        y: shareAxis("Share of periods", { min: 0, suggestedMax: tallest }),
        guides: [{ y: 1 / shares.length, tint: colour("ink") }],
        tooltip: {
          callbacks: {
            title: ([{ raw }]) => `Percentiles ${raw.x - width / 2} to ${raw.x + width / 2}`,
            label: ({ raw }) => `${percent(raw.y)} of periods`,
          },
        },
      }));
    }
  }

  function reliabilityChart(container, model, rule) {
    const marks = (label, bins, tint, key, pointStyle) => {
      const radius = bins.map(([, , count]) => 3 + Math.min(Math.log10(count), 3) / 2);
      return line(label, bins.map(([x, y, count]) => ({ x, y, count })), tint, {
        key,
        pointStyle,
        showLine: false,
        clip: false,
        borderWidth: 1.3,
        pointRadius: radius,
        pointHoverRadius: radius,
        pointBackgroundColor: bins.map(([, , count]) => (count < 10 ? colour("card", 0) : tint)),
      });
    };
    const whole = { min: 0, max: 1, ticks: { stepSize: 0.25 } };
    plot(container, () => ({
      title: model,
      summary: `Reliability of ${model} for ${rule.name}`,
      datasets: [
        { ...marks("All", rule.models[model].all, colour("ink", 0.8), "dot", "circle"), order: 1 },
        marks("Above 10%", rule.models[model].likely, colour("critical", 0.8), "diamond", "rectRot"),
        line("", pairs([0, 1], [0, 1]), colour("muted"), { key: null, borderWidth: 1, borderDash: [5, 4] }),
      ],
      x: shareAxis("Forecast probability", whole),
      y: shareAxis("How often it happened", whole),
      interaction: { mode: "nearest", intersect: false },
      tooltip: {
        displayColors: false,
        filter: ({ raw }) => raw.count,
        callbacks: {
          title: ([item]) => (item ? `${number(item.raw.count)} ${rule.scope === "period" ? "periods" : "days"}` : ""),
          label: ({ raw }) => `Said ${percent(raw.x)}, happened ${percent(raw.y)}`,
        },
      },
    }));
  }

  function alertCharts() {
    if (!data.rules.length) return without("rules");
    const panels = ranking.map(() => panel("reliability"));
    byId("rule").append(...data.rules.map((rule) => new Option(rule.name)));
    return follow("rule", () => {
      const chosen = byId("rule").selectedIndex;
      document.querySelectorAll(".rule").forEach((table, index) => (table.hidden = index !== chosen));
      ranking.forEach((model, index) => reliabilityChart(panels[index], model, data.rules[chosen]));
    });
  }

  function scoreChart(by, labels, title) {
    const { value: measure, text } = byId("measure").selectedOptions[0];
    const coverage = measure === "in80";
    plot(byId(`by-${by}`), () => ({
      title: `${text} by ${by}`,
      datasets: ranking.map((model) =>
        line(model, pairs(labels, data.models[model][by][measure]), tintOf(model), { pointRadius: 2 }),
      ),
      x: axis(title, { type: "category", labels, offset: labels.length < 4 }),
      y: coverage ? shareAxis("Share of periods") : axis(`${text}, ${unit}`, { min: 0 }),
      guides: coverage ? [{ y: 0.8, tint: colour("ink") }] : [],
      tooltip: {
        callbacks: {
          label: ({ dataset, raw }) => `${dataset.label}: ${coverage ? percent(raw.y) : `${number(raw.y)} ${unit}`}`,
        },
      },
    }));
  }

  function leadCharts() {
    const leads = [...new Set(data.leads.map(({ lead }) => lead))].sort((a, b) => a - b);
    if (leads.length < 2) return;
    byId("leads").hidden = false;
    const points = (model, measure) => data.leads.filter((row) => row.model === model).map((row) => ({ x: row.lead, y: row[measure] }));
    const chart = (measure, title, shown, more) =>
      plot(byId(`lead-${measure}`), () => ({
        title,
        datasets: ranking.map((model) => line(model, points(model, measure), tintOf(model), { pointRadius: 3, clip: false })),
        x: axis("Days ahead", { min: 1, max: leads.at(-1), ticks: { stepSize: 1 } }),
        tooltip: { callbacks: { label: ({ dataset, raw }) => `${dataset.label}: ${shown(raw.y)}` } },
        ...more(),
      }));
    chart("crps", "CRPS", (y) => `${number(y)} ${unit}`, () => ({ y: axis(`CRPS, ${unit}`, { min: 0 }) }));
    chart("in80", "Prices in the 80% band", percent, () => ({
      y: shareAxis("Share of periods", { suggestedMin: 0.6, suggestedMax: 0.9 }),
      guides: [{ y: 0.8, tint: colour("ink") }],
    }));
  }

  leadCharts();
  for (const link of document.querySelectorAll("nav a")) link.hidden = document.querySelector(link.hash)?.hidden ?? true;
  pitCharts();
  alertCharts();
  follow("measure", () => {
    scoreChart("hour", data.hours.map((hour) => `${String(hour).padStart(2, "0")}:00`), `Hour of delivery, ${timezone}`);
    scoreChart("month", data.months, "Month of delivery");
  });
  fanChart().then(() => (document.body.dataset.ready = "true"));

  return { data, byId, pairs, percent, shareAxis, panel, bars, without, follow };
})();
