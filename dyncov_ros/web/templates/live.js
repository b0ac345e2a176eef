// The live page's loop.
const POLL_MS = 400;

let state = null;
let stateAt = Date.now();
let redrawing = null;

function hint() {
  if (mayCommand) return "Pick a place or a POI on the map to send a robot, edit the POIs or close an area.";
  const advice = "To give commands, open the link that the page's node printed.";
  return tokenWasRefused ? `The token is wrong or out of date. ${advice}` : advice;
}

function show() {
  document.body.classList.toggle("has-docks", state.has_docks);
  document.body.classList.toggle("can-command", mayCommand);
  showAttention();
  showRobots();
  showPois();
  showOrders();
  showReplans();
  showDraft();
  if (byId("span")) showReportForm();
  if (byId("poi-dialog").open) showChosenPoi();
  showResults();
  if (mapVersion) showOverlay();
  write(byId("hint"), hint());
  byId("hint").classList.toggle("bad", tokenWasRefused && !mayCommand);
  for (const button of all("[data-verb]")) button.disabled = !mayCommand;
}

function showLoss(refused) {
  const age = state ? `What is shown is ${duration(Math.floor((Date.now() - stateAt) / 1000))} old. ` : "";
  const needs = tokenWasRefused ? "The token is wrong or out of date" : "This page needs the token";
  const advice = refused ? "Open the link that the page's node printed." : "Trying again.";
  showHeadline("bad", refused ? needs : "This page has lost the station", age + advice);
  fill("attention", [], null);
}

function finishMap() {
  redrawing = null;
  document.body.classList.add("settled");
  show();
}

async function poll() {
  let refused = false;
  try {
    const toldOfToken = tokenWasRefused;
    const answer = await requestState();
    refused = answer.status === 401;
    if (tokenWasRefused && !toldOfToken) {
      const effect = mayCommand ? "The one from before still works." : "No command can be given.";
      notify(`The token is wrong or out of date. ${effect}`, !mayCommand);
    }
    if (answer.ok) {
      [state, stateAt] = [await answer.json(), Date.now()];
      if (state.map_version !== mapVersion) {
        redrawing ??= redrawMap(state.map_version).catch(() => {}).finally(finishMap);
      }
      show();
    }
  } catch (error) {
    if (!(error instanceof TypeError || error instanceof DOMException)) console.error(error);
  }
  const isLost = refused || Date.now() > stateAt + LOST_AFTER_MS;
  if (isLost) showLoss(refused);
  document.body.classList.toggle("out-of-date", isLost || state?.station_heard === false);
  setTimeout(poll, POLL_MS);
}

poll();
