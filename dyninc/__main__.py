"""The `dyninc` command."""

from dyninc.packages import claim


def main() -> None:
    claim()
    from pipeline import cli

    cli.main()


if __name__ == "__main__":
    main()
