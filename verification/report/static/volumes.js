/* The report's charts of curves and volume residuals. */
"use strict";

(() => {
  const { plot, axis, line, colour, number, clock } = Charts;
  const { data, byId, pairs, percent, shareAxis, panel, bars, without, follow } = Report;
  const { unit, timezone, volumes } = data;
  const { time, weekday, date } = clock(timezone);
  const megawatts = (value) => `${number(Math.abs(value) < 10 ? value : Math.round(value))} MW`;
  const inMegawatts = ({ dataset, raw }) => `${dataset.label}: ${megawatts(raw.y)}`;
  const residualAxis = (more) => axis("Volume residual, MW", more);

  function curveCharts() {
    const all = volumes.curves.flatMap(({ ask, bid }) => [...ask, ...bid]);
    volumes.curves.forEach(({ start, point, price, prices, ask, bid }, extreme) =>
      plot(panel("curve-charts"), () => ({
        title: `${extreme ? "Extreme" : "Calm"}: ${weekday(start)} ${date(start)}, ${time(start)}`,
        datasets: [
          line("Ask", pairs(ask, prices), colour("series-0")),
          line("Bid", pairs(bid, prices), colour("series-2")),
          line(`Settled ${number(price)}`, [], colour("ink"), { key: "dashed" }),
          line(`Forecast ${number(point)}`, [], colour("point"), { key: "dashed" }),
        ],
        x: axis("Volume, MW", { suggestedMin: Math.min(...all), suggestedMax: Math.max(...all) }),
        y: axis(`Price, ${unit}`),
        guides: [
          { y: price, tint: colour("ink") },
          { y: point, tint: colour("point") },
        ],
        interaction: { mode: "index", axis: "y", intersect: false },
        tooltip: {
          callbacks: {
            title: ([{ raw }]) => `At ${number(raw.y)} ${unit}`,
            label: ({ dataset, raw }) => `${dataset.label}: ${megawatts(raw.x)}`,
          },
        },
      })),
    );
  }

  function dailyChart({ daily: { start, low, mean, high } }) {
    const labels = start.map(date);
    const ticks = { autoSkipPadding: 30 };
    const range = { borderWidth: 0, pointRadius: labels.length < 2 ? 3 : 0 };
    const shade = () => ({ ...range, fill: "+1", key: "area", label: "Lowest to highest" });
    plot(byId("residual-days"), () => ({
      title: "Residuals by day",
      datasets: [
        line("Daily mean", pairs(labels, mean), colour("accent"), { ...range, borderWidth: 1.2 }),
        line("", pairs(labels, high), colour("band", 0.3), shade()),
        line("", pairs(labels, low), colour("band", 0.3), { ...range, key: null }),
      ],
      x: axis("Delivery day", { type: "category", labels, offset: labels.length < 4, ticks }),
      y: residualAxis(),
      tooltip: {
        callbacks: { label: ({ datasetIndex, raw }) => `${["Mean", "Highest", "Lowest"][datasetIndex]}: ${megawatts(raw.y)}` },
      },
    }));
  }

  function shapeCharts({ histogram: { edges, share, normal, beyond }, qq }) {
    const middles = share.map((_, bin) => (edges[bin] + edges[bin + 1]) / 2);
    plot(byId("histogram"), () => ({
      title: "Histogram",
      note: beyond ? `Not shown: ${number(beyond)} beyond four standard deviations.` : "",
      datasets: [
        line("Gaussian", pairs(middles, normal), colour("point")),
        { ...bars("Residuals", pairs(middles, share), colour("band", 0.6)), key: "area", keyColour: colour("band", 0.6) },
      ],
      x: residualAxis({
        min: edges[0],
        max: edges.at(-1),
        offset: false,
        grid: { display: false },
        ticks: { includeBounds: false },
      }),
      y: shareAxis("Share of periods", { min: 0 }),
      tooltip: {
        callbacks: {
          title: ([{ dataIndex }]) => `${megawatts(edges[dataIndex])} to ${megawatts(edges[dataIndex + 1])}`,
          label: ({ dataset, raw }) => `${dataset.label}: ${percent(raw.y)}`,
        },
      },
    }));
    plot(byId("qq"), () => ({
      title: "Q-Q plot",
      note: "Ends steeper than the line are tails heavier than a Gaussian's.",
      datasets: [
        line("Gaussian", pairs(qq.normal, qq.normal), colour("point")),
        line("Residuals", pairs(qq.normal, qq.observed), colour("band"), { key: "dot", showLine: false, pointRadius: 1.5 }),
      ],
      x: axis("Gaussian quantile, MW"),
      y: axis("Residual quantile, MW"),
      tooltip: { callbacks: { title: () => "", label: inMegawatts } },
    }));
  }

  function deltaChart(figures, side, symbol, direction) {
    const { delta, mean, spread } = figures[side];
    const both = [figures.plus, figures.minus].flatMap((each) => [...each.mean, ...each.spread]);
    const { delta0, m } = figures;
    const marked = side === "plus" ? { suggestedMin: delta0, suggestedMax: delta0 } : {};
    plot(byId(`delta-${side}`), () => ({
      title: `Residuals against ${symbol}`,
      datasets: [
        line("Standard deviation", pairs(delta, spread), colour("series-0")),
        line("Mean", pairs(delta, mean), colour("series-2")),
      ],
      x: axis(`${symbol}, MW within ${number(m)} ${unit} ${direction} the forecast`, marked),
      y: residualAxis({ suggestedMin: Math.min(...both), suggestedMax: Math.max(...both) }),
      guides: side === "plus" ? [{ x: delta0, label: `Δ₀ = ${megawatts(delta0)}`, tint: colour("critical") }] : [],
      tooltip: { callbacks: { title: ([{ raw }]) => `${symbol} about ${megawatts(raw.x)}`, label: inMegawatts } },
    }));
  }

  if (!volumes) return without("curves");
  curveCharts();
  byId("basis").value = data.ranking.find((model) => model.startsWith("paper")) === "paper" ? "ask" : "net";
  return follow("basis", () => {
    const figures = volumes[byId("basis").value];
    byId("residual-facts").textContent =
      `Over ${number(volumes.count)} periods, the mean is ${megawatts(figures.mean)} ` +
      `and the standard deviation ${megawatts(figures.spread)}.`;
    byId("delta-facts").textContent =
      "A small Δ⁺ means that the forecast sits just under the curve's steep end, and a small Δ⁻ just over its foot. " +
      `At or below Δ₀ (${percent(figures.steep)} of periods), the paper's model takes its mean and spread from ` +
      `periods with a similar Δ⁺. Each point here pools ${number(figures.neighbours)} neighbours, and fewer at the ends.`;
    dailyChart(figures);
    shapeCharts(figures);
    deltaChart(figures, "plus", "Δ⁺", "above");
    deltaChart(figures, "minus", "Δ⁻", "below");
  });
})();
