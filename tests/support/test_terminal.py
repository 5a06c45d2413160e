import pytest

from rpe_fast.support.terminal import plain


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("\x1b[31mred", r"\x1b[31mred"),
        ("a\r\nb\tc", r"a\r\nb\tc"),
        ("\x9b2J", r"\x9b2J"),
        ("abc\u202edef", r"abc\u202edef"),
        ("\udc80", r"\udc80"),
        ("größe 東京 [bold] <b> C:\\logs", "größe 東京 [bold] <b> C:\\logs"),
    ],
)
def test_only_what_a_terminal_would_obey_is_spelled_out(text, shown):
    assert plain(text) == shown
