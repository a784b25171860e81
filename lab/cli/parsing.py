"""How every command reads its line and prints its help."""

import inspect
from functools import partial
from itertools import islice, pairwise
from typing import Any, Literal, get_args, get_origin

from typer.core import TyperArgument, TyperCommand, TyperOption


class Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """A word with one dash that is none of the command's options is an argument: a router may be called `-x`."""
        values = {name: 0 if option.is_flag else option.nargs for option in self._options(ctx) for name in option.opts}
        options: list[str] = []
        arguments: list[str] = []
        words = iter(args)
        for word in words:
            if word == "--":
                arguments += words
            elif word == "-h":
                options.append("--help")
            elif wanted := values.get(word):
                if len(value := list(islice(words, wanted))) < wanted:
                    return super().parse_args(ctx, [word, *value])  # which says that the value is missing
                options += [word, *value]
            elif word in values or word.startswith("--"):
                options.append(word)
            else:
                arguments.append(word)
        ctx.meta["scheme"] = dict(pairwise(options)).get("--scheme")  # --help acts before any option has a value
        self._spare_conversions(ctx)
        return super().parse_args(ctx, [*options, "--", *arguments])

    def _spare_conversions(self, ctx: Any) -> None:
        """Typer converts with Pydantic, whose import would be a third of a quick command. Words need no conversion."""
        declared = inspect.signature(ctx.command.callback).parameters
        for parameter in self.get_params(ctx):
            kind = get_args(declared[parameter.name].annotation)[0] if parameter.name in declared else None
            parameter.process_value = partial(_value_of, parameter, kind)  # type: ignore[method-assign]

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["[OPTIONS]", *(str(argument.metavar) for argument in self._arguments(ctx))]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """Typer's own listing, less the Python types of the arguments."""
        arguments = [(str(argument.metavar), argument.help) for argument in self._arguments(ctx) if argument.help]
        options = [record for option in self._options(ctx) if (record := option.get_help_record(ctx))]
        for heading, rows in (("Arguments", arguments), ("Options", options)):
            if rows:
                with formatter.section(heading):
                    formatter.write_dl(rows)

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        if any("--set" in option.opts for option in self._options(ctx)):
            from lab.cli.scheme_help import scheme_help

            for heading, parameters in scheme_help(ctx.meta.get("scheme")):
                with formatter.section(heading):
                    formatter.write_dl(parameters)
        super().format_epilog(ctx, formatter)

    def _arguments(self, ctx: Any) -> list[TyperArgument]:
        return [parameter for parameter in self.get_params(ctx) if isinstance(parameter, TyperArgument)]

    def _options(self, ctx: Any) -> list[TyperOption]:
        return [parameter for parameter in self.get_params(ctx) if isinstance(parameter, TyperOption)]


def _value_of(parameter: Any, kind: object, ctx: Any, value: object) -> Any:
    is_omitted = value is None and not parameter.required
    is_word = isinstance(value, str) and kind in (str, str | None)
    is_choice = get_origin(kind) is Literal and value in get_args(kind)
    return value if is_omitted or is_word or is_choice else type(parameter).process_value(parameter, ctx, value)
