
// Zooms and pans the map, names as many sensors as there is room for, and tells the story of the one pointed at.
const [map, labels, scale, story] = ["map", "labels", "scale", "story"].map((id) => document.getElementById(id));
const places = dots.map((dot) => dot.parentNode.transform.baseVal[0].matrix).map((at) => ({ x: at.e, y: at.f }));
const focus = { x: 0, y: 0, width: map.viewBox.baseVal.width, height: map.viewBox.baseVal.height };
const [[left, bottom], [right, top]] = data.whole;
const floor = { x: left, y: top, width: right - left, height: bottom - top };
const DOT_PIXELS = 8;
let view = focus;

const onScreen = (place) => new DOMPoint(place.x, place.y).matrixTransform(map.getScreenCTM());
const onMap = (event) => new DOMPoint(event.clientX, event.clientY).matrixTransform(map.getScreenCTM().inverse());

function look(next) {
  view = next;
  map.setAttribute("viewBox", [view.x, view.y, view.width, view.height].join(" "));
  map.classList.toggle("zoomed", view.width < focus.width);
  const pixel = 1 / map.getScreenCTM().a;
  const radius = Math.min(Math.max(data.dot / pixel, 3), DOT_PIXELS);
  map.style.setProperty("--pixel", pixel);
  map.style.setProperty("--dot", (pixel * radius) / DOT_PIXELS);
  const barMetres = 10 ** Math.floor(Math.log10((pixel * map.clientWidth) / 3));
  scale.style.width = `${barMetres / pixel}px`;
  scale.textContent = `${barMetres} m`;
  story.hidden = true;
  placeLabels(radius);
}

function placeLabels(radius) {
  const frame = map.getBoundingClientRect();
  const toScreen = map.getScreenCTM();
  const seen = places
    .map((place, sensor) => ({ sensor, at: new DOMPoint(place.x, place.y).matrixTransform(toScreen) }))
    .filter(({ at }) => at.x > frame.left && at.x < frame.right && at.y > frame.top && at.y < frame.bottom);
  const taken = seen.map(({ at }) => new DOMRect(at.x - radius, at.y - radius, 2 * radius, 2 * radius));
  const overlap = (a, b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
  labels.replaceChildren();
  for (const { sensor, at } of seen.length <= 150 ? seen : []) {
    const name = data.stories[sensor][0].replace(/^(.{11}).{2,}/u, "$1…");
    const box = new DOMRect(at.x - 4 * name.length - 2, at.y - radius - 17, 8 * name.length + 4, 16);
    if (box.left < frame.left || box.right > frame.right || taken.some((other) => overlap(box, other))) continue;
    taken.push(box);
    const holder = labels.appendChild(document.createElementNS(map.namespaceURI, "g"));
    holder.setAttribute("transform", `translate(${places[sensor].x} ${places[sensor].y})`);
    const text = holder.appendChild(document.createElementNS(map.namespaceURI, "text"));
    text.setAttribute("class", "mark");
    text.setAttribute("y", -radius - 4);
    text.textContent = name;
  }
}

function zoom(factor, about = { x: view.x + view.width / 2, y: view.y + view.height / 2 }) {
  const width = Math.min(Math.max(view.width * factor, 1), 2 * floor.width);
  const by = width / view.width;
  look({ x: about.x + (view.x - about.x) * by, y: about.y + (view.y - about.y) * by, width, height: view.height * by });
}

function tell(event) {
  const here = onMap(event);
  const distances = places.map((place) => Math.hypot(place.x - here.x, place.y - here.y));
  const sensor = distances.indexOf(distances.reduce((a, b) => Math.min(a, b)));
  story.hidden = distances[sensor] * map.getScreenCTM().a > (event.pointerType === "touch" ? 24 : 12);
  if (story.hidden) return;
  story.textContent = data.stories[sensor].join("\n");
  const frame = map.getBoundingClientRect();
  const at = onScreen(places[sensor]);
  const below = at.y - frame.top + 14;
  story.style.left = "0";
  story.style.left = `${Math.max(Math.min(at.x - frame.left, frame.width - story.offsetWidth - 2), 0)}px`;
  story.style.top = `${below + story.offsetHeight < frame.height ? below : below - 28 - story.offsetHeight}px`;
}

const pressed = new Map();

function drag(event) {
  const before = pressed.get(event.pointerId);
  const other = [...pressed].find(([id]) => id !== event.pointerId)?.[1];
  pressed.set(event.pointerId, event);
  if (other) {
    const gap = (one) => Math.hypot(one.clientX - other.clientX, one.clientY - other.clientY) || 1;
    zoom(gap(before) / gap(event), onMap(other));
  } else {
    const [from, to] = [onMap(before), onMap(event)];
    look({ ...view, x: view.x + from.x - to.x, y: view.y + from.y - to.y });
  }
}

map.addEventListener("pointerdown", (event) => {
  pressed.set(event.pointerId, event);
  tell(event);
});
map.addEventListener("pointermove", (event) => (pressed.has(event.pointerId) ? drag(event) : tell(event)));
for (const type of ["pointerup", "pointercancel", "pointerleave"]) {
  map.addEventListener(type, (event) => pressed.delete(event.pointerId));
}
map.addEventListener("wheel", (event) => {
  event.preventDefault();
  zoom(Math.exp(Math.sign(event.deltaY) * Math.min(Math.abs(event.deltaY), 100) / 400), onMap(event));
}, { passive: false });
document.getElementById("nearer").addEventListener("click", () => zoom(1 / 1.6));
document.getElementById("farther").addEventListener("click", () => zoom(1.6));
document.getElementById("whole").addEventListener("click", () => look(view === focus ? floor : focus));
new ResizeObserver(() => look(view)).observe(map);
look(focus);
