"use strict";
// The page is whole without this script. It adds values on hover, switches, sorting, downloads, and links to
// explanations. Names are a user's text, so they only ever go into textContent.

const all = (selector, within = document) => [...within.querySelectorAll(selector)];

function element(tag, properties) {
  return Object.assign(document.createElement(tag), properties);
}

function onPress(target, action) {
  target.setAttribute("tabindex", 0);
  target.addEventListener("click", action);
  target.addEventListener("keydown", event => event.key === "Enter" && action());
}

// ---- Switches: a rule, or an entry of a legend, is off everywhere on the page.

const switchedOff = new Set();
const isOff = name => switchedOff.has(name);
const ruleBoxes = all(".switches input");

function toggle(name) {
  switchedOff.delete(name) || switchedOff.add(name);
  for (const part of all("[data-names]")) {
    part.classList.toggle("off", JSON.parse(part.dataset.names).some(isOff));
  }
  for (const figure of all("[data-any]")) {
    figure.classList.toggle("off", JSON.parse(figure.dataset.any).every(isOff));
  }
  for (const key of all("[data-key]")) key.classList.toggle("dimmed", isOff(key.dataset.key));
  for (const box of ruleBoxes) box.checked = !isOff(box.value);
}

function markRules(table) {
  const rules = new Set(ruleBoxes.map(box => box.value));
  for (const title of table.tHead.rows[0].cells) {
    for (const row of table.rows) {
      const cell = row.cells[title.cellIndex];
      if (rules.has(title.textContent) && title.classList.contains("n")) {
        cell.dataset.names = JSON.stringify([title.textContent]);
      } else if (title.textContent === "Rule" && cell !== title) {
        row.dataset.names = JSON.stringify([cell.textContent]);
      }
    }
  }
}

// ---- Tables

const numberIn = cell => parseFloat(cell.textContent.replaceAll(",", ""));

function sortBy(title) {
  const body = title.closest("table").tBodies[0];
  const isNumeric = title.classList.contains("n");
  const before = title.getAttribute("aria-sort");
  // Numbers begin with the largest.
  const sign = (before ? before === "ascending" : isNumeric) ? -1 : 1;
  const collator = new Intl.Collator("en", { numeric: true });

  function compare(one, other) {
    if (!isNumeric) return sign * collator.compare(one.textContent, other.textContent);
    const [a, b] = [numberIn(one), numberIn(other)];
    return isNaN(a) || isNaN(b) ? isNaN(a) - isNaN(b) : sign * (a - b);
  }

  const column = title.cellIndex;
  body.append(...[...body.rows].sort((one, other) => compare(one.cells[column], other.cells[column])));
  for (const other of title.parentElement.cells) other.removeAttribute("aria-sort");
  title.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
}

function csvCell(cell) {
  if (cell.matches("td.n")) return isNaN(numberIn(cell)) ? "" : cell.textContent.replaceAll(",", "");
  // A spreadsheet would run a name that begins like a formula, and it may also begin a cell after a semicolon.
  const text = cell.textContent.replace(/(^|[;\t\r\n])(?=\s*[=+\-@'"]*[=+\-@'])/g, "$1'");
  return `"${text.replaceAll('"', '""')}"`;
}

function addDownload(table) {
  const name = table.closest("section").querySelector("h2").textContent;
  const link = element("a", { className: "download", textContent: "Download CSV", href: "#", download: `${name}.csv` });
  link.addEventListener("click", () => {
    const shown = parts => [...parts].filter(part => !part.classList.contains("off"));
    const lines = shown(table.rows).map(row => shown(row.cells).map(csvCell).join(","));
    link.href = "data:text/csv;charset=utf-8," + encodeURIComponent("\ufeff" + lines.join("\r\n") + "\r\n");
  });
  table.parentElement.after(link);
}

// ---- Explanations

const explanationOf = (what, name) => all("details").find(details => details.dataset[what] === name);

function reveal(details) {
  details.open = true;
  details.scrollIntoView({ block: "nearest" });
}

