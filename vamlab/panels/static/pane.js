// Shows a Bokeh figure, and patches its data, title and ranges as the kernel sends them.

const RETRY_MS = 4000;
const NARROW_PX = 350;
const LETTER_PX = 5.6;

// ipywidgets hands each label to MathJax, which would typeset a name such as "$5 or $10".
function keepLabelsPlain(root) {
  for (const label of root.querySelectorAll?.(".vamlab label, .vamlab label > span") ?? []) {
    label.classList.add("mathjax_ignore", "tex2jax_ignore");
  }
}

if (!window.vamlabLabels) {
  window.vamlabLabels = new MutationObserver((changes) => {
    for (const { addedNodes } of changes) addedNodes.forEach(keepLabelsPlain);
  });
  window.vamlabLabels.observe(document.body, { childList: true, subtree: true });
  keepLabelsPlain(document);
}

// By version, since the page may hold another BokehJS, or get one later.
const loaded = (window.vamlabBokeh ??= {});

function findBokeh(version) {
  return [loaded[version]?.Bokeh, window.Bokeh].find((it) => it?.version === version);
}

function loadBokeh(buffer, version) {
  const root = (loaded[version] = {});
  const script = document.createElement("script");
  const bundle = new TextDecoder().decode(buffer);
  script.textContent = `(function () {${bundle}\n}).call(vamlabBokeh[${JSON.stringify(version)}])`;
  document.head.append(script);
  script.remove();
  // Without its mark, ours gives up the global name to any BokehJS that comes later.
  delete root.Bokeh?.__bokeh__;
  window.Bokeh ??= root.Bokeh;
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

  let Bokeh;
  const version = model.get("bokeh_version");
  const ready = () => (Bokeh ??= findBokeh(version));

  const notice = document.createElement("p");
  notice.className = "vamlab-error";
  notice.setAttribute("role", "alert");
  function fail(error) {
    console.error(error);
    discard(shown);
    shown = null;
    notice.textContent = `This plot cannot be drawn (${error.message}). Reload the page to try again.`;
    el.replaceChildren(notice);
  }

  function ask() {
    if (ready()) {
      model.send({ type: "figure", view: id });
    } else if (loaded[version]) {
      answered = true;
      fail(new Error(`the page does not let BokehJS ${version} run`));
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
    Bokeh.documents.splice(Bokeh.documents.indexOf(doc) >>> 0, 1);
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
    const [view] = await Bokeh.embed.embed_item(item, host);
    notice.remove();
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
      if (!ready()) loadBokeh(buffers[0], version);
      window.dispatchEvent(new Event("vamlab-bokeh"));
    } else if (message.type === "figure" && ready() && (message.view ?? id) === id) {
      answered = true;
      queue = queue.then(() => embed(JSON.parse(message.item))).catch(fail);
    } else if (message.type === "patch" && answered) {
      queue = queue.then(() => shown && patch(shown.figure, message, buffers)).catch(fail);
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
