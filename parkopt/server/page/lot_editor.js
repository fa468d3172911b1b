// The lots of a city day: changes to those selected on the map, new garages, and the demand near them.
const LOT_COLUMNS = [
  ["spaces", "Spaces in each", ""],
  ["zone", "Zone", "none"],
  ["max_stay_h", "Time limit, hours", "none"],
  ["fee_per_h", "Own fee per hour", "the zone's"],
  ["closed", "Closed hours", "07:00-09:00"],
];
const NEW_GARAGE_SPACES = 100;

function lotsOf({ forms, variant }) {
  const listed = forms.city.lots.map((lot) => ({ ...lot, ...variant.lots[lot.lot_id] }));
  return [...listed, ...Object.values(variant.garages)];
}

function namesOfLots(page, ids) {
  const [first] = lotsOf(page).filter((lot) => lot.lot_id === ids[0]);
  return ids.length === 1 ? first?.name || ids[0] : `${ids.length} lots`;
}

function setLots(page, variant, ids, column, value) {
  const listed = new Map(page.forms.city.lots.map((lot) => [lot.lot_id, lot]));
  for (const id of ids) {
    const garage = Object.values(variant.garages).find((each) => each.lot_id === id);
    const edits = { ...variant.lots[id], [column]: value };
    if (value === undefined || value === listed.get(id)?.[column]) delete edits[column];
    if (garage) garage[column] = value ?? garage[column];
    else if (Object.keys(edits).length) variant.lots[id] = edits;
    else delete variant.lots[id];
  }
}

function selectedLotsEditor(page) {
  const ids = page.selected;
  const lots = lotsOf(page).filter((lot) => ids.includes(lot.lot_id));
  const listed = page.forms.city.lots.filter((lot) => ids.includes(lot.lot_id));
  const shared = (rows, column) => (new Set(rows.map((lot) => lot[column])).size === 1 ? rows[0][column] : null);
  const fields = LOT_COLUMNS.map(([column, label, placeholder]) => {
    const differs = shared(lots, column) === null;
    return labelled(label, textInput({
      id: `lots-${column}`,
      value: shared(lots, column) ?? "",
      was: shared(listed, column) ?? "",
      placeholder: differs ? "various" : placeholder,
      parse: ["zone", "closed"].includes(column) ? (text) => text.trim() : typedValue,
      onEdit: (value) => page.type((variant) => {
        setLots(page, variant, ids, column, differs && value === "" ? undefined : value);
        if (column === "zone") page.redraw("fees");
      }),
    }));
  });
  const areClosed = lots.every((lot) => lot.spaces === 0);
  const close = () => page.change((variant) => setLots(page, variant, ids, "spaces", areClosed ? undefined : 0));
  const actions = holding("div", "buttons", button(areClosed ? "Open again" : "Close", close, "close-lots"), button("Select none", () => page.map.select([])));
  return holding("div", "card", holding("p", "", element("strong", namesOfLots(page, ids))), ...fields, actions);
}

async function addGarage(page) {
  page.say("Click where the garage goes; or move the map with the arrow keys, and press Enter for its middle.");
  const [x, y] = (await page.map.askForPoint()).map((each) => Number(each.toFixed(6)));
  page.change((variant) => {
    const key = unusedKey(variant.garages);
    const taken = new Set(lotsOf(page).map((lot) => lot.lot_id));
    let number = 1;
    while (taken.has(`New garage ${number}`)) number += 1;
    variant.garages[key] = {
      lot_id: `New garage ${number}`, kind: "garage", x, y, spaces: NEW_GARAGE_SPACES,
      fee_per_h: page.forms.parameters.typical_fee_per_h?.value ?? "", zone: "", max_stay_h: "", closed: "",
    };
  });
}

function garageEditor(page, key, garage) {
  const fields = LOT_COLUMNS.filter(([column]) => ["spaces", "fee_per_h"].includes(column)).map(([column]) => labelled(
    column === "spaces" ? "Spaces" : "Fee per hour",
    textInput({ id: `garage-${key}-${column}`, value: garage[column], onEdit: (value) => page.type((variant) => { variant.garages[key][column] = value; }) }),
  ));
  const remove = () => page.change((variant) => {
    delete variant.garages[key];
    feeRows(page).filter((row) => row.now?.lot_id === garage.lot_id).forEach((row) => setFeeRow(variant, row, null));
  });
  const card = holding("div", "card", holding("p", "", element("strong", garage.lot_id)), ...fields, holding("div", "buttons", button("Remove", remove)));
  card.dataset.part = `garages/${key}`;
  return card;
}

function lotEditor(page) {
  const changed = Object.keys(page.variant.lots);
  const tools = holding(
    "div", "buttons",
    button("Select an area", () => page.map?.setMarking(true), "select-area"),
    button("Add a garage", () => page.map && addGarage(page), "add-garage"),
    changed.length && button(`Select the ${changed.length} changed`, () => page.map.select(changed)),
    changed.length && button("Restore them", () => page.change((variant) => { variant.lots = {}; })),
  );
  const selected = holding("div", "", page.selected.length ? selectedLotsEditor(page) : element("p", "Click lots on the map, or find a street or zone there."));
  selected.dataset.part = "lots";
  return [selected, tools, ...Object.entries(page.variant.garages).map(([key, garage]) => garageEditor(page, key, garage))];
}

function demandEditor(page) {
  const EVERYWHERE = "all";
  const input = (key, name, value, onEdit) => textInput({ id: `demand-${key}-${name}`, value, was: name === "percent" ? 0 : value, onEdit });
  const inAll = labelled("More trips everywhere, %", input(EVERYWHERE, "percent", page.variant.demand[EVERYWHERE]?.percent ?? 0, (percent) => page.type((variant) => {
    if (percent) variant.demand[EVERYWHERE] = { percent };
    else delete variant.demand[EVERYWHERE];
  })), { hint: "Below 0 for fewer.", part: `demand/${EVERYWHERE}` });
  const cards = Object.entries(page.variant.demand).filter(([key]) => key !== EVERYWHERE).map(([key, edit]) => {
    const field = (label, name) => labelled(label, input(key, name, edit[name], (value) => page.type((variant) => { variant.demand[key][name] = value; })));
    const remove = button("Remove", () => page.change((variant) => { delete variant.demand[key]; }));
    const title = holding("p", "", element("strong", `Near ${namesOfLots(page, edit.near)}`));
    const card = holding("div", "card", title, field("More trips, %", "percent"), field("Within, metres", "within_m"), holding("div", "buttons", remove));
    card.dataset.part = `demand/${key}`;
    return card;
  });
  const addNear = button("Change it near the selected lots", () => page.change((variant) => {
    variant.demand[unusedKey(variant.demand)] = { percent: 20, near: page.selected, within_m: 300 };
  }), "add-demand");
  addNear.disabled = !page.selected.length;
  return [inAll, ...cards, holding("div", "buttons", addNear)];
}
