// The ranking. A country keeps its rank however the rows are sorted.
const COLUMNS = [
  { words: "Rank", kind: "number" },
  { words: UNIT, key: "name", first: "name" },
  { words: "% of GDP", kind: "number", key: "estimate", first: "-estimate" },
  { words: "90% interval", key: "width", first: "width" },
];
const sorting = ({ sort }) => ({ key: sort.replace("-", ""), sign: sort.startsWith("-") ? -1 : 1 });

function rankedRows() {
  const [rows, { key, sign }] = [rowsOf(view), sorting(view)];
  const ranks = d3.rank(rows, ({ mean }) => -mean);
  return rows.map((row, k) => ({ ...row, rank: ranks[k] + 1 }))
    .sort((a, b) => sign * SORTS[key](a, b) || SORTS.name(a, b));
}

function drawRanking() {
  const { key, sign } = sorting(view);
  d3.select("#ranking-title")
    .text(`Ranking: the ${subject(view.concept)} in ${view.time}${about.label}`);
  d3.selectAll("#ranking th").attr("aria-sort", (column) =>
    column.key === key ? (sign > 0 ? "ascending" : "descending") : null);
  const lines = d3.select("#ranking tbody").text("").selectAll().data(rankedRows()).join("tr");
  lines.append("td").attr("class", "number").text(({ rank }) => rank);
  const names = lines.append("td");
  names.append("a").text(({ country }) => country.name)
    .attr("href", ({ country }) => addressOf({ ...view, ...withCountry(country) }))
    .on("click", (event, { country }) => {
      if (event.ctrlKey || event.metaKey || event.shiftKey) return;
      event.preventDefault();
      openCountry(country);
    });
  names.filter(noteOn).append("small").text(noteOn);
  lines.append("td").attr("class", "number").text(({ mean }) => percent(mean));
  lines.append("td").text(interval);
}

function startRanking() {
  const heads = d3.select("#ranking thead tr").selectAll().data(COLUMNS).join("th")
    .attr("class", ({ kind }) => kind).attr("data-heading", ({ words }) => words);
  heads.filter(({ key }) => !key).text(({ words }) => words);
  heads.filter(({ key }) => key).append("button").text(({ words }) => words)
    .on("click", (event, { key, first }) => {
      const now = sorting(view);
      go({ sort: now.key === key ? `${now.sign > 0 ? "-" : ""}${key}` : first });
    });
}
