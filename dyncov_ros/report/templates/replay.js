// The replay and the choice of a POI. The page is complete without them.
const data = JSON.parse(byId("replay-data").textContent);
const slider = byId("slider");
const choice = byId("poi-choice");
const site = document.querySelector(".site .plot");
const plans = all(".plan");
const robots = all(".robot");
const tiles = all(".tile");

const LARGEST_HEAP = 0.032 * getComputedStyle(site).getPropertyValue("--scale");
const REACH_PX = 24;
// Played at this pace, the typical robot moves slowly enough to follow.
const TRACK_POINTS_PER_SECOND = 6;
const trackLengths = data.robots.map((robot) => robot.time.length).sort((a, b) => a - b);
const playSeconds = Math.max(trackLengths[trackLengths.length >> 1] / TRACK_POINTS_PER_SECOND, 10);
const flashTime = (0.35 * data.end) / playSeconds;

let now = data.end;
let playing = 0;

const percent = (coordinate) => `${(100 * coordinate) / data.side}%`;

const clockFormat =
  data.clock &&
  new Intl.DateTimeFormat("en-GB", {
    timeZone: data.clock.zone,
    day: "numeric",
    month: "short",
    hour: "2-digit",
    minute: "2-digit",
    second: "2-digit",
  });
const moment = (time) =>
  data.clock ? clockFormat.format(1000 * (data.clock.zero + time)).replace(",", "") : duration(time);

// The index of the last of these sorted times that has come, or -1.
function latest(times) {
  let [low, high] = [0, times.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (times[middle] <= now) low = middle + 1;
    else high = middle;
  }
  return low - 1;
}

function interpolate(times, values) {
  const index = latest(times);
  if (index < 0 || index === times.length - 1) return values[Math.max(index, 0)] ?? 0;
  const share = (now - times[index]) / (times[index + 1] - times[index]);
  return values[index] + share * (values[index + 1] - values[index]);
}

// A POI that was added later or removed earlier has no backlog outside its trace.
function levelOf(poi) {
  return now <= poi.time.at(-1) + 1 ? interpolate(poi.time, poi.level) : 0;
}

function showRobot(robot, index) {
  const { time, delivered } = robot.sent;
  const last = latest(time);
  let link = "";
  for (let i = last; i >= 0 && now - time[i] < flashTime && link !== "unheard"; i--) {
    link = delivered[i] ? "heard" : "unheard";
  }
  set(robots[index], {
    x: percent(interpolate(robot.time, robot.x)),
    y: percent(interpolate(robot.time, robot.y)),
    visibility: robot.time.length ? "visible" : "hidden",
    "data-link": link,
  });
  if (robot.charge.time.length) {
    showCharge(robots[index], interpolate(robot.charge.time, robot.charge.level));
  }
}

function show(time) {
  now = Math.min(time, data.end);
  const inForce = latest(plans.map((plan) => Number(plan.dataset.time)));
  plans.forEach((plan, index) => plan.classList.toggle("shown", index === inForce));
  data.robots.forEach(showRobot);
  showClosures(now);
  const working = plans[inForce]?.dataset.robots.split(" ") ?? [];
  for (const mark of robots) mark.classList.toggle("off-duty", !working.includes(mark.textContent));
  const largest = LARGEST_HEAP * Math.sqrt(site.clientWidth * site.clientHeight);
  data.pois.forEach((poi, index) => set(heaps[index], { r: largest * Math.sqrt(levelOf(poi)) }));

  const along = (data.side * now) / data.end;
  const clock = moment(now);
  set(byId("cursor"), { x1: percent(along), x2: percent(along) });
  set(slider, { "aria-valuetext": clock }).value = along;
  const version = data.plans.version[Math.max(latest(data.plans.time), 0)];
  byId("clock").value = version ? `${clock} · plan ${version}` : clock;
  const poi = data.pois[choice.value];
  const level = poi && levelOf(poi) * data.fullBacklog;
  byId("poi-level").value = poi
    ? `${level.toLocaleString("en", { maximumSignificantDigits: 3 })} at ${clock}`
    : "";
}

// Corners as shares of the chart. Teeth that would run together give way to their peaks.
function trace(poi) {
  const corners = poi.time.map((time, i) => [time / data.end, poi.level[i]]);
  if (!data.windows) return corners;
  const peaks = new Map();
  for (const [along, level] of corners) {
    const index = Math.min(Math.floor(along * data.windows), data.windows - 1);
    peaks.set(index, Math.max(peaks.get(index) ?? 0, level));
  }
  return [...peaks].flatMap(([index, peak]) => [0, 1].map((end) => [(index + end) / data.windows, peak]));
}

function choose(index) {
  const poi = data.pois[index];
  choice.value = poi ? index : "";
  const corner = ([along, level]) => `${data.side * along} ${data.side * (1 - level)}`;
  set(byId("chosen-trace"), { d: poi?.time.length ? `M${trace(poi).map(corner).join(" ")}` : "" });
  set(byId("chosen-poi"), { visibility: poi ? "visible" : "hidden" });
  if (poi) set(byId("chosen-poi"), { cx: percent(poi.at[0]), cy: percent(poi.at[1]) });
  for (const tile of tiles) set(tile, { "aria-pressed": tile.title === poi?.name });
  show(now);
}

// The index of the POI under the pointer, or -1.
function poiAt(event) {
  const box = site.getBoundingClientRect();
  const distances = data.pois.map(({ at }) =>
    Math.hypot(
      box.left + (box.width * at[0]) / data.side - event.clientX,
      box.top + (box.height * at[1]) / data.side - event.clientY,
    ),
  );
  return distances.indexOf(Math.min(...distances, REACH_PX));
}

function pause() {
  cancelAnimationFrame(playing);
  playing = 0;
  byId("play").textContent = "Play";
}

function play() {
  const [from, began] = [now < data.end ? now : 0, performance.now()];
  const step = () => {
    show(from + (data.end * (performance.now() - began)) / (1000 * playSeconds));
    if (now < data.end) playing = requestAnimationFrame(step);
    else pause();
  };
  byId("play").textContent = "Pause";
  step();
}

function seek(time) {
  pause();
  show(time);
}

const heaps = data.pois.map((poi, index) => {
  choice.add(new Option(poi.name, index));
  const circle = document.createElementNS(byId("heaps").namespaceURI, "circle");
  set(circle, { class: "heap", cx: percent(poi.at[0]), cy: percent(poi.at[1]) });
  return byId("heaps").appendChild(circle);
});
byId("play").onclick = () => (playing ? pause() : play());
slider.oninput = () => seek((data.end * slider.value) / data.side);
choice.onchange = () => choose(choice.value);
site.onclick = (event) => choose(poiAt(event));
site.onpointermove = (event) => (site.title = data.pois[poiAt(event)]?.name ?? "");
for (const tile of tiles) {
  tile.onclick = () => choose(data.pois.findIndex((poi) => poi.name === tile.title));
}
for (const link of all("a[data-time]")) link.onclick = () => seek(Number(link.dataset.time));
window.onresize = () => show(now);
document.body.classList.add("live");
show(now);
