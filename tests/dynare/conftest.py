import warnings

import pytest

import nkbayes as nk

BASE = """\
var x y;
varexo e;
parameters rho a;
rho = 0.6;
a = 2;
model;
x = rho*x(-1) + e;
y = a*x;
end;
shocks; var e; stderr 0.8; end;
"""


@pytest.fixture
def read(tmp_path):
    """Reads one small file with a change to it, beside any other `files`, and keeps the notices."""

    def read(old="", new="", *, then="", files=None, encoding="utf-8", newline="\n"):
        assert old in BASE
        for name, text in {"small.mod": BASE.replace(old, new, 1) + then, **(files or {})}.items():
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_text(text, encoding, newline=newline)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            model = nk.read_dynare(tmp_path / "small.mod")
        assert {notice.category for notice in caught} <= {nk.DynareNotice}
        read.notices = "\n".join(str(notice.message) for notice in caught)
        return model

    return read
