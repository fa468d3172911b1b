const FONT = { family: getComputedStyle(document.body).fontFamily, size: 13, color: "#1f2937" };
const CONFIG = { responsive: true, displaylogo: false, modeBarButtonsToRemove: ["select2d", "lasso2d", "sendChartToCloud"] };

for (const holder of document.querySelectorAll("figure .plot")) {
  const { data, layout } = JSON.parse(holder.nextElementSibling.textContent);
  const axis = (own) => ({ automargin: true, gridcolor: "#eceef2", zerolinecolor: "#9aa1ac", ...own });
  Plotly.newPlot(holder, data, {
    font: FONT,
    height: 340,
    margin: { t: 10, b: 45, l: 55, r: 10 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    ...layout,
    xaxis: axis(layout.xaxis),
    yaxis: axis(layout.yaxis),
  }, CONFIG);
}

// Plotly sizes its drawings for the screen, and a printed page is narrower.
const refit = (width) => document.querySelectorAll(".js-plotly-plot").forEach((plot) => Plotly.relayout(plot, { width: width(plot) }));
addEventListener("beforeprint", () => refit((plot) => (plot.closest(".half") ? 330 : 690)));
addEventListener("afterprint", () => refit(() => null));
