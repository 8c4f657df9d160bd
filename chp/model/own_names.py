"""A linopy model as an extension's rule sees it, with names that cannot clash with any other part's."""

from typing import Any

from linopy import Constraint, Model, Variable


class OwnNames:
    """What a rule adds as `name` is `<owner>_<name>` in the model, and the rule finds it under either.

    With `plain`, a name that is still free stays as it is. All else is the model's own.
    """

    def __init__(self, model: Model, owner: str, *, plain: bool = False) -> None:
        self._model: Any = model
        self.variables = _Names(model.variables, owner, "var", plain)
        self.constraints = _Names(model.constraints, owner, "con", plain)

    def add_variables(self, *args: Any, name: str | None = None, **keywords: Any) -> Variable:
        if len(args) > 3:
            return self._model.add_variables(*args[:3], self.variables.new(args[3]), *args[4:], **keywords)
        return self._model.add_variables(*args, name=self.variables.new(name), **keywords)

    def add_constraints(self, *args: Any, name: str | None = None, **keywords: Any) -> Constraint:
        if len(args) > 3:
            return self._model.add_constraints(
                *args[:3], self.constraints.new(args[3]), *args[4:], **keywords
            )
        return self._model.add_constraints(*args, name=self.constraints.new(name), **keywords)

    def __getitem__(self, name: str) -> Variable:
        return self.variables[name]

    def __getattr__(self, name: str) -> Any:
        return getattr(self._model, name)


class _Names:
    """The model's variables or its constraints, in which a name is first looked up among the owner's."""

    def __init__(self, blocks: Any, owner: str, unnamed: str, plain: bool) -> None:
        self._blocks, self._owner, self._unnamed, self._plain = blocks, owner, unnamed, plain
        self._in_model: dict[str, str] = {}
        self._unnamed_count = 0

    def new(self, name: str | None) -> str:
        """Return the name in the model for something that the rule adds."""
        if name is None:
            name = f"{self._unnamed}{self._unnamed_count}"
            self._unnamed_count += 1
        stays = self._plain and name not in self._blocks
        return self._in_model.setdefault(name, name if stays else f"{self._owner}_{name}")

    def __getitem__(self, name: Any) -> Any:
        return self._blocks[self._in_model.get(name, name) if isinstance(name, str) else name]

    def __getattr__(self, name: str) -> Any:
        return self[name] if name in self._in_model else getattr(self._blocks, name)

    def __contains__(self, name: str) -> bool:
        return name in self._in_model or name in self._blocks

    def __iter__(self) -> Any:
        return iter(self._blocks)

    def __len__(self) -> int:
        return len(self._blocks)
