// The live page's text. Names from the fleet reach the document only as text.
const FEW_POIS = 12;
const FEW_CLAUSES = 2;
// By a POI's standing: its tone, and the word after its wait.
const STANDINGS = {
  blocked: ["bad", "blocked"],
  late: ["bad", "late"],
  due: ["open", "no news"],
  near: ["near", "due soon"],
  fresh: ["good", ""],
  closed: ["plain", "closed"],
  off_hours: ["plain", "outside working hours"],
};

const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
const joined = (facts, between = " · ") => facts.filter(Boolean).join(between);
const unbroken = (text) => text.replaceAll(" ", "\u00a0");
const ago = (seconds) => (seconds < 1 ? "just now" : `${duration(Math.floor(seconds))} ago`);

// Text that has not changed is left alone, so that it can be selected.
function write(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

// Rows are reused, so that a button does not vanish under a finger.
function fill(id, items, show) {
  const list = byId(id);
  while (list.children.length > items.length) list.lastElementChild.remove();
  while (list.children.length < items.length) list.append(byId(`${id}-row`).content.cloneNode(true));
  items.forEach((item, index) => show(list.children[index], item, ...list.children[index].children));
}

function showHeadline(tone, text, facts) {
  document.querySelector("header").className = tone;
  write(byId("headline"), text);
  write(byId("facts"), facts);
  document.title = `Patrol: ${text}`;
}

function showAttention() {
  const { attention, plan, pois, robots } = state;
  const bad = attention.filter((alert) => alert.level === "bad");
  const working = robots.filter((robot) => robot.working).length;
  const closed = pois.filter((poi) => poi.standing === "closed").length;
  const places = unbroken(joined([counted(pois.length, "POI"), closed && `${closed} closed`], ", "));
  const facts = state.station_heard
    ? [`${working} of ${counted(robots.length, "robot")} at work`, plan && places, state.hours?.is_open && state.hours.text]
    : ["What is shown may be out of date"];
  const headline = bad.length > 1 ? `${bad.length} things to see to` : attention[0]?.title;
  const tone = bad.length ? "bad" : headline ? "open" : "good";
  const calm = state.hours && !state.hours.is_open ? state.hours.text : "Nothing needs attention";
  showHeadline(tone, headline ?? calm, joined([state.clock, ...facts]));
  fill("attention", attention, (row, alert, title, cause, advice) => {
    row.className = alert.level;
    write(title, alert.title);
    write(cause, alert.cause);
    write(advice, alert.advice);
  });
}

function showRobots() {
  fill("robots", state.robots, (row, robot, name, charge, doing, link, pending) => {
    const partners = state.robots.filter((other) => robot.leader && other.leader === robot.leader);
    const facts = [
      robot.age_s !== null && `heard ${ago(robot.age_s)}`,
      robot.out_of_reach_s && `out of reach up to ${duration(robot.out_of_reach_s)}`,
      robot.cargo,
      partners.length > 1 && `one of ${partners.length} on its cycle`,
      robot.tx_attempts && `${robot.tx_delivered} of ${robot.tx_attempts} delivered`,
    ];
    row.dataset.robot = name.title = robot.name;
    row.className = robot.trouble ? "bad" : "";
    write(name, robot.label);
    write(charge, robot.charge === null ? "" : `charge ${Math.floor(100 * robot.charge)}%`);
    write(doing, (doing.title = robot.trouble || robot.doing));
    write(link, (link.title = joined(facts.map((fact) => fact && unbroken(fact)))));
    write(pending, robot.pending ? `${robot.pending} is pending until the robot confirms it` : "");
  });
}

// The tone of a POI, and its wait in words.
function poiStanding(poi) {
  const [tone, word] = STANDINGS[poi.standing];
  if (poi.wait_s === 0 && tone === "plain") return [tone, word];
  const wait = joined([duration(Math.floor(poi.wait_s)), poi.limit_s && duration(poi.limit_s)], " of ");
  const isPending = state.pending_pois.includes(poi.name);
  const notes = [wait, word, isPending ? "change pending" : !poi.visits && "no visit yet"];
  return [tone === "good" && !(poi.limit_s && poi.visits) ? "plain" : tone, joined(notes, ", ")];
}

function showPois() {
  const longest = Math.max(1, ...state.pois.map((poi) => poi.wait_s));
  const sought = byId("poi-search").value.trim().toLowerCase();
  const found = state.pois.filter((poi) => poi.name.toLowerCase().includes(sought));
  const urgent = found.sort((a, b) => a.rank - b.rank).slice(0, showsAllPois ? Infinity : FEW_POIS);
  fill("pois", urgent, (row, poi, name, words, bar) => {
    const [tone, text] = poiStanding(poi);
    row.className = tone;
    row.onclick = () => offerPoi(poi.name);
    bar.firstChild.style.width = `${Math.min((100 * poi.wait_s) / (poi.limit_s ?? longest), 100)}%`;
    write(name, poi.name);
    write(words, text);
  });
  byId("poi-search").hidden = state.pois.length <= FEW_POIS && !sought;
  byId("all-pois").hidden = found.length <= FEW_POIS;
  write(byId("all-pois"), showsAllPois ? "Show the most urgent" : `Show all ${found.length}`);
}

// The dispatches and closures, each with the command that ends it.
function orders() {
  return [
    ...state.dispatches.map((order) => ({ ...order, verb: "dispatch", ending: "cancel", words: "Cancel the visit" })),
    ...state.closures.map((order) => ({ ...order, verb: "close", ending: "open", words: "Open it" })),
  ];
}

function showOrders() {
  fill("orders", orders(), (row, order, name, words) => {
    row.className = order.verb;
    row.onclick = () => offerEnding(order);
    write(name, order.name);
    write(words, order.text);
  });
}

function showReplans() {
  fill("replans", state.replans, (row, replan, age, version, reason) => {
    const clauses = replan.reason.split("; ");
    const more = clauses.splice(FEW_CLAUSES).length;
    row.title = replan.reason;
    write(age, ago(replan.age_s));
    write(version, `plan ${replan.version}`);
    write(reason, joined([...clauses, more && `and ${more} more`], "; "));
  });
}

// The examples are ones that this station's clock understands.
function showReportForm() {
  const { since, until, token } = byId("span").elements;
  const examples = state.has_time_of_day ? ["22:00", "06:00"] : ["30 min", "10 min"];
  [since.placeholder, until.placeholder] = [`from ${examples[0]}`, `to ${examples[1]}`];
  write(byId("span-kind"), state.has_time_of_day ? "on the station's clock" : "counted back from now");
  Object.assign(token, { value: tokens[0] ?? "", disabled: !readingNeedsToken() });
  for (const link of all("a[data-path]")) link.href = withToken(link.dataset.path);
}

let showsAllPois = false;
byId("all-pois").onclick = () => (showsAllPois = !showsAllPois);

