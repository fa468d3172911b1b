// The rate sheet of a city day: the rows of fees.csv, by zone or lot. `page` is described in editors.js.
const FEE_KEY = ["zone", "lot_id", "days", "start", "end", "after_min"];
const FEE_TERMS = [
  ["start", "From", "08:00"],
  ["end", "Until", "18:00"],
  ["days", "Days", "all"],
  ["after_min", "From this minute of a stay", "0"],
  ["entry_fee", "Fee on entry", "none"],
  ["max_per_day", "Most for a day", "none"],
];
const BLANK_FEE = { zone: "", lot_id: "", days: "", start: "", end: "", fee_per_h: "", after_min: "", entry_fee: "", max_per_day: "" };
const unfoldedFees = new Set();

const asMoney = (value) => (typeof value === "number" && value === Number(value.toFixed(2)) ? value.toFixed(2) : String(value));

// Each row as { key, was, now }. A new row has no `was`, and a removed one no `now`.
function feeRows({ forms, variant }) {
  const listed = forms.city.fees.map((row) => {
    const key = FEE_KEY.map((column) => row[column]).join("|");
    return { key, was: row, now: key in variant.fees ? variant.fees[key].now : row };
  });
  const known = new Set(listed.map(({ key }) => key));
  const others = Object.entries(variant.fees).filter(([key]) => !known.has(key));
  return [...listed, ...others.map(([key, edit]) => ({ key, ...edit }))];
}

function setFeeRow(variant, row, now) {
  row.now = now;
  if (JSON.stringify(now ?? null) === JSON.stringify(row.was ?? null)) delete variant.fees[row.key];
  else variant.fees[row.key] = { was: row.was ?? null, now };
}

function addFeeRow(variant, cells) {
  const key = unusedKey(variant.fees);
  variant.fees[key] = { was: null, now: { ...BLANK_FEE, ...cells } };
  return key;
}

function feeTerms(page, row, name) {
  const fields = FEE_TERMS.map(([column, label, placeholder]) => labelled(label, textInput({
    id: `fee-${row.key}-${column}`,
    value: row.now[column],
    was: row.was?.[column],
    placeholder,
    parse: ["start", "end", "days"].includes(column) ? (text) => text.trim() : typedValue,
    onEdit: (value) => page.type((variant) => {
      setFeeRow(variant, row, { ...row.now, [column]: value });
      name.textContent = feeRowName(row.now);
    }),
  })));
  const addTier = () => page.change((variant) => {
    unfoldedFees.add(addFeeRow(variant, { ...row.now, after_min: (row.now.after_min || 0) + 60, entry_fee: "" }));
  });
  const remove = () => page.change((variant) => setFeeRow(variant, row, null));
  return holding("div", "terms", ...fields, holding("div", "buttons", button("Another rate for longer stays", addTier), button("Remove", remove)));
}

function feeRowName({ start, end, days, after_min, entry_fee, max_per_day }) {
  const terms = [days, after_min && `after ${after_min} min`, entry_fee && `${asMoney(entry_fee)} on entry`, max_per_day !== "" && `at most ${asMoney(max_per_day)}`];
  return [`${start}–${end}`, ...terms].filter(Boolean).join(", ");
}

function feeRow(page, row, owner) {
  const name = element("span", feeRowName(row.now ?? row.was));
  const line = holding("div", "fee-row", name, element("small", row.was ? asMoney(row.was.fee_per_h) : "new"));
  line.dataset.part = `fees/${row.key}`;
  if (!row.now) {
    line.classList.add("is-removed");
    line.append(button("Restore", () => page.change((variant) => setFeeRow(variant, row, row.was)), `fee-${row.key}-more`));
    return line;
  }
  const fee = textInput({
    id: `fee-${row.key}`,
    value: row.now.fee_per_h,
    was: row.was?.fee_per_h ?? null,
    written: asMoney,
    label: `${owner}, ${name.textContent}`,
    onEdit: (value) => page.type((variant) => setFeeRow(variant, row, { ...row.now, fee_per_h: value })),
  });
  fee.inputMode = "decimal";
  const isUnfolded = unfoldedFees.has(row.key);
  const more = button("⋯", () => {
    if (!unfoldedFees.delete(row.key)) unfoldedFees.add(row.key);
    page.redraw();
  }, `fee-${row.key}-more`);
  more.setAttribute("aria-label", `Hours and terms of ${owner}, ${name.textContent}`);
  more.setAttribute("aria-expanded", isUnfolded);
  line.append(fee, more, ...(isUnfolded ? [feeTerms(page, row, name)] : []));
  return line;
}

