import io
import time

import pytest

import silvafit as sf

TRIAL = sf.datasets.simulated_trial(rows=200)


class Terminal(io.StringIO):
    def isatty(self):
        return True


def shown(monkeypatch, stream, **options):
    """What a fit writes when each of its chunks takes several ticks."""
    monkeypatch.setattr("silvafit._progress._QUIET_SECONDS", 0.001)
    monkeypatch.setattr("silvafit._progress._TICK_SECONDS", 0.001)
    monkeypatch.setattr("sys.stderr", stream)

    def chunks():
        for _ in range(2):
            yield TRIAL
            time.sleep(0.1)

    sf.fit("total ~ d", chunks, **options)
    return stream.getvalue()


def test_a_terminal_sees_a_bar_that_is_wiped_at_the_end(monkeypatch):
    text = shown(monkeypatch, Terminal())
    assert "fit [##########          ]  50%  pass 2, 200 rows" in text
    assert text.split("\r")[-2].isspace()


@pytest.mark.parametrize(("stream", "progress"), [(io.StringIO(), None), (Terminal(), False)])
def test_a_log_file_sees_nothing(monkeypatch, stream, progress):
    assert shown(monkeypatch, stream, progress=progress) == ""


def test_cross_validation_shows_it_when_asked(capsys):
    sf.cross_validate(sf.fit("total ~ s(d)", TRIAL), TRIAL, folds=3, progress=True)
    assert "cross_validate [" in capsys.readouterr().err
