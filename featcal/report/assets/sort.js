"use strict";
const collator = new Intl.Collator("en", { numeric: true });

// Numbers come before text, and empty cells stay last in both directions.
function compareCells(a, b, sign) {
  if (a.text === "" || b.text === "") return (a.text === "") - (b.text === "");
  if (a.number === null && b.number === null) return sign * collator.compare(a.text, b.text);
  if (a.number === null || b.number === null) return a.number === null ? sign : -sign;
  return sign * ((a.number > b.number) - (a.number < b.number));
}

function sortBy(header) {
  const sign = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of header.parentElement.cells) other.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const body = header.closest("table").tBodies[0];
  const cells = Array.from(body.rows, (row) => {
    const cell = row.cells[header.cellIndex];
    const number = "key" in cell.dataset ? Number(cell.dataset.key) : null;
    return { row, number, text: cell.textContent };
  });
  cells.sort((a, b) => compareCells(a, b, sign));
  body.replaceChildren(...cells.map((cell) => cell.row));
}

for (const button of document.querySelectorAll("th button")) {
  button.addEventListener("click", () => sortBy(button.parentElement));
}
