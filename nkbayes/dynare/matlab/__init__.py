"""The plain MATLAB beside a .mod file, read as text and translated into numbers and formulas. None of it is run.

text ─ tokens, syntax ─▶ statements ─ interpreter ─▶ values
"""

from pathlib import Path

import numpy as np

from nkbayes.dynare.matlab.interpreter import Interpreter
from nkbayes.dynare.matlab.values import Outside, Unknown
from nkbayes.support.errors import InputError
from nkbayes.support.files import FilePath


def numbers_in(path: FilePath) -> dict[str, np.ndarray]:
    """The 2-D arrays that a script of assignments leaves behind. A line that cannot be followed is an error."""
    file = Path(path).expanduser()
    interpreter = Interpreter(file.parent)
    try:
        interpreter.run_script(interpreter.files.program(file).steps)
    except Outside as why:
        raise InputError(str(why)) from None
    except RecursionError:
        raise InputError(f"{path}: an expression or a function is nested too deeply.") from None
    variables = interpreter.base.variables
    for value in variables.values():
        if isinstance(value, Unknown):
            raise InputError(str(value.why))
    return {name: value.astype(float) for name, value in variables.items() if isinstance(value, np.ndarray)}
