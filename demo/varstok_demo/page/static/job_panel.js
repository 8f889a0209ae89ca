// One tab's job. The page decides by itself which job it shows, so that no late answer can bring back an old one.
class JobPanel {
  static TIMEOUT_MS = 15_000;
  static RETRY_MS = 1000;
  static panels = {};
  static of = (tab) => JobPanel.panels[tab];

  // A `lasting` job goes on without its page, which finds it again. `stopped` is said when it is stopped.
  constructor(root, { tab, lasting = false, stopped = "Stopped." }) {
    Object.assign(this, { tab, lasting, stopped, root, job: null, player: null });
    this.notice = makeElement("div", { id: `${tab}-notice`, className: "notice" });
    this.bar = makeElement("progress");
    this.playing = makeElement(
      "label",
      { id: `${tab}-playing`, className: "playing", hidden: true },
      "Playing",
      this.bar,
    );
    this.result = makeElement("div", { id: `${tab}-result`, className: "result" });
    root.replaceChildren(this.notice, this.playing, this.result);
    JobPanel.panels[tab] = this;

    setInterval(() => this.showPosition(), 100);
    this.result.addEventListener("play", () => this.player?.stop(), true);
    window.addEventListener("click", (event) => this.beforeClick(event), true);
    if (lasting) this.recall();
    else window.addEventListener("pagehide", () => this.stop());
  }

  press() {
    document.getElementById(`${this.tab}-start`).click();
  }

  // Gradio would hold back a click during an upload without a word, and act on it even after Stop.
  beforeClick(event) {
    if (Uploads.sending && event.target.closest?.(`#${this.tab}-start`)) {
      event.stopPropagation();
      this.waitForUpload();
    }
  }

  waitForUpload() {
    this.drop();
    this.waiting = setTimeout(() => this.press(), 200);
    this.show({ state: "running", facts: "Waiting for the upload…" });
  }

  submit(names, values) {
    const form = Object.fromEntries(names.map((name, index) => [name, values[index]?.path ?? values[index]]));
    const body = JSON.stringify(form);
    if (this.lasting && this.job?.body === body) return;
    const [noFile, noRecording] = ["file" in form && !form.file, form.voice === Uploads.RECORDING && !form.recording];
    if ((noFile || noRecording) && Uploads.underWay()) return this.waitForUpload();
    // A reload empties the box, and a stray click must not then drop the book that was found again.
    if (noFile && this.status?.source)
      return showNotice(this.notice, { ...this.status, problem: "Upload a file first." });
    this.drop();
    const id = [...crypto.getRandomValues(new Uint8Array(16))]
      .map((byte) => byte.toString(16).padStart(2, "0"))
      .join("");
    this.show({ state: "running", facts: "Starting…" });
    this.remember(id);
    this.follow({ id, body });
  }

  stop() {
    const sound = this.result.querySelector("audio");
    const sounding = this.player?.position != null || sound?.paused === false;
    sound?.pause();
    this.player?.stop();
    if (this.status?.state === "running") {
      this.drop();
      this.show({ ...this.status, state: "stopped", problem: null });
    } else if (sounding) {
      showNotice(this.notice, { ...this.status, facts: `Stopped · ${this.status.facts}` });
    }
  }

  // Let go of the job and its sound. The server is told once it has heard of the job, and nothing waits for its answer.
  drop() {
    const { job } = this;
    clearTimeout(this.waiting);
    this.player?.stop();
    this.result.querySelector("audio")?.pause();
    this.result.replaceChildren();
    this.job = this.player = null;
    job?.started.then(async () => {
      while (!(await this.ask(job, { method: "DELETE", keepalive: true }))) await pause(JobPanel.RETRY_MS);
    });
  }

  async follow(job) {
    this.job = job;
    job.started = Promise.resolve();
    let options = job.body ? { method: "PUT", body: job.body } : {};
    while (this.job === job) {
      const asked = this.ask(job, options);
      if (options.body) job.started = asked;
      const status = await asked;
      if (this.job !== job) return;
      if (!status) {
        showNotice(this.notice, { ...this.status, problem: "The demo does not answer. Trying again…" });
        await pause(JobPanel.RETRY_MS);
        continue;
      }
      options = {};
      if (status.state !== "running") this.job = null;
      if (status.state === "unknown") {
        this.remember("");
        const problem = "The demo was restarted, and this was lost. Reload the page, and start it again.";
        return this.show(this.status ? { state: "failed", problem } : {});
      }
      this.show(status);
      await pause(this.lasting ? 500 : 50);
    }
  }

  // The job's status, or null if the server cannot be reached.
  async ask(job, options) {
    try {
      const signal = AbortSignal.timeout(JobPanel.TIMEOUT_MS);
      const response = await fetch(`jobs/${this.tab}/${job.id}`, { ...options, signal });
      if (response.status >= 500) return null;
      if ([204, 404].includes(response.status)) return { state: "unknown" };
      if ([200, 400].includes(response.status)) return await response.json();
      return {
        state: "failed",
        problem: response.status === 413 ? "The text is far too long." : "The demo refused that.",
      };
    } catch {
      return null;
    }
  }

  show(status) {
    this.status = status.state === "stopped" ? { ...status, facts: this.stopped } : status;
    this.root.ariaBusy = status.state === "running";
    showNotice(this.notice, this.status);
    if (status.state === "failed") this.player?.stop();
    if (status.live && status.state !== "stopped")
      (this.player ??= new LivePlayer(status.live)).playUpTo(status.live.bytes);
    if (status.state === "done") this.result.replaceChildren(...finishedAudio(status.result));
    if (status.needs_transcript) this.openTranscript();
  }

  showPosition() {
    const position = this.player?.position ?? null;
    this.playing.hidden = position === null;
    if (position !== null) this.bar.value = position;
  }

  async openTranscript() {
    const section = document.getElementById(`${this.tab}-transcript`);
    section.querySelector("button:not(.open)")?.click();
    // Gradio draws a section's content when it is first opened.
    for (let frames = 0; frames < 120 && !section.querySelector("textarea, input")?.offsetParent; frames++) {
      await new Promise(requestAnimationFrame);
    }
    section.querySelector("textarea, input")?.focus();
  }

  // A window finds its own job after a reload, and a new window finds the browser's last.
  remember(id) {
    if (!this.lasting) return;
    try {
      for (const storage of [sessionStorage, localStorage]) storage.setItem(`varstok-${this.tab}`, id);
    } catch {
      // The browser allows no storage.
    }
  }

  recall() {
    try {
      const id = sessionStorage.getItem(`varstok-${this.tab}`) ?? localStorage.getItem(`varstok-${this.tab}`);
      if (id) this.follow({ id });
    } catch {
      // The browser allows no storage.
    }
  }
}
