// The live page's commands. A button that acts at once never moves with the news. Whatever can
// move opens a dialog that names its subject.
const REACH_PX = 18;

// The name of the POI whose dialog is open.
let chosen = null;
// A command that is being drawn on the map: its `verb`, `name` and the `points` picked so far.
let draft = null;

// Makes a dialog's button close it, and then act.
function onChoice(button, act) {
  button.onclick = () => {
    button.closest("dialog").close();
    act();
  };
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

function offerPlace(place, closures) {
  const dialog = byId("place-dialog");
  const dispatch = () => offerForm("dispatch", "dispatch", { name: freshName("call"), ...place }, { previews: true });
  write(dialog.querySelector("h2"), `At (${place.x}, ${place.y})`);
  onChoice(byId("place-dispatch"), dispatch);
  onChoice(byId("place-add"), () => offerForm("add", "add_poi", place));
  onChoice(byId("place-close"), () => setDraft({ verb: "close", points: [place] }));
  fill("closures-here", closures, (button, closure) => {
    write(button, `Open ${closure.name}`);
    onChoice(button, () => offerEnding(closure));
  });
  dialog.showModal();
}

function offerEnding({ name, text, ending, words }) {
  const [dialog, button] = [byId("order-dialog"), byId("end-order")];
  write(dialog.querySelector("h2"), name);
  write(dialog.querySelector("p"), text);
  write(button, words);
  button.disabled = !mayCommand;
  onChoice(button, () => command(ending, { name }, name));
  dialog.showModal();
}

function nearest(places, event) {
  const [box, edges] = [plot().getBoundingClientRect(), view()];
  const distances = places.map((place) => {
    const [across, down] = shares(place, edges);
    return Math.hypot(box.left + across * box.width - event.clientX, box.top + down * box.height - event.clientY);
  });
  return places[distances.indexOf(Math.min(...distances, REACH_PX))];
}

function closuresUnder({ clientX, clientY }) {
  const names = document.elementsFromPoint(clientX, clientY).map((element) => element.dataset.name);
  return orders().filter((order) => order.verb === "close" && names.includes(order.name));
}

function clickMap(event) {
  const place = placeUnder(event);
  const near = nearest([...state.pois, ...orders().filter((order) => order.verb === "dispatch")], event);
  if (draft) setDraft({ ...draft, points: draft.verb === "close" ? [...draft.points, place] : [place] });
  else if (near?.ending) offerEnding(near);
  else if (near) offerPoi(near.name);
  else if (mayCommand) offerPlace(place, closuresUnder(event));
}

function setDraft(next) {
  draft = next;
  show();
}

// Two points are opposite corners of a rectangle.
function draftedCorners() {
  const [one, other] = draft.points;
  if (draft.points.length !== 2) return draft.points.map(({ x, y }) => [x, y]);
  return [[one.x, one.y], [other.x, one.y], [other.x, other.y], [one.x, other.y]];
}

function showDraft() {
  const isMove = draft?.verb === "move_poi";
  if (!mayCommand || (isMove && !state.pois.some((poi) => poi.name === draft.name))) draft = null;
  byId("draft").hidden = !draft;
  if (!draft) return;
  const [place] = draft.points;
  let text = "Pick the opposite corner of a rectangle, or each corner in turn.";
  if (isMove) text = place ? `Move ${draft.name} to (${place.x}, ${place.y})?` : `Pick the new place of ${draft.name}.`;
  write(byId("draft-text"), text);
  write(byId("draft-done"), isMove ? "Move" : "See the cost");
  byId("draft-done").disabled = draft.points.length < (isMove ? 1 : 2);
  byId("draft-undo").hidden = isMove;
}

onChoice(byId("poi-dispatch"), () => offerForm("dispatch", "dispatch", { name: chosen }, { previews: true, isKnownPoi: true }));
onChoice(byId("remove"), () => command("remove_poi", { name: chosen }, `Remove ${chosen}`));
onChoice(byId("move"), () => {
  setDraft({ verb: "move_poi", name: chosen, points: [] });
  byId("live-map").scrollIntoView({ block: "center" });
});
byId("draft-done").onclick = () => {
  const done = () => setDraft(null);
  if (draft.verb === "close") {
    const fixed = { polygon: draftedCorners() };
    return offerForm("close", "close", { name: freshName("closure") }, { fixed, previews: true, done });
  }
  command("move_poi", { name: draft.name, ...draft.points[0] }, `Move ${draft.name}`);
  done();
};
byId("draft-undo").onclick = () => setDraft({ ...draft, points: draft.points.slice(0, -1) });
byId("draft-cancel").onclick = () => setDraft(null);
document.onkeydown = (event) => {
  if (event.key === "Escape" && draft && !document.querySelector("dialog[open]")) setDraft(null);
};
let lastClicked = null;
document.onclick = ({ target, detail }) => {
  // The second half of a double click may land on what a closing dialog has uncovered.
  const isStray = detail > 1 && target !== lastClicked;
  lastClicked = target;
  if (isStray || !target.dataset.verb) return;
  const robot = target.closest("[data-robot]")?.dataset.robot;
  command(target.dataset.verb, robot ? { robot } : {}, joined([target.textContent, robot], " "));
};

