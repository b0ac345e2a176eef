// The live page's commands. A button that acts at once never moves with the news. Whatever can
// move opens a dialog that names its subject.
const REACH_PX = 18;

// The name of the POI whose dialog is open.
let chosen = null;
// A command that is being drawn on the map: its `verb`, `name` and the `points` clicked so far.
let draft = null;
let noticeTimer = 0;

function notify(text, bad = false) {
  Object.assign(byId("notice"), { value: text, className: bad ? "bad" : "" });
  clearTimeout(noticeTimer);
  noticeTimer = setTimeout(() => (byId("notice").value = ""), bad ? 20000 : 4000);
}

async function command(verb, fields, what) {
  notify(`${what}: sending`);
  const { success, message } = await post(verb, fields);
  notify(`${what}: ${success ? "accepted" : message}`, !success);
}

// A form's fields as a command's, without those left empty.
function fieldsOf(form) {
  const given = [...form.elements].filter((input) => input.name && input.value.trim() !== "");
  const read = (input) => (input.type === "number" ? Number(input.value) : input.value.trim());
  return Object.fromEntries(given.map((input) => [input.name, read(input)]));
}

// Opens a dialog whose form is empty but for `values`.
function offerForm(id, values) {
  const form = byId(id).querySelector("form");
  form.reset();
  for (const [name, value] of Object.entries(values)) form.elements[name].value = value;
  form.querySelector("output").value = "";
  byId(id).showModal();
  return form;
}

// A refusal leaves the form as it was typed, with the cause.
async function submit(form, verb, fields, what) {
  const [button, output] = [form.querySelector("button:not([type])"), form.querySelector("output")];
  button.disabled = true;
  const { success, message } = await post(verb, fields);
  button.disabled = false;
  const isOpen = form.closest("dialog").open;
  if (success || !isOpen) notify(`${what}: ${success ? "accepted" : message}`, !success);
  if (success) form.closest("dialog").close();
  else Object.assign(output, { value: message, className: "bad" });
}

function offerPoi(name) {
  chosen = name;
  byId("poi-dialog").showModal();
  show();
}

function showChosenPoi() {
  const poi = state.pois.find((other) => other.name === chosen);
  const facts = poi && [
    poiStanding(poi)[1],
    counted(poi.visits, "visit"),
    poi.robots.length ? `served by ${poi.robots.join(", ")}` : "in no robot's cycle",
    poi.backlog && `backlog ${poi.backlog.toLocaleString("en", { maximumSignificantDigits: 3 })}`,
  ];
  write(byId("poi-dialog").querySelector("h2"), chosen);
  write(byId("poi-facts"), poi ? joined(facts) : "This is no POI of the patrol.");
  for (const button of all("#poi-dialog .acts")) button.disabled = !(poi && mayCommand);
}

function offerNewPoi(place) {
  const { gain_db: gain } = offerForm("add-dialog", place).elements;
  gain.required = state.needs_gain;
  gain.parentElement.hidden = !state.needs_gain;
}

function poiNear(event) {
  const [box, edges] = [plot().getBoundingClientRect(), view()];
  const distances = state.pois.map((poi) => {
    const [across, down] = shares(poi, edges);
    return Math.hypot(box.left + across * box.width - event.clientX, box.top + down * box.height - event.clientY);
  });
  return state.pois[distances.indexOf(Math.min(...distances, REACH_PX))];
}

function clickMap(event) {
  const [place, near] = [placeUnder(event), poiNear(event)];
  if (draft) setDraft({ ...draft, points: [place] });
  else if (near) offerPoi(near.name);
  else if (mayCommand) offerNewPoi(place);
}

function setDraft(next) {
  draft = next;
  show();
}

function showDraft() {
  if (draft && !(mayCommand && state.pois.some((poi) => poi.name === draft.name))) draft = null;
  byId("draft").hidden = !draft;
  if (!draft) return;
  const [place] = draft.points;
  const text = place ? `Move ${draft.name} to (${place.x}, ${place.y})?` : `Pick the new place of ${draft.name}.`;
  write(byId("draft-text"), text);
  byId("draft-done").disabled = !place;
}

byId("add-dialog").querySelector("form").onsubmit = (event) => {
  event.preventDefault();
  const fields = fieldsOf(event.target);
  submit(event.target, "add_poi", fields, `Add ${fields.name}`);
};
byId("move").onclick = () => {
  byId("poi-dialog").close();
  setDraft({ verb: "move_poi", name: chosen, points: [] });
  byId("live-map").scrollIntoView({ block: "center" });
};
byId("remove").onclick = () => {
  byId("poi-dialog").close();
  command("remove_poi", { name: chosen }, `Remove ${chosen}`);
};
byId("draft-done").onclick = () => {
  command("move_poi", { name: draft.name, ...draft.points[0] }, `Move ${draft.name}`);
  setDraft(null);
};
byId("draft-cancel").onclick = () => setDraft(null);
byId("notice").onclick = () => (byId("notice").value = "");
for (const button of all("dialog .cancel")) button.onclick = () => button.closest("dialog").close();
document.onkeydown = (event) => {
  if (event.key === "Escape" && draft) setDraft(null);
};
document.onclick = ({ target }) => {
  if (!target.dataset.verb) return;
  const robot = target.closest("[data-robot]")?.dataset.robot;
  command(target.dataset.verb, robot ? { robot } : {}, joined([target.textContent, robot], " "));
};

