// Plays a file of 16-bit samples while the file grows. Gradio's own streaming player needs ffmpeg.
class LivePlayer {
  static LEAD_SECONDS = 0.1;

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

  // What a failed request did not bring is asked for again with the next bytes.
  playUpTo(bytes) {
    this.bytes = bytes;
    this.queue = this.queue.then(() => this.catchUp()).catch(() => {});
  }

  stop() {
    if (!this.stopped) this.context.close();
    this.stopped = true;
  }

  async catchUp() {
    const { context } = this;
    if (this.stopped || this.fetched >= this.bytes) return;
    const response = await fetch(this.url, { headers: { Range: `bytes=${this.fetched}-${this.bytes - 1}` } });
    const samples = new Int16Array(await response.arrayBuffer());
    if (this.stopped || !response.ok) return;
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
