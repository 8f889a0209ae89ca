// The visitor's own texts, which an example has taken the place of.
class Drafts {
  static texts = [];

  static setAside(text, examples) {
    if (text?.trim() && !examples.includes(text) && !Drafts.texts.includes(text)) Drafts.texts.unshift(text);
    document.body.classList.toggle("has-drafts", Drafts.texts.length > 0);
  }

  // The latest, while `text` waits behind the others.
  static takeBack(text, examples) {
    const [latest = text, ...others] = Drafts.texts;
    Drafts.texts = [];
    Drafts.setAside(text, examples);
    for (const other of others.reverse()) Drafts.setAside(other, examples);
    return latest;
  }
}

// Gradio would take a slider's emptied number box for the slider's minimum.
window.addEventListener(
  "blur",
  (event) => {
    const reset = event.target.type === "number" && event.target.parentElement.querySelector(".reset-button");
    if (!reset || event.target.value !== "") return;
    event.stopPropagation();
    reset.click();
  },
  true,
);
