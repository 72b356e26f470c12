// Pages through the books that `tables.py` packs. Text only ever enters as text nodes.
function element(tag, text) {
  const made = document.createElement(tag);
  made.textContent = text;
  return made;
}

function fill(sheet, rows) {
  const kinds = [...sheet.querySelectorAll("th")].map((head) => head.className);
  const body = document.createElement("tbody");
  for (const row of rows) {
    const line = body.insertRow();
    row.forEach((text, n) => {
      const cell = line.insertCell();
      cell.className = kinds[n];
      if (kinds[n] === "mark") cell.appendChild(element("span", text)).dataset.mark = text;
      else cell.textContent = text;
    });
  }
  sheet.querySelector("tbody").replaceWith(body);
  sheet.hidden = rows.length === 0;
}

function openBook(root) {
  const { texts, columns, pages } = JSON.parse(root.querySelector("script").textContent);
  const column = (id) =>
    typeof columns[id] === "string" ? columns[id].split(" ") : columns[id].map((n) => texts[n]);
  const picker = root.querySelector("select");
  const buttons = root.querySelectorAll("[data-step]");
  const stepped = (button) => picker.selectedIndex + Number(button.dataset.step);

  const show = (place) => {
    const [label, summary, flags, tables] = pages[place];
    picker.selectedIndex = place;
    root.querySelector(".label").textContent = label;
    root.querySelector(".summary").textContent = texts[summary];
    root.querySelector(".flags").replaceChildren(...flags.map((n) => element("li", texts[n])));
    root.querySelectorAll(".sheet").forEach((sheet, n) => {
      const cells = tables[n].map(column);
      fill(sheet, cells[0].map((_, row) => cells.map((each) => each[row])));
    });
    for (const button of buttons) button.disabled = !pages[stepped(button)];
  };

  for (const [label] of pages) picker.append(element("option", label));
  picker.addEventListener("change", () => show(picker.selectedIndex));
  for (const button of buttons) button.addEventListener("click", () => show(stepped(button)));
  for (const link of document.querySelectorAll(`a[href="#${root.id}"]`)) {
    link.addEventListener("click", () => show(Number(link.dataset.page)));
  }
  root.querySelector(".controls").hidden = pages.length < 2;
  show(pages.length - 1);
  return { pages, column };
}

// One asset's verdicts, with consecutive reviews that agree on one row.
function openTrail(root, { pages, column }) {
  const picker = root.querySelector("select");
  const assets = new Set(pages.flatMap(([, , , [ids]]) => column(ids[0])));
  for (const asset of [...assets].sort()) picker.append(new Option(asset, asset));
  picker.addEventListener("change", () => {
    const rows = [];
    let open = null;
    for (const [label, , , [ids]] of pages) {
      const row = column(ids[0]).indexOf(picker.value);
      const [verdict, why] = [column(ids[1])[row], column(ids[2])[row]];
      if (row < 0) open = null;
      else if (open?.verdict === verdict && open.why === why) open.labels.push(label);
      else rows.push((open = { labels: [label], verdict, why }));
    }
    fill(
      root.querySelector(".sheet"),
      rows.map(({ labels, verdict, why }) => [labels[0], labels.at(-1), labels.length, verdict, why]),
    );
  });
  root.hidden = pages.length < 2;
}

for (const root of document.querySelectorAll(".book")) {
  const book = openBook(root);
  if (root.id === "review") openTrail(document.getElementById("trail"), book);
}
