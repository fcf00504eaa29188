"""What can be shown of a GPU and a TPU without one."""

import re


def assert_lowers(function, *arguments):
    """That a jitted function has a program for both, which never calls back to the host."""
    text = function.trace(*arguments).lower(lowering_platforms=("cuda", "tpu")).as_text()
    calls = re.findall(r"custom_call @(\w+)", text)
    assert not [name for name in calls if re.search("callback|lapack", name)]
    assert not re.search(r"stablehlo\.(send|recv|infeed|outfeed)", text)
