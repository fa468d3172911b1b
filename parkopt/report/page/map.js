// The street map. Names arrive escaped, ready for Plotly's labels.
(() => {
  const source = document.getElementById("map-data");
  if (!source) return;
  const map = JSON.parse(source.textContent);
  const { links, lots } = map;
  const COLOURS = ["#c6dbef", "#8fc1de", "#f6d55c", "#f5a03c", "#e4602b", "#b6212d", "#67001f"];
  const LAYERS = [
    { label: "Occupancy", on: lots, key: "occupancy", format: ".0%", top: 1 },
    { label: "Fees", on: lots, key: "fee_per_h", unit: `${map.currency} an hour` },
    { label: "Chance of a space", on: lots, key: "success_probability", format: ".0%", top: 1, reversed: true },
    { label: "Search traffic", on: links, key: "search_flow", unit: "cars" },
    { label: "All traffic", on: links, key: "flow", unit: "cars" },
  ].filter((layer) => lots.names.length || layer.key === "flow");

  const largest = (numbers) => numbers.reduce((most, number) => Math.max(most, number), 0);
  const range = (axis) => {
    const all = links.lines.flatMap((line) => line.map((point) => point[axis]));
    return all.reduce((a, b) => Math.max(a, b)) - all.reduce((a, b) => Math.min(a, b));
  };
  const extent = Math.max(range(0), range(1)) || 1;
  const whole = (number) => Math.round(number).toLocaleString("en");
  const percent = (share) => `${Math.round(100 * share)}%`;

  // Each direction is drawn on its own side of the street, and a second lot on a link further out.
  function beside(all) {
    const seen = new Map();
    return all.map((line) => {
      const key = line.join(), lane = seen.get(key) ?? 0;
      seen.set(key, lane + 1);
      return line.map(([x, y], i) => {
        const [x0, y0] = line[Math.max(i - 1, 0)], [x1, y1] = line[Math.min(i + 1, line.length - 1)];
        const length = Math.hypot(x1 - x0, y1 - y0), shift = (extent * 0.003 * (1 + 2 * lane)) / length;
        return length ? [x + (y1 - y0) * shift, y + (x0 - x1) * shift] : [x + lane * extent * 0.02, y];
      });
    });
  }
  links.drawn = beside(links.lines);
  lots.drawn = beside(lots.lines);

  const lines = (all, line) => {
    const along = (axis) => all.flatMap((each) => [...each.map((point) => point[axis]), null]);
    return { x: along(0), y: along(1), mode: "lines", line, hoverinfo: "skip", showlegend: false };
  };
  const partway = (line, share, axis) => {
    const place = share * (line.length - 1), before = Math.floor(place);
    return line[before][axis] + (place - before) * (line[before + 1][axis] - line[before][axis]);
  };
  const points = (items, chosen, text, marker, shares = [0.5]) => {
    const along = (axis) => chosen.flatMap((i) => shares.map((share) => partway(items.drawn[i], share, axis)));
    return { x: along(0), y: along(1), text: chosen.flatMap((i) => shares.map(() => text(i))), mode: "markers", marker, hoverinfo: "text", showlegend: false };
  };
  const places = (group, name, symbol, verb) => ({
    x: group.x, y: group.y, name, text: group.names, textposition: "top center", textfont: { size: 12, shadow: "auto" },
    hovertext: group.names.map((place, i) => `<b>${place}</b><br>${whole(group.trips[i])} trips ${verb} here`),
    mode: group.labelled ? "markers+text" : "markers", hoverinfo: "text",
    marker: { symbol, size: group.labelled ? 13 : 6, color: "#1f2937", line: { color: "#fff", width: 1 } },
  });

  function draw() {
    const layer = LAYERS[document.getElementById("map-layer").value];
    const scenario = document.getElementById("map-scenario").value;
    const street = links.values[scenario], lot = lots.values[scenario], items = layer.on;
    const linkText = (i) => `<b>Link ${links.names[i]}</b><br>${whole(street.flow[i])} cars, ${whole(street.search_flow[i])} of them searching<br>${street.time_min[i].toFixed(2)} min`;
    const lotText = (i) => `<b>${lots.names[i]}</b> (${lots.kinds[i]})<br>${whole(lot.parked[i])} of ${whole(lot.spaces[i])} spaces taken (${percent(lot.occupancy[i])})`
      + `<br>${lot.fee_per_h[i].toFixed(2)} ${map.currency} an hour<br>Chance of a space: ${percent(lot.success_probability[i])}`;

    const values = items.values[scenario][layer.key];
    const top = layer.top ?? (largest(items.values.map((each) => largest(each[layer.key]))) || 1);
    const colours = layer.reversed ? [...COLOURS].reverse() : COLOURS;
    const bin = (i) => Math.max(0, Math.min(colours.length - 1, Math.floor((values[i] / top) * colours.length)));
    const indices = (group) => group.names.map((_, i) => i);
    const garages = indices(lots).filter((i) => lots.kinds[i] === "garage" && lot.spaces[i] > 0);
    const strips = items === lots ? indices(lots).filter((i) => lots.kinds[i] === "curb" && lot.spaces[i] > 0) : indices(links);
    const coloured = items === lots ? strips : strips.filter((i) => values[i] > 1e-4 * top);
    const biggest = largest(garages.map((i) => lot.spaces[i]));
    const scale = {
      cmin: 0, cmax: top, showscale: true, color: [0], opacity: 0,
      colorscale: colours.flatMap((colour, k) => [[k / colours.length, colour], [(k + 1) / colours.length, colour]]),
      colorbar: { title: { text: [layer.label, layer.unit].filter(Boolean).join(", "), side: "right" }, tickformat: layer.format, thickness: 14, len: 0.6, outlinewidth: 0 },
    };

    Plotly.react("map-plot", [
      lines(links.lines, { color: "#cfd3da", width: 1.5 }),
      ...colours.map((color, k) => lines(coloured.filter((i) => bin(i) === k).map((i) => items.drawn[i]), { color, width: items === lots ? 4 : 2 + 0.7 * k })),
      points(items, strips, items === lots ? lotText : linkText, { size: 10, opacity: 0 }, [0.25, 0.5, 0.75]),
      { x: [links.lines[0][0][0]], y: [links.lines[0][0][1]], mode: "markers", marker: scale, hoverinfo: "skip", showlegend: false },
      { ...points(lots, garages, lotText, {
        symbol: "square", size: garages.map((i) => 9 + 17 * Math.sqrt(lot.spaces[i] / biggest)), opacity: 1,
        color: items === lots ? garages.map((i) => colours[bin(i)]) : "#fff", line: { color: "#1f2937", width: 1 },
      }) },
      { ...points(lots, lots.labelled ? indices(lots) : [], (i) => lots.names[i], { size: 26, opacity: 0 }), mode: "markers+text", textposition: "bottom center", hoverinfo: "skip" },
      { x: [null], y: [null], name: "Garage", mode: "markers", showlegend: garages.length > 0, marker: { symbol: "square-open", size: 12, color: "#1f2937" } },
      places(map.origins, "Origin", "triangle-up", "start"),
      places(map.destinations, "Destination", "star", "end"),
    ], {
      font: FONT, height: Math.round(Math.min(800, Math.max(420, 160 + (900 * range(1)) / (range(0) || 1)))),
      margin: { t: 10, b: 10, l: 10, r: 10 }, hovermode: "closest", hoverlabel: { bgcolor: "#fff", align: "left" }, uirevision: "kept",
      legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
      xaxis: { visible: false }, yaxis: { visible: false, scaleanchor: "x" },
    }, CONFIG);
  }

  for (const [id, labels] of [["map-scenario", map.scenarios], ["map-layer", LAYERS.map((layer) => layer.label)]]) {
    const select = document.getElementById(id);
    labels.forEach((label, position) => select.add(new Option(label, position)));
    select.addEventListener("change", draw);
  }
  draw();
})();
