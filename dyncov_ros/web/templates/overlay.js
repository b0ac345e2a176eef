// What the live page draws on the map.
const SVG = "http://www.w3.org/2000/svg";
// Robots nearer than this on the screen stand in rows, under one label.
const ROBOT_PX = 23;
const LONGEST_LABEL = 26;
// In a larger fleet, a label tells the age only of old news.
const FEW_ROBOTS = 4;
const OLD_NEWS_S = 60;

let mapVersion = null;

const plot = () => document.querySelector(".site .plot");
const view = () => byId("overlay").dataset.view.split(" ").map(Number);
const shape = (tag, attributes) => set(document.createElementNS(SVG, tag), attributes);
const within = (value, least, most) => Math.max(Math.min(value, most), least);

// Shares of the map's width and height. What lies outside the map is shown at its edge.
function shares({ x, y }, [left, right, bottom, top] = view()) {
  return [within((x - left) / (right - left), 0, 1), within((top - y) / (top - bottom), 0, 1)];
}

function percents(place, edges) {
  return shares(place, edges).map((share) => `${100 * share}%`);
}

function placeUnder({ clientX, clientY }) {
  const [box, [left, right, bottom, top]] = [plot().firstElementChild.getBoundingClientRect(), view()];
  const rounded = (metres) => Math.round(100 * metres) / 100;
  return {
    x: rounded(left + ((clientX - box.left) / box.width) * (right - left)),
    y: rounded(top - ((clientY - box.top) / box.height) * (top - bottom)),
  };
}

// Only the chart and the legend are replaced, so that the map keeps its zoom and its height.
async function redrawMap(version) {
  const answer = await request("api/map", { signal: AbortSignal.timeout(10 * LOST_AFTER_MS) });
  if (!answer.ok) return;
  // The server has escaped every name in it.
  const drawn = Object.assign(document.createElement("div"), { innerHTML: await answer.text() });
  const [site, fresh] = [document.querySelector(".site"), drawn.querySelector(".site")];
  if (site) {
    const frame = site.querySelector(".window");
    const [left, top] = [frame.scrollLeft, frame.scrollTop];
    for (const name of fresh.style) site.style.setProperty(name, fresh.style.getPropertyValue(name));
    frame.replaceChildren(fresh.querySelector(".chart"));
    frame.scrollTo(left, top);
    byId("legend").replaceChildren(drawn.querySelector("aside"));
  } else {
    byId("live-map").style.setProperty("--first-aspect", fresh.style.getPropertyValue("--aspect"));
    byId("live-map").replaceChildren(fresh);
    byId("legend").replaceChildren(drawn.querySelector("aside"));
    makeZoomable(fresh);
  }
  plot().onclick = clickMap;
  mapVersion = version;
}

function showOverlay() {
  const edges = view();
  const ring = (place, kind) => {
    const [cx, cy] = percents(place, edges);
    return shape("circle", { class: kind, r: 10, cx, cy });
  };
  const rings = state.pois.flatMap((poi) => {
    if (poi.name === draft?.name || state.pending_pois.includes(poi.name)) return ring(poi, "awaited");
    const kind = { blocked: "late", late: "late", due: "due", near: "near", closed: "shut" }[poi.standing];
    return kind ? ring(poi, kind) : [];
  });
  const drafted = (draft?.points ?? []).map((point) => ring(point, "drafted"));
  const targets = state.dispatches.flatMap((dispatch) => {
    const [x, y] = percents(dispatch, edges);
    const [across, down] = shares(dispatch, edges);
    const style = `text-anchor:${across < 0.25 ? "start" : across > 0.75 ? "end" : "middle"}`;
    const name = shape("text", { class: "target-name", x, y, dy: down < 0.5 ? 9 : -30, style });
    name.textContent = dispatch.label;
    return [shape("use", { class: "target", href: "#pin", x, y }), name];
  });
  byId("overlay").replaceChildren(...draftedArea(edges), ...rings, ...targets, ...drafted);
  for (const area of all(".site .closure")) {
    const closure = state.closures.find(({ name }) => name === area.dataset.name);
    area.classList.toggle("lifted", !closure?.in_force);
  }
  showRobotMarks(edges);
}

function draftedArea(edges) {
  if (draft?.verb !== "close") return [];
  const points = draftedCorners().map(([x, y]) => shares({ x, y }, edges));
  const square = shape("svg", { viewBox: "0 0 1 1", preserveAspectRatio: "none" });
  square.append(shape("polygon", { class: "drafted-area", points: points.join(" ") }));
  return [square];
}

