// What the mouse, fingers and keys do to the map. Points are in pixels from its top left corner.
// `map` has: pan(right, down), zoom(factor, point), hover(point or null), tap(point), and for marking an area
// isMarking(event), showArea(corners or null) and markArea(corners).
function listenToGestures(frame, map) {
  const TAP_PIXELS = 5;
  const KEY_PIXELS = 60;
  const KEY_MOVES = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
  const KEY_ZOOMS = { "+": 1.6, "=": 1.6, "-": 1 / 1.6 };
  const pointers = new Map();
  const pointOf = (event) => [event.offsetX, event.offsetY];
  const apart = (one, other) => Math.hypot(one[0] - other[0], one[1] - other[1]);
  let press = null;

  frame.addEventListener("pointerdown", (event) => {
    frame.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, pointOf(event));
    press = { start: pointOf(event), isTap: pointers.size === 1, isMarking: map.isMarking(event) };
  });
  frame.addEventListener("pointermove", (event) => {
    const now = pointOf(event);
    const before = pointers.get(event.pointerId);
    if (!before) return map.hover(now);
    press.isTap &&= apart(now, press.start) < TAP_PIXELS;
    if (press.isTap) return;
    pointers.set(event.pointerId, now);
    const other = [...pointers].find(([id]) => id !== event.pointerId)?.[1];
    if (other) map.zoom((apart(now, other) || 1) / (apart(before, other) || 1), other);
    else if (press.isMarking) map.showArea([press.start, now]);
    else map.pan(now[0] - before[0], now[1] - before[1]);
  });
  frame.addEventListener("pointerup", (event) => {
    if (!pointers.delete(event.pointerId)) return;
    map.showArea(null);
    if (press.isTap) map.tap(pointOf(event));
    else if (press.isMarking) map.markArea([press.start, pointOf(event)]);
  });
  frame.addEventListener("pointercancel", (event) => {
    pointers.delete(event.pointerId);
    map.showArea(null);
  });
  frame.addEventListener("pointerleave", () => map.hover(null));
  frame.addEventListener("dblclick", (event) => map.zoom(2, pointOf(event)));
  frame.addEventListener("wheel", (event) => {
    if (!event.ctrlKey && !event.metaKey) return; // the wheel alone scrolls the page
    event.preventDefault();
    map.zoom(Math.exp(-Math.max(-40, Math.min(40, event.deltaY)) / 100), pointOf(event));
  }, { passive: false });
  frame.addEventListener("keydown", (event) => {
    const middle = [frame.clientWidth / 2, frame.clientHeight / 2];
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.key in KEY_MOVES) map.pan(...KEY_MOVES[event.key].map((sign) => sign * KEY_PIXELS));
    else if (event.key in KEY_ZOOMS) map.zoom(KEY_ZOOMS[event.key], middle);
    else if (event.key === "Enter") map.tap(middle);
    else return;
    event.preventDefault();
  });
}
