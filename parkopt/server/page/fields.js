// Inputs for the editors. Whatever is typed goes to the server, which says what is wrong with it.

// A number if the text is one, with either decimal mark; or else the text.
function typedValue(text) {
  const trimmed = text.trim().replace("−", "-");
  const isNumber = /^[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d{1,2})?$/i.test(trimmed);
  const mayBeThousands = /^[-+]?[1-9]\d{0,2},\d{3}$/.test(trimmed);
  return isNumber && !mayBeThousands ? Number(trimmed.replace(",", ".")) : trimmed;
}

function button(text, onClick, id = "") {
  const made = element("button", text);
  Object.assign(made, { type: "button", id });
  made.addEventListener("click", onClick);
  return made;
}

function holding(tag, className, ...children) {
  const made = element(tag, "", className);
  made.append(...children.filter(Boolean));
  return made;
}

// `was` is the value before any edit. `parse` turns the text into the value for `onEdit`.
function textInput({ id, value, was = value, parse = typedValue, written = String, placeholder = "", label, onEdit }) {
  const input = element("input");
  Object.assign(input, { id, value: written(value), placeholder, autocomplete: "off", spellcheck: false });
  if (label) input.setAttribute("aria-label", label);
  const mark = (now) => input.classList.toggle("is-changed", JSON.stringify(now) !== JSON.stringify(was));
  mark(value);
  input.addEventListener("input", () => {
    mark(parse(input.value));
    onEdit(parse(input.value));
  });
  return input;
}

function choiceInput({ id, value, was = value, choices, onEdit }) {
  const select = element("select");
  select.id = id;
  choices.forEach(([choice, name]) => select.add(new Option(name, choice, false, choice === value)));
  select.classList.toggle("is-changed", value !== was);
  select.addEventListener("change", () => {
    const [choice] = choices[select.selectedIndex];
    select.classList.toggle("is-changed", choice !== was);
    onEdit(choice);
  });
  return select;
}

// `part` names the place of an edit, so that a fault in it can be shown there.
function labelled(name, input, { hint = "", part = "" } = {}) {
  const label = element("label", name);
  label.htmlFor = input.id;
  const field = holding("div", "field", label, input, hint && element("small", hint));
  if (part) field.dataset.part = part;
  return field;
}

// The input for one of the model's parameters, by its type.
function parameterField(name, field, value, onEdit, idPrefix = "parameter") {
  const common = { id: `${idPrefix}-${name}`, value, was: field.value, onEdit };
  let input;
  if (field.type === "boolean") {
    input = Object.assign(element("input"), { id: common.id, type: "checkbox", checked: value });
    input.addEventListener("change", () => onEdit(input.checked));
  } else if (field.choices) {
    const choices = [...(field.value === null ? [null] : []), ...field.choices];
    input = choiceInput({ ...common, choices: choices.map((choice) => [choice, String(choice ?? "default").replaceAll("_", " ")]) });
  } else if (field.type === "string") {
    input = textInput({ ...common, written: (each) => each ?? "", parse: (text) => text.trim() || (field.value === "" ? "" : null) });
  } else if (field.type === "number" || field.type === "integer") {
    input = textInput({ ...common, written: (each) => each ?? "", placeholder: "none", parse: (text) => (text.trim() ? typedValue(text) : null) });
  } else {
    input = textInput({ ...common, written: (each) => (typeof each === "string" ? each : JSON.stringify(each)), parse: jsonOrText });
  }
  return labelled(field.unit ? `${field.label}, ${field.unit}` : field.label, input, { hint: field.description, part: `parameters/${name}` });
}

function jsonOrText(text) {
  try {
    return JSON.parse(text);
  } catch {
    return text.trim();
  }
}
