// Keeps the live page current. From a server it is swapped in place; from a file the browser can only reload it.
const EVERY_MS = 2000;
const FROM_A_FILE_MS = 15000;

function sizeMarks() {
  const map = document.getElementById("map");
  map?.style.setProperty("--pixel", 1 / map.getScreenCTM().a);
}

async function refresh() {
  try {
    const answer = await fetch(location.href, { signal: AbortSignal.timeout(5 * EVERY_MS) });
    const page = new DOMParser().parseFromString(await answer.text(), "text/html");
    const scrolled = [...document.querySelectorAll(".scroll")].map((box) => [box.scrollLeft, box.scrollTop]);
    document.getElementById("live").replaceChildren(...page.getElementById("live").childNodes);
    document.querySelectorAll(".scroll").forEach((box, k) => box.scrollTo(...(scrolled[k] ?? [0, 0])));
    document.querySelector("h1").textContent = page.querySelector("h1").textContent;
    document.getElementById("stale").hidden = true;
    sizeMarks();
  } catch {
    document.getElementById("stale").hidden = false;
  }
  setTimeout(refresh, EVERY_MS);
}

addEventListener("resize", sizeMarks);
sizeMarks();
if (document.getElementById("live").dataset.running === "1") {
  if (location.protocol === "file:") setTimeout(() => location.reload(), FROM_A_FILE_MS);
  else setTimeout(refresh, EVERY_MS);
}
