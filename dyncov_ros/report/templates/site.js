"use strict";
// What the scripts of the report and of the live page share.
const byId = (id) => document.getElementById(id);
const all = (selector) => [...document.querySelectorAll(selector)];

function set(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}

// The twin of duration in wording.py.
function duration(seconds) {
  const twoUnits = (count, per, unit, smaller) =>
    `${Math.floor(count / per)} ${unit}${count % per ? ` ${count % per} ${smaller}` : ""}`;
  const tenths = Math.round(10 * Math.max(seconds, 0));
  if (tenths < 600) return `${tenths / 10} s`;
  if (Math.round(seconds) < 3600) return twoUnits(Math.round(seconds), 60, "min", "s");
  if (Math.round(seconds / 60) < 72 * 60) return twoUnits(Math.round(seconds / 60), 60, "h", "min");
  return twoUnits(Math.round(seconds / 3600), 24, "d", "h");
}

function showCharge(robot, level) {
  set(robot, { "data-charge": level });
  set(robot.querySelector(".level"), { d: `M-10 12h${20 * Math.max(level, 0)}` });
}

function showClosures(time) {
  for (const area of all(".site .closure")) {
    const spans = JSON.parse(area.dataset.spans);
    area.classList.toggle("lifted", !spans.some(([from, until]) => from <= time && time <= until));
  }
}

const WIDEST_MAP_PX = 12000;
const SHORTEST_DRAG_PX = 5;
const LEAST_ZOOMED_HEIGHT_PX = 340;

// Zooms the map by its buttons, a pinch, or the wheel with Ctrl. It pans by a drag, or as any
// scrolled box does.
function makeZoomable(site) {
  const frame = site.querySelector(".window");
  const plotBox = () => site.querySelector(".plot").getBoundingClientRect();
  let [zoom, pinched, dragged, last] = [1, 0, 0, null];

  // The point (x, y) of the screen stays where it is.
  function zoomBy(factor, x, y) {
    const [before, shown] = [plotBox(), frame.getBoundingClientRect()];
    x ??= shown.left + shown.width / 2;
    y ??= shown.top + shown.height / 2;
    if (zoom === 1) {
      site.style.setProperty("--window-height", `${Math.max(shown.height, LEAST_ZOOMED_HEIGHT_PX)}px`);
    }
    zoom = Math.max(Math.min(zoom * factor, WIDEST_MAP_PX / (shown.width || 1)), 1);
    site.style.setProperty("--zoom", zoom);
    site.classList.toggle("zoomed", zoom > 1);
    const after = plotBox();
    frame.scrollLeft += after.left + ((x - before.left) * after.width) / before.width - x;
    frame.scrollTop += after.top + ((y - before.top) * after.height) / before.height - y;
  }

  function pinch(event) {
    if (event.touches.length !== 2) return;
    const [one, other] = event.touches;
    const apart = Math.hypot(one.clientX - other.clientX, one.clientY - other.clientY);
    if (event.type === "touchmove" && pinched) {
      zoomBy(apart / pinched, (one.clientX + other.clientX) / 2, (one.clientY + other.clientY) / 2);
    }
    pinched = apart;
    if (event.cancelable) event.preventDefault();
  }

  for (const button of site.querySelectorAll("[data-zoom]")) {
    button.onclick = () => zoomBy(Number(button.dataset.zoom));
  }
  for (const type of ["touchstart", "touchmove"]) frame.addEventListener(type, pinch, { passive: false });
  frame.onwheel = (event) => {
    if (!event.ctrlKey) return;
    event.preventDefault();
    zoomBy(Math.exp(-Math.max(Math.min(event.deltaY, 40), -40) / 100), event.clientX, event.clientY);
  };
  frame.onpointerdown = (event) => ([dragged, last] = [0, event]);
  frame.addEventListener("pointermove", (event) => {
    if (event.pointerType !== "mouse" || event.buttons !== 1 || !last?.target.closest(".plot")) return;
    const [across, down] = [last.clientX - event.clientX, last.clientY - event.clientY];
    [dragged, last] = [dragged + Math.hypot(across, down), event];
    frame.scrollBy(across, down);
  });
  // The end of a drag is no click on the map.
  frame.addEventListener("click", (event) => dragged > SHORTEST_DRAG_PX && event.stopPropagation(), true);
}

all(".site").forEach(makeZoomable);

