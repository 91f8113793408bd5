"""List what scripts can rely on in the given commands, from their help: one fact a line."""

import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

ARGUMENT = re.compile(
    r"^ {2,6}((?:-\w, )?--[\w-]+(?: \[?<\S+)?|[<\[][A-Z_]+[>\]](?:\.\.\.)?)(.*(?:\n {7,}.*|\n$)*)", re.M
)


def facts(program: Path, words: list[str]) -> Iterator[str]:
    """List the arguments of one command, and of those under it."""
    name = " ".join([program.name, *words])
    text = subprocess.run([program, *words, "-h"], env={}, capture_output=True, text=True, check=True).stdout
    yield name
    if words:
        # Flags that every command takes are listed once, at the top.
        text = re.sub(r"^Options for every command:\n(.+\n)+", "", text, flags=re.M)
    usage = text.split("Usage: ")[1].splitlines()[0]
    place = 0
    for spelling, about in ARGUMENT.findall(text):
        if spelling.startswith("-"):
            flag = re.sub(r"<\S+", "<>", spelling)
            subject = f"{name} {flag}"
            # Of a choice such as <SQL|--drop>, no one flag is needed.
            is_choice = re.search(rf"[<|]{re.escape(spelling.split()[0])}[ |>]", usage) is not None
            is_optional = is_choice or spelling not in usage
        else:
            place += 1
            subject = f"{name} argument {place}"
            is_optional = spelling.startswith("[")
        yield subject
        if is_optional:
            yield f"{subject}: optional"
        if spelling.endswith("..."):
            yield f"{subject}: repeats"
        for kind, values in re.findall(r"\[(env|default|possible values): ([^\]]*)\]", " ".join(about.split())):
            yield from (f"{subject}: {kind} {value.rstrip('=')}" for value in values.split(", "))
    for listing in re.findall(r"^Commands:\n((?:.+\n)+)", text, re.M):
        for command in re.findall(r"^  (?!help )(\S+)", listing, re.M):
            yield from facts(program, [*words, command])


if __name__ == "__main__":
    print("\n".join(sorted(fact for program in sys.argv[1:] for fact in facts(Path(program), []))))
