// A table whose headings sort it and whose names can be opened. Every cell is set as text.

function render({ model, el }) {
  function cell(row, tag, words, column, message) {
    const made = row.appendChild(document.createElement(tag));
    made.className = column.is_text ? "vamlab-text" : "";
    const holder = message ? made.appendChild(document.createElement("button")) : made;
    holder.textContent = words;
    if (message) {
      holder.title = tag === "th" ? "Sort by this column" : "Open in the explorer";
      holder.onclick = () => model.send(message);
    }
    return made;
  }

  function draw() {
    const { columns = [], rows = [], caption = "" } = model.get("content");
    const headings = () => [...el.querySelectorAll("th button")];
    const focused = headings().indexOf(document.activeElement);
    const table = document.createElement("table");
    table.createCaption().textContent = caption;
    const head = table.createTHead().insertRow();
    columns.forEach((it, column) => {
      const made = cell(head, "th", it.name, it, { column });
      if (it.order) made.setAttribute("aria-sort", it.order);
    });
    const body = table.createTBody();
    for (const cells of rows) {
      const row = body.insertRow();
      cells.forEach((name, column) => {
        cell(row, "td", name, columns[column], columns[column].opens && { column, name });
      });
    }
    el.replaceChildren(table);
    headings()[focused]?.focus();
  }

  draw();
  model.on("change:content", draw);
  return () => model.off("change:content", draw);
}

export default { render };
