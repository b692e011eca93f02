// The site's search runs in a web worker, which a browser refuses to start from a file on disk.
// There, this stands in for Worker, and runs the same script in a hidden frame.
// MkDocs Material fetches such a script from the network unless one has "iframe-worker" in its name.
if (location.protocol === "file:") {
  window.Worker = class extends EventTarget {
    constructor(url) {
      super();
      const frame = document.body.appendChild(document.createElement("iframe"));
      frame.style.display = "none";
      const inside = frame.contentWindow;
      inside.postMessage = (data) => this.dispatchEvent(new MessageEvent("message", { data }));
      const script = inside.document.createElement("script");
      script.src = new URL(url, location.href);
      this.started = new Promise((resolve) => (script.onload = () => resolve(inside)));
      inside.document.head.appendChild(script);
    }

    postMessage(data) {
      this.started.then((inside) => inside.dispatchEvent(new MessageEvent("message", { data })));
    }
  };
}
