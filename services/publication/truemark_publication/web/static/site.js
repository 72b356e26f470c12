// Levels update in place. The server writes every text, so no figure passes through a float.
const POLL_MS = 3000;
const quotes = document.querySelectorAll("[data-quote]");
const chartBox = document.getElementById("chart");
let chartIsBehind = false;

async function get(address) {
  const response = await fetch(address, { signal: AbortSignal.timeout(10000) });
  if (!response.ok) throw new Error(`${address}: ${response.status}`);
  return response;
}

// Returns whether it is another level than the one that was shown.
function update(quote, now) {
  const cell = (name) => quote.querySelector(`[data-live="${name}"]`);
  const level = cell("level");
  const isNew = level.getAttribute("href") !== now.link || level.textContent !== now.level;
  for (const name of ["level", "change", "status", "flags", "time"]) {
    if (cell(name).textContent !== now[name]) cell(name).textContent = now[name];
  }
  level.setAttribute("href", now.link);
  level.classList.toggle("moved", isNew);
  cell("change").dataset.sign = now.sign;
  cell("status").dataset.mark = now.status;
  return isNew;
}

async function redraw() {
  if (chartBox.matches(":focus-within") || chartBox.querySelector(".reading:hover")) return;
  const text = await (await get(chartBox.dataset.source)).text();
  chartBox.replaceChildren(...new DOMParser().parseFromString(text, "text/html").body.childNodes);
  chartBox.querySelectorAll(".chart").forEach(addReadout);
  chartIsBehind = false;
}

async function poll() {
  const offline = document.getElementById("offline");
  try {
    if (document.hidden) return;
    const board = await (await get("/live")).json();
    for (const quote of quotes) {
      const now = board[quote.dataset.quote];
      if (now && update(quote, now)) chartIsBehind = true;
    }
    if (chartBox && chartIsBehind) await redraw();
    offline.hidden = true;
  } catch {
    offline.hidden = false;
  } finally {
    setTimeout(poll, POLL_MS);
  }
}

if (quotes.length) setTimeout(poll, POLL_MS);
// On a phone the tabs scroll, and the current one may start out of sight.
const tab = document.querySelector("main nav [aria-current]");
if (tab) tab.parentNode.scrollLeft = tab.offsetLeft - tab.parentNode.clientWidth / 2;
