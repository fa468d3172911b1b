// The forms beside the answer. They work on a `page`, which has:
//   forms, variant, selected, proposedFees, map   what there is to edit, and the edits so far
//   type(edit)     for a keystroke: `edit` changes the variant, and the forms stay as they are
//   change(edit)   the same for a click, after which the forms are drawn again
//   redraw(group), startFrom(scenario), say(text)
const unfoldedGroups = new Set(["fees", "lots", "parameters"]);
const limitsAsked = {}; // they count only once a review or a tariff is asked for
let policyOffered = "review";

function unusedKey(edits) {
  let number = 1;
  while (`new${number}` in edits) number += 1;
  return `new${number}`;
}

function valueOfParameter({ forms, variant }, name) {
  return name in variant.parameters ? variant.parameters[name] : forms.parameters[name].value;
}

function setParameter(forms, variant, name, value) {
  if (JSON.stringify(value) === JSON.stringify(forms.parameters[name].value)) delete variant.parameters[name];
  else variant.parameters[name] = value;
}

function parameterEditor(page, names) {
  return names.map((name) => parameterField(
    name, page.forms.parameters[name], valueOfParameter(page, name),
    (value) => page.type((variant) => setParameter(page.forms, variant, name, value)),
  ));
}

function policyEditor(page) {
  const { forms } = page;
  const askedWith = forms.city.asked_with;
  const policies = Object.keys(askedWith).filter((policy) => forms.parameters.policy.choices.includes(policy));
  const offered = policies.includes(policyOffered) ? policyOffered : policies[0];
  const limitOf = (name) => (name in limitsAsked ? limitsAsked[name] : valueOfParameter(page, name));
  const setPolicy = (variant, policy) => {
    const limits = (askedWith[policy] ?? []).map((name) => [name, limitOf(name)]);
    Object.values(askedWith).flat().forEach((name) => delete variant.parameters[name]);
    [["policy", policy], ...limits].forEach(([name, value]) => setParameter(forms, variant, name, value));
  };
  const names = { review: "Rate review", tariff: "Long-run tariff" };
  const choice = choiceInput({
    id: "policy", value: offered, choices: policies.map((policy) => [policy, names[policy]]),
    onEdit(policy) {
      policyOffered = policy;
      page.redraw();
    },
  });
  const limits = askedWith[offered].map((name) => parameterField(name, forms.parameters[name], limitOf(name), (value) => { limitsAsked[name] = value; }, "limit"));
  const isAsked = valueOfParameter(page, "policy") !== "posted";
  const take = () => page.change((variant) => {
    takeFees(page, variant, page.proposedFees);
    setPolicy(variant, "posted");
  });
  const ask = button("Ask", () => page.change((variant) => setPolicy(variant, offered)), "ask");
  ask.className = "primary";
  return [
    labelled("Ask for", choice),
    ...limits,
    holding(
      "div", "buttons", ask,
      isAsked && canTakeFees(page, page.proposedFees) && button("Take these fees", take, "take-fees"),
      isAsked && button("Back to the posted fees", () => page.change((variant) => setPolicy(variant, "posted")), "back-to-posted"),
    ),
  ];
}

function groupsOf({ forms }) {
  if (!forms.city) return { parameters: ["Parameters", (page) => parameterEditor(page, Object.keys(forms.parameters))] };
  return {
    lots: ["Lots", lotEditor],
    fees: ["Fees", feeEditor],
    demand: ["Demand", demandEditor],
    assumptions: ["Assumptions", (page) => parameterEditor(page, forms.city.assumptions)],
    policy: ["Let parkopt propose fees", policyEditor],
  };
}

// Draws all the forms, or one group of them. The keyboard's focus stays where it was.
function drawEditors(page, only) {
  const focused = document.activeElement;
  const focusedGroup = focused.closest("#editors > details")?.id;
  const groups = Object.entries(groupsOf(page)).filter(([name]) => !only || name === only).map(([name, [title, editor]]) => {
    const group = holding("details", "", element("summary", title), ...editor(page));
    Object.assign(group, { id: `edit-${name}`, open: unfoldedGroups.has(name) });
    group.addEventListener("toggle", () => (group.open ? unfoldedGroups.add(name) : unfoldedGroups.delete(name)));
    return group;
  });
  if (only) {
    groups.forEach((group) => document.getElementById(group.id).replaceWith(group));
  } else {
    const scenarios = choiceInput({ id: "based-on", value: page.forms.based_on, choices: Object.entries(page.forms.scenarios), onEdit: page.startFrom });
    const start = labelled("Start from", scenarios);
    start.classList.add("wide");
    document.getElementById("editors").replaceChildren(start, ...groups);
  }
  if (!focused.isConnected) (document.getElementById(focused.id) ?? document.querySelector(`#${focusedGroup} > summary`))?.focus();
}

// Shows each fault beside the edit that it begins with, and returns them all without that beginning.
function showFaultsInPlace(faults) {
  document.querySelectorAll("#editors .fault").forEach((each) => each.remove());
  document.querySelectorAll("#editors [aria-invalid]").forEach((each) => each.removeAttribute("aria-invalid"));
  const parts = [...document.querySelectorAll("#editors [data-part]")];
  return faults.map((fault) => {
    const part = parts.find((each) => fault.startsWith(`${each.dataset.part}: `));
    if (!part) return fault;
    const cause = fault.slice(part.dataset.part.length + 2).replace(/^(set|add|scale)\./, "");
    part.append(element("div", cause, "fault"));
    const inputs = [...part.querySelectorAll("input")];
    (inputs.find((input) => input.id.endsWith(`-${cause.split(":")[0]}`)) ?? inputs[0])?.setAttribute("aria-invalid", true);
    part.closest("details").open = true;
    return part.dataset.part.startsWith("parameters/") ? `${part.querySelector("label").textContent}: ${cause}` : cause;
  });
}
