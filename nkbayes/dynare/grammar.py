"""The grammars of Dynare's statements and of its macro expressions."""

from functools import cache

from lark import Lark, Token, Tree, UnexpectedCharacters, UnexpectedToken

from nkbayes.dynare.source import Refusal

DEEPEST = 100  # levels of operations inside each other

_COMMON = r"""
NUMBER: /([0-9]+\.?[0-9]*|\.[0-9]+)([eEdD][+-]?[0-9]+)?/
SIGN: "+" | "-"
TIMES: "*" | "/"
%ignore /\s+/
"""

# Sums and products are flat lists of operands and operators, so that a long one is not a deep tree.
_STATEMENTS = r"""
declaration: (NAME _annotation ","?)+
_annotation: _TEX? ("(" tag ("," tag)* ")")?
tag: NAME ("=" STRING)?
assignment: NAME "=" expression
outputs: "[" (NAME ","?)+ "]" "=" expression
homotopy: NAME ("," expression)~1..2
in_model: "#" NAME "=" expression -> local
        | tags expression ("=" expression)? -> equation
tags: ("[" tag ("," tag)* "]")*
in_shocks: "var"i NAME -> subject
         | "stderr"i expression -> stderr
         | "var"i NAME "=" expression -> variance
         | "var"i NAME "," NAME "=" expression -> cov
         | "corr"i NAME "," NAME "=" expression -> corr
estimate: target ("," [expression])*
target: NAME -> parameter
      | "stderr"i NAME -> stderr
      | "corr"i NAME "," NAME -> corr

?expression: sum | expression COMPARISON sum -> comparison
?sum: product (SIGN product)*
?product: signed (TIMES signed)*
?signed: power | SIGN signed
?power: tower | tower "^" signed_exponent
?tower: atom | tower "^" atom -> power
signed_exponent: SIGN signed -> signed
?atom: NUMBER -> number
     | NAME -> name
     | NAME "(" expression ("," expression)* ")" -> call
     | "expectation"i "(" expression ")" "(" expression ")" -> expectation
     | "(" expression ")"

NAME: /[A-Za-z_][A-Za-z0-9_]*(\.[A-Za-z_][A-Za-z0-9_]*)*/
COMPARISON: "==" | "!=" | "<=" | ">=" | "<" | ">"
_TEX: /\$[^$]*\$/
STRING: /'[^']*'|"[^"]*"/
"""

_MACROS = r"""
define: NAME ("=" expression)?
      | NAME "(" names ")" "=" expression -> function
loop: pattern "in" expression ["when" expression]
?pattern: NAME | "(" names ")"
names: NAME ("," NAME)*

?expression: both | expression "||" both -> either
?both: comparison | both "&&" comparison
?comparison: ordering | comparison EQUALITY ordering -> binary
?ordering: member | ordering ORDER member -> binary
?member: range | range "in" range
?range: union (":" union)~0..2
?union: intersection | union UNION intersection -> binary
?intersection: sum | intersection INTERSECTION sum -> binary
?sum: product | sum SIGN product -> binary
?product: unary | product TIMES unary -> binary
?unary: power | (SIGN | NOT | CAST) unary
?power: atom | atom POWER unary -> binary
?atom: NUMBER -> number
     | STRING -> string
     | NAME -> name
     | NAME "(" _items ")" -> call
     | atom "[" _items "]" -> index
     | "[" _items? "]" -> array
     | "[" expression "for" loop "]" -> comprehension
     | "[" expression "when" expression "]" -> selection
     | "(" expression "," _items? ")" -> tuple
     | "(" expression ")"
_items: expression ("," expression)*

EQUALITY: "==" | "!="
ORDER: "<=" | ">=" | "<" | ">"
UNION: "|"
INTERSECTION: "&"
NOT: "!"
POWER: "^"
CAST.2: /\((bool|real|string|tuple|array)\)/
STRING: /"[^"]*"/
NAME: /[A-Za-z_][A-Za-z0-9_]*/
"""


@cache
def _statements() -> Lark:
    starts = ["declaration", "assignment", "outputs", "homotopy", "in_model", "in_shocks", "estimate", "expression"]
    return Lark(_STATEMENTS + _COMMON, parser="lalr", start=starts)


@cache
def _macros() -> Lark:
    return Lark(_MACROS + _COMMON, parser="lalr", start=["define", "loop", "expression"])


def _parse(parser: Lark, start: str, text: str, line: int | None) -> Tree:
    try:
        return parser.parse(text, start)
    except (UnexpectedCharacters, UnexpectedToken) as error:
        if isinstance(error, UnexpectedToken) and error.token.type == "$END":
            cause, row = "the statement ends too early", text.rstrip().count("\n")
        else:
            found = error.char if isinstance(error, UnexpectedCharacters) else str(error.token)
            cause, row = f"unexpected {found[:40]!r}", error.line - 1
        lines = text.split("\n")
        hint = (
            " Is a semicolon missing before it?"
            if row and lines[row].lstrip() == lines[row][error.column - 1 :]
            else ""
        )
        message = f"{cause} in {lines[row].strip()[:80]!r}.{hint}"
        raise Refusal(message, None if line is None else line + row) from None


def parse_statement(start: str, text: str, line: int) -> Tree:
    """The tree of a statement that begins on `line`. Its tokens carry their lines in the whole source."""
    tree = _parse(_statements(), start, text, line)
    depths: dict[int, int] = {}
    for branch in tree.iter_subtrees():  # leaves first
        depths[id(branch)] = 1 + max((depths.get(id(child), 0) for child in branch.children), default=0)
        if depths[id(branch)] > DEEPEST:
            raise Refusal(f"this expression is nested too deeply: more than {DEEPEST} levels.", line)
        for token in branch.children:
            if isinstance(token, Token):
                token.line = line + (token.line or 1) - 1
    return tree


def parse_macro(start: str, text: str) -> Tree:
    return _parse(_macros(), start, text, None)
