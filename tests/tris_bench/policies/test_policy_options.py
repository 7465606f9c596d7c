import pytest
from hypothesis import given
from hypothesis import strategies as st

from support import bench
from tris_bench.policies.entries import parse_entry
from tris_bench.policies.options import parse_options
from tris_gym import InputError

pytestmark = pytest.mark.usefixtures("no_figures")
WORDS = [
    "runs/lr-3e-4",
    "/abs/path/model.zip",
    r"C:\new\table\u1.zip",
    r"\\server\share\x",
    "~/a b/c",
    "../x",
    "runs/lr=0.1/best",
    "bob's",
    "007",
    "2024_01",
    "2024-01-05",
    "1.2.3",
    "1e999",
    "0x10",
    "lambda",
    "run(1)",
    "模型",
]


@pytest.mark.parametrize("word", WORDS)
def test_a_word_arrives_as_it_was_typed(word):
    entry = parse_entry(f"mine=own.py:act[n=1,path={word},quoted='{word}']")
    assert (entry.label, entry.source) == ("mine", "own.py:act")
    assert entry.options == {"n": 1, "path": word, "quoted": word}


def test_numbers_lists_and_keywords():
    text = 'a=3e-4, b=-2,c=True,d=none,e=[1, [.5,x], "p,q"],f=(1,2),g="1",h=1_000,i=[]'
    values = [3e-4, -2, True, None, [1, [0.5, "x"], "p,q"], [1, 2], "1", 1000, []]
    assert repr(list(parse_options(text).values())) == repr(values)


@given(st.recursive(st.integers() | st.floats(allow_nan=False, allow_infinity=False), st.lists))
def test_what_python_prints_is_read_back(value):
    assert repr(parse_options(f"a={value}")["a"]) == repr(value)


@pytest.mark.parametrize(
    ("text", "cause"),
    [("a=1,2", "quotes"), ("a=", "Cannot read"), ("a=1,a=2", "twice"), ("a=[1", "brackets")],
)
def test_a_mistake_is_named(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_options(text)


@pytest.mark.slow
@pytest.mark.usefixtures("in_tmp")
@pytest.mark.parametrize(("task", "margin"), [("Delayed-", 0.06), ("Tracking-", 0.1), ("", None)])
def test_a_solver_with_no_margin_is_pointed_out_where_the_truth_is_hidden(task, margin):
    words = ["--env", f"TRIS-ISAC-{task}v0", "--set", "episode_blocks=1", "--episodes", 1]
    results, printed = bench(*words, "--jobs", 1, policies=["zf", "mrt[margin=0]", "fixed-aim"])
    assert len(results.tables[0].notes) == printed.count("has no margin") == bool(margin)
    assert (f"zf[margin={margin}]" in printed) == bool(margin)
    assert "1 episode, 1 block," in printed
