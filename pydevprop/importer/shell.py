"""Reads a shell script as a series of calls, without running any of it.

It knows variables, conditions on files, loops over words, functions and nested scripts.
Calls come one at a time, so a condition sees what the reader has done about the earlier ones.
"""

import fnmatch
import glob
import os
import re
from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import tree_sitter_bash
from tree_sitter import Language, Node, Parser

UNKNOWN = "\0"  # stands in a word for what only running the script would tell
APPLICATION = "<application>"  # the solver that the controlDict names
MOST_CALLS = 2000

_LIBRARIES = re.compile(r"(Run|Clean|Log)Functions|bashrc|profile|setup.*")
_NO_SCRIPT = re.compile(
    r"(?i)(read_?me|notes?|todo|how_?to|licen[cs]e|makefile|dockerfile).*"
    r"|.*\.(md|rst|txt|tex|html|py|ipynb|out|err|ya?ml)"
)
_FOAM_COMMAND = re.compile(
    rb"(?m)(^|&&|;)[ \t]*(run(Application|Parallel)|mpirun|foam(Run|Dictionary)|topoSet"
    rb"|\w+(Mesh|Foam)|transformPoints|set\w*Fields|changeDictionary|createPatch)(?![\w.])"
    rb"(?![^\n]*;\s*$)"  # as an entry of a dictionary would end
)
_ANSWERS = {"true": True, ":": True, "canCompile": True, "notTest": True, "notParallel": True} | (
    dict.fromkeys(("false", "isTest", "isParallel"), False)
)
_SEQUENCES = ("program", "compound_statement", "do_group", "else_clause", "declaration_command")
_FILE_TESTS = {"-d": os.path.isdir, "-f": os.path.isfile, "-L": os.path.islink} | dict.fromkeys(
    ("-e", "-r", "-s", "-x"), os.path.exists
)


@dataclass(frozen=True)
class Call:
    words: tuple[str, ...]  # none for a construct that cannot be read
    folder: Path
    where: str  # such as "Allrun, line 7"
    text: str
    output: str | None = None  # the file that its output goes to


Reading = Generator[Call, None, bool]  # yields calls, and returns the exit status


class _Exit(Exception):
    pass


def is_script(path: Path) -> bool:
    """A shell also runs a file that has no #! line."""
    if not path.is_file() or path.stat().st_size > 2**18:
        return False
    text = path.read_bytes()
    if text.startswith(b"#!"):
        return bool(re.search(rb"\b(ba|da|z|k)?sh\b", text.split(b"\n")[0]))
    if path.suffix in (".sh", ".bash") or path.name.startswith("All"):
        return True
    runnable = not path.suffix or os.access(path, os.X_OK)
    is_other = _NO_SCRIPT.fullmatch(path.name) or b"FoamFile" in text or b"\0" in text
    return runnable and not is_other and bool(_FOAM_COMMAND.search(text))


def _text(node: Node | None) -> str:
    return (node.text or b"").decode(errors="replace") if node else ""


