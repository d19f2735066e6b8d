// The map. Its looks are attributes and not styles, so that a saved picture keeps them.
const MAP = { width: 900, height: 440, scale: 176, origin: [404, 240] };
const STEPS = [2, 5, 10, 15, 20, 30, 40, 50];
const shade = d3.scaleThreshold(STEPS, d3.schemeYlGnBu[STEPS.length + 1]);
const NO_ESTIMATE = "#d9d9d9";
// What is drawn over the colours, by its words in the legend.
const MARKS = {
  "Has official figures": {
    on: (area, row) => row?.country.benchmarked,
    looks: { stroke: "#222", "stroke-width": 0.8 },
  },
  "Extrapolated: unlike any with official figures": {
    on: (area, row) => row?.extrapolated,
    looks: { fill: "url(#hatch)" },
    inLegend: { fill: "url(#legend-hatch)", stroke: "#999" },
  },
  "Disputed area": {
    on: (area) => area.disputed,
    looks: { stroke: "#555", "stroke-width": 0.8, "stroke-dasharray": "3 2" },
  },
};

const areas = Object.entries(world?.places ?? {})
  .filter(([, { rings }]) => rings.length)
  .map(([code, place]) => ({
    ...place, code, country: countries.find((country) => country.code === code),
    outline: place.rings.map((ring) => `M${ring.map(onMap).join("L")}Z`).join(""),
  }));
const map = d3.select("#map").insert("svg", "*").attr("viewBox", [0, 0, MAP.width, MAP.height])
  .attr("role", "img").attr("aria-labelledby", "map-title");
const hatch = appendHatch(map, "hatch");
const land = map.append("g").attr("stroke-linejoin", "round");
const tip = d3.select("#tip");

function onMap([x, y]) {
  return [MAP.origin[0] + MAP.scale * x, MAP.origin[1] - MAP.scale * y].map((v) => v.toFixed(2));
}

function dress(selection, looks) {
  for (const [name, value] of Object.entries(looks)) selection.attr(name, value);
}

// A light line beside the dark one keeps the hatching visible on the darkest colours.
function appendHatch(svg, id) {
  const pattern = svg.append("pattern").attr("id", id).attr("patternUnits", "userSpaceOnUse")
    .attr("width", 5).attr("height", 5).attr("patternTransform", "rotate(45)");
  pattern.selectAll().data(["#333", "white"]).join("rect")
    .attr("x", (colour, k) => k).attr("width", 0.9).attr("height", 5).attr("fill", String);
  return pattern;
}

// The hatching keeps its size on the screen, whatever the width and the zoom.
function hatchingAt(width) {
  return `rotate(45) scale(${MAP.width / width / d3.zoomTransform(map.node()).k})`;
}

function drawAreas(layer, shown) {
  return layer.selectAll("path").data(shown).join("path")
    .attr("d", ({ outline }) => outline).attr("vector-effect", "non-scaling-stroke");
}

const rowIn = ({ country }) => country && rowOf(country, view);
const markedBy = (mark) => areas.filter((area) => mark.on(area, rowIn(area)));
const mapTitle = () => titled(view.concept, `in ${view.time}, % of GDP`);

function legendOf(width) {
  const svg = d3.create("svg").attr("font-size", 12).attr("font-family", "system-ui, sans-serif");
  appendHatch(svg, "legend-hatch");
  const step = Math.min(36, width / shade.range().length);
  svg.selectAll().data(shade.range()).join("rect")
    .attr("x", (colour, k) => k * step).attr("width", step).attr("height", 12).attr("fill", String);
  svg.selectAll().data(STEPS).join("text")
    .attr("x", (value, k) => (k + 1) * step).attr("y", 26).attr("text-anchor", "middle")
    .text((value) => `${value}%`);
  const drawn = Object.entries(MARKS).filter(([, mark]) => markedBy(mark).length);
  let [x, y] = [0, 36];
  for (const [words, mark] of [["No estimate", { looks: { fill: NO_ESTIMATE } }], ...drawn]) {
    const room = 40 + textWidth(words, 12);
    if (x && x + room > width) [x, y] = [0, y + 20];
    svg.append("rect").call(dress, { x: x + 1, y, width: 18, height: 12, fill: "none" })
      .call(dress, mark.inLegend ?? mark.looks);
    svg.append("text").attr("x", x + 24).attr("y", y + 10).text(words);
    x += room;
  }
  return svg.attr("width", width).attr("height", y + 16).attr("viewBox", [0, 0, width, y + 16]);
}

