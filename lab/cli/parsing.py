"""How every command reads its line and prints its help."""

from itertools import islice, pairwise
from typing import Any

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
        return super().parse_args(ctx, [*options, "--", *arguments])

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
