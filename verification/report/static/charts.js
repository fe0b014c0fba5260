/* Charts shared by the report and the worker's desk page. Needs vendor/chart.js and style.css. */
"use strict";

globalThis.Charts = (() => {
  const HOUR = 3600;
  const TICK_HOURS = [1, 2, 3, 6, 12, 24, 48, 96, 168, 336, 672];
  // Beyond this many periods, steps are too narrow to see and only roughen the picture.
  const MOST_STEPS = 100;
  const drawn = new Map();
  const clocks = new Map();

  /** A colour of style.css, by its property's name. */
  function colour(name, opacity = 1) {
    const hex = getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim() || "#888888";
    return hex + Math.round(255 * opacity).toString(16).padStart(2, "0");
  }

  function number(value) {
    const digits = Math.abs(value) >= 1 ? { maximumFractionDigits: 2 } : { maximumSignificantDigits: 3 };
    return (value + 0).toLocaleString("en-GB", digits);
  }

  /** Times on a market's clock, whatever the browser's. Instants are unix seconds. */
  function clock(timeZone) {
    if (!clocks.has(timeZone)) clocks.set(timeZone, newClock(timeZone));
    return clocks.get(timeZone);
  }

  function newClock(timeZone) {
    const format = (options) => {
      const formatter = new Intl.DateTimeFormat("en-GB", { timeZone, hourCycle: "h23", ...options });
      return (instant) => formatter.format(instant * 1000).replace(",", "");
    };
    const time = format({ hour: "2-digit", minute: "2-digit" });
    const dayMonthYear = format({ day: "2-digit", month: "2-digit", year: "numeric" });
    const withOffset = format({ timeZoneName: "longOffset" });
    return {
      time,
      day: format({ day: "numeric", month: "short" }),
      weekday: format({ weekday: "short" }),
      date: format({ day: "numeric", month: "short", year: "numeric" }),
      isoDate: (instant) => dayMonthYear(instant).split("/").reverse().join("-"),
      offset: (instant) => withOffset(instant).split("GMT")[1] || "+00:00",
      span: (start, end) => `${time(start)}–${time(end).replace("00:00", "24:00")}`,
    };
  }

  function element(tag, className, ...children) {
    const made = document.createElement(tag);
    made.className = className;
    made.append(...children);
    return made;
  }

  function axis(title, { ticks, ...more } = {}) {
    return {
      type: "linear",
      title: { display: true, text: title, color: colour("muted") },
      grid: { color: colour("line") },
      border: { color: colour("line") },
      ticks: { color: colour("muted"), maxRotation: 0, autoSkipPadding: 12, maxTicksLimit: 8, ...ticks },
      ...more,
    };
  }

  /** A dataset of {x, y} points. `key` is the shape of its mark in the legend, or null for no entry. */
  function line(label, data, tint, more = {}) {
    const look = { borderColor: tint, backgroundColor: tint, borderWidth: 2, pointRadius: 0, pointHoverRadius: 3 };
    return { type: "line", label, data, key: more.borderDash ? "dashed" : "solid", ...look, ...more };
  }

  /** Labelled dashed lines across a chart, each {x or y, label, tint}. Those off the axes are left out. */
  const guidePlugin = {
    id: "guides",
    afterDatasetsDraw({ ctx, chartArea: { left, right, top, bottom }, scales }, _, { lines }) {
      const taken = [];
      for (const { x, y, label, tint } of lines) {
        const upright = y === undefined;
        const at = upright ? scales.x.getPixelForValue(x) : scales.y.getPixelForValue(y);
        if (upright ? at < left - 1 || at > right + 1 : at < top - 1 || at > bottom + 1) continue;
        ctx.save();
        ctx.strokeStyle = ctx.fillStyle = tint;
        ctx.setLineDash([5, 4]);
        ctx.beginPath();
        ctx.moveTo(...(upright ? [at, top] : [left, at]));
        ctx.lineTo(...(upright ? [at, bottom] : [right, at]));
        ctx.stroke();
        if (label) {
          ctx.font = `600 12px ${Chart.defaults.font.family}`;
          const width = Math.min(ctx.measureText(label).width, right - left - 12);
          const row = upright ? top + 13 : Math.max(at - 5, top + 13);
          const crowded = taken.filter((other) => Math.abs(other.row - row) < 14).map((other) => other.end + 10);
          const flipped = upright && at + width + 6 > right;
          const column = upright ? (flipped ? at - width - 6 : at + 6) : Math.max(left + 6, ...crowded);
          taken.push({ row, end: column + width });
          ctx.setLineDash([]);
          Object.assign(ctx, { strokeStyle: colour("card"), lineWidth: 4, lineJoin: "round" });
          ctx.strokeText(label, column, row, width);
          ctx.fillText(label, column, row, width);
        }
        ctx.restore();
      }
    },
  };

  /**
   * Draw or redraw a chart. `describe()` gives {title, note, datasets, x, y, guides, tooltip, interaction}, and is
   * called again when the colour scheme changes.
   */
  function plot(container, describe) {
    const { title = "", note = "", summary = title, datasets, x, y, guides = [], tooltip, interaction } = describe();
    const options = {
      animation: false,
      maintainAspectRatio: false,
      locale: "en-GB",
      scales: { x, y },
      interaction: interaction ?? { mode: "index", axis: "x", intersect: false },
      plugins: { legend: { display: false }, guides: { lines: guides }, tooltip: { boxPadding: 4, ...tooltip } },
    };
    for (const [other, { chart }] of drawn) {
      if (!other.isConnected || !other.contains(chart.canvas)) {
        chart.destroy();
        drawn.delete(other);
      }
    }
    let chart = drawn.get(container)?.chart;
    if (chart) {
      Object.assign(chart, { options, data: { datasets } }).update();
    } else {
      Chart.defaults.font.family = getComputedStyle(document.body).fontFamily;
      const canvas = element("canvas", "");
      canvas.setAttribute("role", "img");
      container.classList.add("chart");
      const [heading, key, footing] = ["chart-title", "legend", "chart-note"].map((name) => element("div", name));
      container.replaceChildren(heading, key, element("div", "chart-area", canvas), footing);
      chart = new Chart(canvas, { type: "line", data: { datasets }, options, plugins: [guidePlugin] });
    }
    drawn.set(container, { chart, describe });
    const [heading, key, , footing] = container.children;
    heading.textContent = title;
    footing.textContent = note;
    chart.canvas.setAttribute("aria-label", summary);
    key.replaceChildren(...datasets.filter((dataset) => dataset.key).map(legendEntry));
  }

  function legendEntry({ key, keyColour, label, borderColor }) {
    const mark = element("i", key);
    mark.style.color = keyColour ?? borderColor;
    return element("span", "", mark, label);
  }

  function timeAxis(min, max, timezone) {
    const { time, day, weekday, date } = clock(timezone);
    const hours = [];
    for (let at = min + ((60 - Number(time(min).slice(3))) % 60) * 60; at <= max; at += HOUR) {
      hours.push({ value: at, hour: Number(time(at).slice(0, 2)) });
    }
    const stretch = date(min) === date(max - 1) ? date(min) : `${date(min)} to ${date(max - 1)}`;
    return axis([stretch, `Delivery time, ${timezone}`], {
      min,
      max,
      afterBuildTicks(scale) {
        const room = Math.max(2, (scale.chart.width - 70) / 58);
        const step = TICK_HOURS.find((each) => (max - min) / HOUR / each <= room) ?? TICK_HOURS.at(-1);
        const onStep = hours.filter(({ hour }) => hour % Math.min(step, 24) === 0);
        scale.ticks = onStep.filter((_, index) => index % Math.ceil(step / 24) === 0).map(({ value }) => ({ value }));
      },
      ticks: {
        autoSkip: false,
        maxTicksLimit: 100,
        callback: (at) => (time(at) === "00:00" ? [day(at), weekday(at)] : time(at)),
      },
    });
  }

  /** The price axis' ends, unless a band runs so far that the prices would flatten: then it is cut, and says so. */
  function priceRange(prices, bands, unit) {
    const known = (lists) => lists.flat().filter(Number.isFinite).sort((a, b) => a - b);
    const [inner, outer] = [known(prices), known(bands.flat())];
    const widths = known(bands.slice(-1).map(([lows, highs]) => highs.map((high, row) => high - lows[row])));
    const reach = 2 * Math.max(inner.at(-1) - inner[0], Math.abs(inner.at(-1)) / 2, widths[widths.length >> 1] ?? 0);
    const [min, max] = [inner[0] - reach, inner.at(-1) + reach];
    const [lowest, highest] = [outer[0], outer.at(-1)];
    const cut = [lowest < min && `down to ${number(lowest)}`, highest > max && `up to ${number(highest)}`];
    // Skipping every other tick could skip zero.
    const ticks = { includeBounds: false, autoSkip: false };
    return {
      ends: { min: cut[0] ? min : undefined, max: cut[1] ? max : undefined, ticks },
      note: cut.some(Boolean) ? `The bands run off the chart, ${cut.filter(Boolean).join(" and ")} ${unit}.` : "",
    };
  }

  /** A point's radius. A line shows nothing of a point that has no neighbour. */
  function dotIfAlone(_, index, points) {
    const isDrawn = (point) => Number.isFinite(point?.y);
    return isDrawn(points[index - 1]) || isDrawn(points[index + 1]) ? 0 : 2;
  }

  /**
   * A fan chart of periods [start, end), in time order. Call it again on the same container to update it.
   * `bands` maps a percentage to [lows, highs]. `point` and `price` may be absent, and `price` null until it settles.
   */
  function fan(container, { start, end, bands, median, point, price, unit, timezone, thresholds = [] }) {
    container.classList.add("fan");
    const stepped = start.length <= MOST_STEPS;
    const spots = start.flatMap((from, row) => [
      ...(row && from > end[row - 1] ? [{ x: end[row - 1], row: null }] : []),
      ...(stepped ? [from, end[row] - 1] : [(from + end[row]) / 2]).map((x) => ({ x, row })),
    ]);
    const points = (values) => spots.map(({ x, row }) => ({ x, y: row === null ? null : (values?.[row] ?? null) }));
    const percents = Object.keys(bands).sort((a, b) => a - b);
    const { ends, note } = priceRange([point ?? median, price ?? []], percents.map((percent) => bands[percent]), unit);
    const { span, weekday, date } = clock(timezone);
    const rowOf = (item) => spots[item.dataIndex].row;

    const shaded = (percent, depth) => {
      const look = { borderWidth: 0, pointHoverRadius: 0 };
      const keyColour = colour("band", 1 - 0.78 ** (percents.length - depth));
      const upper = { ...look, fill: "+1", key: "area", keyColour, band: bands[percent] };
      return [
        line(`${percent}% band`, points(bands[percent][1]), colour("band", 0.22), upper),
        line("", points(bands[percent][0]), colour("band", 0), { ...look, key: null }),
      ];
    };
    const label = ({ dataset: { label: name, band }, parsed, ...item }) =>
      `${name}: ${band ? band.map((side) => number(side[rowOf(item)])).join(" to ") : number(parsed.y)} ${unit}`;
    const period = (row) => `${weekday(start[row])} ${date(start[row])}, ${span(start[row], end[row])}`;

    plot(container, () => ({
      summary: `Fan chart of the price distribution in ${unit}`,
      note: start.length ? note : "No distributions to show.",
      datasets: [
        line("Settled price", points(price), colour("ink"), {
          borderWidth: 1.6,
          pointRadius: points(price).map(dotIfAlone),
          key: price?.some(Number.isFinite) ? "solid" : null,
        }),
        line("Point forecast", points(point), colour("point"), { borderWidth: 1.4, key: point ? "solid" : null }),
        line("Median", points(median), colour("accent"), { borderWidth: 1 }),
        ...percents.flatMap(shaded),
      ],
      x: start.length ? timeAxis(start[0], end.at(-1), timezone) : axis("", { display: false }),
      y: axis(`Price, ${unit}`, ends),
      guides: thresholds.map(({ name, value }) => ({
        y: value,
        label: `${name}: ${number(value)}`,
        tint: colour("critical"),
      })),
      tooltip: {
        displayColors: false,
        filter: (item) => item.dataset.key && item.parsed.y !== null,
        callbacks: { title: ([item]) => (item ? period(rowOf(item)) : ""), label },
      },
    }));
  }

  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => {
    for (const [container, { describe }] of [...drawn]) if (drawn.has(container)) plot(container, describe);
  });

  return { fan, plot, axis, line, colour, number, clock, element };
})();
