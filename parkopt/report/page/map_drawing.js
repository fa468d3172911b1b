// Draws one view of the map on a canvas. A view is { scenario, layer, time, change, selected, x, y, zoom }: with the
// ids of the selected lots, the middle in metres, and pixels per metre.
function mapPainter(map) {
  const INK = "#1f2937", BACKDROP = { park: "#e4efdd", water: "#cfe3f1", building: "#ebe9e6", street: "#dcdfe4" };
  const TINTS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#7a5195", "#8c6d31"];
  const family = getComputedStyle(document.body).fontFamily;
  const { links, lots } = map;

  const traced = (lines, path = new Path2D()) => {
    for (const line of lines) line.forEach(([x, y], i) => (i ? path.lineTo(x, y) : path.moveTo(x, y)));
    return path;
  };
  const breadth = (points) => points.reduce((most, [x]) => Math.max(most, x), -Infinity) - points.reduce((least, [x]) => Math.min(least, x), Infinity);
  const streets = traced(links.shapes);
  const backdrop = Object.keys(BACKDROP).flatMap((kind) => map.backdrop.filter((part) => part.kind === kind))
    .flatMap((part) => (part.kind === "building" ? [part.shapes.flat()] : part.shapes).map((rings) => ({ ...part, path: traced(rings) })));
  const areas = map.zones.map((zones) => zones.areas.map((area) => ({ ...area, path: traced(area.rings), width: breadth(area.rings.flat()) })));

  const bounds = [Infinity, Infinity, -Infinity, -Infinity];
  for (const [x, y] of [...lots.shapes, ...links.shapes].flat()) {
    bounds[0] = Math.min(bounds[0], x); bounds[1] = Math.min(bounds[1], y);
    bounds[2] = Math.max(bounds[2], x); bounds[3] = Math.max(bounds[3], y);
  }
  const extent = [bounds[2] - bounds[0], bounds[3] - bounds[1]];
  // Several items on one line are drawn in lanes, each further out.
  const lanes = (shapes, sides = []) => {
    const seen = new Map();
    return shapes.map((shape, i) => { const key = [shape, sides[i]].join(); seen.set(key, (seen.get(key) ?? -1) + 1); return seen.get(key); });
  };
  const lotLanes = lanes(lots.shapes, lots.sides), linkLanes = lanes(links.shapes);
  const hasLines = links.shapes.length > 0 || lots.shapes.some((shape) => shape.length > 1);
  const spaces = map.layers.find((layer) => layer.label === "Spaces");
  const sizes = lots.ids.map((_, i) => Math.max(0, ...(spaces?.values.flatMap((times) => times.map((each) => each[i] ?? 0)) ?? [])));
  const largest = sizes.reduce((most, size) => Math.max(most, size), 1);

  const garagesAreFew = lots.kinds.filter((kind) => kind === "garage").length <= 40;

  function whole(width, height) {
    const zoom = Math.min((width - 70) / (extent[0] || 1e-9), (height - 80) / (extent[1] || 1e-9));
    return { x: (bounds[0] + bounds[2]) / 2, y: (bounds[1] + bounds[3]) / 2, zoom: extent[0] || extent[1] ? zoom : 1 };
  }

  const valuesOf = (layer, scenario, time) => layer.values[scenario][Math.min(time, layer.values[scenario].length - 1)];
  function shown(view) {
    const layer = map.layers[view.layer], own = valuesOf(layer, view.scenario, view.time);
    const change = view.change && layer.change, scale = change ? layer.change : layer.scale, before = valuesOf(layer, 0, view.time);
    const values = change ? own.map((value, i) => (value === null || before[i] === null ? null : value - before[i])) : own;
    const bins = values.map((value) => (value === null ? -1 : scale.edges.filter((edge) => value >= edge).length));
    return { layer, scale, bins, change, idle: change ? 3 : layer.on !== "lots" || layer.emphasis ? 0 : -2 };
  }

  function beside(line, shift) {
    return line.map(([x, y], i) => {
      const [x0, y0] = line[Math.max(i - 1, 0)], [x1, y1] = line[Math.min(i + 1, line.length - 1)];
      const length = Math.hypot(x1 - x0, y1 - y0) || 1;
      return [x - ((y1 - y0) * shift) / length, y + ((x1 - x0) * shift) / length];
    });
  }
  // A lot stops short of the junctions, so that its neighbours can be told from it.
  function trimmed(line, most) {
    const pulled = ([x, y], [toX, toY]) => {
      const share = Math.min(most / (Math.hypot(toX - x, toY - y) || 1), 0.2);
      return [x + share * (toX - x), y + share * (toY - y)];
    };
    return [pulled(line[0], line[1]), ...line.slice(1, -1), pulled(line.at(-1), line.at(-2))];
  }
  const middle = (line) => {
    const [one, other] = [line[(line.length - 1) >> 1], line[line.length >> 1]];
    return [(one[0] + other[0]) / 2, (one[1] + other[1]) / 2];
  };

  // Returns what was drawn, in pixels, for finding what lies under the pointer.
  function draw(canvas, view, width, height, density) {
    Object.assign(canvas, { width: width * density, height: height * density });
    const pen = canvas.getContext("2d"), { zoom } = view, { layer, scale, bins, idle } = shown(view);
    const inPixels = ([x, y]) => [width / 2 + (x - view.x) * zoom, height / 2 - (y - view.y) * zoom];
    const inView = (line) => line.some(([x]) => x > -30) && line.some(([x]) => x < width + 30) && line.some(([, y]) => y > -30) && line.some(([, y]) => y < height + 30);
    const paint = (path, fill, stroke, lineWidth) => {
      Object.assign(pen, { fillStyle: fill, strokeStyle: stroke, lineWidth });
      if (fill) pen.fill(path, "evenodd");
      if (stroke) pen.stroke(path);
    };
    const thick = lots.ids.length <= 30 ? 6 : Math.max(2.6, Math.min(7, 8 * zoom));

    Object.assign(pen, { fillStyle: "#fbfbfa", lineJoin: "round", lineCap: "round" });
    pen.fillRect(0, 0, canvas.width, canvas.height);
    pen.setTransform(density * zoom, 0, 0, -density * zoom, density * (width / 2 - view.x * zoom), density * (height / 2 + view.y * zoom));
    for (const { kind, is_area, path } of backdrop) paint(path, is_area && BACKDROP[kind], !is_area && BACKDROP[kind], 4 / zoom);
    (areas[view.scenario] ?? []).forEach(({ path }, i) => paint(path, `${TINTS[i % TINTS.length]}12`, `${TINTS[i % TINTS.length]}aa`, 1.3 / zoom));
    paint(streets, null, "#cdd1d8", Math.max(1.2, thick / 2) / zoom);
    pen.setTransform(density, 0, 0, density, 0, 0);

    const drawn = { lots: [], links: [], diversions: [], places: [] };
    const placed = (shapes, each) => shapes.map((shape, i) => { const line = shape.map(inPixels); return inView(line) ? each(line, i) : null; });
    drawn.lots = placed(lots.shapes, (line, i) => (line.length === 1 ? [[line[0][0] + lotLanes[i] * 2.5 * thick, line[0][1]]]
      : beside(trimmed(line, 1.5 * thick), lots.sides[i] * thick * (0.65 + 1.1 * lotLanes[i]))));
    drawn.links = placed(links.shapes, (line, i) => (layer.on === "links" ? beside(line, thick * (0.6 + linkLanes[i])) : line));
    if (layer.on === "diversions") drawn.diversions = placed(map.diversions.map((pair) => pair.map((lot) => middle(lots.shapes[lot]))), (line) => beside(trimmed(line, 10), 3));

    const selected = drawn.lots.filter((line, i) => line && view.selected.has(lots.ids[i]));
    const halo = traced(selected.map((line) => [...line, [line.at(-1)[0] + 0.01, line.at(-1)[1]]]));
    const haloWidth = Math.max(16, 2 * thick + 10) + (lots.kinds.some((kind, i) => kind === "garage" && view.selected.has(lots.ids[i])) && selected.length < 4 ? 14 : 0);
    paint(halo, null, "#0b5c91", haloWidth);
    paint(halo, null, "#dcecf8", haloWidth - 4);

    // One path for each colour keeps thousands of items quick. What says nothing goes underneath.
    const order = [-1, ...scale.colours.keys()].sort((one, other) => (other === idle) - (one === idle));
    if (layer.on !== "lots") for (const bin of order.filter((each) => each >= 0 && each !== idle)) {
      const lines = drawn[layer.on].filter((line, i) => line && bins[i] === bin), lineWidth = 1 + (view.change ? 1.3 * Math.abs(bin - 3) : 0.7 * bin);
      paint(traced(layer.on === "diversions" ? lines.flatMap((line) => [line, arrowhead(line, 5 + lineWidth)]) : lines), null, scale.colours[bin], lineWidth);
    }
    for (const kind of ["line", "dot", "garage"]) for (const bin of layer.on === "lots" ? order : [-1]) {
      const path = new Path2D(), colour = bin < 0 ? "#fff" : scale.colours[bin];
      drawn.lots.forEach((line, i) => {
        if (!line || (layer.on === "lots" && bins[i] !== bin) || kind !== (line.length > 1 ? "line" : lots.kinds[i] === "garage" ? "garage" : "dot")) return;
        const [[x, y]] = line, half = kind === "dot" ? Math.max(thick, Math.min(4, 90 * width / 1000 / Math.sqrt(lots.ids.length))) : (4 + 7 * Math.sqrt(sizes[i] / largest)) * Math.min(1, 0.5 + thick / 8);
        if (kind === "line") traced([line], path);
        else if (kind === "garage") path.rect(x - half, y - half, 2 * half, 2 * half);
        else { path.moveTo(x + half, y); path.arc(x, y, half, 0, 7); }
      });
      if (kind !== "line") {
        Object.assign(pen, { fillStyle: colour, strokeStyle: kind === "garage" ? INK : bin < 0 ? "#6b7280" : "#ffffffcc", lineWidth: kind === "garage" ? 1 : 0.7 });
        pen.fill(path);
        if (kind === "garage" || bin < 0 || thick > 3) pen.stroke(path);
      } else if (layer.on === "lots" || layer.on === "diversions") {
        if (bin < 0) paint(path, null, "#6b7280", thick);
        paint(path, null, colour, bin < 0 ? thick - 1.6 : layer.emphasis && bin !== idle ? 1.3 * thick : thick);
      }
    }
    if (layer.on === "lots") for (const line of lots.borrowed.map((i) => drawn.lots[i]).filter(Boolean)) {
      const ring = new Path2D();
      ring.arc(...middle(line), thick + 2, 0, 7);
      paint(ring, null, INK, 1);
    }
    drawn.places = map.places.map((place) => [inPixels(place.at)]);
    map.places.forEach(({ kind }, i) => {
      const [[x, y]] = drawn.places[i], size = map.places.length > 40 ? 3 : 6;
      const corners = kind === "origin" ? [[0, -1], [1, 0.8], [-1, 0.8]] : [[0, -1.2], [1, 0], [0, 1.2], [-1, 0]];
      paint(traced([[...corners, corners[0]].map(([across, down]) => [x + size * across, y + size * down])]), INK, "#fff", 1);
    });

    const write = writer(pen, width, height);
    scaleBar(pen, write, zoom, height);
    const numbered = layer.emphasis ? lots.numbers.filter(([i]) => drawn.lots[i] && bins[i] !== idle) : [];
    const wanted = numbered.map(([i, number]) => ({ number, colour: scale.colours[bins[i]], at: middle(drawn.lots[i]) }));
    const badges = placeBadges(wanted.sort((one, other) => one.number - other.number).slice(0, MOST_BADGES), width, height);
    drawBadges(pen, badges);
    badges.forEach(({ x, y }) => write.keepClear(x, y));
    for (const { name, at, width: metres } of areas[view.scenario] ?? []) {
      const fits = areas[view.scenario].length <= 12 || metres * zoom > 6 * name.length;
      if (fits) write(/^\d+$/.test(name) ? `Zone ${name}` : name, ...inPixels(at), 0, `700 ${width < 500 ? 11 : 13}px`, INK, 4);
    }
    map.places.forEach((place, i) => place.labelled && write(place.name, drawn.places[i][0][0], drawn.places[i][0][1] - 16, 0, "12px", INK));
    const isZoomedIn = zoom > 2 * whole(width, height).zoom;
    drawn.lots.forEach((line, i) => {
      const isGarage = lots.kinds[i] === "garage" && (isZoomedIn || (garagesAreFew && !/\d{4}/.test(lots.names[i])));
      if (line && (lots.labelled || isGarage)) [20, -20].some((down) => write(lots.names[i], middle(line)[0], middle(line)[1] + down, 0, "600 11px", INK));
    });
    drawn.lots.forEach((line, i) => line && lots.kinds[i] === "garage" && write.keepClear(...line[0]));
    const written = new Map(), aside = hasLines ? 1.5 * thick + 7 : 0;
    for (const [name, east, north, direction] of zoom > 0.15 ? map.labels : []) {
      const [x, y] = inPixels([east, north]), others = written.get(name) ?? [];
      if (x < 0 || y < 0 || x > width || y > height || others.some(([atX, atY]) => Math.hypot(atX - x, atY - y) < 380)) continue;
      const angle = Math.atan(Math.tan(-direction));
      if (write(name, x + aside * Math.sin(angle), y - aside * Math.cos(angle), angle, `${width < 500 ? 10 : 11}px`, "#4b5563", 9)) written.set(name, [...others, [x, y]]);
    }
    return { ...drawn, names: write.done, badges, selected };
  }

  // Each number goes to the nearest free spot, and a line ties it to its face.
  const BADGE = 9;
  const MOST_BADGES = 40; // more would hide the map; the others appear as it is zoomed in
  function placeBadges(badges, width, height) {
    const placed = [];
    const isFree = (x, y) => x > BADGE && y > BADGE && x < width - BADGE && y < height - BADGE
      && placed.every((other) => Math.hypot(other.x - x, other.y - y) > 2 * BADGE + 1)
      && badges.every(({ at }) => Math.hypot(at[0] - x, at[1] - y) > BADGE + 4);
    for (const badge of badges) {
      let spot = { x: badge.at[0], y: badge.at[1] };
      for (let step = 0; step < 2000; step += 1) { // along a spiral
        const [radius, angle] = [2 * BADGE + step / 5, 2.4 * step];
        const [x, y] = [badge.at[0] + radius * Math.cos(angle), badge.at[1] + radius * Math.sin(angle)];
        if (!isFree(x, y)) continue;
        spot = { x, y };
        break;
      }
      placed.push({ ...badge, ...spot });
    }
    return placed;
  }
  function drawBadges(pen, badges) {
    Object.assign(pen, { strokeStyle: INK, fillStyle: INK, lineWidth: 1 });
    for (const { at, x, y } of badges) {
      pen.stroke(traced([[at, [x, y]]]));
      pen.fillRect(at[0] - 1.5, at[1] - 1.5, 3, 3);
    }
    for (const { number, colour, x, y } of badges) {
      const disc = new Path2D();
      disc.arc(x, y, BADGE - 1, 0, 7);
      Object.assign(pen, { fillStyle: "#fff", strokeStyle: colour, lineWidth: 2 });
      pen.fill(disc);
      pen.stroke(disc);
      Object.assign(pen, { fillStyle: INK, font: `700 ${number > 99 ? 8 : 10}px ${family}`, textAlign: "center", textBaseline: "middle" });
      pen.fillText(number, x, y + 0.5);
    }
  }

  function arrowhead([[x0, y0], [x1, y1]], size) {
    const angle = Math.atan2(y1 - y0, x1 - x0), barb = (turn) => [x1 - size * Math.cos(angle + turn), y1 - size * Math.sin(angle + turn)];
    return [barb(0.45), [x1, y1], barb(-0.45)];
  }

  // Writes a text unless it would touch an earlier one, or the edge.
  function writer(pen, width, height) {
    const CELL = 7, taken = new Set();
    function write(text, x, y, angle, font, colour, margin = 2) {
      if (taken.has(`${Math.round(x / CELL)},${Math.round(y / CELL)}`)) return false;
      pen.font = `${font} ${family}`;
      const half = pen.measureText(text).width / 2, cells = [];
      for (let along = -half - margin; along <= half + margin; along += CELL / 2) for (const across of [-3 - margin / 2, 0, 3 + margin / 2]) {
        const atX = x + along * Math.cos(angle) - across * Math.sin(angle), atY = y + along * Math.sin(angle) + across * Math.cos(angle);
        if (atX < 0 || atY < 0 || atX > width || atY > height) return false;
        cells.push(`${Math.round(atX / CELL)},${Math.round(atY / CELL)}`);
      }
      if (cells.some((cell) => taken.has(cell))) return false;
      cells.forEach((cell) => taken.add(cell));
      pen.save();
      pen.translate(x, y);
      pen.rotate(angle);
      Object.assign(pen, { textAlign: "center", textBaseline: "middle", strokeStyle: "#ffffffe0", lineWidth: 3, fillStyle: colour });
      pen.strokeText(text, 0, 0);
      pen.fillText(text, 0, 0);
      pen.restore();
      return write.done.push(text);
    }
    write.keepClear = (x, y) => { for (const across of [-1, 0, 1]) for (const down of [-1, 0, 1]) taken.add(`${Math.round(x / CELL) + across},${Math.round(y / CELL) + down}`); };
    write.done = [];
    return write;
  }

  function scaleBar(pen, write, zoom, height) {
    const power = 10 ** Math.floor(Math.log10(110 / zoom));
    const metres = +[5, 2, 1].map((factor) => factor * power).find((each) => each * zoom <= 110).toPrecision(1), end = 14 + metres * zoom;
    Object.assign(pen, { strokeStyle: INK, lineWidth: 1.5 });
    pen.stroke(traced([[[14, height - 16], [14, height - 10], [end, height - 10], [end, height - 16]]]));
    write(metres >= 1000 ? `${metres / 1000} km` : `${metres} m`, (14 + end) / 2, height - 21, 0, "11px", INK);
  }

  return { draw, whole, shown, valuesOf, middle, aspect: extent[1] / (extent[0] || 1) };
}
