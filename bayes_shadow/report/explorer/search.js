// Finding a country by any of its names or codes. Enter never guesses which is meant.
const MOST_MATCHES = 8;
const searchBox = d3.select("#search");
let [matches, chosen] = [[], -1];

// Accents, case, punctuation and "the" do not count, and St is Saint.
function plainWords(text) {
  const plain = text.normalize("NFKD").toLowerCase().replace(/[\p{M}'\u2019]|(?<=\b\w)\./gu, "");
  return (plain.match(/[\p{L}\p{N}]+/gu) ?? [])
    .filter((word) => word !== "and" && word !== "the")
    .map((word, k, all) => (word === "st" && all.length > 1 ? "saint" : word));
}

const entries = [
  ...countries.map((country) => ({
    country, name: country.name, spellings: world?.places[country.code]?.spellings ?? [],
  })),
  ...Object.values(world?.places ?? {}).filter(({ why }) => why),
].map((entry) => ({ ...entry, names: [entry.name, ...entry.spellings].map(plainWords) }));

// 0 for the name as written, 1 for any whole name or code, 2 for its start, 3 for words within it.
function distance({ name, names }, text) {
  const typed = plainWords(text);
  if (name === text) return 0;
  if (!typed.length) return undefined;
  return d3.min(names, (words) => {
    if (words.join(" ") === typed.join(" ")) return 1;
    if (words.join(" ").startsWith(typed.join(" "))) return 2;
    if (typed.every((part) => words.some((word) => word.startsWith(part)))) return 3;
  });
}

function drawMatches(answer = "") {
  d3.select("#matches").selectAll("span").data(matches).join("span")
    .attr("role", "option").attr("id", (entry, k) => `match-${k}`)
    .attr("aria-selected", (entry, k) => k === chosen)
    .text(({ name, country }) => name + (country ? "" : " (no estimate)"))
    .on("click", (event, entry) => choose(entry));
  searchBox.attr("aria-expanded", matches.length > 0)
    .attr("aria-activedescendant", chosen < 0 ? null : `match-${chosen}`);
  d3.select("#answer").text(answer);
}

function closeMatches(answer) {
  [matches, chosen] = [[], -1];
  drawMatches(answer);
}

function search() {
  const text = searchBox.property("value").trim();
  if (!text) return closeMatches();
  const found = entries.map((entry) => ({ ...entry, distance: distance(entry, text) }))
    .filter((entry) => entry.distance !== undefined);
  matches = d3.sort(found, (entry) => entry.distance, ({ name }) => name).slice(0, MOST_MATCHES);
  const [best, next] = matches;
  const isClear = next ? best.distance <= 1 && best.distance < next.distance : best?.distance <= 2;
  chosen = isClear ? 0 : -1;
  drawMatches(best ? "" : `No ${UNIT.toLowerCase()} here has that name or code.`);
}

function choose(entry) {
  if (!entry.country) return closeMatches(whyAbsent(entry));
  searchBox.property("value", "");
  closeMatches();
  openCountry(entry.country);
}

function pressInSearch(event) {
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (event.key === "Escape") closeMatches();
  else if (step && matches.length) {
    event.preventDefault();
    chosen = Math.max(0, Math.min(chosen + step, matches.length - 1));
    drawMatches();
  } else if (event.key === "Enter" && matches.length) {
    if (chosen < 0) drawMatches("Choose the one that you mean from the list.");
    else choose(matches[chosen]);
  }
}

function startSearch() {
  const words = `Find a ${UNIT.toLowerCase()}`;
  searchBox.attr("aria-label", words).attr("placeholder", `${words} to open or compare`)
    .on("input focus", search).on("keydown", pressInSearch).on("blur", () => closeMatches());
  // The box must keep the focus, or the list would close before a click lands.
  d3.select("#found").on("mousedown", (event) => event.preventDefault());
}
