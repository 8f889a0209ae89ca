import httpx
import pytest
from starlette.responses import PlainTextResponse

OURS = ["localhost", "LocalHost.:80", "app.localhost:7860", "127.0.0.1:1", "127.8.0.2", "[::1]", "[::1]:8000"]
OTHERS = ["other.example", "localhost.other.example", "127.0.0.1.other.example:80", "xlocalhost", "0.0.0.0", "[::]", ""]


def test_a_server_on_loopback_answers_only_to_loopbacks_names(hosted):
    with hosted(PlainTextResponse("private")) as url, httpx.Client() as http:
        replies = {host: http.get(url, headers={"Host": host}) for host in OURS + OTHERS}
    assert [host for host, reply in replies.items() if reply.text == "private"] == OURS
    assert all(replies[host].status_code == 403 and "--allow-host" in replies[host].text for host in OTHERS)


@pytest.mark.parametrize("written", ["https://tts.example", "tts.example:443", "*", "a..b", ""])
def test_a_name_that_could_never_match_is_refused(cli, written):
    status, _, err = cli("demo", "--allow-host", written)
    assert status == 2 and "--allow-host" in err and len(err.splitlines()) == 1
