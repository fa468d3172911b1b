// The live page: it keeps the edits, asks the server for their answer, and shows that. It computes no forecast.
(() => {
  const PAUSE_MS = 120; // after a keystroke, in case another follows
  const UNDO_STEPS = 100;
  const STOPPED = "The server does not answer. Start it again with parkopt serve, and reload; your edits stay.";
  const byId = (id) => document.getElementById(id);
  const storageKey = `parkopt ${document.body.dataset.key}`;
  const blankVariant = (based_on) => ({ based_on, parameters: {}, fees: {}, lots: {}, garages: {}, demand: {} });
  const isSame = (one, other) => JSON.stringify(one) === JSON.stringify(other);

  // Each tab has its own edits, which outlast a reload.
  const kept = JSON.parse(sessionStorage.getItem(storageKey)) ?? { variant: blankVariant(null), pinned: null, earlier: [] };
  let request = null; // the one whose answer is awaited
  let answered = null; // the variant of the answer that is shown
  let typedInto = null;
  let timer, plotly;

  const page = {
    forms: null,
    map: null,
    selected: [],
    proposedFees: [],
    get variant() { return kept.variant; },
    say: (text) => { byId("status").textContent = text; },
    redraw: (group) => drawEditors(page, group),
    type(edit) {
      // The keystrokes in one field are one step to undo.
      if (edited(edit, typedInto === document.activeElement)) askSoon(PAUSE_MS);
      typedInto = document.activeElement;
    },
    change(edit) {
      typedInto = null;
      const hasChanged = edited(edit, false);
      page.redraw();
      if (hasChanged || byId("answer").classList.contains("is-stale")) askSoon(0);
    },
    startFrom(scenario) {
      edited((variant) => { variant.based_on = scenario; }, false);
      start();
    },
  };

  function edited(edit, continuesStep) {
    const before = structuredClone(kept.variant);
    edit(kept.variant);
    if (isSame(before, kept.variant)) return false;
    if (!continuesStep) kept.earlier = [...kept.earlier.slice(1 - UNDO_STEPS), before];
    return true;
  }

  function keep() {
    byId("undo").disabled = !kept.earlier.length;
    byId("reset").disabled = isSame(kept.variant, blankVariant(kept.variant.based_on));
    byId("pin").setAttribute("aria-pressed", kept.pinned !== null);
    byId("pin").textContent = kept.pinned ? "Unpin" : "Pin to compare";
    try {
      sessionStorage.setItem(storageKey, JSON.stringify(kept));
    } catch { // the storage is full, and the edits matter more than their history
      sessionStorage.setItem(storageKey, JSON.stringify({ ...kept, earlier: [] }));
    }
  }

  function showFaults(faults, isStale) {
    byId("faults").replaceChildren(...showFaultsInPlace(faults).map((fault) => element("li", fault)));
    byId("faults").hidden = !faults.length;
    if (isStale === undefined) return;
    byId("answer").classList.toggle("is-stale", isStale);
    byId("stale").hidden = !isStale || !answered;
  }

  // Resolves to the response, or fails with an error that has `faults`.
  async function fetched(path, more, signal) {
    const body = more && JSON.stringify({ version: page.forms.version, variant: kept.variant, pinned: kept.pinned, ...more });
    const response = await fetch(path, more ? { method: "POST", headers: { "Content-Type": "application/json" }, body, signal } : {});
    if (response.ok) return response;
    throw Object.assign(new Error(), await response.json());
  }

  async function* eventsOf(response) {
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    let rest = "";
    for (let piece = await reader.read(); !piece.done; piece = await reader.read()) {
      const lines = (rest + piece.value).split("\n");
      rest = lines.pop();
      yield* lines.map((line) => JSON.parse(line));
    }
  }

  function setWaiting(isWaiting, canCancel = isWaiting) {
    byId("answer").classList.toggle("is-waiting", isWaiting);
    byId("answer").setAttribute("aria-busy", isWaiting);
    byId("cancel").hidden = !canCancel;
  }

  // An earlier request is dropped at once, so that its answer can never overwrite a later one.
  function askSoon(delay) {
    request?.abort();
    clearTimeout(timer);
    keep();
    setWaiting(true);
    page.say("Solving");
    document.body.dataset.state = "waiting";
    timer = setTimeout(ask, delay);
  }

  async function ask() {
    request = new AbortController();
    const { signal } = request;
    const variant = structuredClone(kept.variant);
    let stage = "Solving";
    try {
      for await (const { progress, answer, faults } of eventsOf(await fetched("/solve", {}, signal))) {
        if (signal.aborted) return;
        if (faults) throw Object.assign(new Error(), { faults });
        if (progress) page.say(progress === "solving" ? stage : `${stage}: ${progress}`);
        if (!answer) continue;
        answered = variant;
        show(answer);
        if (answer.is_final) return page.say(byId("reset").disabled ? "Solved and checked." : "Solved and checked. Save keeps these changes.");
        stage = "Solved and checked. The ranges follow";
        page.say(stage);
      }
      throw new Error("the answer broke off");
    } catch (error) {
      if (!signal.aborted) fail(error);
    }
  }

  function fail(error) {
    if (!error.faults) console.warn(error);
    setWaiting(false);
    showFaults(error.faults ?? [STOPPED], true);
    page.say("Not solved.");
    document.body.dataset.state = "failed";
  }

  // The parts are the report's own, in which the server has escaped all text.
  function show(answer) {
    releaseFigures(byId("rest"));
    for (const part of ["headline", "reasons", "rest"]) byId(part).innerHTML = answer[part];
    if (byId("rest").querySelector(".plot")) withPlotly().then(() => drawFigures(byId("rest"), 0));
    showMap(answer.map);
    showFaults([], false);
    setWaiting(false);
    if (page.forms.city && !isSame(page.proposedFees, answer.proposed_fees)) {
      page.proposedFees = answer.proposed_fees;
      page.redraw("policy");
    }
    document.body.answer = answer;
    document.body.dataset.state = answer.is_final ? "final" : "answered";
  }

  function showMap(data) {
    byId("map").hidden = !data;
    if (!data) return;
    byId("map-credit").textContent = data.credit && `Data: ${data.credit}.`;
    const scenario = data.scenarios.includes("What if") ? "What if" : data.scenarios[data.first.scenario];
    if (page.map) {
      page.map.update(data, { scenario });
      const { selected } = page.map.state();
      if (!isSame(selected, page.selected)) page.map.select(selected); // a garage is gone
      return;
    }
    page.map = createMap(data, {
      selectsMany: Boolean(page.forms.city),
      onSelect(ids) {
        page.selected = ids;
        ["lots", "demand"].forEach(page.redraw);
      },
    });
  }

  // Plotly is large, and a city day's page has no chart.
  function withPlotly() {
    plotly ??= new Promise((resolve) => document.head.append(Object.assign(element("script"), { src: "/assets/plotly.js", onload: resolve })));
    return plotly;
  }

  async function loadForms() {
    const query = new URLSearchParams(kept.variant.based_on === null ? {} : { scenario: kept.variant.based_on });
    page.forms = await (await fetched(`/forms?${query}`)).json();
    kept.variant.based_on = page.forms.based_on;
    byId("name").textContent = page.forms.name;
    document.title = page.forms.name;
    page.redraw();
  }

  async function start() {
    request?.abort();
    document.body.dataset.state = "waiting";
    try {
      await loadForms();
      askSoon(0);
    } catch (error) {
      fail(error);
    }
  }

  function returnTo(variant) {
    typedInto = null;
    kept.variant = variant;
    if (variant.based_on !== page.forms.based_on) return start();
    page.redraw();
    askSoon(0);
  }

  // For what leaves the answer as it is.
  async function attempt(doing, work) {
    page.say(doing);
    try {
      page.say(await work());
      if (document.body.dataset.state !== "failed") showFaults([]);
    } catch (error) {
      showFaults(error.faults ?? [STOPPED]);
      page.say(`${doing} failed.`);
    }
  }

  byId("undo").addEventListener("click", () => returnTo(kept.earlier.pop()));
  byId("reset").addEventListener("click", () => page.change((variant) => Object.assign(variant, blankVariant(variant.based_on))));
  byId("pin").addEventListener("click", () => {
    kept.pinned = kept.pinned ? null : structuredClone(answered);
    askSoon(0);
  });
  byId("cancel").addEventListener("click", () => {
    if (answered && !isSame(answered, kept.variant)) {
      kept.earlier.push(kept.variant); // so that Undo asks again
      return returnTo(structuredClone(answered));
    }
    request?.abort();
    clearTimeout(timer);
    fail({ faults: ["Cancelled. Any change starts the solve again."] });
  });
  byId("save-form").addEventListener("submit", (event) => {
    event.preventDefault();
    attempt("Saving", async () => {
      const { name } = await (await fetched("/save", { label: byId("save-label").value })).json();
      await loadForms();
      return `Saved to case.toml as the scenario ${name}.`;
    });
  });
  for (const link of document.querySelectorAll("[data-file]")) {
    link.addEventListener("click", () => attempt("The download", async () => {
      byId("downloads").open = false;
      const href = URL.createObjectURL(await (await fetched(`/download/${link.dataset.file}`, {})).blob());
      Object.assign(element("a"), { href, download: link.dataset.file }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60_000);
      return `Downloaded ${link.dataset.file}.`;
    }));
  }
  start();
})();
