// Saving what is shown, with its source, as CSV or as a picture.
const PICTURE = { width: 900, margin: 24, sharpness: 2 };

function download(blob, title, ending) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(blob);
  link.download = `${plainWords(title).slice(0, 14).join("-")}.${ending}`;
  link.click();
  // Some browsers read the file only once the reader has said where it goes.
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

// A spreadsheet would run text that starts like a formula, unless an apostrophe precedes it.
function csvCell(cell) {
  if (typeof cell !== "string") return cell ?? "";
  return `"${cell.replace(/^(?=\s*[=+\-@]|[\t\r])/, "'").replaceAll('"', '""')}"`;
}

const rounded = (value) => value && Number(percent(value));

// `first` gives the columns that differ between the tables, by their headings.
function saveTable(title, rows, first) {
  const columns = Object.entries({
    ...first,
    [UNIT]: ({ country }) => country.name,
    Code: ({ country }) => country.code,
    Concept: () => concepts[view.concept],
    [PERIOD]: ({ time }) => time,
    // An official figure has no interval, and keeps its own decimals.
    "% of GDP": ({ mean, lower }) => (lower == null ? mean : rounded(mean)),
    "90% interval, lower": ({ lower }) => rounded(lower),
    "90% interval, upper": ({ upper }) => rounded(upper),
    Note: (row) => row.note ?? noteOn(row),
    Source: () => about.source,
  });
  const cells = rows.map((row) => columns.map(([, read]) => read(row)));
  const headings = columns.map(([heading]) => heading);
  const lines = [headings, ...cells].map((line) => line.map(csvCell).join());
  // Excel needs the mark at the start to read accents.
  download(new Blob([`\ufeff${lines.join("\r\n")}\r\n`], { type: "text/csv" }), title, "csv");
}

function saveRanking() {
  saveTable(titled(view.concept, `in ${view.time}`), rankedRows(), { Rank: ({ rank }) => rank });
}

function saveSeries() {
  const rows = chartLines().flatMap(({ country, rows, points, source }) => [
    ...rows.map((row) => ({ ...row, country, ...(source && { series: source, note: "" }) })),
    ...points
      .map((point) => ({ ...point, country, series: "Official figure", note: point.source })),
  ]);
  saveTable(chartTitle(), rows, { Series: ({ series }) => series ?? "This estimate" });
}

function wrapped(text, size) {
  const lines = [];
  for (const word of text.split(" ")) {
    const longer = `${lines.at(-1)} ${word}`;
    if (lines.length && textWidth(longer, size) <= PICTURE.width) lines[lines.length - 1] = longer;
    else lines.push(word);
  }
  return lines;
}

// The drawings go one below another, between the title and the notes.
async function savePicture(title, drawings, notes) {
  const { width, margin, sharpness } = PICTURE;
  const sheet = d3.create("svg").attr("font-family", "system-ui, sans-serif");
  sheet.append("rect").call(dress, { width: "100%", height: "100%", fill: "white" });
  let y = margin / 2;
  const write = (text, size, fill) => wrapped(text, size).forEach((line) => {
    y += 1.4 * size;
    sheet.append("text").call(dress, { x: margin, y, fill, "font-size": size }).text(line);
  });
  write(title, 20, "#1c1c1c");
  for (const drawing of drawings) {
    sheet.append(() => drawing).attr("x", margin).attr("y", y + 10);
    y += 10 + Number(drawing.getAttribute("height"));
  }
  for (const note of [...notes, `Source: ${about.source}.`]) write(note, 12, "#555");
  const size = [width + 2 * margin, Math.ceil(y + margin)];
  const canvas = document.createElement("canvas");
  [canvas.width, canvas.height] = size.map((length) => sharpness * length);
  sheet.call(dress, { width: size[0], height: size[1] });
  const image = new Image();
  const text = new XMLSerializer().serializeToString(sheet.node());
  image.src = `data:image/svg+xml,${encodeURIComponent(text)}`;
  await image.decode();
  canvas.getContext("2d").drawImage(image, 0, 0, canvas.width, canvas.height);
  canvas.toBlob((blob) => download(blob, title, "png"));
}

function saveMap() {
  const copy = d3.select(map.node().cloneNode(true))
    .attr("width", MAP.width).attr("height", MAP.height);
  copy.select("pattern").attr("patternTransform", hatchingAt(MAP.width));
  copy.select(".opened").remove();
  // Lines that do not scale would thin as the picture is sharpened.
  const { k } = d3.zoomTransform(map.node());
  copy.selectAll("path").attr("vector-effect", null)
    .attr("stroke-width", function () { return this.parentNode.getAttribute("stroke-width") / k; });
  savePicture(mapTitle(), [copy.node(), legendOf(PICTURE.width).node()], [world.boundaries]);
}

function startSaving() {
  d3.select("#save-ranking").on("click", saveRanking);
  d3.select("#save-series").on("click", saveSeries);
  d3.select("#save-map").on("click", saveMap);
  d3.select("#save-chart")
    .on("click", () => savePicture(chartTitle(), [chartOf(PICTURE.width)], [chartHint()]));
}
