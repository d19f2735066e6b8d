// The open countries over time.
const COLOURS = ["#1f5c99", "#b85c0a", "#2e7d32", "#8e4a9e", "#b3261e", "#00797f", "#6d4c41"];
const LABEL_EMS = 24;
const colourAt = (k) => COLOURS[k % COLOURS.length];
const ruler = document.createElement("canvas").getContext("2d");

function textWidth(text, size) {
  ruler.font = `${size}px system-ui, sans-serif`;
  return ruler.measureText(text).width;
}

// Other sources are drawn for one country only, since several would be a tangle.
function chartLines() {
  const { opened, concept } = view;
  const own = opened.map((country) => ({
    country, label: country.name,
    rows: pathOf(country, concept), points: pointsOf(country, concept),
  }));
  const others = (opened.length === 1 ? evidenceOf(opened[0], concept) : [])
    .map(({ source, rows }) => ({ country: opened[0], label: source, rows, points: [], source }));
  return [...own, ...others].map((line, k) => ({ ...line, colour: colourAt(k) }));
}

const chartTitle = () =>
  titled(view.concept, `in ${listed(view.opened.map(({ name }) => name))}`);

function chartHint() {
  const lines = chartLines();
  return [
    view.opened.length > 1
      ? "Each line is an estimate, and its band is the 90% interval."
      : "The thick line is the estimate, and the band is its 90% interval.",
    lines.some(({ source }) => source) && "Thin lines are other estimates.",
    lines.some(({ points }) => points.length) && "Diamonds are official figures.",
    `The dotted line marks ${view.time}.`,
  ].filter(Boolean).join(" ");
}

// Each label is at the end of its line, unless it must give way to a higher one.
function labelsOf(lines, ceiling, gap) {
  const labels = d3.sort(lines, ({ rows }) => -rows.at(-1).mean)
    .map(({ label, colour, rows }) => ({ label, colour, ...rows.at(-1) }));
  labels.reduce((above, label) => (label.y = Math.min(label.mean, above - gap)), ceiling + gap);
  labels.reduceRight((below, label) => (label.y = Math.max(label.y, below + gap)), -gap);
  return labels;
}

function chartOf(width) {
  const [lines, isWide] = [chartLines(), width > 600];
  const height = isWide ? 340 : 280;
  const all = lines.flatMap(({ label, rows, points, source }) => [
    ...rows.map((row) => ({ ...row, label, highest: source ? row.mean : row.upper })),
    ...points.map((point) => ({ ...point, label: "Official figure", highest: point.mean })),
  ]);
  const ceiling = 1.08 * d3.max(all, ({ highest }) => highest);
  const [first, last] = d3.extent([...all.map(({ year }) => year), yearOf(view.time)]);
  const labels = lines.length > 1 ? labelsOf(lines, ceiling, (14 * ceiling) / (height - 60)) : [];
  // A phone has no room for a margin, so there a label lies over its line.
  const longest = d3.max(labels, ({ label }) => textWidth(label, 12)) ?? 0;
  const margin = isWide ? Math.min(LABEL_EMS * 12, longest) : 0;
  const placed = ({ year }) => isWide
    ? { textAnchor: "start", dx: 6 }
    : { textAnchor: 2 * year < first + last ? "start" : "end", dy: -9 };
  const ticks = d3.ticks(first, last, width / 110).filter(Number.isInteger);
  const xy = { x: "year", y: "mean" };
  return Plot.plot({
    width, height, marginTop: 30, marginLeft: 34, marginRight: 20 + margin,
    style: { fontSize: "12px" }, ariaLabel: chartTitle(),
    x: { label: null, type: "linear", domain: [first, last], ticks, tickFormat: "d" },
    y: { label: "% of GDP", labelArrow: false, domain: [0, ceiling], grid: true },
    marks: [
      lines.filter(({ source }) => !source).map(({ rows, colour }) => Plot.areaY(rows, {
        x: "year", y1: "lower", y2: "upper", fill: colour,
        fillOpacity: 0.2 / Math.sqrt(view.opened.length),
      })),
      Plot.ruleX([yearOf(view.time)], { stroke: "#555", strokeDasharray: "2 3" }),
      lines.map(({ rows, points, colour, source }) => [
        Plot.lineY(rows, {
          ...xy, stroke: colour, strokeWidth: source ? 1 : 2.2,
          // A line of one period has no length.
          marker: rows.length === 1 ? "dot" : null,
        }),
        Plot.dot(points, { ...xy, fill: colour, stroke: "white", r: 4.5, symbol: "diamond" }),
      ]),
      labels.map((label) => Plot.text([label], {
        x: "year", y: "y", text: "label", ...placed(label), className: "label",
        fill: label.colour, stroke: "white", strokeWidth: 3,
        lineWidth: LABEL_EMS, textOverflow: "ellipsis",
      })),
      Plot.tip(all, Plot.pointer({
        ...xy, lineWidth: width / 30, maxRadius: 60,
        title: (row) => `${row.label}, ${row.time}\n${percent(row.mean)}% of GDP` +
          (interval(row) && ` (${interval(row)})`),
      })),
    ],
  });
}
