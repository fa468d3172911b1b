// The map's controls, legend and figures. Names are only ever set as text.
(() => {
  const source = document.getElementById("map-data");
  if (!source) return;
  const map = JSON.parse(source.textContent), painter = mapPainter(map);
  const part = (name) => document.getElementById(`map-${name}`), holder = part("plot"), frame = holder.querySelector(".frame"), picture = frame.querySelector("canvas");
  const view = { ...map.first, change: false };
  let size, drawn, painted, waiting;

  const element = (tag, text = "", className = "") => Object.assign(document.createElement(tag), { textContent: text, className });
  const timeOf = (layer) => (map.times.length > 1 && layer.values[0].length > 1 ? map.times[view.time] : "");
  const heightFor = (width, most) => Math.round(Math.min(most, Math.max(0.5 * width, 300, (width - 70) * painter.aspect + 80)));

  function legend(of) {
    const { layer, scale, bins, change, idle } = painter.shown(of);
    const title = [change ? `${layer.label} against ${map.scenarios[0]}` : layer.label, layer.unit, timeOf(layer) && `at ${timeOf(layer)}`];
    const key = (name, colour, className = "") => {
      const entry = element("span", name), swatch = element("i", "", className);
      swatch.style.background = colour;
      entry.prepend(swatch);
      return entry;
    };
    const { kinds, borrowed } = map.lots, onLots = layer.on === "lots";
    return [
      element("strong", title.filter(Boolean).join(", ")),
      ...scale.names.flatMap((name, bin) => (onLots || bin !== idle ? [key(name, scale.colours[bin])] : [])),
      ...(onLots && bins.includes(-1) ? [key(layer.missing ?? (change ? "Closed, or new" : "Closed"), "#fff", "hollow")] : []),
      ...(kinds.includes("garage") ? [key("Garage", "#fff", "garage")] : []),
      ...(onLots && borrowed.length ? [key("Not counted", "#fff", "ring")] : []),
      ...(map.places.length ? [element("span", "▲ Trips start"), element("span", "◆ Trips end")] : []),
    ];
  }

  // While a large map moves, its last picture is shifted, and it is drawn afresh once it rests.
  function redraw() {
    const ratio = view.zoom / painted.zoom, shift = [(painted.x - view.x) * view.zoom, (view.y - painted.y) * view.zoom];
    picture.style.transform = `translate(${shift[0]}px, ${shift[1]}px) scale(${ratio})`;
    clearTimeout(waiting);
    waiting = setTimeout(drawNow, map.lots.ids.length + map.links.ids.length > 1000 ? 120 : 0);
  }
  function drawNow() {
    holder.drawn = drawn = painter.draw(picture, view, ...size, devicePixelRatio);
    painted = { ...view };
    picture.style.transform = "";
    // Only a map that is zoomed in takes a finger's swipe from the page.
    frame.style.touchAction = view.zoom > 1.05 * painter.whole(...size).zoom ? "none" : "pan-y";
  }
  function refresh() {
    const layer = map.layers[view.layer];
    part("change").disabled = !layer.change || view.scenario === 0;
    view.change = part("change").checked && !part("change").disabled;
    part("time").parentElement.hidden = !timeOf(layer);
    part("clock").textContent = timeOf(layer);
    part("legend").replaceChildren(...legend(view));
    part("tip").hidden = true;
    drawNow();
  }
  function fit() {
    if (!holder.clientWidth || holder.clientWidth === size?.[0]) return;
    size = [holder.clientWidth, heightFor(holder.clientWidth, Math.min(720, Math.max(0.8 * innerHeight, 360)))];
    picture.style.height = `${size[1]}px`;
    Object.assign(view, painter.whole(...size));
    refresh();
  }
  function zoomBy(factor, [x, y] = [size[0] / 2, size[1] / 2]) {
    const least = painter.whole(...size).zoom, zoom = Math.min(Math.max(view.zoom * factor, least / 2), Math.max(least * 8, 10));
    view.x += (x - size[0] / 2) * (1 / view.zoom - 1 / zoom);
    view.y -= (y - size[1] / 2) * (1 / view.zoom - 1 / zoom);
    view.zoom = zoom;
    part("tip").hidden = true;
    redraw();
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
    for (const on of new Set([map.layers[view.layer].on, "lots", "places"])) drawn[on].forEach((line, i) => {
      const apart = line ? distance(point, line) + (on === "places" ? 3 : 0) : Infinity;
      if (apart < best.apart) best = { on, i, apart };
    });
    return best;
  }

  const WRITTEN = {
    share: (value) => `${Math.round(100 * value)}%`, money: (value) => value.toFixed(2),
    minutes: (value) => value.toFixed(1), count: (value) => Math.round(value).toLocaleString("en"),
  };
  function lines(on, i) {
    if (on === "places") return [map.places[i].name, map.places[i].text];
    const { lots, links } = map, zone = on === "lots" && map.zones[view.scenario]?.of_lot[i];
    const title = on === "lots" ? lots.names[i] : on === "links" ? links.names[i] || `Link ${links.ids[i]}` : map.diversions[i].map((lot) => lots.names[lot]).join(" → ");
    const figures = map.layers.filter((layer) => layer.on === on && !layer.untold).flatMap((layer) => {
      const [now, before] = [view.scenario, 0].map((scenario) => painter.valuesOf(layer, scenario, view.time)[i]).map((value) => value !== null && WRITTEN[layer.form](value));
      return now ? [`${layer.label}: ${now} ${layer.unit}`.trim() + (before && before !== now ? ` (${map.scenarios[0]}: ${before})` : "")] : [];
    });
    const about = [on === "lots" && lots.ids[i] !== title && lots.ids[i], zone && `zone ${zone}`].filter(Boolean).join(", ");
    return [title, about, ...(figures.length ? figures : ["Closed"]), on === "lots" && lots.borrowed.includes(i) && "Not counted: it borrows from its neighbours"].filter(Boolean);
  }
  function tell({ on, i }, [x, y]) {
    const tip = part("tip");
    if ((tip.hidden = !on)) return;
    tip.replaceChildren(...lines(on, i).map((text, place) => element(place ? "div" : "strong", text)));
    tip.style.left = `${Math.max(0, Math.min(x + 14, size[0] - tip.offsetWidth - 4))}px`;
    tip.style.top = `${y + 16 + tip.offsetHeight > size[1] ? Math.max(0, y - 12 - tip.offsetHeight) : y + 16}px`;
  }

  const pointers = new Map(), at = (event) => [event.offsetX, event.offsetY];
  frame.addEventListener("pointerdown", (event) => {
    frame.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, at(event));
    tell(under(at(event)), at(event));
  });
  frame.addEventListener("pointermove", (event) => {
    const now = at(event), before = pointers.get(event.pointerId);
    if (!before) return tell(under(now), now);
    const other = [...pointers].find(([id]) => id !== event.pointerId)?.[1], apart = (point) => Math.hypot(point[0] - other[0], point[1] - other[1]) || 1;
    if (!other && Math.hypot(now[0] - before[0], now[1] - before[1]) < 2) return;
    pointers.set(event.pointerId, now);
    if (other) return zoomBy(apart(now) / apart(before), other);
    view.x -= (now[0] - before[0]) / view.zoom;
    view.y += (now[1] - before[1]) / view.zoom;
    zoomBy(1);
  });
  for (const type of ["pointerup", "pointercancel"]) frame.addEventListener(type, (event) => pointers.delete(event.pointerId));
  frame.addEventListener("pointerleave", (event) => { part("tip").hidden ||= event.pointerType === "mouse"; });
  frame.addEventListener("dblclick", (event) => zoomBy(2, at(event)));
  frame.addEventListener("wheel", (event) => {
    if (!event.ctrlKey && !event.metaKey) return; // the wheel alone scrolls the page
    event.preventDefault();
    zoomBy(Math.exp(-Math.max(-40, Math.min(40, event.deltaY)) / 100), at(event));
  }, { passive: false });
  part("in").addEventListener("click", () => zoomBy(1.6));
  part("out").addEventListener("click", () => zoomBy(1 / 1.6));
  part("whole").addEventListener("click", () => { Object.assign(view, painter.whole(...size)); refresh(); });

  map.scenarios.forEach((name, place) => part("scenario").add(new Option(name, place)));
  map.layers.forEach((layer, place) => layer.told_only || part("layer").add(new Option(layer.label, place)));
  part("time").max = map.times.length - 1;
  for (const name of ["scenario", "layer", "time"]) {
    part(name).value = view[name];
    part(name).addEventListener("input", () => { view[name] = +part(name).value; refresh(); });
  }
  part("change").addEventListener("input", refresh);
  part("change").parentElement.hidden = part("scenario").parentElement.hidden = map.scenarios.length < 2;
  part("find").parentElement.hidden = !map.lots.ids.length;
  part("find").addEventListener("change", () => {
    const wanted = part("find").value.trim().toLowerCase(), { ids, names, shapes } = map.lots;
    const i = [ids.findIndex((id) => id.toLowerCase() === wanted), names.findIndex((name) => name.toLowerCase().includes(wanted))].find((place) => place >= 0);
    part("find").setCustomValidity(wanted && i === undefined ? "No place has that name" : "");
    if (!part("find").reportValidity() || !wanted) return;
    [view.x, view.y] = painter.middle(shapes[i]);
    view.zoom = Math.max(view.zoom, Math.min(1.2, 4 * painter.whole(...size).zoom));
    drawNow();
    tell({ on: "lots", i }, painter.middle(drawn.lots[i]));
  });

  // On paper there are no controls, so each scenario gets a map of its own.
  addEventListener("beforeprint", () => {
    const paper = [690, heightFor(690, 400)];
    part("prints").replaceChildren(...map.scenarios.map((name, scenario) => {
      const own = { ...view, ...painter.whole(...paper), scenario, change: view.change && scenario > 0 };
      if (!scenario && map.layers[own.layer].emphasis) own.layer += 1; // the baseline has no changes to show
      const figure = element("figure"), print = element("canvas"), keys = element("div", "", "legend");
      painter.draw(print, own, ...paper, 2.5);
      keys.append(...legend(own));
      figure.append(element("figcaption", name), print, keys);
      return figure;
    }));
  });
  fit();
  new ResizeObserver(() => requestAnimationFrame(fit)).observe(holder);
})();
