// The open countries: their headlines, their chart, and an account of each.
const panel = d3.select("#page");
// The folds that the reader has opened stay open when the year changes.
const unfolded = new Set();

const appendHint = (holder, text) => holder.append("p").attr("class", "hint").text(text);
const hasMoney = ({ money }) => money?.year === Math.floor(yearOf(view.time));

function headline(country) {
  const { concept, time } = view;
  const row = rowOf(country, view);
  if (!row) return whyAbsent(country, time);
  const { money, name, times, values } = country;
  const when = String(money?.year) === time ? "That is" : `In ${money?.year} it came to`;
  return `${name}: ${claim(concept, row)}${about.label}.` +
    (hasMoney(country) ? ` ${when} ${money.amounts[concept]}.` : "") +
    (view.opened.length === 1 ? split(concept, values, times.indexOf(time)) : "") +
    (row.extrapolated ? " This figure is extrapolated." : "");
}

// The tax lost is worked out on the underground economy, and for the last period only.
function appendMoney(holder, country) {
  const { money, tax, times } = country;
  const last = times.at(-1);
  const isTaxed = view.concept !== "informal_sector";
  if (isTaxed && view.time === last) {
    const isOlder = money && String(money.year) !== last;
    holder.append("p").text(tax + (isOlder ? ` The dollars are those of ${money.year}.` : ""));
  }
  const elsewhere = [
    money && !hasMoney(country) && `Choose ${money.year} to see the amount in dollars.`,
    isTaxed && view.time !== last && `Choose ${last} to see the tax lost.`,
  ].filter(Boolean);
  if (elsewhere.length) appendHint(holder, elsewhere.join(" ")).classed("on-screen", true);
}

function appendSources(holder, country) {
  const { concept, time } = view;
  const year = yearOf(time);
  // Of two figures that are equally near, the later is taken.
  const nearest = (rows) => d3.least(rows, (a, b) =>
    Math.abs(a.year - year) - Math.abs(b.year - year) || b.year - a.year);
  const official = nearest(pointsOf(country, concept));
  const office = `Official figure${official?.source ? ` (${official.source})` : ""}`;
  const rows = [
    ["This estimate", subject(concept), rowOf(country, view)],
    [office, official?.measures, official],
    ...evidenceOf(country, concept)
      .map((other) => [other.source, other.measures, nearest(other.rows)]),
  ].filter(([, , row]) => row);
  if (rows.length < 2) return;
  holder.append("h3").text("What each source says");
  const cells = rows.map(([source, measures, row]) =>
    [source, capitalised(measures), row.time, percent(row.mean), interval(row)]);
  const headings = ["Source", "What it measures", PERIOD, "% of GDP", "90% interval"];
  appendTable(holder, headings, cells, "sources stacked");
  const notes = [
    official && "Official shares of value added are converted to GDP shares.",
    ...evidenceOf(country, concept).map(({ note }) => note),
  ].filter(Boolean);
  if (notes.length) appendHint(holder, notes.join(" "));
}

function appendContributions(holder, country) {
  const { contributions, times } = country;
  const points = contributions?.values[view.concept]?.[times.indexOf(view.time)];
  if (!points) return;
  const written = points.map((value, k) => (k ? d3.format("+.1f") : percent)(value));
  const { mean } = rowOf(country, view);
  const whole = `${capitalised(subject(view.concept))} in ${view.time}`;
  const cells = [...d3.zip(contributions.terms, written), [whole, percent(mean)]];
  holder.append("h3").text("Why the figure is what it is");
  appendTable(holder, ["Part", "Points of GDP"], cells, "parts");
  appendHint(holder, "The parts add up to the estimate, apart from rounding. They describe " +
    "associations, and not the effects of a policy.");
}

function appendFold(holder, words, key) {
  const fold = holder.append("details").property("open", unfolded.has(key))
    .on("toggle", ({ target }) => unfolded[target.open ? "add" : "delete"](key));
  fold.append("summary").text(words);
  return fold;
}

function appendAccount(holder, country) {
  const { id, office, paragraphs } = country;
  appendMoney(holder, country);
  appendSources(holder, country);
  appendContributions(holder, country);
  holder.append("h3").text("What its figures rest on");
  holder.selectAll().data(paragraphs).join("p").text(String);
  if (office.rows.length) {
    const fold = appendFold(holder, "All official figures", `office ${id}`);
    appendTable(fold, office.headings, office.rows, "office stacked");
  }
}

function drawButtons({ opened }) {
  const buttons = opened.map((country, k) => ({
    words: `${country.name} \u00d7`, label: `Remove ${country.name}`, colour: colourAt(k),
    kept: opened.filter((other) => other !== country),
  }));
  if (opened.length > 1) buttons.push({ words: "Remove all", kept: [] });
  d3.select("#open").selectAll("button").data(buttons).join("button")
    .text(({ words }) => words).attr("aria-label", ({ label }) => label)
    .style("color", ({ colour }) => colour)
    .on("click", (event, { kept }) => {
      go({ opened: kept });
      // The button has gone, and would take the focus with it.
      (kept.length ? d3.select("#open button") : searchBox).node().focus({ preventScroll: true });
    });
}

function drawCountries() {
  const { opened } = view;
  panel.property("hidden", !opened.length).select("h2").text(chartTitle());
  drawButtons(view);
  d3.select("#headlines").selectAll("p").data(opened, ({ id }) => id).join("p")
    .attr("class", opened.length === 1 ? "lead" : null).attr("tabindex", -1).text(headline);
  const accounts = d3.select("#accounts").text("");
  if (!opened.length) return;
  document.getElementById("chart").replaceChildren(chartOf(widthOf(panel)));
  d3.select("#chart-hint").text(chartHint());
  for (const country of opened) {
    const holder = opened.length === 1
      ? accounts
      : appendFold(accounts, `More on ${country.name}`, `account ${country.id}`);
    appendAccount(holder, country);
  }
}

function openCountry(country) {
  go(withCountry(country));
  panel.node().scrollIntoView();
  d3.selectAll("#headlines p").filter((shown) => shown === country).node().focus();
}
