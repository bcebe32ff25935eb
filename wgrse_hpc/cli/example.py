from wgrse_hpc.case.shipped import example_path, examples
from wgrse_hpc.cli import options, output


def add_arguments(parser: options.Parser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="the example to print")


def run(arguments: options.Arguments) -> None:
    if arguments.name:
        print(example_path(arguments.name).read_text("utf-8"), end="")
        return
    titles = ((name, path.read_text("utf-8").splitlines()[0]) for name, path in examples().items())
    output.print_lines((name, title.lstrip("# ")) for name, title in titles)
