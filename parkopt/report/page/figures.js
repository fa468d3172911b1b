// The charts. Each ".plot" is followed by its Plotly figure as JSON.
const FIGURES_AT_ONCE = 48; // a city with many zones has hundreds; the others wait until they are about to be seen
const PAPER_WIDTHS = { half: 330, full: 690 };

function drawFigure(holder) {
  if (holder.data) return;
  const { data, layout } = JSON.parse(holder.nextElementSibling.textContent);
  const isTouched = matchMedia("(pointer: coarse)").matches;
  const axis = (own = {}) => ({
    automargin: true,
    gridcolor: "#eceef2",
    zerolinecolor: "#9aa1ac",
    hoverformat: own.tickformat ?? (own.type === "log" ? ".1e" : ",.2~f"),
    fixedrange: isTouched,
    ...own,
  });
  Plotly.newPlot(holder, data, {
    font: { family: getComputedStyle(document.body).fontFamily, size: 13, color: "#1f2937" },
    height: 340,
    margin: { t: 10, b: 45, l: 55, r: 10 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    dragmode: isTouched ? false : "zoom", // a swipe scrolls the page
    ...layout,
    xaxis: axis(layout.xaxis),
    yaxis: axis(layout.yaxis),
  }, { responsive: true, displayModeBar: false });
}

const figuresApproached = new IntersectionObserver(
  (entries) => entries.forEach((entry) => entry.isIntersecting && drawFigure(entry.target)),
  { rootMargin: "800px" },
);

function drawFigures(root, atOnce = FIGURES_AT_ONCE) {
  root.querySelectorAll("figure .plot").forEach((holder, place) => {
    if (place < atOnce) return drawFigure(holder);
    holder.style.minHeight = "240px";
    figuresApproached.observe(holder);
  });
}

function releaseFigures(root) {
  for (const holder of root.querySelectorAll("figure .plot")) {
    figuresApproached.unobserve(holder);
    if (holder.data) Plotly.purge(holder);
  }
}

// Plotly sizes its drawings for the screen, and a printed page is narrower.
function resizeFigures(widthOf) {
  document.querySelectorAll(".js-plotly-plot").forEach((plot) => Plotly.relayout(plot, { width: widthOf(plot) }));
}
addEventListener("beforeprint", () => {
  document.querySelectorAll("figure .plot").forEach(drawFigure);
  resizeFigures((plot) => PAPER_WIDTHS[plot.closest(".half") ? "half" : "full"]);
});
addEventListener("afterprint", () => resizeFigures(() => null));
