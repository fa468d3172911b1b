const FONT = { family: getComputedStyle(document.body).fontFamily, size: 13, color: "#1f2937" };
const CONFIG = { responsive: true, displaylogo: false, modeBarButtonsToRemove: ["select2d", "lasso2d", "sendChartToCloud"] };

function plot(holder) {
  if (holder.data) return;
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

// A city with many zones has hundreds of figures. Those far down wait until they are about to be seen.
const AT_ONCE = 48, holders = [...document.querySelectorAll("figure .plot")];
const approach = new IntersectionObserver((seen) => seen.forEach((each) => each.isIntersecting && plot(each.target)), { rootMargin: "800px" });
holders.forEach((holder, place) => {
  if (place < AT_ONCE) return plot(holder);
  holder.style.minHeight = "240px";
  approach.observe(holder);
});
addEventListener("beforeprint", () => holders.forEach(plot));

// Plotly sizes its drawings for the screen, and a printed page is narrower.
const refit = (width) => document.querySelectorAll(".js-plotly-plot").forEach((plot) => Plotly.relayout(plot, { width: width(plot) }));
addEventListener("beforeprint", () => refit((plot) => (plot.closest(".half") ? 330 : 690)));
addEventListener("afterprint", () => refit(() => null));
