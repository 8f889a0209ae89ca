// One tab's job. The page decides by itself which job it shows, so that no late answer can bring back an old one.
class JobPanel {
  static TIMEOUT_MS = 15_000;
  static RETRY_MS = 1000;
  static panels = {};
  static of = (tab) => JobPanel.panels[tab];

  // A `lasting` job goes on without its page, which finds it again, and has `refill` put `savedValues` back into
  // the controls. `stopped` is said when a job is stopped.
  constructor(root, { tab, lasting = false, stopped = "Stopped." }, refill) {
    Object.assign(this, { tab, lasting, stopped, root, refill, job: null, player: null, saved: {} });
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
    const plain = (value) => (Array.isArray(value) ? value.map(plain) : (value?.path ?? value));
    const form = Object.fromEntries(names.map((name, index) => [name, plain(values[index])]));
    const body = JSON.stringify(form);
    if (this.lasting && this.job?.body === body) return;
    const noFile = "file" in form && !form.file;
    const clones = form.voice === Uploads.RECORDING || Boolean(form.cast);
    if (clones) Uploads.endRecording();
    if ((noFile || clones) && Uploads.underWay()) return this.waitForUpload();
    // A stray click must not drop the book that is being read.
    if (noFile && this.status?.source)
      return showNotice(this.notice, { ...this.status, problem: "Upload a file first." });
    this.drop();
    const id = [...crypto.getRandomValues(new Uint8Array(16))]
      .map((byte) => byte.toString(16).padStart(2, "0"))
      .join("");
    this.show({ state: "running", facts: "Starting…" });
    const sections = ["more_recordings", "transcript", "cast"].filter((name) => form[name]?.length);
    this.remember({ id, values, sections });
    this.follow({ id, body });
  }

  stop() {
    const sound = this.result.querySelector("audio");
    const sounding = this.player?.position != null || sound?.paused === false;
    sound?.pause();
    this.player?.stop();
    if (this.status?.state === "running") {
      if (this.job) this.job.borrowed = false;
      this.drop();
      this.show({ ...this.status, state: "stopped", problem: null });
    } else if (sounding) {
      showNotice(this.notice, { ...this.status, facts: `Stopped · ${this.status.facts}` });
    }
  }

  // Let go of the job and its sound. The server is told once it has heard of the job, and nothing waits for its answer.
  // A job that another window started is left to that window, and the last result stays until there is a new one.
  drop() {
    const { job } = this;
    clearTimeout(this.waiting);
    this.player?.stop();
    this.result.querySelector("audio")?.pause();
    this.job = this.player = null;
    if (!job || job.borrowed) return;
    job.started.then(async () => {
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
        this.remember({ id: null, result: null });
        const problem = "The demo was restarted, and this was lost. Reload the page, and start it again.";
        return this.show(this.status ? { state: "failed", problem } : {});
      }
      if (!job.body && !this.status) this.restore();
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
    if (status.live && status.state !== "stopped") {
      this.result.replaceChildren();
      (this.player ??= new LivePlayer(status.live)).playUpTo(status.live.bytes);
    }
    if (status.state === "done") {
      this.result.replaceChildren(...finishedAudio(status.result));
      this.remember({ result: status.result });
    }
    if (status.needs_transcript) this.openTranscript();
  }

  showPosition() {
    const position = this.player?.position ?? null;
    this.playing.hidden = position === null;
    if (position !== null) this.bar.value = position;
  }

  open(name) {
    const section = document.getElementById(`${this.tab}-${name}`);
    section.querySelector(":scope > button:not(.open)")?.click();
    return section;
  }

  async openTranscript() {
    const section = this.open("transcript");
    // Gradio draws a section's content when it is first opened.
    for (let frames = 0; frames < 120 && !section.querySelector("textarea, input")?.offsetParent; frames++) {
      await new Promise(requestAnimationFrame);
    }
    section.querySelector("textarea, input")?.focus();
  }

  // A window finds its own job after a reload, and a new window finds the browser's last.
  remember(changes) {
    if (!this.lasting) return;
    this.saved = { ...this.saved, ...changes };
    try {
      for (const storage of [sessionStorage, localStorage]) {
        storage.setItem(`varstok-${this.tab}-job`, JSON.stringify(this.saved));
      }
    } catch {
      // The browser allows no storage.
    }
  }

  recall() {
    try {
      const [own, last] = [sessionStorage, localStorage].map((storage) => storage.getItem(`varstok-${this.tab}-job`));
      // A tab that was duplicated has a copy of its original's session.
      const borrowed = !own || performance.getEntriesByType("navigation")[0].type !== "reload";
      this.saved = JSON.parse(own ?? last) ?? {};
      if (this.saved.id) this.follow({ id: this.saved.id, borrowed });
    } catch {
      // The browser allows no storage.
    }
  }

  // Empty controls are left alone: Gradio sets those of a closed section once it is opened, over what is typed there.
  savedValues() {
    return this.saved.values.map((value) => (value === null || value === "" ? { __type__: "update" } : value));
  }

  restore() {
    this.refill();
    this.saved.sections.forEach((name) => this.open(name));
    if (this.saved.result) this.result.replaceChildren(...finishedAudio(this.saved.result));
  }
}
