"""Who a warning is for. Each reader gets its code in a syntax that they can paste, or in words."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from dowhy_amw.labels import AS_NAMED, Labels

# In a warning's text, what follows this is for whoever runs the code.
ADVICE = "\n"

_SETTING = re.compile(r"(\w+)=(.+)", re.DOTALL)
# The settings that an error may advise. It quotes a value that it rejects in another way.
_ADVISED = re.compile(
    r'\b(?:preset|k|missing|missing_outcomes|inference|measure|score_adjustment)="\w+"'
)
_NOT_OPTIONS = ("convert_categoricals", "optimize_backdoor", "treatment_value")
_LEARNER_NAMES = {
    "propensity_model": "model_propensity",
    "outcome_model": "model_regression",
    "cross_fit": "cv",
    "cluster": "groups",
}
_IN_WORDS = {
    "sample_weight": "survey weight",
    "censored_value": "mark of censoring",
    "k_grid": "the candidates",
    "optimize_backdoor=True": "its quick search",
}


@dataclass(frozen=True)
class Reader:
    """A caller of `estimate_amw`, whose syntax the texts are written in."""

    labels: Labels = AS_NAMED

    def template(self, text: str) -> str:
        """Return as much of a warning's text as concerns this reader."""
        return text.replace(ADVICE, " ")

    def quoted(self, name: Any) -> str:
        """Set off the name of a column, or one of its labels."""
        return repr(name)

    def code(self, snippet: str) -> str:
        """Translate an option's name, or an option with its value."""
        setting = _SETTING.fullmatch(snippet)
        if setting is None:
            return self._option(snippet)
        name, value = setting.groups()
        if name in _NOT_OPTIONS:
            return snippet
        return self._target(value) if name == "target" else self._setting(name, value)

    @contextmanager
    def translating_errors(self) -> Iterator[None]:
        """Add this reader's syntax to an error that advises an option."""
        try:
            yield
        except ValueError as error:
            message = str(error)
            advised = [*_ADVISED.findall(message), *re.findall(r"\w+_\w+", message)]
            pairs = {snippet: self.code(snippet) for snippet in advised}
            changed = [f"{ours} as {theirs}" for ours, theirs in pairs.items() if ours != theirs]
            if changed and type(error).__module__.partition(".")[0] in ("builtins", "dowhy_amw"):
                error.args = (f"{message} Here, write {', and '.join(changed)}.",)
            raise

    def _option(self, name: str) -> str:
        return name

    def _setting(self, name: str, value: str) -> str:
        return f"{self._option(name)}={value}"

    def _target(self, value: str) -> str:
        return f"target={value}"


class _DoWhyUser(Reader):
    def _setting(self, name: str, value: str) -> str:
        return f'method_params={{"{name}": {value}}}'

    def _target(self, value: str) -> str:
        return f"target_units={value}"


class _LearnerUser(Reader):
    def _option(self, name: str) -> str:
        return _LEARNER_NAMES.get(name, name)

    def _setting(self, name: str, value: str) -> str:
        setting = super()._setting(name, value)
        return f"fit(..., {setting})" if name == "inference" else setting

    def _target(self, value: str) -> str:
        return "learner.att()" if value == '"att"' else f"estimate_amw(..., target={value})"


class _LearnerInDoWhyUser(_DoWhyUser):
    def _option(self, name: str) -> str:
        return _LEARNER_NAMES.get(name, name)

    def _setting(self, name: str, value: str) -> str:
        part = "fit_params" if name == "inference" else "init_params"
        return super()._setting(part, f'{{"{self._option(name)}": {value}}}')


class CoAuthor(Reader):
    """The reader of a report, who has no Python."""

    def template(self, text: str) -> str:
        return text.partition(ADVICE)[0]

    def quoted(self, name: Any) -> str:
        return f"“{name}”" if isinstance(name, str) else str(name)

    def code(self, snippet: str) -> str:
        return _IN_WORDS.get(snippet, snippet)


PYTHON_USER = Reader()
DOWHY_USER = _DoWhyUser()
LEARNER_USER = _LearnerUser()
LEARNER_IN_DOWHY_USER = _LearnerInDoWhyUser()
