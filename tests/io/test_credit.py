"""Files of default swap quotes, rating transitions and losses."""

from io import StringIO

import pytest
from numpy.testing import assert_allclose

from jaxfin import io


@pytest.mark.parametrize(
    "text",
    [
        "tenor,spread\n1Y,12\n5Y,130\n",
        "Tenor;Par spread (bp)\n1Y;12,0\n5Y;130,0\n",
        "tenor,spread\n1Y,0.12%\n5Y,1.3%\n",
        "tenor,spread\n1Y,0.0012\n5Y,0.013\n",
    ],
)
def test_spreads_are_read_in_any_unit_that_is_clear(text):
    assert_allclose(io.read(StringIO(text)).frame.spread, [0.0012, 0.013])


def test_upfronts_go_with_a_running_coupon():
    frame = io.read(StringIO("tenor,coupon,upfront\n1Y,500,-0.5\n5Y,500,22.5\n")).frame
    assert_allclose(frame[["spread", "upfront"]], [[0.05, -0.005], [0.05, 0.225]])


def test_withdrawn_ratings_are_shared_out_and_default_is_added():
    table = io.read(StringIO("from,A,B,D,NR\nA,72,6,2,20\nB,5,85,10,0\n"))
    assert_allclose(table.chain().matrix, [[0.9, 0.075, 0.025], [0.05, 0.85, 0.1], [0, 0, 1]])
    assert "withdrawn" in " ".join(table.notes)


def test_a_missing_loss_is_counted():
    table = io.read_losses(StringIO("date,amount\n2020-01-02,5\n2020-01-03,NA\n2020-01-06,7\n"))
    assert table.frame.loss.tolist() == [5, 7]
    assert "1 missing" in " ".join(table.notes)


@pytest.mark.parametrize(
    ("read", "text", "cause"),
    [
        (io.read, "tenor,spread\n1Y,5\n5Y,12\n", "put bp or % in the header"),
        (io.read, "tenor,spread\n1Y,50\n5Y,-120\n", "line 3.*at least 0"),
        (io.read, "from,A,B,D\nA,90,6,4\nB,5,85,5\n", "line 3.*adds up to 95.00%"),
        (io.read_transitions, "A,B,C,D\n0.9,0.1,0,0\n0,1,0,0\n", "2 rows for the states"),
        (io.read_losses, "1.5\n2.5\n7\n", "starts with a number"),
    ],
)
def test_a_doubtful_file_is_refused(read, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(StringIO(text))
