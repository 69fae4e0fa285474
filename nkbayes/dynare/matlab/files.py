"""The files that MATLAB code names. They are only ever read: what it saves is kept in memory, for it to load."""

import io
import os
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from nkbayes.dynare.matlab.syntax import Program, parse
from nkbayes.dynare.matlab.tokens import tokens_in
from nkbayes.dynare.matlab.values import Outside, Value, cell_of, known
from nkbayes.dynare.source import Place
from nkbayes.support.errors import InputError
from nkbayes.support.files import read_text
from nkbayes.support.mat_files import variables_in

_REACHING = {"global", "evalin", "assignin", "save", "cd", "set_param_value", "set_all_parameters", "set_parameters"}


def _as_value(variable: object) -> Value:
    if isinstance(variable, dict):
        return {name: _as_value(item) for name, item in variable.items()}
    return cell_of([[name] for name in variable], of_names=True) if isinstance(variable, list) else variable


class Files:
    """Its state is among the `shared` variables, under names with a space, and so goes wherever those go."""

    def __init__(self, folder: Path, shared: Callable[[], dict[str, Value]]) -> None:
        self._home, self._shared = folder, shared
        self._programs: dict[Path, Program] = {}
        self.is_closed = False

    def _path(self, name: str) -> Path:
        """Folders are kept relative to the first, and never expanded."""
        return Path(os.path.normpath(self._home / self._relative(name)))

    def _relative(self, name: str) -> str:
        return os.path.join(known(self._shared().get("current folder", "")), name.replace("\\", "/"))

    def change_folder(self, name: str | None = None) -> str:
        """Returns the one before."""
        before = str(self._path(".").absolute())
        if name is not None:
            self._shared()["current folder"] = self._relative(name)
        return before

    def add_paths(self, *names: str) -> None:
        self._shared()["search path"] = "\n".join([*map(self._relative, names), self._shared().get("search path", "")])

    def find(self, name: str) -> Path | None:
        others = known(self._shared().get("search path", "")).splitlines()
        candidates = [self._path(name), *(self._home / folder / name for folder in others)]
        return None if self.is_closed else next(filter(os.path.isfile, candidates), None)

    def need(self, name: str, suffix: str) -> Path:
        if path := self.find(name + suffix) or self.find(name):
            return path
        raise Outside(f"the file {name[:200]!r} is not found")

    def program(self, path: Path) -> Program:
        if path not in self._programs:
            self._programs[path] = parse(read_text(path), lambda line: Place(str(path), line + 1))
        return self._programs[path]

    def reaches_out(self, name: str) -> bool:
        """Whether an .m file of this name, or one that it names in turn, may change more than its own variables."""
        waiting, seen = [name], {name}
        while waiting:
            if path := self.find(f"{waiting.pop()}.m"):
                words = {
                    token.text.strip("'\"") for token in tokens_in(read_text(path)) if token.kind in ("name", "text")
                }
                if words & _REACHING:
                    return True
                waiting += filter(str.isidentifier, words - seen)
                seen |= words
        return False

    def _key(self, name: str) -> str:
        return f"saved as {self._path(name.removesuffix('.mat'))}"

    def save(self, name: str, variables: dict[str, Value]) -> None:
        self._shared()[self._key(name)] = variables

    def variables_in(self, name: str) -> tuple[dict[str, Value], str | None]:
        """Also the name of the only one, if the file is a table in text."""
        if self._key(name) in self._shared():
            return self._shared()[self._key(name)], None
        path = self.need(name, ".mat")
        try:
            if path.suffix.lower() == ".mat":
                return _as_value(variables_in(path, structures=True)), None
            text = re.sub("[,;]", " ", read_text(path))
        except InputError as error:
            raise Outside(str(error).removesuffix(".")) from None
        return {path.stem: np.loadtxt(io.StringIO(text), comments=("%", "#"), ndmin=2)}, path.stem
