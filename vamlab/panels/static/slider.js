// Does two things for the slider beside it that ipywidgets does not: names it for screen readers,
// and accepts a decimal comma in its readout, where "2,5" would be read as 2.

function acceptComma(event) {
  const readout = event.target;
  const leaving = event.type === "blur" || event.key === "Enter";
  if (leaving && readout.matches(".widget-readout") && readout.textContent.includes(",")) {
    readout.textContent = readout.textContent.replace(",", ".");
  }
}

function render({ model, el }) {
  const timer = setInterval(() => {
    const handle = el.parentElement?.querySelector(".noUi-handle");
    if (!handle) return;
    handle.setAttribute("aria-label", model.get("label"));
    for (const type of ["keydown", "blur"]) el.parentElement.addEventListener(type, acceptComma, true);
    clearInterval(timer);
  }, 200);
  return () => clearInterval(timer);
}

export default { render };
