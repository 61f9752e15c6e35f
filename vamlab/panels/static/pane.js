// Shows a Bokeh figure, and patches its data, title and ranges as the kernel sends them.

const RETRY_MS = 4000;
const NARROW_PX = 350;
const LETTER_PX = 5.6;

function loadBokeh(buffer) {
  const script = document.createElement("script");
  script.textContent = new TextDecoder().decode(buffer);
  document.head.append(script);
  script.remove();
}

function patch(figure, message, buffers) {
  for (const [name, columns] of Object.entries(message.layers)) {
    const data = {};
    for (const [key, column] of Object.entries(columns)) {
      const view = buffers[column];
      data[key] = Array.isArray(column)
        ? column
        : new Float64Array(view.buffer.slice(view.byteOffset, view.byteOffset + view.byteLength));
    }
    figure.document.get_model_by_name(name).data = data;
  }
  figure.title.text = message.title;
  for (const [axis, [start, end]] of Object.entries(message.ranges)) {
    figure[`${axis}_range`].setv({ start, end, reset_start: start, reset_end: end });
  }
}

// In a notebook beside a file browser, a plot can be half as wide as in the app.
function fitWidth(figure, width) {
  const narrow = width < NARROW_PX;
  if (figure.title) figure.title.text_font_size = narrow ? "12px" : "14px";
  for (const { ticker } of figure.below) {
    if (ticker?.desired_num_ticks) ticker.desired_num_ticks = narrow ? 3 : 6;
  }
  for (const legend of figure.above.filter((it) => it.items)) {
    const letters = legend.items.reduce((sum, it) => sum + (it.label?.value?.length ?? 0) + 5, 0);
    legend.nrows = Math.ceil((letters * LETTER_PX) / (width - 90));
  }
}

function render({ model, el }) {
  const id = Math.random().toString(36).slice(2);
  let shown = null;
  let queue = Promise.resolve();
  let answered = false;

  const ready = () => window.Bokeh?.version === model.get("bokeh_version");
  function ask() {
    if (ready()) {
      model.send({ type: "figure", view: id });
    } else if (!(Date.now() - window.vamlabBokehAsked < RETRY_MS)) {
      // One view fetches BokehJS for the whole page; another takes over if no answer comes.
      window.vamlabBokehAsked = Date.now();
      model.send({ type: "bokeh" });
    }
  }

  function discard(old) {
    if (!old) return;
    const doc = old.figure.document;
    doc.clear();
    window.Bokeh.documents.splice(window.Bokeh.documents.indexOf(doc) >>> 0, 1);
    old.host.remove();
  }

  const refit = () => {
    if (shown && model.get("adapts") && el.clientWidth > 150) fitWidth(shown.figure, el.clientWidth);
  };
  const resizing = new ResizeObserver(refit);
  resizing.observe(el);

  async function embed(item) {
    const host = document.createElement("div");
    host.className = "vamlab-figure";
    el.append(host);
    const [view] = await window.Bokeh.embed.embed_item(item, host);
    discard(shown);
    shown = { host, figure: view.model };
    view.model.title?.properties.text.change.connect(() =>
      host.setAttribute("aria-label", view.model.title.text),
    );
    el.figure = view.model;
    refit();
    view.model.on_event("tap", ({ x, y }) => model.send({ type: "tap", x, y }));
    host.setAttribute("role", "img");
    host.setAttribute("aria-label", view.model.title?.text ?? "Plot");
  }

  function receive(message, buffers) {
    if (message.type === "bokeh") {
      if (!ready()) loadBokeh(buffers[0]);
      window.dispatchEvent(new Event("vamlab-bokeh"));
    } else if (message.type === "figure" && ready() && (message.view ?? id) === id) {
      answered = true;
      queue = queue.then(() => embed(JSON.parse(message.item))).catch(console.error);
    } else if (message.type === "patch" && answered) {
      queue = queue.then(() => patch(shown.figure, message, buffers)).catch(console.error);
    }
  }

  const askIfWaiting = () => answered || ask();
  const retry = setInterval(askIfWaiting, RETRY_MS);
  window.addEventListener("vamlab-bokeh", askIfWaiting);
  model.on("msg:custom", receive);
  ask();

  return () => {
    clearInterval(retry);
    resizing.disconnect();
    window.removeEventListener("vamlab-bokeh", askIfWaiting);
    model.off("msg:custom", receive);
    queue.then(() => discard(shown));
  };
}

export default { render };