class Shell:
    def __init__(self, case: Path, variables: dict[str, str]) -> None:
        self._case = self._folder = case
        self._variables = dict(variables)
        self._functions: dict[str, Node] = {}
        self._scripts: list[Path] = []
        self._arguments: list[str] = []
        self._count = 0

    def calls(self, script: Path) -> Iterator[Call]:
        yield from self._child(self._source(script), [])

    def _source(self, script: Path) -> Reading:
        text = script.read_bytes().replace(b"\r\n", b"\n")
        self._scripts.append(script)
        try:
            tree = Parser(Language(tree_sitter_bash.language())).parse(text)
            return (yield from self._read(tree.root_node))
        finally:
            self._scripts.pop()

    def _child(self, reading: Reading, arguments: list[str] | None = None) -> Reading:
        """What a subshell or another script changes in the shell ends with it."""
        saved = self._folder, dict(self._variables), self._arguments
        if arguments is not None:
            self._set_arguments(arguments)
        try:
            return (yield from reading)
        except _Exit:
            return True
        finally:
            self._folder, self._variables, self._arguments = saved

    def _set_arguments(self, words: list[str]) -> None:
        self._arguments = words
        self._variables |= {str(i): word for i, word in enumerate([*words, *[""] * 9][:9], 1)}
        self._variables |= {"@": " ".join(words), "*": " ".join(words), "#": str(len(words))}

    def _call(self, node: Node, words: list[str]) -> Call:
        where = f"{self._scripts[-1].name}, line {node.start_point[0] + 1}"
        text = " ".join(_text(node).replace("\\\n", " ").split())
        return Call(tuple(words), self._folder, where, text[:80] + "..." * (len(text) > 80))

    def _read(self, node: Node) -> Reading:
        self._count += 1
        if self._count > 10 * MOST_CALLS or len(self._scripts) > 20:
            yield self._call(node, [])
            raise _Exit
        parts = [child for child in node.named_children if child.type != "comment"]
        status = True
        match node.type:
            case "comment" | "variable_name" | "word":
                pass
            case kind if kind in _SEQUENCES or kind == "pipeline":
                for part in parts:
                    status = yield from self._read(part)
            case "subshell":
                return (yield from self._child(self._all(parts)))
            case "list":
                status = yield from self._read(parts[0])
                if status == any(child.type == "&&" for child in node.children):
                    status = yield from self._read(parts[1])
            case "negated_command":
                return not (yield from self._read(parts[0]))
            case "variable_assignment":
                value = node.child_by_field_name("value")
                self._variables[_text(parts[0])] = self._expand(value) if value else ""
            case "unset_command":
                self._variables |= dict.fromkeys(map(_text, parts), "")
            case "function_definition":
                self._functions[_text(parts[0])] = parts[-1]
            case "if_statement" | "elif_clause":
                yield from self._branch(node)
            case "for_statement":
                for word in self._words(node.children_by_field_name("value")):
                    self._variables[_text(parts[0])] = word
                    yield from self._read(parts[-1])
            case "case_statement" if UNKNOWN not in (word := self._expand(parts[0])):
                for item in parts[1:]:
                    patterns = item.children_by_field_name("value")
                    if any(fnmatch.fnmatchcase(word, self._expand(p)) for p in patterns):
                        return (yield from self._all(item.named_children[len(patterns) :]))
            case "test_command" if (answer := self._test(parts)) is not None:
                return answer
            case "redirected_statement" if all(p.type == "file_redirect" for p in parts[1:]):
                return (yield from self._redirected(parts[0], parts[1:]))
            case "command":
                return (yield from self._command(node))
            case _:
                yield self._call(node, [])
        return status

    def _all(self, nodes: list[Node]) -> Reading:
        status = True
        for node in nodes:
            status = yield from self._read(node)
        return status

    def _branch(self, node: Node) -> Reading:
        """Returns whether the condition held."""
        then = next(i for i, child in enumerate(node.children) if child.type == "then")
        rest = [child for child in node.children[then:] if child.is_named]
        others = [child for child in rest if child.type in ("elif_clause", "else_clause")]
        if (yield from self._all([child for child in node.children[:then] if child.is_named])):
            yield from self._all([child for child in rest if child not in others])
            return True
        for other in others:
            if (
                yield from self._branch(other) if other.type == "elif_clause" else self._read(other)
            ):
                break
        return False

    def _test(self, parts: list[Node]) -> bool | None:
        def flat(node: Node) -> list[str]:
            if node.type.endswith("_expression"):
                return [word for child in node.children for word in flat(child)]
            return [self._expand(node)]

        return self._compare([word for part in parts for word in flat(part)])

    def _compare(self, words: list[str]) -> bool | None:
        match words:
            case _ if any(UNKNOWN in word for word in words):
                return None
            case ["!", *rest]:
                return None if (answer := self._compare(rest)) is None else not answer
            case [test, name] if test in _FILE_TESTS:
                return bool(_FILE_TESTS[test](self._folder / name))
            case ["-n" | "-z" as test, word]:
                return bool(word) == (test == "-n")
            case [left, "=" | "==" | "-eq" | "!=" | "-ne" as test, right]:
                return (left == right) == (test not in ("!=", "-ne"))
            case [left, "-gt", right] if left.isdigit() and right.isdigit():
                return int(left) > int(right)
        return None

    def _redirected(self, body: Node, redirects: list[Node]) -> Reading:
        targets = [
            self._expand(r.named_children[-1])
            for r in redirects
            if re.match(r"[1&]?>[^&]", _text(r))
        ]
        reading = self._read(body)
        while True:
            try:
                call = next(reading)
            except StopIteration as end:
                return bool(end.value)
            yield replace(call, output=call.output or next(iter(targets), None))

    def _command(self, node: Node) -> Reading:
        name = node.child_by_field_name("name")
        words = self._words(
            [*(name.children if name else ()), *node.children_by_field_name("argument")]
        )
        while words[:1] in (["time"], ["exec"], ["nohup"], ["sh"], ["bash"]):
            words = words[1:]
        if words[:1] == ["runApplication"] and self._script("".join(words[1:2])):
            words = words[1:]
        match words:
            case []:
                return True
            case ["." | "source", *_] if re.search("FOAM_BASH|WM_PROJECT", _text(node)):
                pass
            case [word, *_] if word in _ANSWERS:
                return _ANSWERS[word]
            case ["command", "-v", _] | ["which" | "type", _]:
                return True
            case ["shift"]:
                self._set_arguments(self._arguments[1:])
            case ["exit" | "return", *_]:
                raise _Exit
            case ["test", *rest] if (answer := self._compare(rest)) is not None:
                return answer
            case ["cd", target] if (folder := self._inside(target)) is not None:
                self._folder = folder
            case [word, *rest] if word in self._functions:
                return (yield from self._child(self._read(self._functions[word]), rest))
            case ["." | "source", file, *_] if _LIBRARIES.search(Path(file).name):
                pass
            case ["." | "source", file] if (script := self._inside(file)) and script.is_file():
                return (yield from self._source(script))
            case [word, *rest] if script := self._script(word):
                return (yield from self._child(self._source(script), rest))
            case _:
                yield self._call(node, words)
        return True

    def _script(self, word: str) -> Path | None:
        """Another of the case's scripts, unless it only cleans up."""
        path = self._inside(word)
        return path if path and "clean" not in word.lower() and is_script(path) else None

    def _inside(self, word: str) -> Path | None:
        path = Path(os.path.normpath(self._folder / word))
        return path if UNKNOWN not in word and path.is_relative_to(self._case) else None

    def _words(self, nodes: list[Node]) -> list[str]:
        words: list[str] = []
        for node in nodes:
            value = self._expand(node)
            pieces = node.children if node.type == "concatenation" else [node]
            if _text(node) == '"$@"':
                split = self._arguments
            elif not any("string" in piece.type for piece in pieces):
                split = value.split()
            else:
                split = [value]
            wild = any(piece.type == "word" and "*" in _text(piece) for piece in pieces)
            for word in split:
                found = (
                    glob.glob(word, root_dir=self._folder) if wild and UNKNOWN not in word else []
                )
                words += sorted(found) or [word]
        return words

    def _expand(self, node: Node) -> str:
        text = _text(node)
        here = str(self._scripts[-1].parent)
        match node.type:
            case "raw_string":
                return text[1:-1]
            case "concatenation":
                return "".join(map(self._expand, node.children))
            case "string":
                pieces = (child for child in node.children if child.type != '"')
                return "".join(map(self._expand, pieces))
            case "simple_expansion" | "expansion":
                if re.fullmatch(r"\$\{0%/\*\}", text.strip()):
                    return here
                found = re.fullmatch(r"(\s*)\$\{?(\w+|[@*#])(?::?\?.*?|:?[-=](.*?))?\}?", text)
                known = self._variables | {"PWD": str(self._folder), "FOAM_CASE": str(self._case)}
                if found and found[3] is not None:
                    value = known.get(found[2]) or (
                        UNKNOWN if "$" in found[3] else found[3].strip("'\"")
                    )
                    if re.match(r"\s*\$\{\w+:?=", text):
                        self._variables[found[2]] = value
                    return found[1] + value
                return found[1] + known.get(found[2], UNKNOWN) if found else UNKNOWN
            case "command_substitution":
                inner = text.strip("$()` ")
                if re.search(r"dirname.*\$\{?(0|BASH_SOURCE)", inner):
                    return here
                return {"getApplication": APPLICATION, "pwd": str(self._folder)}.get(inner, UNKNOWN)
            case "arithmetic_expansion" | "process_substitution" | "brace_expression":
                return UNKNOWN
        return re.sub(r"\\(.)", r"\1", text)
