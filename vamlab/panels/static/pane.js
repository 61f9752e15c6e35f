// Shows a Bokeh figure, and patches its data, title and ranges as the kernel sends them.

const RETRY_MS = 4000;
const NARROW_PX = 350;
const WIDE_PX = 900;
// What is taken by the upright axis, the button to enlarge, and a legend's key.
const [AXIS_PX, BUTTON_PX, KEY_PX] = [72, 18, 26];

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
  for (const [axis, [start, end]] of Object.entries(message.ranges)) {
    figure[`${axis}_range`].setv({ start, end, reset_start: start, reset_end: end });
  }
}

const ruler = document.createElement("canvas").getContext("2d");

function wrapped(text, font, room) {
  ruler.font = `${font} helvetica`;
  const lines = [];
  for (const word of text.split(/[ \n]/)) {
    const longer = `${lines.at(-1)} ${word}`;
    if (lines.length && ruler.measureText(longer).width <= room) lines[lines.length - 1] = longer;
    else lines.push(word);
  }
  return lines.join("\n");
}

function fittedTitle(text, width) {
  const size = width < NARROW_PX ? "12px" : width > WIDE_PX ? "16px" : "14px";
  return { text: wrapped(text, `bold ${size}`, width - AXIS_PX - BUTTON_PX), text_font_size: size };
}

// In a notebook beside a file browser, a plot can be half as wide as in the app.
function fitSize(figure, title, width, height) {
  const narrow = width < NARROW_PX;
  const room = width - (figure.left.some((it) => it.visible) ? AXIS_PX : 10);
  figure.title.setv(fittedTitle(title, width));
  for (const [axes, length] of [[figure.below, room], [figure.left, height - 70]]) {
    for (const axis of axes.filter((it) => it.axis_label)) {
      axis.axis_label = wrapped(axis.axis_label, "13px", length);
    }
  }
  for (const { ticker } of figure.below) {
    if (ticker?.desired_num_ticks) ticker.desired_num_ticks = narrow ? 3 : 6;
  }
  ruler.font = "12px helvetica";
  for (const legend of figure.above.filter((it) => it.items)) {
    const widths = legend.items.map((it) => ruler.measureText(it.label?.value ?? "").width + KEY_PX);
    const across = (rows) => {
      const columns = Array(Math.ceil(widths.length / rows)).fill(0);
      widths.forEach((it, at) => (columns[at % columns.length] = Math.max(it, columns[at % columns.length])));
      return columns.reduce((sum, it) => sum + it);
    };
    let rows = 1;
    while (rows < widths.length && across(rows) > room) rows++;
    legend.nrows = rows;
  }
}

function button(label, hint, onclick) {
  const made = Object.assign(document.createElement("button"), { textContent: label, title: hint, onclick });
  made.setAttribute("aria-label", hint);
  return made;
}

// Holds the figure, and can rise over the whole page, where it offers the plot as a file.
function makeStage(save) {
  const stage = Object.assign(document.createElement("div"), { className: "vamlab-stage" });
  const tools = Object.assign(document.createElement("div"), { className: "vamlab-tools" });
  const enlarge = button("⤢", "Enlarge or save this plot", () => {
    stage.popover = "auto";
    stage.showPopover();
  });
  enlarge.className = "vamlab-enlarge";
  stage.addEventListener("beforetoggle", ({ newState }) => {
    if (newState === "closed") setTimeout(() => (stage.popover = null));
  });
  for (const kind of save ? ["PNG", "SVG", "PDF"] : []) {
    tools.append(button(kind, `Save as ${kind}, at print size`, () => save(kind.toLowerCase())));
  }
  tools.append(enlarge, button("Close", "Close", () => stage.hidePopover()));
  stage.append(tools);
  return stage;
}

