// The figures that Python wrote into the page, and the words and tables that all parts share.
//
// A country has an `id` for the address, a `name`, an ISO `code` or null, and `benchmarked`.
// By period: `times` (labels), `years` (numbers) and `extrapolated`.
// By concept: `values`, a [mean, lower, upper] a period, and `points`, its official figures.
// Fixed text: `money` (one year's), `tax` (the last period's), `paragraphs` and the `office` table.
// Optionally: `evidence`, a list of {source, measures, note, concept, times, years, values}, and
// `contributions`, with `terms` and, by concept, `values`: each term's points in each period.
const { countries, periods, averages, concepts, about, world } =
  JSON.parse(document.getElementById("estimates").textContent);

const PERIOD = periods.every((time) => /^\d+$/.test(time)) ? "Year" : "Period";
const UNIT = about.units === "countries" ? "Country" : "Unit";

const percent = (value) => value.toFixed(1);
const interval = ({ lower, upper }) =>
  lower == null ? "" : `${percent(lower)} to ${percent(upper)}`;
const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);
const listed = (names) => new Intl.ListFormat("en-GB").format(names);
const subject = (concept) =>
  concept === "total" ? "shadow economy" : concepts[concept].toLowerCase();
const titled = (concept, rest) => `The ${subject(concept)} ${rest}${about.label}`;
const noteOn = ({ country, extrapolated }) =>
  [country.benchmarked && "has official figures", extrapolated && "extrapolated"]
    .filter(Boolean).join(", ");

function seriesOf({ times, years }, values) {
  return values.map(([mean, lower, upper], k) => ({
    mean, lower, upper, time: times[k], year: years[k],
  }));
}

function pathOf(country, concept) {
  return seriesOf(country, country.values[concept])
    .map((row, k) => ({ ...row, country, extrapolated: country.extrapolated[k] }));
}

function evidenceOf(country, concept) {
  return (country.evidence ?? [])
    .filter((other) => other.concept === concept && other.values.length)
    .map((other) => ({ ...other, rows: seriesOf(other, other.values) }));
}

const pointsOf = (country, concept) => country.points[concept] ?? [];
const rowOf = (country, { concept, time }) =>
  pathOf(country, concept).find((row) => row.time === time);
const rowsOf = (view) => countries.map((country) => rowOf(country, view)).filter(Boolean);

function yearOf(time) {
  const { times, years } = countries.find((country) => country.times.includes(time));
  return years[times.indexOf(time)];
}

function claim(concept, row) {
  return `the ${subject(concept)} was ${percent(row.mean)}% of GDP in ${row.time} ` +
    `(90% credible interval ${interval(row)})`;
}

// How a total splits, given values by concept and period. A part needs no such sentence.
function split(concept, values, k) {
  if (concept !== "total") return "";
  const [informal, underground] = [values.informal_sector[k][0], values.underground[k][0]];
  return ` The informal sector was ${percent(informal)}% of GDP, and the underground economy ` +
    `${percent(underground)}%.`;
}

function whyAbsent({ name, why }, time) {
  return `There is no estimate for ${name}${why ? `, because ${why}` : ` in ${time}`}.`;
}

// A page in a hidden frame has no width.
const widthOf = (selection) => selection.node().clientWidth || 900;

function appendTable(holder, headings, rows, kind) {
  const table = holder.append("table").attr("class", kind);
  table.append("thead").append("tr").selectAll().data(headings).join("th").text(String);
  table.append("tbody").selectAll().data(rows).join("tr")
    .selectAll().data((cells) => cells).join("td")
    .attr("data-heading", (cell, k) => headings[k]).text(String);
}