function showRobotMarks(edges) {
  const [width, height] = [plot().clientWidth, plot().clientHeight];
  const groups = [];
  all(".robot").forEach((mark, index) => {
    const robot = state.robots[index];
    byId("robots").children[index].style.setProperty("--pen", mark.getAttribute("color"));
    set(mark, { visibility: robot.x === null ? "hidden" : "visible" });
    if (robot.x === null) return;
    set(mark, { "data-link": robot.trouble ? "unheard" : "" });
    mark.classList.toggle("off-duty", !robot.working && !robot.trouble);
    if (robot.charge !== null) showCharge(mark, robot.charge);
    const [across, down] = shares(robot, edges);
    const [x, y] = [across * width, down * height];
    let group = groups.find((other) => Math.hypot(other.x - x, other.y - y) < ROBOT_PX);
    if (!group) groups.push((group = { x, y, members: [] }));
    group.members.push({ robot, mark });
  });
  const boxes = groups.map((group) => arrange(group, width, height));
  labelRobots(groups, boxes, width, height);
}

// Puts the marks of a group side by side, and gives the box that they fill.
function arrange({ x, y, members }, width, height) {
  const columns = Math.min(members.length, Math.max(Math.ceil(Math.sqrt(members.length)), 4));
  const [w, h] = [ROBOT_PX * columns, ROBOT_PX * Math.ceil(members.length / columns)];
  const box = { x: within(x - w / 2, 0, width - w), y: within(y - h / 2, 0, height - h), w, h };
  if (members.length === 1) Object.assign(box, { x: x - w / 2, y: y - h / 2 });
  members.forEach(({ mark }, index) => {
    const [column, row] = [index % columns, Math.floor(index / columns)];
    const [left, top] = [box.x + ROBOT_PX * (column + 0.5), box.y + ROBOT_PX * (row + 0.5)];
    set(mark, { x: `${(100 * left) / width}%`, y: `${(100 * top) / height}%` });
  });
  // A battery hangs below its mark.
  return { ...box, h: h + 4 };
}

function robotLabel(robots) {
  if (robots.length === 1) {
    const [{ label, mode, age_s }] = robots;
    const tellsAge = state.robots.length <= FEW_ROBOTS || age_s >= OLD_NEWS_S;
    return joined([label, { pause: "paused", stop: "stopped" }[mode] ?? (tellsAge && ago(age_s))], ", ");
  }
  const names = robots.map((robot) => robot.label).join(", ");
  return names.length <= LONGEST_LABEL ? names : counted(robots.length, "robot");
}

// A label takes the first side of its robots that is clear, if it can also of the places' names.
// With no side clear of other robots, it is left out.
function labelRobots(groups, boxes, width, height) {
  const urgent = (group) => group.members.some(({ robot }) => robot.trouble);
  for (const old of all(".robot-label")) old.remove();
  const labels = groups.map((group) => {
    const text = robotLabel(group.members.map(({ robot }) => robot));
    const className = urgent(group) ? "robot-label bad" : "robot-label";
    return plot().appendChild(Object.assign(document.createElement("span"), { className, textContent: text }));
  });
  const sizes = labels.map((label) => [label.offsetWidth, label.offsetHeight]);
  const overlap = (a, b) => a.x < b.x + b.w && b.x < a.x + a.w && a.y < b.y + b.h && b.y < a.y + a.h;
  const origin = plot().getBoundingClientRect();
  const names = all(".site text")
    .map((text) => text.getBoundingClientRect())
    .filter((box) => box.width)
    .map((box) => ({ x: box.x - origin.x, y: box.y - origin.y, w: box.width, h: box.height }));
  const taken = [...boxes];
  for (const index of [...groups.keys()].sort((a, b) => urgent(groups[b]) - urgent(groups[a]))) {
    const [at, [w, h]] = [boxes[index], sizes[index]];
    const [x, y] = [at.x + (at.w - w) / 2, at.y + (at.h - h) / 2];
    const sides = [[x, at.y + at.h + 1], [x, at.y - h - 1], [at.x + at.w + 1, y], [at.x - w - 1, y]]
      .map(([left, top]) => ({ x: within(left, 0, width - w), y: within(top, 0, height - h), w, h }))
      .filter((box) => !taken.some((other) => overlap(box, other)));
    const clear = sides.find((box) => !names.some((name) => overlap(box, name))) ?? sides[0];
    if (!clear) labels[index].remove();
    else {
      taken.push(clear);
      labels[index].style.cssText = `left:${(100 * clear.x) / width}%;top:${(100 * clear.y) / height}%`;
    }
  }
}

