// The box that finds places on the map. `entries()` gives all that can be found, each as { name, detail, lots }.
function listenToSearch(box, list, entries, choose) {
  const MOST_MATCHES = 40;
  let matches = [];
  let active = 0;

  const wordsOf = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase().match(/[\p{L}\p{N}]+/gu) ?? [];

  // Lower is better: the very name or id; a name that begins so; whole words; beginnings of words; any part of the name.
  function rankOf(entry, wanted) {
    const name = wordsOf(entry.name);
    const words = [...name, ...wordsOf(entry.detail)];
    const phrase = wanted.join(" ");
    if (name.join(" ") === phrase || wordsOf(entry.id ?? "").join(" ") === phrase) return 0;
    if (`${name.join(" ")} `.startsWith(`${phrase} `)) return 1;
    if (wanted.every((word) => words.includes(word))) return 2;
    if (wanted.every((word) => words.some((own) => own.startsWith(word)))) return 3;
    return name.join(" ").includes(phrase) ? 4 : null;
  }

  function show() {
    const items = matches.slice(0, MOST_MATCHES).map((entry, place) => {
      const item = element("li", entry.name);
      item.id = `map-match-${place}`;
      item.setAttribute("role", "option");
      item.setAttribute("aria-selected", place === active);
      item.append(element("small", entry.detail));
      item.addEventListener("click", () => take(entry));
      return item;
    });
    if (!matches.length) items.push(element("li", "No place has that name"));
    if (matches.length > MOST_MATCHES) items.push(element("li", `and ${matches.length - MOST_MATCHES} more`));
    list.replaceChildren(...items);
    setOpen(box.value.trim() !== "");
    box.setAttribute("aria-activedescendant", items[active].id);
    items[active].scrollIntoView({ block: "nearest" });
  }

  function setOpen(isOpen) {
    list.hidden = !isOpen;
    box.setAttribute("aria-expanded", isOpen);
  }

  function take(entry) {
    setOpen(false);
    box.value = "";
    choose(entry.lots);
  }

  box.addEventListener("input", () => {
    const wanted = wordsOf(box.value);
    const ranked = wanted.length ? entries().map((entry) => ({ entry, rank: rankOf(entry, wanted) })) : [];
    matches = ranked.filter(({ rank }) => rank !== null).sort((one, other) => one.rank - other.rank).map(({ entry }) => entry);
    active = 0;
    show();
  });
  box.addEventListener("keydown", (event) => {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    const count = Math.min(matches.length, MOST_MATCHES);
    if (list.hidden || !count) return;
    if (event.key === "Enter") take(matches[active]);
    if (!step) return;
    event.preventDefault();
    active = (active + step + count) % count;
    show();
  });
  box.addEventListener("blur", () => setOpen(false));
  list.addEventListener("mousedown", (event) => event.preventDefault()); // the box keeps the focus, so the list stays open
}
