const picker = document.getElementById("picker");
function show() {
  for (const chart of document.querySelectorAll(".chart")) chart.hidden = chart.id !== picker.value;
}
picker.addEventListener("change", show);
show();

const ranking = document.getElementById("ranking");
for (const link of ranking?.querySelectorAll("a") ?? []) {
  link.addEventListener("click", (event) => {
    event.preventDefault();
    picker.value = link.getAttribute("href").slice(1);
    show();
    picker.scrollIntoView();
  });
}
ranking?.querySelectorAll("th").forEach((head, column, heads) => {
  head.addEventListener("click", () => {
    const direction = head.ariaSort === "ascending" ? -1 : 1;
    heads.forEach((other) => other.removeAttribute("aria-sort"));
    head.ariaSort = direction > 0 ? "ascending" : "descending";
    const key = (row) => row.cells[column].dataset.key;
    const order = (a, b) => (isNaN(a) || isNaN(b) ? a.localeCompare(b) : a - b);
    const body = ranking.tBodies[0];
    body.append(...[...body.rows].sort((a, b) => direction * order(key(a), key(b))));
  });
});
