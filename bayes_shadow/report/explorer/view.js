// What the reader has chosen. The address holds it, so a link, a reload and Back all keep it.
const USUAL = { concept: "total", time: periods.at(-1), opened: [], sort: "-estimate" };
const SORTS = {
  name: (a, b) => a.country.name.localeCompare(b.country.name, "en", { numeric: true }),
  estimate: (a, b) => a.mean - b.mean,
  width: (a, b) => a.upper - a.lower - (b.upper - b.lower),
};
const slug = (concept) => concepts[concept].toLowerCase().replaceAll(" ", "-");
const changes = d3.dispatch("view");
let view = USUAL;

// Whatever the address gets wrong falls back to the usual, and the rest is kept.
function viewAt(address) {
  const given = new URLSearchParams(address.slice(1));
  const sorts = Object.keys(SORTS).flatMap((key) => [key, `-${key}`]);
  return {
    concept: Object.keys(concepts).find((key) => slug(key) === given.get("show")) ?? USUAL.concept,
    time: periods.find((time) => time === given.get("year")) ?? USUAL.time,
    opened: [...new Set(given.getAll("country"))]
      .map((id) => countries.find((country) => country.id === id)).filter(Boolean),
    sort: sorts.find((sort) => sort === given.get("sort")) ?? USUAL.sort,
  };
}

function addressOf({ concept, time, opened, sort }) {
  const pairs = [["show", slug(concept)], ["year", time]];
  pairs.push(...opened.map(({ id }) => ["country", id]));
  if (sort !== USUAL.sort) pairs.push(["sort", sort]);
  return `#${new URLSearchParams(pairs)}`;
}

// Draws a change, and leaves the address alone.
function preview(change) {
  view = { ...view, ...change };
  changes.call("view");
}

function go(change, { replace = false } = {}) {
  preview(change);
  const address = addressOf(view);
  if (address !== location.hash) history[replace ? "replaceState" : "pushState"](null, "", address);
}

const withCountry = (country) => ({ opened: [...new Set([...view.opened, country])] });
