const { countries, concepts, shapes } = JSON.parse(document.getElementById("estimates").textContent);
const [concept, year, chooser] = ["#concept", "#year", "#country"].map((id) => d3.select(id));
const BLUE = "#1f5c99";
const STEPS = [2, 5, 10, 15, 20, 30, 40, 50];
const colour = { type: "threshold", domain: STEPS, scheme: "ylgnbu", unknown: "#ececec" };

const dated = countries.flatMap((country) => d3.zip(country.years, country.times));
const periods = d3.sort(new Map(dated), ([at]) => at).map(([, label]) => label);
const percent = (value) => value.toFixed(1);
const interval = (row) => `${percent(row.lower)} to ${percent(row.upper)}`;

function figures(country, name) {
  return country.values[name].map(([mean, lower, upper], k) => ({
    country, mean, lower, upper,
    time: country.times[k], year: country.years[k], extrapolated: country.extrapolated[k],
  }));
}

function chosenRows() {
  const time = periods[year.property("value")];
  return countries
    .flatMap((country) => figures(country, concept.property("value")))
    .filter((row) => row.time === time);
}

function fillTable(table, heads, rows) {
  table.selectChildren().remove();
  table.append("thead").append("tr").selectAll().data(heads).join("th").text((head) => head);
  const lines = table.append("tbody").selectAll().data(rows).join("tr");
  lines.selectAll().data((cells) => cells).join("td").text((cell) => cell);
  return lines;
}

function drawMap(rows) {
  const byCode = new Map(rows.map((row) => [row.country.code, row]));
  const areas = Object.entries(shapes).map(([code, rings]) => ({
    type: "Feature", code, row: byCode.get(code),
    geometry: { type: "MultiPolygon", coordinates: rings.map((ring) => [ring]) },
  }));
  d3.select("#map-hint").property("hidden", !areas.length);
  if (!areas.length) return;
  const width = document.getElementById("map").clientWidth;
  const map = Plot.plot({
    width, height: width * 0.48, margin: 0, color: colour,
    projection: { type: "reflect-y", domain: { type: "FeatureCollection", features: areas } },
    marks: [
      Plot.geo(areas, {
        fill: ({ row }) => (row ? row.mean : 0), fillOpacity: ({ row }) => (row ? 1 : 0),
        stroke: "#b5b5b5", strokeWidth: 0.4, className: "areas",
      }),
      Plot.geo(areas.filter(({ row }) => row?.country.benchmarked), {
        stroke: "#222", strokeWidth: 0.8, pointerEvents: "none",
      }),
    ],
  });
  const tip = d3.create("div").attr("id", "tip").property("hidden", true);
  d3.select(map).selectAll(".areas path")
    .datum((index) => areas[index])
    .attr("data-code", ({ code }) => code)
    .on("pointermove", (event, { row }) => {
      const [x, y] = d3.pointer(event, map);
      const care = row?.extrapolated
        ? "\nThis country is unlike any with official figures, so use the estimate with care."
        : "";
      tip.property("hidden", false)
        .text(row
          ? `${row.country.name}, ${row.time}\n${percent(row.mean)}% of GDP (${interval(row)})${care}`
          : "No estimate")
        .style("top", `${y + 14}px`)
        .style("left", `${Math.max(0, Math.min(x + 10, width - tip.node().offsetWidth))}px`);
    })
    .on("pointerleave", () => tip.property("hidden", true))
    .on("click", (event, { row }) => row && open(row.country));
  document.getElementById("map").replaceChildren(map, tip.node());
  const label = `${concepts[concept.property("value")]}, % of official GDP (white: no estimate)`;
  const legend = Plot.legend({ color: { ...colour, label }, width: Math.min(width, 360) });
  document.getElementById("legend").replaceChildren(legend);
}

function drawRanking(rows) {
  const ranked = d3.sort(rows, (row) => -row.mean);
  const note = (row) =>
    row.country.benchmarked ? "has official figures" : row.extrapolated ? "extrapolated" : "";
  const cells = ranked.map((row, k) => [k + 1, "", percent(row.mean), interval(row), note(row)]);
  fillTable(d3.select("#ranking"), ["#", "Country", "% of GDP", "90% interval", ""], cells)
    .datum((line, k) => ranked[k].country)
    .select("td:nth-child(2)").append("a").attr("href", "#page")
    .text((country) => country.name)
    .on("click", (event, country) => { event.preventDefault(); open(country); });
}

function chart(country, name, top, width) {
  const rows = figures(country, name);
  return Plot.plot({
    width, height: 230, marginTop: 28, style: { fontSize: "12px" },
    x: { label: null, tickFormat: "d", ticks: 4 },
    y: { label: `${concepts[name]}, % of GDP`, labelArrow: false, domain: [0, top], grid: true },
    marks: [
      Plot.areaY(rows, { x: "year", y1: "lower", y2: "upper", fill: BLUE, fillOpacity: 0.2 }),
      Plot.lineY(rows, { x: "year", y: "mean", stroke: BLUE }),
      Plot.dot(country.points[name] ?? [], { fill: "black", symbol: "diamond" }),
      Plot.tip(rows, Plot.pointerX({
        x: "year", y: "mean", title: (row) => `${row.time}: ${percent(row.mean)} (${interval(row)})`,
      })),
    ],
  });
}

function open(country) {
  chooser.property("value", countries.indexOf(country));
  const page = d3.select("#page").property("hidden", false);
  page.selectChildren().remove();
  page.append("h2").text(country.name);
  page.append("p").attr("class", "lead").text(country.headline);
  const charts = page.append("div").attr("class", "charts").node();
  const width = charts.clientWidth / (charts.clientWidth > 700 ? 3 : 1) - 1;
  const marked = Object.values(country.points).flat().map(([, value]) => value);
  const top = 1.05 * d3.max([...country.values.total.flat(), ...marked]);
  charts.append(...Object.keys(concepts).map((name) => chart(country, name, top, width)));
  page.append("p").attr("class", "hint")
    .text("The line is the estimate, and the band its 90% interval. " +
      "Diamonds are official figures, converted to percent of GDP.");
  page.selectAll().data(country.paragraphs).join("p").text((text) => text);
  if (country.figures.length) {
    const folded = page.append("details");
    folded.append("summary").text("All official figures");
    const headings = ["Period", "Concept", "Percent", "Denominator", "Source"];
    fillTable(folded.append("table"), headings, country.figures);
  }
  page.node().scrollIntoView();
}

function draw() {
  const [rows, time] = [chosenRows(), periods[year.property("value")]];
  d3.select("#period").text(time);
  d3.select("#ranking-title").text(`Ranking: ${concepts[concept.property("value")].toLowerCase()}, ${time}`);
  drawMap(rows);
  drawRanking(rows);
}

concept.on("change", draw).selectAll().data(Object.entries(concepts)).join("option")
  .attr("value", ([name]) => name).text(([, words]) => words);
year.attr("max", periods.length - 1).property("value", periods.length - 1).on("input", draw);
chooser.append("option").attr("value", "").text("a country");
chooser.on("change", ({ target }) => target.value && open(countries[target.value]))
  .selectAll().data(d3.sort(countries, (a, b) => a.name.localeCompare(b.name))).join("option")
  .attr("value", (country) => countries.indexOf(country)).text((country) => country.name);
addEventListener("resize", () => drawMap(chosenRows()));
draw();
