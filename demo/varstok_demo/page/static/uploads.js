// Browsers label a WebM or MP4 sound file as video, which Gradio's audio box turns away. The server reads
// files by their content and says what is wrong with one, so every file for that box is labelled as audio.
(() => {
  function asAudio(files) {
    const relabelled = new DataTransfer();
    for (const file of files) {
      relabelled.items.add(file.type.startsWith("audio/") ? file : new File([file], file.name, { type: "audio/webm" }));
    }
    return relabelled;
  }
  function beforeGradio(type, listener) {
    window.addEventListener(type, (event) => event.target.closest?.(".audio-input") && listener(event), true);
  }

  beforeGradio("click", ({ target }) => {
    if (target.type === "file") target.accept = "audio/*,.webm,.mp4,.m4a,.opus";
  });
  beforeGradio("change", ({ target }) => {
    if (target.type === "file") target.files = asAudio(target.files).files;
  });
  beforeGradio("drop", (event) => {
    if (event.dataTransfer?.files.length) {
      Object.defineProperty(event, "dataTransfer", { value: asAudio(event.dataTransfer.files) });
    }
  });
})();
