// The map's controls, legend, selection and figures. Names are only ever set as text.
const element = (tag, text = "", className = "") => Object.assign(document.createElement(tag), { textContent: text, className });

// `options.selectsMany` lets the selection grow, and `options.onSelect` hears of each change to it.
function createMap(firstData, options = {}) {
  const MANY_SHAPES = 1000;
  const PAPER = { width: 690, height: 400, density: 2.5 };
  const WRITTEN = {
    share: (value) => `${Math.round(100 * value)}%`,
    money: (value) => value.toFixed(2),
    minutes: (value) => value.toFixed(1),
    count: (value) => Math.round(value).toLocaleString("en"),
  };
  const part = (name) => document.getElementById(`map-${name}`);
  const holder = part("plot");
  const frame = holder.querySelector(".frame");
  const picture = frame.querySelector("canvas");
  const view = { ...firstData.first, change: false, selected: new Set() };
  const listeners = [];
  let map, painter, size, drawn, painted, waiting;
  let hovered = null;
  let isMarking = false;
  let takePoint = null;

  const timeOf = (layer) => (map.times.length > 1 && layer.values[0].length > 1 ? map.times[view.time] : "");
  const heightFor = (width, most) => Math.round(Math.min(most, Math.max(0.5 * width, 300, (width - 70) * painter.aspect + 80)));

  function legendKey(name, colour, className = "") {
    const key = element("span", name);
    const swatch = element("i", "", className);
    swatch.style.background = colour;
    key.prepend(swatch);
    return key;
  }

  function legend(of) {
    const { layer, scale, bins, change, idle } = painter.shown(of);
    const title = [change ? `${layer.label} against ${map.scenarios[0]}` : layer.label, layer.unit, timeOf(layer) && `at ${timeOf(layer)}`];
    const onLots = layer.on === "lots";
    return [
      element("strong", title.filter(Boolean).join(", ")),
      ...scale.names.flatMap((name, bin) => (onLots || bin !== idle ? [legendKey(name, scale.colours[bin])] : [])),
      ...(onLots && bins.includes(-1) ? [legendKey(layer.missing ?? (change ? "Closed, or new" : "Closed"), "#fff", "hollow")] : []),
      ...(map.lots.kinds.includes("garage") ? [legendKey("Garage", "#fff", "garage")] : []),
      ...(onLots && map.lots.borrowed.length ? [legendKey("Not counted", "#fff", "ring")] : []),
      ...(map.places.length ? [element("span", "▲ Trips start"), element("span", "◆ Trips end")] : []),
    ];
  }

  function draw() {
    clearTimeout(waiting);
    holder.drawn = drawn = painter.draw(picture, view, ...size, devicePixelRatio);
    painted = { ...view };
    picture.style.transform = "";
    // Only a map that is zoomed in, or on which an area is being marked, takes a finger's swipe from the page.
    frame.style.touchAction = isMarking || view.zoom > 1.05 * painter.whole(...size).zoom ? "none" : "pan-y";
    showTip();
  }

  // While a large map moves, its last picture is shifted, and it is drawn afresh once it rests.
  function drawSoon() {
    const shift = [(painted.x - view.x) * view.zoom, (view.y - painted.y) * view.zoom];
    picture.style.transform = `translate(${shift[0]}px, ${shift[1]}px) scale(${view.zoom / painted.zoom})`;
    part("tip").hidden = true;
    hovered = null;
    clearTimeout(waiting);
    waiting = setTimeout(draw, map.lots.ids.length + map.links.ids.length > MANY_SHAPES ? 120 : 0);
  }

  // The view decides what the controls say, so the two always agree.
  function refresh() {
    const layer = map.layers[view.layer];
    part("change").disabled = !layer.change || view.scenario === 0;
    view.change &&= !part("change").disabled;
    part("change").checked = view.change;
    for (const name of ["scenario", "layer", "time"]) part(name).value = view[name];
    part("time").parentElement.hidden = !timeOf(layer);
    part("clock").textContent = timeOf(layer);
    part("legend").replaceChildren(...legend(view));
    if (size) draw();
  }

  function changed() {
    refresh();
    listeners.forEach((listener) => listener());
  }

  function fit() {
    if (!holder.clientWidth || holder.clientWidth === size?.[0]) return;
    size = [holder.clientWidth, heightFor(holder.clientWidth, Math.min(640, Math.max(0.62 * innerHeight, 360)))];
    picture.style.height = `${size[1]}px`;
    Object.assign(view, painter.whole(...size));
    refresh();
  }

  function zoom(factor, [x, y] = [size[0] / 2, size[1] / 2]) {
    const least = painter.whole(...size).zoom;
    const wanted = Math.min(Math.max(view.zoom * factor, least / 2), Math.max(least * 8, 10));
    view.x += (x - size[0] / 2) * (1 / view.zoom - 1 / wanted);
    view.y -= (y - size[1] / 2) * (1 / view.zoom - 1 / wanted);
    view.zoom = wanted;
    drawSoon();
  }

  function pan(right, down) {
    view.x -= right / view.zoom;
    view.y += down / view.zoom;
    drawSoon();
  }

  function distance([x, y], line) {
    return Math.min(...line.map(([x0, y0], i) => {
      const [x1, y1] = line[Math.min(i + 1, line.length - 1)];
      const along = Math.max(0, Math.min(1, ((x - x0) * (x1 - x0) + (y - y0) * (y1 - y0)) / ((x1 - x0) ** 2 + (y1 - y0) ** 2 || 1)));
      return Math.hypot(x0 + along * (x1 - x0) - x, y0 + along * (y1 - y0) - y) - (line.length > 1 ? 0 : 5);
    }));
  }

  function under(point) {
    let best = { apart: 12 };
    for (const on of new Set([map.layers[view.layer].on, "lots", "places"])) {
      drawn[on].forEach((line, i) => {
        const apart = line ? distance(point, line) + (on === "places" ? 3 : 0) : Infinity;
        if (apart < best.apart) best = { on, i, apart, point };
      });
    }
    return best.on ? best : null;
  }

  function figuresOf(on, i) {
    const valueIn = (layer, scenario) => painter.valuesOf(layer, scenario, view.time)[i];
    const layers = map.layers.filter((layer) => layer.on === on && !layer.untold && valueIn(layer, view.scenario) !== null);
    if (!layers.length || layers.some((layer) => layer.label === "Spaces" && !valueIn(layer, view.scenario))) return ["Closed"];
    return layers.map((layer) => {
      const [now, before] = [view.scenario, 0].map((scenario) => valueIn(layer, scenario)).map((value) => value !== null && WRITTEN[layer.form](value));
      return `${layer.label}: ${now} ${layer.unit}`.trim() + (before && before !== now ? ` (${map.scenarios[0]}: ${before})` : "");
    });
  }

  function aboutLot(i) {
    const zone = map.zones[view.scenario]?.of_lot[i];
    return [map.lots.ids[i] !== map.lots.names[i] && map.lots.ids[i], zone && `zone ${zone}`].filter(Boolean).join(", ");
  }

  function linesOf(on, i) {
    const { lots, links, places, diversions } = map;
    if (on === "places") return [places[i].name, places[i].text];
    if (on === "links") return [links.names[i] || `Link ${links.ids[i]}`, ...figuresOf(on, i)];
    if (on === "diversions") return [diversions[i].map((lot) => lots.names[lot]).join(" → "), ...figuresOf(on, i)];
    const borrows = lots.borrowed.includes(i) && "Not counted: it borrows from its neighbours";
    return [lots.names[i], aboutLot(i), ...figuresOf(on, i), borrows].filter(Boolean);
  }

  // It tells of what is pointed at, or else of the one selected lot.
  function showTip() {
    const tip = part("tip");
    const lot = view.selected.size === 1 ? map.lots.ids.indexOf([...view.selected][0]) : -1;
    const subject = hovered ?? (drawn.lots[lot] && { on: "lots", i: lot, point: painter.middle(drawn.lots[lot]) });
    tip.hidden = !subject;
    if (!subject) return;
    const [x, y] = subject.point;
    tip.replaceChildren(...linesOf(subject.on, subject.i).map((text, place) => element(place ? "div" : "strong", text)));
    tip.style.left = `${Math.max(0, Math.min(x + 14, size[0] - tip.offsetWidth - 4))}px`;
    tip.style.top = `${y + 16 + tip.offsetHeight > size[1] ? Math.max(0, y - 14 - tip.offsetHeight) : y + 16}px`;
  }

  function select(ids) {
    view.selected = new Set(ids);
    changed();
    options.onSelect?.([...view.selected]);
  }

  function addToSelection(places) {
    select([...(options.selectsMany ? view.selected : []), ...places.map((i) => map.lots.ids[i])]);
  }

  function tap(point) {
    if (takePoint) return takePoint(point);
    hovered = under(point);
    const id = hovered?.on === "lots" ? map.lots.ids[hovered.i] : null;
    if (view.selected.has(id)) select([...view.selected].filter((other) => other !== id));
    else if (id !== null) addToSelection([hovered.i]);
    else if (!options.selectsMany) select([]);
  }

  function boxOf([one, other]) {
    return {
      left: Math.min(one[0], other[0]), top: Math.min(one[1], other[1]),
      width: Math.abs(one[0] - other[0]), height: Math.abs(one[1] - other[1]),
    };
  }

  function showArea(corners) {
    part("area").hidden = !corners;
    for (const [side, pixels] of Object.entries(corners ? boxOf(corners) : {})) part("area").style[side] = `${pixels}px`;
  }

  function markArea(corners) {
    const { left, top, width, height } = boxOf(corners);
    const isInside = ([x, y]) => x >= left && x <= left + width && y >= top && y <= top + height;
    setMarking(false);
    addToSelection(drawn.lots.flatMap((line, i) => (line && isInside(painter.middle(line)) ? [i] : [])));
  }

  function setMarking(is) {
    isMarking = is;
    takePoint = null;
    frame.classList.toggle("is-marking", is);
    draw();
  }

  // Resolves to the next point that is tapped, in the case's own coordinates.
  function askForPoint() {
    frame.classList.add("is-marking");
    frame.focus();
    return new Promise((resolve) => {
      takePoint = ([x, y]) => {
        const metres = [view.x + (x - size[0] / 2) / view.zoom, view.y - (y - size[1] / 2) / view.zoom];
        const [origin, unit] = map.projection;
        setMarking(false);
        resolve(metres.map((each, axis) => (each - origin[axis]) / (unit[axis] - origin[axis])));
      };
    });
  }

  function bringIntoView(places) {
    const points = places.flatMap((i) => map.lots.shapes[i]);
    const [xs, ys] = [0, 1].map((axis) => points.map((point) => point[axis]).sort((one, other) => one - other));
    const fitting = 0.7 * Math.min(size[0] / (xs.at(-1) - xs[0]), size[1] / (ys.at(-1) - ys[0]));
    view.x = (xs[0] + xs.at(-1)) / 2;
    view.y = (ys[0] + ys.at(-1)) / 2;
    view.zoom = Math.min(fitting, Math.max(view.zoom, Math.min(1.2, 4 * painter.whole(...size).zoom)));
  }

  function searchEntries() {
    const numbers = new Map(map.lots.numbers);
    const zoneOf = map.zones[view.scenario]?.of_lot ?? [];
    const zones = [...new Set(zoneOf)].filter(Boolean).map((name) => {
      const lots = zoneOf.flatMap((zone, i) => (zone === name ? [i] : []));
      return { name, detail: `zone, ${lots.length} lots`, lots };
    });
    const lots = map.lots.ids.map((id, i) => (
      { id, name: map.lots.names[i], detail: [numbers.has(i) && `number ${numbers.get(i)}`, aboutLot(i)].filter(Boolean).join(", "), lots: [i] }
    ));
    return [...zones, ...lots];
  }

  // What is shown, by names that outlast a change of the data.
  function state() {
    return {
      scenario: map.scenarios[view.scenario], layer: map.layers[view.layer].label, time: map.times[view.time] ?? "",
      change: view.change, selected: [...view.selected],
    };
  }

  function restore(wanted) {
    const names = { scenario: map.scenarios, layer: map.layers.map((layer) => layer.label), time: map.times };
    for (const [key, known] of Object.entries(names)) view[key] = known.includes(wanted[key]) ? known.indexOf(wanted[key]) : map.first[key];
    const ids = new Set(map.lots.ids);
    view.change = Boolean(wanted.change);
    view.selected = new Set(wanted.selected?.filter((id) => ids.has(id)));
    refresh();
  }

  // Show other data, of the same place. The view stays, apart from what `wanted` names.
  function update(data, wanted = {}) {
    const before = map ? state() : {};
    map = data;
    painter = mapPainter(data);
    hovered = null;
    part("scenario").replaceChildren(...map.scenarios.map((name, place) => new Option(name, place)));
    part("layer").replaceChildren(...map.layers.flatMap((layer, place) => (layer.told_only ? [] : [new Option(layer.label, place)])));
    part("time").max = map.times.length - 1;
    part("against").textContent = `Difference from ${map.scenarios[0]}`;
    part("change").parentElement.hidden = map.scenarios.length < 2;
    part("scenario").parentElement.hidden = map.scenarios.length < 2;
    part("find").hidden = !map.lots.ids.length;
    restore({ ...before, ...wanted });
  }

  // On paper there are no controls, so each scenario gets a map of its own.
  function print() {
    const paper = [PAPER.width, heightFor(PAPER.width, PAPER.height)];
    part("prints").replaceChildren(...map.scenarios.map((name, scenario) => {
      const own = { ...view, ...painter.whole(...paper), scenario, change: view.change && scenario > 0, selected: new Set() };
      if (!scenario && map.layers[own.layer].emphasis) own.layer += 1; // the baseline has no changes to show
      const figure = element("figure");
      const canvas = element("canvas");
      const keys = element("div", "", "legend");
      painter.draw(canvas, own, ...paper, PAPER.density);
      keys.append(...legend(own));
      figure.append(element("figcaption", name), canvas, keys);
      return figure;
    }));
  }

  listenToGestures(frame, {
    pan, zoom, tap, showArea, markArea,
    isMarking: (event) => isMarking || (options.selectsMany && event.shiftKey),
    hover(point) {
      hovered = point && under(point);
      showTip();
    },
  });
  listenToSearch(part("find"), part("matches"), searchEntries, (places) => {
    hovered = null;
    bringIntoView(places);
    addToSelection(places);
  });
  for (const name of ["scenario", "layer", "time", "change"]) {
    part(name).addEventListener("input", ({ target }) => {
      view[name] = name === "change" ? target.checked : Number(target.value);
      hovered = null;
      changed();
    });
  }
  part("in").addEventListener("click", () => zoom(1.6));
  part("out").addEventListener("click", () => zoom(1 / 1.6));
  part("whole").addEventListener("click", () => {
    Object.assign(view, painter.whole(...size));
    draw();
  });
  addEventListener("beforeprint", print);
  update(firstData);
  fit();
  new ResizeObserver(() => requestAnimationFrame(fit)).observe(holder);
  return { update, state, restore, select, setMarking, askForPoint, onChange: (listener) => listeners.push(listener) };
}

// A link then holds the view, and Back returns to it.
function keepInAddress(map) {
  const START = "#map?";
  function read() {
    if (!location.hash.startsWith(START)) return;
    const query = new URLSearchParams(location.hash.slice(START.length));
    map.restore({ ...Object.fromEntries(query), selected: query.getAll("lot") });
  }
  map.onChange(() => {
    const { selected, change, ...named } = map.state();
    const query = new URLSearchParams([...Object.entries(named), ...(change ? [["change", "yes"]] : []), ...selected.map((id) => ["lot", id])]);
    history.replaceState(null, "", START + query);
  });
  addEventListener("hashchange", read);
  read();
}