function linkOrders(table) {
  const column = [...table.tHead.rows[0].cells].findIndex(title => title.textContent === "Order");
  const explained = new Map(all("details[data-order]").map(details => [details.dataset.order, details]));
  for (const row of column < 0 ? [] : table.tBodies[0].rows) {
    const cell = row.cells[column];
    const details = explained.get(cell.textContent);
    if (!details) continue;
    const link = element("a", { textContent: cell.textContent, href: "#" });
    link.addEventListener("click", event => {
      event.preventDefault();
      reveal(details);
    });
    cell.replaceChildren(link);
  }
}

// ---- Values on hover

const tip = document.body.appendChild(element("div", { className: "tip", hidden: true }));
const NEAR_PIXELS = 24;

function shownAs(value) {
  const digits = value && Math.abs(value) < 1 ? { maximumSignificantDigits: 3 } : { maximumFractionDigits: 2 };
  return value === null ? "\u2013" : value.toLocaleString("en", digits);
}

// Where the pointer is in a chart's plotting area, from 0 to 1 rightwards and upwards.
function placeIn(picture, event) {
  const box = picture.querySelector("svg").getBoundingClientRect();
  const [left, bottom, width, height] = JSON.parse(picture.dataset.area);
  return {
    x: ((event.clientX - box.left) / box.width - left) / width,
    y: ((box.bottom - event.clientY) / box.height - bottom) / height,
    pixels: [box.width * width, box.height * height],
  };
}

function stepAt(values, place) {
  const isInside = place.x >= 0 && place.x < 1 && place.y >= 0 && place.y <= 1;
  return isInside && values.ends ? values.ends.findIndex(end => place.x < end) : -1;
}

function nearestPoint(points, place) {
  const distance = ([x, y]) => Math.hypot((x - place.x) * place.pixels[0], (y - place.y) * place.pixels[1]);
  const nearest = points.reduce((best, point) => (distance(point) < distance(best) ? point : best));
  return distance(nearest) < NEAR_PIXELS ? [nearest[2]] : [];
}

function linesAt(values, place) {
  if (values.points) return nearestPoint(values.points, place);
  const step = stepAt(values, place);
  if (step < 0) return [];
  const lines = [values.steps[step]];
  if (values.cells) {
    const row = Math.min(Math.floor((1 - place.y) * values.rows.length), values.rows.length - 1);
    lines.push(`${values.rows[row]}: ${shownAs(values.cells[row][step])}`);
  }
  for (const [name, series, switches] of values.series) {
    if (!switches.some(isOff)) lines.push(`${name}: ${shownAs(series[step])}`);
  }
  return explanationOf("step", values.steps[step]) ? [...lines, "Click to see why."] : lines;
}

function showTip(lines, event) {
  tip.textContent = lines.join("\n");
  tip.hidden = !lines.length;
  const { clientWidth, clientHeight } = document.documentElement;
  const beside = (at, size, room) => Math.max(0, at + 14 + size > room ? at - 14 - size : at + 14);
  tip.style.left = `${beside(event.clientX, tip.offsetWidth, clientWidth)}px`;
  tip.style.top = `${beside(event.clientY, tip.offsetHeight, clientHeight)}px`;
}

function addHover(figure) {
  const values = JSON.parse(figure.querySelector("script").textContent);
  for (const picture of all("[data-area]", figure)) {
    const hover = event => {
      const own = event.target.closest("[data-tip]");
      showTip(own ? [own.dataset.tip] : linesAt(values, placeIn(picture, event)), event);
    };
    picture.addEventListener("pointermove", hover);
    picture.addEventListener("pointerdown", hover);
    // A finger leaves as soon as it is lifted, so its tip stays until the page scrolls.
    picture.addEventListener("pointerleave", event => (tip.hidden ||= event.pointerType !== "touch"));
    picture.addEventListener("click", event => {
      const step = stepAt(values, placeIn(picture, event));
      const details = step >= 0 && explanationOf("step", values.steps[step]);
      if (details) reveal(details);
    });
  }
}

// ---- Wiring

addEventListener("scroll", () => (tip.hidden = true));
for (const figure of all("figure")) addHover(figure);
for (const key of all("[data-key]")) onPress(key, () => toggle(key.dataset.key));
for (const box of ruleBoxes) box.addEventListener("change", () => toggle(box.value));
for (const switches of all(".switches")) switches.hidden = false;
for (const table of all("table")) {
  for (const title of table.tHead.rows[0].cells) onPress(title, () => sortBy(title));
  markRules(table);
  linkOrders(table);
  addDownload(table);
}