function drawMap() {
  const width = widthOf(map);
  d3.select("#map-title").text(mapTitle());
  hatch.attr("patternTransform", hatchingAt(width));
  land.selectAll(".areas path").attr("fill", (area) => {
    const row = rowIn(area);
    return row ? shade(row.mean) : NO_ESTIMATE;
  });
  land.selectAll(".mark").each(function (mark) {
    drawAreas(d3.select(this), markedBy(mark)).attr("data-marked", ({ code }) => code);
  });
  drawAreas(land.select(".opened"), areas.filter(({ country }) => view.opened.includes(country)));
  document.getElementById("legend").replaceChildren(legendOf(width).node());
  tip.property("hidden", true);
}

function tipOn(area) {
  const row = rowIn(area);
  if (!row) return whyAbsent(area, view.time);
  return `${row.country.name}, ${row.time}\n${percent(row.mean)}% of GDP (${interval(row)})` +
    (row.extrapolated ? "\nThis figure is extrapolated, so use it with care." : "");
}

// A browser moves a tap to a small target nearby, so the event's own target may be a neighbour.
function areaUnder({ clientX, clientY }) {
  return document.elementFromPoint(clientX, clientY)?.closest(".areas path")?.__data__;
}

function showTip(event) {
  const area = areaUnder(event);
  tip.property("hidden", !area);
  if (!area) return;
  const [x, y] = d3.pointer(event, tip.node().parentNode);
  const { offsetWidth, offsetHeight } = tip.text(tipOn(area)).style("left", 0).node();
  const isLow = event.clientY + offsetHeight + 14 > innerHeight;
  tip.style("top", `${isLow ? y - offsetHeight - 14 : y + 14}px`)
    .style("left", `${Math.max(0, Math.min(x + 10, widthOf(map) - offsetWidth))}px`);
}

function startZoom() {
  const whole = [[0, 0], [MAP.width, MAP.height]];
  const isZoomed = () => d3.zoomTransform(map.node()).k > 1;
  const zoom = d3.zoom().extent(whole).translateExtent(whole).scaleExtent([1, 24])
    .clickDistance(4)
    // The wheel alone, and one finger on the whole map, go on scrolling the page.
    .filter((event) => event.type === "wheel"
      ? event.ctrlKey
      : event.touches?.length > 1 || (isZoomed() && !event.button))
    .on("zoom", ({ transform }) => {
      land.attr("transform", transform);
      hatch.attr("patternTransform", hatchingAt(widthOf(map)));
      map.classed("zoomed", isZoomed());
      tip.property("hidden", true);
    });
  map.call(zoom).on("dblclick.zoom", null);
  d3.select("#zoom-in").on("click", () => map.call(zoom.scaleBy, 2));
  d3.select("#zoom-out").on("click", () => map.call(zoom.scaleBy, 0.5));
}

function startMap() {
  d3.select("#boundaries").text(world.boundaries);
  const coloured = land.append("g").attr("class", "areas")
    .call(dress, { stroke: "#999", "stroke-width": 0.4 });
  drawAreas(coloured, areas).attr("data-code", ({ code }) => code);
  const over = land.append("g").attr("fill", "none").attr("pointer-events", "none");
  over.selectAll().data(Object.values(MARKS)).join("g").attr("class", "mark")
    .each(function ({ looks }) { d3.select(this).call(dress, looks); });
  over.append("g").attr("class", "opened").call(dress, { stroke: "#d1701a", "stroke-width": 2 });
  let pressed;
  map.on("pointerdown", (event) => { pressed = event; })
    .on("pointermove", (event) => event.pointerType === "mouse" && showTip(event))
    .on("pointerleave", (event) => event.pointerType === "mouse" && tip.property("hidden", true))
    .on("click", (event) => {
      const country = areaUnder(pressed ?? event)?.country;
      if (country) openCountry(country);
      else showTip(pressed ?? event);
    });
  startZoom();
}
