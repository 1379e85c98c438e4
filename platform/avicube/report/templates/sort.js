// A click on a header sorts its table, and a second reverses it. Empty cells stay last.
const collator = new Intl.Collator("en", { numeric: true });

function sort(header) {
  const body = header.closest("table").tBodies[0];
  const sign = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of header.parentNode.cells) other.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const numbers = header.classList.contains("number");
  const rows = Array.from(body.rows, (row) => {
    const cell = row.cells[header.cellIndex];
    return { row, key: (numbers ? cell.dataset.key : cell.textContent.trim()) || "" };
  });
  const compare = numbers ? (a, b) => a - b : collator.compare;
  rows.sort((a, b) => (a.key && b.key ? sign * compare(a.key, b.key) : !a.key - !b.key));
  // Taking rows out one at a time is slow.
  body.replaceChildren();
  for (const { row } of rows) body.append(row);
}

for (const header of document.querySelectorAll(".sortable th")) {
  const button = document.createElement("button");
  button.append(...header.childNodes);
  header.append(button);
  header.addEventListener("click", () => sort(header));
}
