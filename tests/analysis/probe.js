// Runs in a page around some reports. It measures each, uses it as a reader would, and writes down what it saw.

const isShown = part => part.getBoundingClientRect().width > 0;

function measure(frame, all) {
  const page = frame.contentDocument.documentElement;
  const texts = all("svg text").filter(isShown);
  const isOutside = text => {
    const box = text.getBoundingClientRect(), chart = text.closest("svg").getBoundingClientRect();
    return box.left < chart.left - 3 || box.right > chart.right + 3 || box.bottom > chart.bottom + 3;
  };
  const size = text => {
    const matrix = text.getScreenCTM();
    return parseFloat(getComputedStyle(text).fontSize) * Math.hypot(matrix.a, matrix.b);
  };
  return {
    overflow: page.scrollWidth - page.clientWidth,
    room: frame.height - all("section")[0].getBoundingClientRect().top,
    charts: all("svg").filter(isShown).length,
    figures: all("figure").length,
    smallest: Math.min(...texts.map(size)),
    cut: frame.width ? texts.filter(isOutside).map(text => text.textContent) : [],
    controls: all(".download, .switches").filter(isShown).length,
  };
}

function use(frame, all) {
  const picture = label => all(`figure[aria-label="${label}"] [data-area]`).find(isShown);
  const withText = (selector, text) => all(selector).filter(part => isShown(part) && part.textContent === text);
  const opened = () => all("details[open] summary")[0].textContent;

  // Send an event to the centre of a part, or to a place in a chart's plotting area.
  function point(type, part, x = 0.5, y = 0.5) {
    const box = part.getBoundingClientRect();
    const [left, bottom, width, height] = JSON.parse(part.dataset.area ?? "[0, 0, 1, 1]");
    const clientX = box.left + box.width * (left + x * width);
    const clientY = box.bottom - box.height * (bottom + y * height);
    part.dispatchEvent(new frame.contentWindow.PointerEvent(type, { clientX, clientY, bubbles: true }));
    return all(".tip").filter(isShown).map(tip => tip.textContent).join();
  }

  const found = {};
  if (frame.name.startsWith("rules")) {
    const table = all("table")[0];
    const bills = () => [...table.tBodies[0].rows].map(row => +row.cells[1].textContent.replaceAll(",", ""));
    found.billsFit = table.parentElement.scrollWidth <= table.parentElement.clientWidth;
    found.onChart = point("pointermove", picture("Prices under convex-hull"), 0.9);
    point("click", picture("Prices under convex-hull"), 0.9);
    found.opened = opened();
    found.billsBefore = bills();
    table.tHead.rows[0].cells[1].click();
    found.bills = bills();

    const box = all('input[value="fast-start"]')[0];
    const mentions = () => withText("td, th, figcaption", "fast-start").length;
    found.withRule = mentions();
    box.click();
    found.withoutRule = mentions();
    const link = all("#part2 .download")[1];
    link.addEventListener("click", event => event.preventDefault());
    link.click();
    found.download = decodeURIComponent(link.href.slice(link.href.indexOf(",") + 1));
    box.click();
    found.withRuleAgain = mentions();
  } else if (frame.name.startsWith("book")) {
    withText("td a", "coal")[0].click();
    found.opened = opened();
    found.onChart = point("pointermove", picture("Prices in north"), 0.6);
    point("click", all('[data-key="european"]').find(isShown));
    found.afterLegend = point("pointermove", picture("Prices in north"), 0.6);
    found.boxAfterLegend = all('input[value="european"]')[0].checked;
  } else if (frame.name.startsWith("grid")) {
    const map = picture("Map of prices");
    const line = [...map.querySelectorAll("path")].find(path => path.style.strokeWidth === "2.6");
    found.onMap = point("pointermove", line);
  } else {
    found.onHeatmap = point("pointermove", picture("Prices by zone and step"), 0.9, 0.995);
  }
  return found;
}

onload = () => {
  const seen = {};
  for (const frame of document.querySelectorAll("iframe")) {
    const all = selector => [...frame.contentDocument.querySelectorAll(selector)];
    seen[frame.name] = { ...measure(frame, all), error: "" };
    try {
      if (!frame.sandbox.length) Object.assign(seen[frame.name], use(frame, all));
    } catch (error) {
      seen[frame.name].error = error.stack;
    }
  }
  document.body.textContent = JSON.stringify(seen);
};
