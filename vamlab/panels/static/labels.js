// Names the slider beside it for screen readers, which ipywidgets does not do.

function render({ model, el }) {
  const timer = setInterval(() => {
    const handle = el.parentElement?.querySelector(".noUi-handle");
    handle?.setAttribute("aria-label", model.get("label"));
    if (handle) clearInterval(timer);
  }, 200);
  return () => clearInterval(timer);
}

export default { render };
