"use strict";
// Draws the charts that charts.py describes: those in view first, then the rest, one at a time.
// A chart in a folded part has no width to be drawn in until that is opened.
(() => {
  const DAY = 86400000;
  const RANGES = { "3M": 92, "1Y": 366, "3Y": 1096, "10Y": 3653 };
  const theme = getComputedStyle(document.body);
  const colour = (name) => theme.getPropertyValue(`--${name}`).trim();
  // Plotly reads tags in a label, so a name must not bring any.
  const plain = (text) => text.replace(/[&<>]/g, (character) => `&#${character.charCodeAt(0)};`);

  function trace(series, panel, row, dates, first) {
    const tint = colour(`series-${series.colour}`);
    const common = {
      name: plain(series.name),
      x: dates.slice(first),
      y: series.values.slice(first),
      yaxis: row ? "y2" : "y",
      hovertemplate: `%{y:,.${series.decimals}f}${panel.unit}`,
    };
    if (series.style === "bars" && dates.length < 150) return { ...common, type: "bar", marker: { color: tint } };
    const filled = series.style === "area" || series.style === "bars";
    return {
      ...common,
      type: "scatter",
      mode: dates.length - first < 3 ? "lines+markers" : "lines",
      connectgaps: true,
      line: { color: tint, width: filled ? 1 : 1.7, dash: series.style === "dashes" ? "4px,3px" : "solid" },
      ...(filled && { fill: "tozeroy", fillcolor: `${tint}2e` }),
    };
  }

  function layout(chart, plot, days) {
    const [upper, lower] = chart.panels;
    const axis = { fixedrange: true, gridcolor: colour("grid"), zerolinecolor: colour("rule"), automargin: true };
    const values = (panel) => ({ ...axis, ticksuffix: panel.unit, separatethousands: true, ticklabelstandoff: 6 });
    const title = lower && { text: lower.title, showarrow: false, xref: "paper", yref: "paper", x: 0, y: 0.25 };
    return {
      width: plot.clientWidth,
      height: plot.clientHeight,
      margin: { l: 44, r: 12, t: 8, b: 26 },
      font: { family: theme.fontFamily, size: 11.5, color: colour("muted") },
      paper_bgcolor: "#fff0",
      plot_bgcolor: "#fff0",
      showlegend: false,
      dragmode: false,
      hovermode: "x unified",
      hoversubplots: "axis",
      hoverlabel: { bgcolor: colour("card"), bordercolor: colour("rule"), font: { color: colour("ink") }, namelength: -1 },
      xaxis: {
        ...axis,
        type: "date",
        showgrid: false,
        anchor: lower ? "y2" : "y",
        hoverformat: "%-d %b %Y",
        tickformat: days < 150 ? "%-d %b" : days < 1500 ? "%b %Y" : "%Y",
        tickangle: 0,
        ticklabelstandoff: 6,
        nticks: Math.max(3, Math.floor(plot.clientWidth / 90)),
        spikethickness: 1,
        spikecolor: colour("muted"),
        ...(days < 7 && { dtick: DAY }),
      },
      yaxis: { ...values(upper), domain: [lower ? 0.35 : 0, 1], nticks: 7 },
      ...(lower && {
        yaxis2: { ...values(lower), domain: [0, 0.24], nticks: 4, anchor: "x" },
        annotations: [{ ...title, xanchor: "left", yanchor: "bottom" }],
      }),
    };
  }

  function offerRanges(holder, span, choose) {
    const ranges = Object.entries(RANGES).filter(([, days]) => days < span);
    for (const [label, days] of ranges.length ? [...ranges, ["All", span]] : []) {
      const button = holder.appendChild(document.createElement("button"));
      button.textContent = label;
      button.setAttribute("aria-pressed", days === span);
      button.addEventListener("click", () => {
        for (const other of holder.children) other.setAttribute("aria-pressed", other === button);
        choose(days);
      });
    }
  }

  function open(figure) {
    const chart = JSON.parse(figure.querySelector("script").textContent);
    const plot = figure.querySelector(".plot");
    let last = 0;
    const days = chart.gaps.map((gap) => (last += gap));
    const dates = days.map((day) => new Date(day * DAY).toISOString().slice(0, 10));
    let shown = last - days[0];
    let width = 0;
    const draw = () => {
      const first = days.findIndex((day) => day >= last - shown);
      const traces = chart.panels.flatMap((panel, row) => panel.series.map((s) => trace(s, panel, row, dates, first)));
      width = plot.clientWidth;
      Plotly.react(plot, traces, layout(chart, plot, shown), { displayModeBar: false });
    };
    const holder = figure.querySelector(".ranges");
    if (holder) offerRanges(holder, shown, (chosen) => ((shown = chosen), draw()));
    draw();
    return () => isUnfolded(figure) && plot.clientWidth !== width && draw();
  }

  const waiting = new Set(document.querySelectorAll("figure"));
  const refits = [];
  const isUnfolded = (figure) => !figure.closest("details:not([open])");
  const show = (figure) => isUnfolded(figure) && waiting.delete(figure) && refits.push(open(figure));
  const refit = () => refits.forEach((fit) => fit());
  const inView = new IntersectionObserver(
    (entries) => entries.forEach((entry) => entry.isIntersecting && show(entry.target)),
    { rootMargin: "400px" },
  );
  waiting.forEach((figure) => inView.observe(figure));
  (function showNext() {
    const figure = [...waiting].find(isUnfolded);
    if (!figure) return document.body.classList.add("drawn");
    show(figure);
    setTimeout(showNext, 10);
  })();

  let resizing;
  addEventListener("resize", () => {
    clearTimeout(resizing);
    resizing = setTimeout(refit, 150);
  });
  const folds = document.querySelectorAll("details");
  for (const fold of folds) {
    fold.addEventListener("toggle", () => {
      fold.querySelectorAll("figure").forEach(show);
      refit();
    });
  }
  addEventListener("beforeprint", () => {
    folds.forEach((fold) => (fold.open = true));
    waiting.forEach(show);
  });
  matchMedia("print").addEventListener("change", refit);

  function unfold(hash) {
    const target = document.getElementById(decodeURIComponent(hash.slice(1)));
    const fold = target?.closest("details") ?? target?.querySelector(".folds > details");
    if (fold) fold.open = true;
  }
  unfold(location.hash);
  for (const link of document.querySelectorAll("a[href^='#']")) link.addEventListener("click", () => unfold(link.hash));

  const links = [...document.querySelectorAll("nav a")];
  const reading = new IntersectionObserver(
    (entries) => {
      for (const { target } of entries.filter((entry) => entry.isIntersecting)) {
        for (const link of links) link.setAttribute("aria-current", link.hash === `#${target.id}`);
      }
    },
    { rootMargin: "-25% 0px -74% 0px" },
  );
  document.querySelectorAll("section").forEach((section) => reading.observe(section));
})();
