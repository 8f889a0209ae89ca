// What Gradio's upload boxes do not do or tell.
class Uploads {
  static RECORDING = "my recording";
  // Gradio takes a moment to begin sending a file, and another to hold it once it is sent.
  static GRACE_MS = 2000;
  static sending = 0;
  // From when the microphone opens until what it heard has been converted and sent.
  static recording = false;
  static lastActive = -Infinity;

  static underWay() {
    return Uploads.sending > 0 || Uploads.recording || performance.now() - Uploads.lastActive < Uploads.GRACE_MS;
  }

  static endRecording() {
    for (const button of document.querySelectorAll(".voice-picker :is(.stop-button, .stop-button-paused)")) {
      if (button.offsetParent) button.click();
    }
  }

  static recorded() {
    Uploads.recording = false;
    Uploads.lastActive = performance.now();
  }

  static watchRequests() {
    const plainFetch = window.fetch;
    window.fetch = (resource, options) => {
      const answer = plainFetch(resource, options);
      if (options?.body instanceof FormData) {
        const ended = () => {
          Uploads.sending--;
          Uploads.lastActive = performance.now();
        };
        Uploads.sending++;
        answer.then(ended, ended);
      }
      return answer;
    };
  }

  // Browsers label a WebM or MP4 sound file as video, which Gradio's audio box turns away. The server reads
  // files by their content and says what is wrong with one, so every file for that box is labelled as audio.
  static asAudio(files) {
    const relabelled = new DataTransfer();
    for (const file of files) {
      relabelled.items.add(file.type.startsWith("audio/") ? file : new File([file], file.name, { type: "audio/webm" }));
    }
    return relabelled;
  }

  // The recording is picked before it has arrived, so that nothing is spoken in another voice meanwhile.
  static begun(box) {
    Uploads.lastActive = performance.now();
    if (box.closest(".audio-input, .more"))
      box.closest(".voice-picker")?.querySelector(`.voices input[value="${Uploads.RECORDING}"]`).click();
  }

  static watchBoxes() {
    const beforeGradio = (type, listener) => window.addEventListener(type, listener, true);
    const isAudio = (target) => target.closest?.(".audio-input");
    beforeGradio("click", ({ target }) => {
      if (target.type === "file" && isAudio(target)) target.accept = "audio/*,.webm,.mp4,.m4a,.opus";
    });
    beforeGradio("change", ({ target }) => {
      if (target.type !== "file" || !target.files.length) return;
      if (isAudio(target)) target.files = Uploads.asAudio(target.files).files;
      Uploads.begun(target);
    });
    beforeGradio("drop", (event) => {
      if (!event.dataTransfer?.files.length) return;
      if (isAudio(event.target)) {
        Object.defineProperty(event, "dataTransfer", { value: Uploads.asAudio(event.dataTransfer.files) });
      }
      Uploads.begun(event.target);
    });
  }
}

Uploads.watchRequests();
Uploads.watchBoxes();
