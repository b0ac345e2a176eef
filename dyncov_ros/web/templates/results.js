// The results of the robots' work, in markup that the server has escaped.
const RESULTS_EVERY_MS = 3000;
const FEW_CARDS = 12;

// Keeps the box with this id as new as the state, for one POI or with no name for all.
async function refreshResults(id, poi = "") {
  const [box, wanted] = [byId(id), `${state.results_version} ${poi}`];
  const isBusy = box.poi === poi && Date.now() < box.nextAt;
  if (box.shown === wanted || isBusy) return;
  if (box.poi !== poi) box.replaceChildren();
  Object.assign(box, { poi, nextAt: Infinity });
  try {
    const answer = await request(`api/results?poi=${encodeURIComponent(poi)}`, { signal: AbortSignal.timeout(30000) });
    const markup = await answer.text();
    if (answer.ok && box.poi === poi) {
      Object.assign(box, { innerHTML: markup, shown: wanted });
      for (const earlier of box.querySelectorAll("details")) earlier.open = true;
      showResultCards();
    }
  } catch {
    // The loop tells of a lost server.
  }
  box.nextAt = Date.now() + RESULTS_EVERY_MS;
}

function showResultCards() {
  const cards = all("#latest .card");
  cards.forEach((card, index) => {
    card.hidden = index >= FEW_CARDS && !showsAllResults;
    const heading = card.firstElementChild;
    if (heading.firstElementChild) return;
    const button = Object.assign(document.createElement("button"), { textContent: card.dataset.poi });
    button.onclick = () => offerPoi(card.dataset.poi);
    heading.replaceChildren(button);
  });
  byId("all-results").hidden = cards.length <= FEW_CARDS;
  write(byId("all-results"), showsAllResults ? "Show fewer" : `Show all ${cards.length}`);
  for (const age of all("[data-taken]")) write(age, ago(state.time_s - Number(age.dataset.taken)));
}

function showResults() {
  byId("results").hidden = byId("history").hidden = !state.has_results;
  if (!state.has_results) return;
  refreshResults("latest");
  if (byId("poi-dialog").open) refreshResults("history", chosen);
  showResultCards();
}

let showsAllResults = false;
byId("all-results").onclick = () => (showsAllResults = !showsAllResults);