// One input for all the paid rates of a zone or lot.
function allDayInput(page, name, rows) {
  const isSetWithAll = (row) => row.now && !(row.now.fee_per_h === 0 && rows.some((other) => other.now?.after_min));
  const together = rows.filter(isSetWithAll);
  const allDay = textInput({
    id: `fees-of-${name}`,
    value: "",
    written: asMoney,
    placeholder: "all",
    label: `${name}, all day`,
    onEdit: (value) => page.type((variant) => together.forEach((row) => {
      const fee = value === "" ? (row.was ?? row.now).fee_per_h : value;
      setFeeRow(variant, row, { ...row.now, fee_per_h: fee });
      const input = document.getElementById(`fee-${row.key}`);
      input.value = asMoney(fee);
      input.classList.toggle("is-changed", fee !== row.was?.fee_per_h);
    })),
  });
  allDay.disabled = !together.length;
  return allDay;
}

// A lot without rows has one fee at all hours, which stands in parking.csv.
function ownFeeInput(page, id, name, was) {
  return textInput({
    id: `fees-of-${id}`,
    value: lotsOf(page).find((lot) => lot.lot_id === id).fee_per_h,
    was,
    written: asMoney,
    label: `${name}, all day`,
    onEdit: (value) => page.type((variant) => {
      setLots(page, variant, [id], "fee_per_h", value);
      page.redraw("lots");
    }),
  });
}

function feesOfOwner(page, owner, name, rows) {
  const hasOwnFee = owner.lot_id && !rows.length;
  const today = hasOwnFee ? page.forms.city.lots.find((lot) => lot.lot_id === owner.lot_id)?.fee_per_h ?? "new" : "today";
  const allDay = hasOwnFee ? ownFeeInput(page, owner.lot_id, name, today) : allDayInput(page, name, rows);
  allDay.inputMode = "decimal";
  const add = button("+", () => page.change((variant) => {
    const last = rows.findLast((row) => row.now)?.now;
    const hours = last ? { start: last.end, end: "24:00", fee_per_h: last.fee_per_h } : { start: "08:00", end: "18:00", fee_per_h: 0 };
    unfoldedFees.add(addFeeRow(variant, { ...owner, ...hours }));
  }), `add-fee-${name}`);
  add.setAttribute("aria-label", `Add hours to ${name}`);
  return [holding("div", "fee-row owner", element("span", name), element("small", asMoney(today)), allDay, add), ...rows.map((row) => feeRow(page, row, name))];
}

function feeEditor(page) {
  const lots = lotsOf(page);
  const rows = feeRows(page);
  const cellsOf = (row) => row.now ?? row.was;
  const zones = new Set([...rows.map((row) => cellsOf(row).zone), ...lots.map((lot) => lot.zone)].filter(Boolean));
  const owned = new Set([...rows.map((row) => cellsOf(row).lot_id), ...lots.filter((lot) => lot.kind === "garage").map((lot) => lot.lot_id)]);
  const owners = [
    ...[...zones].map((zone) => [{ zone, lot_id: "" }, zone]),
    ...lots.filter((lot) => owned.has(lot.lot_id)).map((lot) => [{ zone: "", lot_id: lot.lot_id }, lot.name || lot.lot_id]),
  ];
  const belongsTo = (owner) => (row) => cellsOf(row).zone === owner.zone && cellsOf(row).lot_id === owner.lot_id;
  const orphans = rows.filter((row) => !owners.some(([owner]) => belongsTo(owner)(row)));
  return [
    element("p", zones.size ? `Fees per hour${page.forms.currency && `, in ${page.forms.currency}`}. Outside these hours parking is free.` : "No lot has a zone yet. Select some on the map, and give them one under Lots."),
    ...owners.flatMap(([owner, name]) => feesOfOwner(page, owner, name, rows.filter(belongsTo(owner)))),
    ...orphans.map((row) => feeRow(page, row, cellsOf(row).lot_id)),
  ];
}

// Whether the proposed bands are those of the rate sheet, or of zones that have no fees yet.
function canTakeFees(page, bands) {
  const rows = feeRows(page).filter((row) => row.now);
  const zones = new Set(lotsOf(page).map((lot) => lot.zone));
  const fits = (band) => zones.has(band.zone) && (rows.some(isRowOf(band)) || !rows.some((row) => row.now.zone === band.zone));
  return bands.length > 0 && bands.every(fits) && rows.every((row) => !row.now.days);
}

const isRowOf = (band) => (row) => row.now?.zone === band.zone && ["start", "end"].every((edge) => row.now[edge].padStart(5, "0") === band[edge]);

function takeFees(page, variant, bands) {
  const rows = feeRows(page);
  const inCents = (fee) => Number(fee.toFixed(2));
  for (const band of bands) {
    const own = rows.filter(isRowOf(band));
    const scaled = (fee) => (band.fee_today_per_h ? (fee * band.fee_per_h) / band.fee_today_per_h : band.fee_per_h);
    own.forEach((row) => setFeeRow(variant, row, { ...row.now, fee_per_h: inCents(scaled(row.now.fee_per_h)) }));
    if (!own.length) addFeeRow(variant, { zone: band.zone, start: band.start, end: band.end, fee_per_h: inCents(band.fee_per_h) });
  }
}
