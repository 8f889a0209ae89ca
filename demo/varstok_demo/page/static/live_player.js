// Plays a file of 16-bit samples while the file grows. Gradio's own streaming player needs ffmpeg.
class LivePlayer {
  static LEAD_SECONDS = 0.1;
  static RETRY_MS = 300;

  constructor({ url, rate }) {
    this.url = url;
    this.context = new AudioContext({ sampleRate: rate });
    this.bytes = this.fetched = this.end = this.seconds = 0;
    this.queue = Promise.resolve();
  }

  // The share that has been heard of what has come so far, or null while nothing sounds.
  get position() {
    const left = this.context.state === "running" ? this.end - this.context.currentTime : 0;
    return left > 0 ? 1 - left / this.seconds : null;
  }

  playUpTo(bytes) {
    this.bytes = bytes;
    this.queue = this.queue.then(() => this.catchUp());
  }

  stop() {
    if (!this.stopped) this.context.close();
    this.stopped = true;
  }

  async catchUp() {
    while (!this.stopped && this.fetched < this.bytes) {
      const samples = await this.read(this.fetched, this.bytes).catch(() => []);
      if (!samples.length) await pause(LivePlayer.RETRY_MS);
      else if (!this.stopped) this.play(samples);
    }
  }

  // A cache would make the range conditional, and since the file has grown, get all of it. A proxy may send all too.
  async read(start, end) {
    const response = await fetch(this.url, { cache: "no-store", headers: { Range: `bytes=${start}-${end - 1}` } });
    if (!response.ok) return [];
    const body = await response.arrayBuffer();
    return new Int16Array(response.status === 206 ? body : body.slice(start, end));
  }

  play(samples) {
    const { context } = this;
    this.fetched += samples.byteLength;
    const buffer = context.createBuffer(1, samples.length, context.sampleRate);
    buffer.copyToChannel(
      Float32Array.from(samples, (sample) => sample / 32768),
      0,
    );
    const source = new AudioBufferSourceNode(context, { buffer });
    source.connect(context.destination);
    if (this.end <= context.currentTime) {
      this.end = Math.ceil((context.currentTime + LivePlayer.LEAD_SECONDS) * context.sampleRate) / context.sampleRate;
    }
    source.start(this.end);
    this.end += buffer.duration;
    this.seconds += buffer.duration;
    context.resume();
  }
}
