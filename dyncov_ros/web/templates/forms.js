// The live page's forms, and the answers to commands.
const PREVIEW_AFTER_MS = 400;

let noticeTimer = 0;

function notify(text, bad = false) {
  Object.assign(byId("notice"), { value: text, className: bad ? "bad" : "" });
  clearTimeout(noticeTimer);
  noticeTimer = setTimeout(() => (byId("notice").value = ""), bad ? 20000 : 2000 + 100 * text.length);
}

async function command(verb, fields, what) {
  notify(`${what}: sending`);
  const { success, message } = await post(verb, fields);
  notify(`${what}: ${success ? "accepted" : message}`, !success);
}

// A form's fields as a command's, without those left empty.
function fieldsOf(form) {
  const fields = {};
  for (const [name, given] of new FormData(form)) {
    const text = form.elements[name].readOnly ? given : given.trim();
    if (text === "") continue;
    if (name === "actions" || name === "during") (fields[name] ??= []).push(text);
    else fields[name] = form.elements[name].type === "number" ? Number(text) : text;
  }
  return fields;
}

function prepareChoices(form) {
  const gain = form.querySelector(".gain");
  if (gain) [gain.hidden, gain.lastElementChild.required] = [!state.needs_gain, state.needs_gain];
  form.querySelector(".actions")?.replaceChildren(
    ...state.actions.map((value) => {
      const label = document.createElement("label");
      label.append(Object.assign(document.createElement("input"), { type: "checkbox", name: "actions", value }), value);
      return label;
    }),
  );
  const robots = state.robots.map(({ name }) => new Option(name));
  form.elements.robot?.replaceChildren(new Option("the one that can be there first", ""), ...robots);
}

// Opens the form of a command, empty but for `values`. `fixed` fields are sent as they are. If it
// `previews`, it cannot be sent until it shows the cost of just what it holds.
function offerForm(id, verb, values, { fixed = {}, previews = false, isKnownPoi = false, done } = {}) {
  const [dialog, button] = [byId(`${id}-dialog`), byId(id)];
  const [form, output, place] = ["form", "output", "fieldset"].map((tag) => dialog.querySelector(tag));
  const say = (value, bad = false) => Object.assign(output, { value, className: bad ? "bad" : "" });
  const fields = () => ({ ...fieldsOf(form), ...fixed });

  function preview() {
    clearTimeout(dialog.timer);
    const isValid = form.checkValidity();
    button.disabled = isValid;
    say(isValid ? "Working out what it costs" : "");
    const timer = (dialog.timer = setTimeout(async () => {
      if (!isValid) return;
      const { success, message } = await post(verb, { ...fields(), preview: true });
      if (dialog.timer !== timer) return;
      say(message, !success);
      button.disabled = !success;
    }, PREVIEW_AFTER_MS));
  }

  // A refusal leaves the form as it was typed, with the cause.
  form.onsubmit = async (event) => {
    event.preventDefault();
    const sent = fields();
    button.disabled = true;
    const { success, message } = await post(verb, sent);
    button.disabled = false;
    if (!success && dialog.open) return say(message, true);
    notify(`${sent.name}: ${success && !previews ? "accepted" : message}`, !success);
    dialog.close();
    if (success) done?.();
  };
  form.reset();
  prepareChoices(form);
  if (place) place.disabled = form.elements.name.readOnly = isKnownPoi;
  for (const [name, value] of Object.entries(values)) form.elements[name].value = value;
  button.disabled = false;
  say("");
  form.oninput = previews ? preview : null;
  dialog.showModal();
  if (previews) preview();
}

// Such as "call 2": the first that is not in use.
function freshName(stem) {
  const taken = new Set([...state.pois, ...orders()].map(({ name }) => name));
  let number = 1;
  while (taken.has(`${stem} ${number}`)) number++;
  return `${stem} ${number}`;
}

for (const button of all("dialog .cancel")) button.onclick = () => button.closest("dialog").close();
byId("notice").onclick = () => (byId("notice").value = "");

