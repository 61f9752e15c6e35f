// A button that uploads a file in pieces, or that asks the kernel for a file to download.

const PIECE = 2 ** 22; // under the 10 MB that a Jupyter server accepts in one message

function render({ model, el }) {
  const id = Math.random().toString(36).slice(2);
  const button = document.createElement("button");
  button.className = "jupyter-button widget-button";
  button.textContent = model.get("label");
  button.title = model.get("hint");
  el.append(button);

  let file = null;
  if (model.get("uploads")) {
    const input = document.createElement("input");
    input.type = "file";
    input.hidden = true;
    el.append(input);
    button.onclick = () => input.click();
    input.onchange = async () => {
      file = input.files[0];
      if (!file) return;
      const start = await file.slice(0, 64).text();
      model.send({ type: "offer", view: id, name: file.name, size: file.size, start });
      input.value = ""; // so that the same file, corrected, can be chosen again
    };
  } else {
    button.onclick = () => model.send({ type: "download", view: id });
  }

  async function receive(message, buffers) {
    if (message.view !== id) return;
    if (message.type === "more") {
      const piece = await file.slice(message.offset, message.offset + PIECE).arrayBuffer();
      model.send({ type: "piece", view: id }, undefined, [piece]);
    } else if (message.type === "file") {
      const link = document.createElement("a");
      link.href = URL.createObjectURL(new Blob([buffers[0]]));
      link.download = message.name;
      link.click();
      setTimeout(() => URL.revokeObjectURL(link.href), 60000);
    }
  }
  model.on("msg:custom", receive);
  return () => model.off("msg:custom", receive);
}

export default { render };