function download(name, buffer) {
  const href = URL.createObjectURL(new Blob([buffer]));
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

// The kernel has answered, so the still picture under the widget is not needed.
function hideStill(el, style) {
  const names = [];
  for (let it = el; it; it = it.parentElement) names.push(...it.classList);
  style.textContent = names
    .filter((it) => it.startsWith("vamlab-live-"))
    .map((it) => `.${it.replace("live", "still")} { display: none !important }`)
    .join("\n");
}

function render({ model, el }) {
  const id = Math.random().toString(36).slice(2);
  let shown = null;
  let queue = Promise.resolve();
  let answered = false;
  let removed = false;

  let Bokeh;
  const version = model.get("bokeh_version");
  const ready = () => (Bokeh ??= findBokeh(version));

  function save(kind) {
    const { x_range: x, y_range: y } = shown.figure;
    model.send({ type: "picture", view: id, kind, zoom: { x: [x?.start, x?.end], y: [y?.start, y?.end] } });
  }
  const stage = makeStage(model.get("saves") && save);
  const stillStyle = document.createElement("style");
  el.append(stage, stillStyle);

  const notice = document.createElement("p");
  notice.className = "vamlab-error";
  notice.setAttribute("role", "alert");
  function fail(error) {
    console.error(error);
    discard(shown);
    shown = null;
    notice.textContent = `This plot cannot be drawn (${error.message}). Reload the page to try again.`;
    stage.replaceChildren(stage.firstChild, notice);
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

  const adapts = () => model.get("adapts") && stage.clientWidth > 100;
  const refit = () => {
    hideStill(answered ? el : null, stillStyle);
    if (shown && adapts()) {
      const { figure, host, view } = shown;
      const before = figure.title.text;
      fitSize(figure, shown.title, host.clientWidth, host.clientHeight);
      // Bokeh sets a title's new text in the background, and then makes no room for another line.
      if (figure.title.text !== before) setTimeout(() => shown?.view === view && view.invalidate_layout());
    }
  };
  const resizing = new ResizeObserver(refit);
  resizing.observe(stage);

  async function embed(item) {
    if (removed) return;
    const host = document.createElement("div");
    host.className = "vamlab-figure";
    stage.append(host);
    const heading = item.doc.roots[0].attributes.title?.attributes;
    const title = heading?.text ?? "";
    if (title && adapts()) Object.assign(heading, fittedTitle(title, host.clientWidth));
    const [view] = await Bokeh.embed.embed_item(item, host);
    notice.remove();
    discard(shown);
    shown = { host, view, figure: view.model };
    el.figure = view.model;
    retitle(title);
    view.model.on_event("tap", ({ x, y }) => model.send({ type: "tap", x, y }));
    host.setAttribute("role", "img");
  }

  function retitle(title) {
    shown.title = title;
    shown.host.setAttribute("aria-label", title || "Plot");
    if (!adapts() && shown.figure.title) shown.figure.title.text = title;
    refit();
  }

  function update(message, buffers) {
    patch(shown.figure, message, buffers);
    if (message.title !== shown.title) retitle(message.title);
  }

  function receive(message, buffers) {
    if (message.type === "bokeh") {
      if (!ready()) loadBokeh(buffers[0], version);
      window.dispatchEvent(new Event("vamlab-bokeh"));
    } else if (message.type === "figure" && ready() && (message.view ?? id) === id) {
      answered = true;
      queue = queue.then(() => embed(JSON.parse(message.item))).catch(fail);
    } else if (message.type === "patch" && answered) {
      queue = queue.then(() => shown && update(message, buffers)).catch(fail);
    } else if (message.type === "file" && message.view === id) {
      download(message.name, buffers[0]);
    }
  }

  const askIfWaiting = () => answered || ask();
  const retry = setInterval(askIfWaiting, RETRY_MS);
  window.addEventListener("vamlab-bokeh", askIfWaiting);
  model.on("msg:custom", receive);
  ask();

  return () => {
    removed = true;
    clearInterval(retry);
    resizing.disconnect();
    window.removeEventListener("vamlab-bokeh", askIfWaiting);
    model.off("msg:custom", receive);
    queue.then(() => discard(shown));
  };
}

export default { render };
