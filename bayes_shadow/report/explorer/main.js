// The controls, and drawing every part from the view.
const [conceptBox, slider] = [d3.select("#concept"), d3.select("#year")];

function drawLead() {
  const { concept, time } = view;
  const k = periods.indexOf(time);
  const [mean, lower, upper] = averages[concept][k];
  const count = rowsOf(view).length;
  const among = `${count} ${count === 1 ? UNIT.toLowerCase() : about.units}${about.label}`;
  d3.select("#lead").text(`${capitalised(claim(concept, { mean, lower, upper, time }))}, in the ` +
    `unweighted average of ${among}.${split(concept, averages, k)}`);
}

function draw() {
  conceptBox.property("value", view.concept);
  slider.property("value", periods.indexOf(view.time)).attr("aria-valuetext", view.time);
  d3.select("#period").text(view.time);
  drawLead();
  if (world) drawMap();
  drawCountries();
  drawRanking();
}

function startControls() {
  conceptBox.on("change", ({ target }) => go({ concept: target.value }))
    .selectAll().data(Object.entries(concepts)).join("option")
    .attr("value", ([name]) => name).text(([, words]) => words);
  // A drag is one step in the history, and so is a run of arrow keys.
  let [isByKey, keyedAddress] = [false, null];
  slider.attr("max", periods.length - 1).attr("aria-label", PERIOD)
    .on("keydown pointerdown", ({ type }) => { isByKey = type === "keydown"; })
    .on("input", ({ target }) => preview({ time: periods[target.value] }))
    .on("change", () => {
      go({}, { replace: isByKey && keyedAddress === location.hash });
      keyedAddress = isByKey ? location.hash : null;
    });
}

function start() {
  d3.select("#atlas").property("hidden", !world);
  if (world) startMap();
  startControls();
  startRanking();
  startSearch();
  startSaving();
  changes.on("view", draw);
  const follow = () => preview(viewAt(location.hash));
  addEventListener("hashchange", follow);
  // A phone changes its height whenever it scrolls or shows a keyboard.
  let width = innerWidth;
  addEventListener("resize", () => {
    if (width !== innerWidth) draw();
    width = innerWidth;
  });
  follow();
  // A link leads to its countries. After a reload or Back, the browser restores the place itself.
  const isLink = performance.getEntriesByType("navigation")[0]?.type === "navigate";
  if (isLink && view.opened.length) panel.node().scrollIntoView();
}

start();
