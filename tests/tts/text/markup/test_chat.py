import pytest

from varstok_tts import normalize
from varstok_tts.generation.timing import match_words
from varstok_tts.text.markup.layout import PlainText
from varstok_tts.text.splitting import split_text


@pytest.mark.parametrize(
    ("written", "spoken"),
    [
        ("| Export | ❌ | ✅ |", "export, no, yes"),
        ("| Plan | Pro |\n|---|---|\n| Export | ✔️ |\n| Sync | ✅ Yes |", "plan, pro\n\nexport, yes\n\nsync, yes"),
        ("<table><tr><td>Export</td><td>✅</td></tr></table>", "export, yes"),
        ("Price: ✅\nSupport: ❌", "price: yes\n\nsupport: no"),
        ("**Price:** ✅ Support: ❌", "price: yes. support: no"),
        ("I ❤️ you", "i love you"),
        ("I <3 you", "i love you"),
        ("We ❤️❤️ Paris. Made with ❤️ by Ann", "we love paris. made with love by ann"),
        ("Thank you ❤️ see you <3", "thank you see you"),
        ("So do I ❤️ thanks", "so do i thanks"),
        ("Status: ✅ passed", "status: passed"),
        ("Done ✅", "done"),
        ("Can you believe it? ❌", "can you believe it?"),
    ],
)
def test_a_mark_is_read_only_where_it_stands_for_a_word(written, spoken):
    assert normalize(written) == spoken


@pytest.mark.parametrize(
    "lines",
    [
        ["**Name:** John", "**Age:** 30", "**City:** Paris"],
        ["name: John", "age: 30"],
        ["Milk - $3", "Eggs - $4"],
        ["Order summary", "Total: $5", "Thanks for coming"],
        ["Grade: A", "Power: on", "Age: 3"],
        ["✅ Milk", "✅ Eggs", "See you"],
        ["Buy:", "🥛 milk", "🥚 eggs"],
        ["1️⃣ Mix", "2️⃣ Bake"],
    ],
)
def test_labelled_and_bulleted_lines_stand_alone(lines):
    assert normalize("\n".join(lines)) == "\n\n".join(map(normalize, lines))


@pytest.mark.parametrize(
    "lines",
    [
        [
            "When they had walked a long way down the road he saw",
            "John and said: come, there is one",
            "thing left: go.",
        ],
        ["He said: we shall go to", "Paris in the spring"],
        ["Note: this line is long and it goes on until it meets", "Mary at the wrap."],
        ["we had a long day at the beach and then we all", "🎉 went home"],
        ["Roses are red", "Violets are blue"],
    ],
)
def test_wrapped_lines_run_on(lines):
    assert normalize("\n".join(lines)) == normalize(" ".join(lines))


@pytest.mark.parametrize(
    ("written", "spoken"),
    [
        ("Great job 👍 See you tomorrow 😀 Bring snacks", "great job. see you tomorrow. bring snacks"),
        ("**Great job 👍🏽** See you", "great job. see you"),
        ("Nice :D 👍 See you", "nice. see you"),
        ("Welcome to 🇫🇷 France, the 🔥 Sale is on! 🎉 Come", "welcome to france, the sale is on! come"),
    ],
)
def test_an_emoji_before_a_capital_ends_a_sentence_that_can_end(written, spoken):
    assert normalize(written) == spoken


def test_words_keep_their_own_spelling():
    pieces = split_text("Great job 👍 I ❤️ rosé 😀 Wait 30s, then press ⌘K")
    assert [[word for word, _ in match_words(piece.written, piece.text.split())] for piece in pieces] == [
        ["Great", "job"],
        ["I ❤️", "rosé"],
        ["Wait", "30s,", "then", "press", "⌘K"],
    ]


def test_another_language_is_given_no_marks_and_no_english():
    pieces = split_text("Цена: ✅\nВес: 5 👍 Ok, I <3 you", as_written=True)
    assert [piece.text for piece in pieces] == ["Цена:", "Вес: 5 Ok, I you"]


def test_the_lines_of_a_book_are_no_labels():
    assert [piece.text for piece in split_text(PlainText("Name: John\nAge: ✅ six"))] == ["name: john age: six"]
