"""Reading NAME[:key=value,...], and listing what it may say."""

from typing import Any, NamedTuple

from restore.errors import InputError
from restore.steps.filter.keys import Key, spelled
from restore.steps.filter.table import FAMILIES, FILTERS, STABLE_DT


class Spec(NamedTuple):
    name: str
    values: dict[str, Any]  # of every key, in the table's order; None is automatic

    def __str__(self) -> str:
        keys = FILTERS[self.name].keys
        given = [f"{k}={spelled(v)}" for k, v in self.values.items() if v != keys[k].default]
        return f"{self.name}:{','.join(given)}" if given else self.name


def canonical(text: str) -> str:
    """A valid spec in its one spelling: keys in the table's order, and defaults left out."""
    return str(parse(text))


def parse(text: str) -> Spec:
    name, _, rest = text.lower().partition(":")
    name = _word(name).replace("equalize", "equalise")
    if name not in FILTERS:
        raise InputError(f"--filter {text!r}: no such filter; choose from {', '.join(FILTERS)}")
    keys = FILTERS[name].keys
    given: dict[str, Any] = {}
    for pair in filter(str.strip, rest.split(",")):
        word, _, value = pair.partition("=")
        if (word := _word(word)) not in keys:
            valid = f"its keys are {', '.join(keys)}" if keys else "it takes none"
            raise InputError(f"--filter {text!r}: {name} has no key {word!r}; {valid}")
        if word in given:
            raise InputError(f"--filter {text!r}: {word} is given twice")
        key, value = keys[word], value.strip()
        try:
            given[word] = None if value == "auto" and key.default is None else key.read(value)
        except ValueError:
            raise InputError(f"--filter {text!r}: {word} is {value!r}; give {key.valid}") from None
    values = {word: given.get(word, key.default) for word, key in keys.items()}
    if conflict := _conflict(name, values):
        raise InputError(f"--filter {text!r}: {conflict}")
    return Spec(name, values)


def _word(text: str) -> str:
    return text.strip().replace("_", "-")


def _conflict(name: str, values: dict[str, Any]) -> str | None:
    """What is wrong with values that are each valid alone."""
    if values.get("scheme") == "explicit" and (values["dt"] or 0) > STABLE_DT:
        return (
            f"dt {spelled(values['dt'])} is unstable in the explicit scheme; "
            f"give at most {STABLE_DT}, or scheme=semi-implicit, which takes any dt"
        )
    if values.get("k") and values.get("k-factor"):
        return "give k or k-factor, not both"
    low, high = values.get("low"), values.get("high")
    if low is not None and high is not None and (low > high or (low == high and name == "stretch")):
        return f"low is {spelled(low)} and high is {spelled(high)}; give a low that is under high"
    return None


def listing() -> str:
    """Every filter by family, with its keys, their defaults and their valid values."""
    lines = ["--filter NAME[:key=value,...]; levels run from 0 to 255 at any bit depth"]
    for family, members in FAMILIES.items():
        lines += ["", family]
        for name, (summary, keys) in members.items():
            lines.append(f"  {name:<20}{summary}")
            lines += [f"      {_default(word, key):<27} {key.valid}" for word, key in keys.items()]
    return "\n".join(lines)


def markdown() -> str:
    """The same, as the table of docs/filters.md."""
    lines = ["| Family | Name | Result | Keys, with their defaults |", "|---|---|---|---|"]
    for family, members in FAMILIES.items():
        for name, (summary, keys) in members.items():
            cell = "<br>".join(
                f"`{_default(word, key)}`: {key.valid}" for word, key in keys.items()
            )
            lines.append(f"| {family} | `{name}` | {summary} | {cell} |")
    return "\n".join(lines)


def _default(word: str, key: Key) -> str:
    return f"{word}={spelled(key.default)}"
